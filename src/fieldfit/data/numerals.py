"""Cells to numbers. A cell with two readings takes the one that its neighbours prove, or is refused."""

import math
import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.findings import Code
from fieldfit.base.section import shown
from fieldfit.data.conventions import Conventions
from fieldfit.data.grid import Grid
from fieldfit.data.header import INFINITE

_OTHER = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–‐‑‒", "-")
    | dict.fromkeys("\xa0\u2007\u2009\u202f\n", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u2060", "")
    | {"’": "'"}
    | {chr(code + 0xFEE0): chr(code) for code in b"0123456789+-.,<>"}  # full width, from East Asian keyboards
)
_PLAIN = {mark: str.maketrans("", "", f"0123456789eE+-\n{mark}") for mark in _OTHER}
_CENSORED = re.compile(r"([<>≤≥])=? *(.+)")
_TWO_READINGS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_LONGEST = 400
_SENTINELS = (-999.0, -9999.0, -99999.0, -999.9, -999.25, -9999.9)


def _grammar(mark: str) -> re.Pattern[str]:
    """Fortran writes 1.0D-3, and drops the letter from an exponent of three digits: 1.0-100."""
    groups = rf"[1-9]\d{{0,2}}(?P<group>[ '{_OTHER[mark]}])\d{{3}}(?:(?P=group)\d{{3}})*"
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{mark}]?\d)(?P<whole>{groups}|\d*)(?:[{mark}](?P<fraction>\d*))?"
        rf"(?:(?:[eEdD]| ?[x×·*] ?10\^|(?P<bare>)(?=[-+]\d{{3}}$))"
        r"(?P<exponent>[-+]?\d+))?",
        re.ASCII,
    )


def _proof(mark: str) -> re.Pattern[str]:
    """A line whose number can only have `mark` as its decimal mark."""
    other = _OTHER[mark]
    return re.compile(
        rf"^[-+<>≤≥= ]{{0,4}}+(?:(?![1-9]\d{{0,2}}[{mark}]\d{{3}}$)[\d ']*[{mark}]\d+(?:[eEdD][-+]?\d+)?"
        rf"|\d{{1,3}}(?:[{other}]\d{{3}})+(?:[{mark}]\d+|[{other}]\d{{3}}))$",
        re.MULTILINE,
    )


_NUMBER = {mark: _grammar(mark) for mark in _OTHER}
_PROOF = {mark: _proof(mark) for mark in _OTHER}
_GROUPED = {mark: re.compile(rf"[{mark}]\d{{3}}[.,]\d") for mark in _OTHER}


class Unreadable(Exception):
    """What is wrong with a cell, as the rest of a sentence that begins with its text."""


