"""A design in words and tables, for the terminal and the report."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping

from fieldfit.design.criteria import MEANINGS
from fieldfit.design.result import Design

Table = tuple[list[str], list[list[str]]]


def headline(design: Design) -> str:
    name, start, optimum = (design.criterion[key] for key in ("name", "start", "optimum"))
    before, after = ("singular" if value is None else f"{value:.4g}" for value in (start, optimum))
    return f"Criterion {name}, {MEANINGS[name]}: {before} at the start, {after} with this design."


def error_table(design: Design) -> Table:
    rows = []
    for name, parameter in design.parameters.items():
        value, errors = parameter["value"], parameter["std_error"]
        rows.append([name, f"{value:.6g}", *(_error(errors[key], value) for key in ("start", "optimum"))])
    return ["parameter", "value", "std. error at the start", "with this design"], rows


def instructions(design: Design) -> Iterator[str]:
    for name, setting in design.controls.items():
        yield _wrapped(f"Set {name} to {_listed(setting if isinstance(setting, list) else [setting])}.")
    times: dict[tuple[str, str], list[float]] = {}
    for sample in design.samples:
        times.setdefault((sample["observable"], place(sample["position"])), []).append(sample["t"])
    places: dict[tuple[str, str], list[str]] = {}
    for (name, where), each in times.items():
        places.setdefault((name, _listed(each)), []).append(where)
    for (name, when), wheres in places.items():
        yield _wrapped(f"Sample {name} at t = {when}{', at ' * any(wheres)}{'; '.join(wheres)}.")


def place(position: Mapping[str, float]) -> str:
    return ", ".join(f"{axis} = {x:g}" for axis, x in position.items())


def _error(error: float | None, value: float) -> str:
    if error is None:
        return "undetermined"
    return f"{error:.3g} ({100 * error / abs(value):.3g}%)" if value else f"{error:.3g}"


def _listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.6g}" for value in values)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100, subsequent_indent="  ")
