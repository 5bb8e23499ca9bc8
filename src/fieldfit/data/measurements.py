"""The measurements of each observable, from a table in the wide or the long layout."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fieldfit.base.arrays import Array, Indices
from fieldfit.base.errors import InputError
from fieldfit.base.findings import Code, CodedWarning
from fieldfit.base.section import Section, shown
from fieldfit.data.columns import describe_headers, find_columns
from fieldfit.data.conventions import name_or_number
from fieldfit.data.grid import Grid
from fieldfit.data.names import Wanted, fold, listed, tidy
from fieldfit.data.numerals import Numerals
from fieldfit.data.sources import read_grid
from fieldfit.data.timestamps import holds_clock_readings, read_times

Observables = Mapping[str, Sequence[str]]

_LONG_ROLES = ("observable", "value", "sigma")
_CHOICE = "columns = {{ {role} = {number} }}"


@dataclass(frozen=True)
class Series:
    """One observable's measurements, sorted by time. Repeated times keep the order of the file."""

    times: Array
    values: Array
    sigma: Array | None
    """NaN in rows that give none; None if no row does."""
    positions: dict[str, Array]
    """The coordinates and the variables that the observable depends on."""
    rows: Indices
    """The line or row of each in the file, counted from 1."""


@dataclass(frozen=True)
class Measurements:
    series: dict[str, Series]
    """Only the observables that have data."""
    warnings: list[CodedWarning]
    file: Path | None
    times: Array
    """Every time in the file, sorted and unique, also of rows without a value."""
    unmeasured: dict[str, Array] = field(default_factory=dict)
    """If the file has no values at all, its coordinates and variables, which say where to simulate."""


def read_measurements(
    section: Section,
    observables: Observables,
    source: Any = None,
    *,
    coordinates: Sequence[str] = (),
    timeless: Mapping[str, float] | None = None,
) -> Measurements:
    """Read the file that `section` names, or instead `source`: a path, a DataFrame or a dict of arrays.

    `observables` gives the coordinates and variables that each needs from the data, and `coordinates` are
    all that the data may have. Those that are `timeless` need no time, and get the one given there.
    """
    axes = list(dict.fromkeys([*coordinates, *(name for names in observables.values() for name in names)]))
    choices = section.section("columns")
    wanted = _wanted(choices, observables, axes)
    grid = read_grid(section, wanted, source)
    layout = replace(wanted, chosen={r: c for r, c in wanted.chosen.items() if r not in observables})
    found = find_columns(grid, layout, choices, _CHOICE) if _has_labels(grid, wanted, observables) else {}
    is_long = "observable" in found and "value" in found
    if not is_long:
        found = find_columns(grid, wanted, choices, _CHOICE)
    roles = _LONG_ROLES if is_long else [*observables, *_sigma_roles(observables).values()]
    used = {role: found[role] for role in (*roles, *axes) if role in found}
    time, date = _time_columns(grid, found, wanted, "date" in observables or "date" in axes)
    timeless = timeless or {}
    if time is None and not (timeless and (is_long or used.keys() & observables <= timeless.keys())):
        raise _no_time(grid)
    if not is_long and not any(name in used for name in observables):
        raise grid.header_error(
            f"no column is named after an observable ({listed(observables, 'or')}). {describe_headers(grid)} "
            f'Name the column, as in columns = {{ {next(iter(observables), "c")} = "..." }} '
            f"{grid.origin.conventions.place}."
        )
    if not len(grid.rows):
        raise grid.header_error("there are no rows of data below the header. Add at least the times.")
    _warn_of_unused(grid, {*used.values(), time, date}, time, wanted)
    numeric = [time, *(column for role, column in used.items() if role != "observable")]
    numerals = Numerals(grid, [column for column in numeric if column is not None])
    stated = (
        np.full(len(grid.rows), np.nan) if time is None else read_times(numerals, time, date, steady=True)
    )
    reader = _Reader(numerals, used, time, stated, timeless)
    series = reader.long(observables, wanted) if is_long else reader.wide(observables)
    implied = [each.times for name, each in series.items() if name in timeless]
    times = np.unique(np.concatenate([stated[~np.isnan(stated)], *implied]))
    if time is None and not series:
        times = np.unique(list(timeless.values()))
    unmeasured = {} if series else reader.readable([axis for axis in axes if axis in used])
    return Measurements(
        series, list(dict.fromkeys(grid.origin.warnings)), grid.origin.file, times, unmeasured
    )


