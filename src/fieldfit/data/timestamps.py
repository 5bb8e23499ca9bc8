"""Dates and clock readings to the model's time, counted in `time_unit` from `time_origin`."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cached_property

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.findings import Code
from fieldfit.base.section import shown
from fieldfit.data.conventions import SECONDS, Conventions
from fieldfit.data.grid import Grid, as_text
from fieldfit.data.header import INFINITE
from fieldfit.data.numerals import Numerals, Unreadable

_ISO_EXAMPLE = "2020-03-04 08:00"
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: i for i, name in enumerate(_MONTH_NAMES.split(), 1) for n in (3, 4, len(name))}
_CLOCK = re.compile(r"(-?)(\d{1,9}):([0-5]\d)(?::([0-5]\d))?(?:[.,](\d{1,12}))? ?([ap]m)?", re.I | re.A)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d|$)|\d{8}(?:T\d{4}|$)")
_STAMP = re.compile(
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<gap>[-/.]|\.? )(?P<b>\d\d?|[a-z]{3,9})(?:(?P=gap)|,? )(?P<c>\d{1,4})"
    r"(?:(?:T|,? +)(?P<clock>\d\d?:[\d:.,]{2,20}(?: ?[ap]m)?))?"
    r" ?(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?)?",
    re.I | re.A,
)


def read_times(
    numerals: Numerals, column: int, date_column: int | None = None, *, steady: bool = False
) -> Array:
    """A column of numbers, dates or clock readings. `date_column` holds the days of clock readings.

    With `steady`, a time may be `inf`.
    """
    grid, conventions = numerals.grid, numerals.conventions
    stated = [key for key in ("time_origin", "time_unit") if key in conventions.section]
    first = first_entry(grid, column)
    if first is None or not (stated or _STAMP.fullmatch(first[1]) or _CLOCK.fullmatch(first[1])):
        return numerals.read(column, steady=steady)
    index, text = first
    if not (_STAMP.fullmatch(text) or _CLOCK.fullmatch(text) or _ISO.match(text)):
        message = f"{shown(text)} is not a date like 2020-03-04 08:00. If the column holds plain numbers, "
        raise grid.error(index, column, f"{message}remove {' and '.join(stated)} {conventions.place}.")
    is_clock = _CLOCK.fullmatch(text) is not None and date_column is None
    if conventions.time_origin is None or conventions.time_unit is None:
        kind, example = ("clock reading", "00:00:00") if is_clock else ("date", _ISO_EXAMPLE)
        raise grid.error(
            index,
            column,
            f"{shown(text)} is a {kind}, and the model needs a number. Say when t is 0 and what it counts, "
            f'as in time_origin = "{example}" and time_unit = "h" {conventions.place}.',
        )
    texts = grid.texts(column)
    if date_column is not None:
        days = (day.removesuffix("T00:00:00") for day in grid.texts(date_column))
        texts = [f"{day} {clock}" if clock else "" for day, clock in zip(days, texts, strict=True)]
    reader = _Clocks(conventions) if is_clock else _Dates(conventions, texts)
    try:
        reader.start(conventions.time_origin.strip())
    except Unreadable as problem:
        raise conventions.section.error(
            "time_origin", f"{shown(conventions.time_origin)} {problem}"
        ) from None
    seconds = np.full(len(texts), math.nan)
    for index, text in enumerate(texts):
        if steady and text.rpartition(" ")[2] in numerals.steady_words:
            seconds[index] = math.inf
        elif text.casefold() not in conventions.missing_words:
            try:
                seconds[index] = reader.seconds(text)
            except Unreadable as problem:
                raise grid.error(index, column, f"{shown(text)} {problem}") from None
    if is_clock:
        for index in np.flatnonzero(np.diff(np.where(np.isinf(seconds), math.nan, seconds)) < -12 * 3600)[:1]:
            message = "the clock jumps back, and the rows are sorted by it. If a new day begins, add dates."
            grid.origin.warn(Code.CLOCK_JUMP, message, grid.place(index + 1, column))
    seconds /= SECONDS[conventions.time_unit]
    return seconds


def first_entry(grid: Grid, column: int) -> tuple[int, str] | None:
    entries = enumerate(map(as_text, grid.columns[column]))
    missing = grid.origin.conventions.missing_words | INFINITE
    return next((entry for entry in entries if entry[1].casefold() not in missing), None)


def holds_clock_readings(grid: Grid, column: int) -> bool:
    first = first_entry(grid, column)
    return first is not None and _CLOCK.fullmatch(first[1]) is not None


def _clock_seconds(text: str, two_parts: str | None, place: str) -> float:
    match = _CLOCK.fullmatch(text)
    if match is None:
        raise Unreadable(f"is not a time like 08:30:00. Correct it, or list the row in skip_rows {place}.")
    sign, first, second, third, fraction, half = match.groups()
    hours, minutes, seconds = int(first), int(second), int(third or 0)
    if half:
        if not 1 <= hours <= 12:
            raise Unreadable("has an hour that does not go with AM or PM. Correct it.")
        hours = hours % 12 + (12 if half.lower() == "pm" else 0)
    elif third is None and (fraction or two_parts == "m:s"):
        hours, minutes, seconds = 0, hours, minutes
    elif third is None and two_parts is None:
        raise Unreadable(f'could be hours or minutes. Set clock = "h:m" or clock = "m:s" {place}.')
    return (-1 if sign else 1) * (3600 * hours + 60 * minutes + seconds + float(f"0.{fraction or 0}"))


class _Clocks:
    """Readings of a stopwatch or of one day's clock."""

    def __init__(self, conventions: Conventions) -> None:
        self.conventions = conventions
        self.zero = 0.0

    def start(self, origin: str) -> None:
        if not _CLOCK.fullmatch(origin):
            raise Unreadable(
                'is not a time like "08:30:00", and the file has times without dates. If the dates have a '
                'column of their own, name it, as in columns = { date = "Day" }.'
            )
        self.zero = self.seconds(origin)

    def seconds(self, text: str) -> float:
        return _clock_seconds(text, self.conventions.clock, self.conventions.place) - self.zero


