"""Remedies for habits from textbooks and other languages, where the nearest known name would mislead."""

import json
import re
from collections.abc import Sequence

_SPELLINGS = {
    "ln": "The natural logarithm is log().",
    "pow": "Write a power as a^b.",
    "e": "For Euler's number, write exp(1), and exp(x) for its powers.",
    "if": "Write where(condition, if_true, if_false).",
    "heaviside": "Write a step as where(t > 1, 1, 0).",
    **dict.fromkeys(("np", "numpy", "math"), "Functions take no prefix: write exp(x)."),
}
_VECTOR_OPERATORS = ("grad", "nabla", "laplace", "laplacian")


def for_name(name: str, coordinates: Sequence[str], unknowns: Sequence[str]) -> str | None:
    """What to write for an unknown name or function, given the names of the fields and states."""
    if name.lower() in _VECTOR_OPERATORS and coordinates:
        gradient = ", ".join(f"D*d{x}(u)" for x in coordinates)
        return f"Write a gradient by its components, so that diffusion is div({gradient})."
    for x in coordinates:
        if name in (f"d{x}{x}", f"d2{x}", f"d{x}2"):
            return f"Write a second derivative as d{x}(d{x}(u))."
        if name in (f"d{x * 3}", f"d{x * 4}", f"d3{x}", f"d4{x}", f"d{x}3", f"d{x}4"):
            return f"Nest a higher derivative, as in d{x}(d{x}(d{x}(d{x}(u))))."
    if name.lower() == "periodic" and coordinates:
        return f'To join two ends, remove their conditions and set domain.periodic = ["{coordinates[-1]}"].'
    if name in ("dtt", "d2t", "dt2"):
        return "Write a second derivative as dt(dt(u))."
    along = "|".join(["t", *coordinates])
    quotient = re.fullmatch(rf"d2?(.+?)(?:_?d(?:{along})2?)?|(.+)_(?:{along}){{1,4}}", name)
    if quotient and (u := quotient[1] or quotient[2]) in unknowns:
        forms = [f"dt({u})", *(f"d{x}({u}), d{x}(d{x}({u}))" for x in coordinates[:1])]
        if name.endswith(("tt", "dt2")):
            forms = [f"dt(dt({u}))"]
        return f"A derivative is written as a function: {', '.join(forms)}."
    return _SPELLINGS.get(name)


def for_exact_value(of_time: bool) -> str:
    """For a condition that asks for equality."""
    message = "a solution passes an exact value unseen. Use < or >."
    if of_time:
        message += (
            " For one time, write time = 2 in place of `when`. For every multiple of a period P, write "
            'when = "mod(t, P) < P/2", with at_start = true or false.'
        )
    return message


def as_list(text: str) -> str | None:
    """The list that is meant by equations joined with 'and', a comma or a semicolon."""
    parts, depth, begin = [], 0, 0
    for match in re.finditer(r"[(),;]|\band\b", text):
        depth += (match[0] == "(") - (match[0] == ")")
        if depth == 0 and match[0] != ")":
            parts.append(text[begin : match.start()].strip())
            begin = match.end()
    parts.append(text[begin:].strip())
    return json.dumps(parts) if len(parts) > 1 and all("=" in part for part in parts) else None


def for_toml(error: str, text: str) -> str:
    """The likely cause of a syntax error, judging by the line that it names."""
    place = re.search(r"at line (\d+), column (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rpartition("\n")[2]
    column = int(place[2]) - 1 if place else len(line)
    if "twice" in error or "overwrite" in error:
        return "A key or a [table] may appear only once. Merge the two."
    if "\\" in line[max(0, column - 10) : column]:
        return "Write a path with '/' in place of '\\'."
    if re.search(r"\d,\d", line[max(0, column - 1) : column + 4]) or re.match(r"-?\.\d", line[column:]):
        return "Write a number with a point and a digit on each side of it, as in 0.5."
    return "Text and equations need quotes."