def _sigma_roles(observables: Observables) -> dict[str, str]:
    return {name: f"{name}_sigma" for name in observables if f"{name}_sigma" not in observables}


def _wanted(choices: Section, observables: Observables, axes: Sequence[str]) -> Wanted:
    own = [*observables, *axes, *_sigma_roles(observables).values()]
    aliases = {role: [role] for role in (*own, *_LONG_ROLES)}
    for role, names in {"t": ("t", "time"), "date": ("date", "datetime", "timestamp")}.items():
        aliases.setdefault(role, [name for name in names if name not in own])
    choices.allow([*aliases, "time"])
    chosen = {role: name_or_number(choices, role) for role in choices}
    if "time" in chosen and "time" not in own:
        if "t" in chosen:
            raise choices.error("time", "t and time are the same column. Remove one of the two keys.")
        chosen["t"] = chosen.pop("time")
    return Wanted(aliases, chosen)


def _has_labels(grid: Grid, wanted: Wanted, observables: Observables) -> bool:
    labels = Wanted({"observable": ["observable"]}, {})
    named = "observable" in wanted.chosen or any(map(labels.recognises, grid.headers))
    return named and "observable" not in observables


def _time_columns(
    grid: Grid, found: Mapping[str, int], wanted: Wanted, date_is_taken: bool
) -> tuple[int | None, int | None]:
    """The column of times and, if that holds clock readings, the column of their days."""
    time, date = found.get("t"), None if date_is_taken else found.get("date")
    if time is not None and holds_clock_readings(grid, time):
        return time, date
    if date is not None and (time is None or _may_be_temperature(grid, time, wanted)):
        return date, None
    return time, None


def _no_time(grid: Grid) -> InputError:
    return grid.header_error(
        f"no column is named t or time. {describe_headers(grid)} Name the time column, as in "
        f'columns = {{ t = "..." }} {grid.origin.conventions.place}. For steady states, add a column t that '
        'holds inf, or one that holds t_start if the model has initial = "steady".'
    )


def _may_be_temperature(grid: Grid, time: int, wanted: Wanted) -> bool:
    return "t" not in wanted.chosen and re.match(r"T\b", grid.headers[time]) is not None


def _warn_of_unused(grid: Grid, used: set[int | None], time: int | None, wanted: Wanted) -> None:
    unused = [column for column in range(len(grid.headers)) if column not in used]
    names = [grid.headers[c] or f"number {c + 1}" for c in unused if grid.headers[c] or not grid.is_empty(c)]
    if not names:
        return
    subject = f"the columns {listed(names)} are" if len(names) > 1 else f"the column {listed(names)} is"
    message = f"{subject} not used"
    if time is not None and _may_be_temperature(grid, time, wanted):
        message += f", and {shown(grid.headers[time])} is read as the time"
    grid.origin.warn(
        Code.UNUSED_COLUMN,
        f"{message}. To change that, set columns {grid.origin.conventions.place}.",
        about=names,
    )