class _Dates:
    def __init__(self, conventions: Conventions, texts: Sequence[str]) -> None:
        self.conventions, self.texts = conventions, texts
        self.zone = self._named_zone()
        self.zero = datetime.min

    def start(self, origin: str) -> None:
        self.zero = self._moment(origin)

    def seconds(self, text: str) -> float:
        moment = self._moment(text)
        if (moment.tzinfo is None) != (self.zero.tzinfo is None):
            has, lacks = ("has", "none") if moment.tzinfo else ("lacks", "one")
            raise Unreadable(
                f"{has} a time zone, but time_origin has {lacks}. Say which zone is meant where none is "
                f'written, as in time_zone = "UTC" or "Europe/Berlin" {self.conventions.place}.'
            )
        return (moment - self.zero).total_seconds()

    def _moment(self, text: str) -> datetime:
        try:
            moment = self._parse(text)
            if moment.tzinfo is not None or self.zone is None:
                return moment
            local = moment.replace(tzinfo=self.zone)
            if local.utcoffset() != local.replace(fold=1).utcoffset():
                raise Unreadable(
                    "falls in the hour that a change of the clocks skips or repeats. Write its offset, as in "
                    '+02:00, or give a logger that keeps one time all year a time_zone like "+01:00".'
                )
            return local.astimezone(UTC)  # within one zone, Python subtracts the readings of the wall clock
        except (ValueError, OverflowError, KeyError):
            raise Unreadable(
                f"is not a valid date like {_ISO_EXAMPLE}. Correct it, check date_order, or list the row in "
                f"skip_rows {self.conventions.place}."
            ) from None

    def _parse(self, text: str) -> datetime:
        if _ISO.match(text):
            try:
                return datetime.fromisoformat(text)
            except ValueError:
                pass
        stamp = _STAMP.fullmatch(" ".join(text.split()))
        if stamp is None:
            raise ValueError(text)
        parts = dict(zip(self._order(stamp), stamp.group("a", "b", "c"), strict=True))
        year = int(parts["y"])
        if len(parts["y"]) <= 2:
            year += 1900 if year >= 69 else 2000
        month = int(parts["m"]) if parts["m"].isdigit() else _MONTHS[parts["m"].lower()]
        seconds = _clock_seconds(stamp["clock"], "h:m", self.conventions.place) if stamp["clock"] else 0
        if seconds > 86400:
            raise ValueError(text)
        zone = _offset(stamp["zone"]) if stamp["zone"] else None
        return datetime(year, month, int(parts["d"]), tzinfo=zone) + timedelta(seconds=seconds)

    def _order(self, stamp: re.Match[str]) -> str:
        first, second, third = stamp.group("a", "b", "c")
        if not first.isdigit():
            return "mdy"
        if len(first) == 4:
            return "ymd"
        if not second.isdigit():
            return "ymd" if self.conventions.date_order == "ymd" and len(third) < 4 else "dmy"
        order = self.conventions.date_order or (self._proven_order if len(third) == 4 else None)
        if order is None:
            raise Unreadable(
                'does not show which number is the day. Set date_order = "dmy" (day first), "mdy" (month '
                f'first) or "ymd" {self.conventions.place}.'
            )
        return order

    @cached_property
    def _proven_order(self) -> str | None:
        """A number above 12 can only be a day."""
        orders = set()
        for text in self.texts:
            if numbers := re.match(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+\d{4}", text):
                orders |= {order for order, day in (("dmy", 1), ("mdy", 2)) if int(numbers[day]) > 12}
        return orders.pop() if len(orders) == 1 else None

    def _named_zone(self) -> tzinfo | None:
        name = self.conventions.time_zone
        if name is None:
            return None
        from zoneinfo import ZoneInfo

        try:
            return _offset(name) if re.fullmatch(r"UTC|(?:UTC)?[-+]\d\d:?\d\d", name) else ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            message = f'{shown(name)} is not a known zone. Write one like "Europe/Berlin", "UTC" or "+01:00".'
            raise self.conventions.section.error("time_zone", message) from None


def _offset(zone: str) -> tzinfo:
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:]))
    return timezone(-offset if "-" in zone else offset)