class Numerals:
    """Reads the columns `used` of one grid, which lend each other evidence of the decimal mark."""

    def __init__(self, grid: Grid, used: Sequence[int]) -> None:
        self.grid, self.used, self.conventions = grid, used, grid.origin.conventions

    def read(self, column: int, *, measured: bool = False, steady: bool = False) -> Array:
        """The numbers of a column, NaN where it has none. Only `measured` values may be like `<0.05`.

        With `steady` they are times, of which `inf` is the steady state.
        """
        texts, stored = self.grid.split(column)
        endless = [i for i, text in enumerate(texts) if text in self.steady_words] if steady else []
        if endless:
            texts = ["" if text in self.steady_words else text for text in texts]
        values = self._parse(texts, column, measured) if texts or stored is None else stored
        if stored is not None:
            values = np.where(np.isnan(stored), values, stored)
        values[endless] = math.inf
        for number in self.conventions.missing_numbers:
            values[values == number] = math.nan
        for index in np.flatnonzero(np.isneginf(values) if steady else np.isinf(values))[:1]:
            advice = f'Correct it, or set missing = ["inf"] {self.conventions.place}.'
            raise self.grid.error(index, column, f"the number is infinite. {advice}")
        if (values <= -999).any():
            self._warn_of_sentinels(values, column)
        return values

    @cached_property
    def steady_words(self) -> set[str]:
        return {word for word in INFINITE if word.casefold() not in self.conventions.missing_words}

    def _warn_of_sentinels(self, values: Array, column: int) -> None:
        for index in np.flatnonzero(np.isin(values, _SENTINELS))[:1]:
            code = f"{values[index]:g}"
            advice = f"If it stands for no value, set missing = [{code}] {self.conventions.place}."
            self.grid.origin.warn(
                Code.MISSING_VALUE_CODE,
                f"{code} is read as a number. {advice}",
                self.grid.place(index, column),
                [self.grid.headers[column]],
            )

    def _parse(self, texts: list[str], column: int, measured: bool) -> Array:
        words = self.conventions.missing_words
        texts = ["" if text.casefold() in words else text for text in texts]
        lines = "\n".join(texts)
        mark, is_certain, has_groups = self._style(lines)
        if is_certain and not lines.translate(_PLAIN[mark]) and lines.count("\n") == len(texts) - 1:
            plain = texts if mark == "." else lines.replace(",", ".").split("\n")
            try:
                return np.array([float(text) if text else math.nan for text in plain])
            except ValueError:
                pass
        values = np.full(len(texts), math.nan)
        for index, text in enumerate(texts):
            if not text:
                continue
            try:
                values[index] = self._cell(text, mark, is_certain, has_groups, measured)
            except Unreadable as problem:
                raise self.grid.error(index, column, f"{shown(text)} {problem}") from None
        return values

    def _style(self, lines: str) -> tuple[str, bool, bool]:
        """The decimal mark, whether it is certain, and whether the other mark may group thousands."""
        if self.conventions.decimal:
            return self.conventions.decimal, True, True
        if "," not in lines and "." not in lines:
            return ".", True, False
        lines = lines if lines.isascii() else lines.replace("\n", "\0").translate(_TYPOGRAPHY)
        lines = lines.replace("\0", "\n")
        proofs = {mark: proof.start() for mark in _OTHER if (proof := _prove(mark, lines))}
        if proofs:
            mark = min(proofs, key=proofs.__getitem__)
        elif len(self._proven_elsewhere) == 1:
            (mark,) = self._proven_elsewhere
        else:
            # Semicolons are the mark of a locale that writes 1.234 for a thousand and more.
            return ".", not self._proven_elsewhere and self.grid.origin.delimiter != ";", False
        return mark, True, _OTHER[mark] in lines and _GROUPED[_OTHER[mark]].search(lines) is not None

    @cached_property
    def _proven_elsewhere(self) -> set[str]:
        marks: set[str] = set()
        for column in self.used:
            lines = "\n".join(self.grid.split(column)[0])
            marks.update(mark for mark in _OTHER if _prove(mark, lines))
        return marks

    def _cell(self, text: str, mark: str, is_certain: bool, has_groups: bool, measured: bool) -> float:
        if not text.isascii():
            text = text.translate(_TYPOGRAPHY).strip()
        text = text.partition(" #")[0].strip().removeprefix("'")
        if text.casefold() in self.conventions.missing_words:
            return math.nan
        if measured and (censored := _CENSORED.fullmatch(text)):
            factor = _share_of_limit(censored[1], self.conventions)
            return (
                factor * self._cell(censored[2], mark, is_certain, has_groups, False)
                if factor > 0
                else factor
            )
        if _TWO_READINGS.fullmatch(text) and not (is_certain if mark in text else has_groups):
            used = text[-4]
            raise Unreadable(
                f'could be {text.replace(used, ".")} or {text.replace(used, "")}. Set decimal = "{used}" '
                f'for the first or thousands = "{used}" for the second, {self.conventions.place}.'
            )
        number = _NUMBER[mark].fullmatch(text) if len(text) < _LONGEST else None
        if number is None or (number["bare"] is not None and not number["fraction"]):
            raise Unreadable(self._diagnosis(text, mark, measured))
        whole = number["whole"].replace(number["group"], "") if number["group"] else number["whole"]
        return float(f"{number['sign']}{whole}.{number['fraction'] or 0}e{number['exponent'] or 0}")

    def _diagnosis(self, text: str, mark: str, measured: bool) -> str:
        place = self.conventions.place
        if _OTHER[mark] in text and len(text) < _LONGEST and _NUMBER[_OTHER[mark]].fullmatch(text):
            source = f'decimal = "{mark}" holds {place}' if self.conventions.decimal else "other cells differ"
            return (
                f"has a decimal {_MARK_NAMES[_OTHER[mark]]}, but {source}. Use one decimal mark throughout."
            )
        if text.startswith("="):
            return (
                "is a formula without a stored result. Open the file in a spreadsheet program, let it "
                "calculate, and save it again."
            )
        if text.endswith("%"):
            return "is a percentage, which the model may count out of 1 or of 100. Write a plain number."
        if re.match(r"\d{4}-\d\d-\d\d", text):
            return "is a date. If a spreadsheet made it from a number such as 1.5, type the number again."
        advice = f"Correct it, or set missing = [{_toml(text)}] {place} if it stands for no value"
        return f"is not a number. {advice}{'' if measured else ', or list the row in skip_rows'}."


def _prove(mark: str, lines: str) -> re.Match[str] | None:
    is_possible = mark in lines or _GROUPED[_OTHER[mark]].search(lines)
    return _PROOF[mark].search(lines) if is_possible else None


def _share_of_limit(relation: str, conventions: Conventions) -> float:
    """The share of its limit that a censored value counts as; NaN to leave it out."""
    if relation in "<≤":
        key, rule, choices = "below_limit", conventions.below_limit, '"skip", "zero", "half" or "limit"'
    else:
        key, rule, choices = "above_limit", conventions.above_limit, '"skip" or "limit"'
    if rule is None:
        raise Unreadable(f"is a limit, not a value. Say what to use: {key} = {choices} {conventions.place}.")
    return {"skip": math.nan, "zero": 0.0, "half": 0.5, "limit": 1.0}[rule]


def _toml(text: str) -> str:
    return f'"{text}"' if len(text) < 30 and text.isprintable() and not set(text) & set('"\\') else '"..."'