class _Reader:
    """Gathers the series of a grid whose columns are known."""

    def __init__(
        self,
        numerals: Numerals,
        used: Mapping[str, int],
        time: int | None,
        times: Array,
        timeless: Mapping[str, float],
    ) -> None:
        self.numerals, self.grid, self.used = numerals, numerals.grid, used
        self.time, self.times, self.timeless = time, times, timeless
        self.cache: dict[int, Array] = {}

    def wide(self, observables: Observables) -> dict[str, Series]:
        series = {}
        sigmas = _sigma_roles(observables)
        for name, axes in observables.items():
            if name in self.used:
                values = self.numerals.read(self.used[name], measured=True)
                if len(indices := np.flatnonzero(~np.isnan(values))):
                    series[name] = self._series(name, axes, indices, values, sigmas.get(name, ""))
        return series

    def long(self, observables: Observables, wanted: Wanted) -> dict[str, Series]:
        grid, column = self.grid, self.used["observable"]
        codes: dict[str, int] = {}
        labels = np.array([codes.setdefault(text, len(codes)) for text in grid.texts(column)])
        names = _label_names(list(codes), labels, observables, wanted, grid, column)
        numbers = {name: number for number, name in enumerate(observables)}
        owners = np.array([numbers.get(names.get(label, ""), -1) for label in codes])[labels]
        # Rows of other quantities may hold anything; rows without a label must hold no value.
        is_read = (owners >= 0) | (labels == codes.get("", -1))
        part = grid.select(is_read)
        reader = _Reader(
            Numerals(part, self.numerals.used), self.used, self.time, self.times[is_read], self.timeless
        )
        owners = owners[is_read]
        values = reader.numerals.read(self.used["value"], measured=True)
        measured = np.flatnonzero(~np.isnan(values))
        for index in measured[owners[measured] < 0][:1]:
            raise reader._lacking(index, column, "this row has a value but no observable")
        measured = measured[np.argsort(owners[measured], kind="stable")]
        groups = np.split(measured, np.searchsorted(owners[measured], np.arange(1, len(observables))))
        return {
            name: reader._series(name, axes, indices, values, "sigma")
            for (name, axes), indices in zip(observables.items(), groups, strict=False)
            if len(indices)
        }

    def readable(self, roles: Sequence[str]) -> dict[str, Array]:
        """Those of the columns that hold numbers. No measurement needs them, so the others are no fault."""
        found = {}
        for role in roles:
            with suppress(InputError):
                found[role] = self._column(role)
        return found

    def _series(self, name: str, axes: Sequence[str], indices: Indices, values: Array, sigma: str) -> Series:
        times = self.times
        if name in self.timeless:
            times = np.where(np.isnan(times), self.timeless[name], times)
        for index in indices[np.isnan(times[indices])][:1]:
            if self.time is None:
                raise _no_time(self.grid)
            raise self._lacking(index, self.time, f"the measurement of {shown(name)} has no time")
        indices = indices[np.argsort(times[indices], kind="stable")]
        positions = {axis: self._positions(name, axis, indices) for axis in axes}
        rows = self.grid.rows[indices]
        return Series(times[indices], values[indices], self._sigma(sigma, indices), positions, rows)

    def _positions(self, name: str, axis: str, indices: Indices) -> Array:
        if axis not in self.used:
            raise self.grid.header_error(
                f"{shown(name)} depends on {axis}, but no column is named {shown(axis)}. "
                f'{describe_headers(self.grid)} Add one, name it with columns = {{ {axis} = "..." }}, or fix '
                "it in the observable, as at(...) does for a position."
            )
        positions = self._column(axis)[indices]
        for index in np.sort(indices[np.isnan(positions)])[:1]:
            raise self._lacking(index, self.used[axis], f"the measurement of {shown(name)} has no {axis}")
        return positions

    def _sigma(self, role: str, indices: Indices) -> Array | None:
        if role not in self.used:
            return None
        sigma = self._column(role)[indices]
        for index in np.sort(indices[sigma <= 0])[:1]:
            message = f"a sigma must be positive, but this is {self._column(role)[index]:g}."
            raise self.grid.error(index, self.used[role], f"{message} Correct it or leave the cell empty.")
        return None if np.isnan(sigma).all() else sigma

    def _column(self, role: str) -> Array:
        column = self.used[role]
        if column not in self.cache:
            self.cache[column] = self.numerals.read(column)
        return self.cache[column]

    def _lacking(self, index: int, column: int, message: str) -> InputError:
        advice = self.grid.origin.skip_advice(int(self.grid.rows[index]))
        return self.grid.error(index, column, f"{message}. Fill it in, or {advice}.")


def _label_names(
    labels: Sequence[str], codes: Indices, observables: Observables, wanted: Wanted, grid: Grid, column: int
) -> dict[str, str]:
    """The observable that each label of the long layout means. Several spellings may mean the same."""
    exact = {tidy(str(wanted.chosen.get(name, name))): name for name in observables}
    folded: dict[str, list[str]] = {}
    for spelling, name in exact.items():
        folded.setdefault(fold(spelling), []).append(name)
    names, unknown = {}, []
    for code, label in enumerate(labels):
        spelling = tidy(label)
        fitting = [exact[spelling]] if spelling in exact else folded.get(fold(spelling), [])
        if len(fitting) > 1:
            message = f"{shown(label)} could mean {listed(fitting, 'or')}. Spell it like one of them."
            raise grid.error(int(np.argmax(codes == code)), column, message)
        if fitting:
            names[label] = fitting[0]
        elif label:
            unknown.append(label)
    place = grid.origin.conventions.place
    if not names:
        raise grid.header_error(
            f"no row is labelled with an observable ({listed(observables, 'or')}); the file has "
            f"{listed(unknown) or 'no labels'}. Name its label, as in "
            f'columns = {{ {next(iter(observables), "c")} = "..." }} {place}.'
        )
    if unknown:
        grid.origin.warn(
            Code.UNUSED_ROWS,
            f"the rows of {listed(unknown)} match no observable and are not used.",
            about=unknown,
        )
    return names
