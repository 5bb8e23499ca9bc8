"""Where a function of time changes its sign, and where it has a pulse.

An integrator sees the forcing only where its steps land. So the horizon is cut into cells, and each cell is
cut again until interval arithmetic proves that nothing hides between its ends: that the function is monotone
there, or stays within what its ends show. No feature can then be missed, however narrow it is.

A zero of a switching function becomes a break point. So does an extremum that follows or precedes a quiet
stretch, in which the steps grow long: no step passes a break point, and up to it the forcing is monotone.
A plain sine has no quiet stretch, and the integrator's own error control follows it.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fieldfit.base.arrays import Array, Mask
from fieldfit.symbolic.calculus import partial
from fieldfit.symbolic.evaluate import evaluate
from fieldfit.symbolic.expression import TIME, Expr, names, walk
from fieldfit.symbolic.intervals import Bounds, enclose
from fieldfit.symbolic.piecewise import is_step_table

_FIRST_CELLS, _PARTS = 64, 8
_MOST_BOUNDS = 20_000_000  # cells times nodes of the graph, in one round
_UNSEEN = 1e-3  # of a term's range: what may hide in a cell, and the least pulse
_QUIET = 0.04  # of the way between two extrema, in a quarter of the time. A sine covers 0.15
_SUDDEN = 10.0  # times shorter than the stretch before


class Cells(NamedTuple):
    """Stretches of time, each with the inner time that decides its switches."""

    low: Array
    high: Array
    inside: Array

    def chosen(self, which: Any) -> "Cells":
        return Cells(*(array[which] for array in self))

    def split(self, parts: int) -> "Cells":
        edges = self.low[:, None] + np.linspace(0, 1, parts + 1) * (self.high - self.low)[:, None]
        edges[:, -1] = self.high
        return Cells(edges[:, :-1].ravel(), edges[:, 1:].ravel(), np.repeat(self.inside, parts))


class TooManySwitches(Exception):
    pass


class _Function:
    def __init__(self, e: Expr, parts: list[Expr]) -> None:
        self.e, self.parts = e, parts
        memo: dict[Expr, Expr] = {}
        self._slopes = [partial(part, TIME, memo) for part in parts]
        self._jumping = {part: [x for x in walk([part]) if _may_jump(x)] for part in parts}

    def at(self, inputs: Mapping[str, float], t: Array, inside: Array) -> Array:
        """A row for each part."""
        memo: dict[Expr, Any] = {}
        return np.array(
            [evaluate(part, inputs, t, inner_time=inside, memo=memo) + 0 * t for part in self.parts]
        )

    def resolve(
        self, inputs: Mapping[str, float], cells: Cells, hides: Callable[[Bounds, Array, Array], Mask]
    ) -> tuple[Cells, bool]:
        """Cells in order, in none of which a part `hides` something, and whether that was achieved."""
        finest = 4e-16 * max(abs(cells.low[0]), abs(cells.high[-1]))
        cells, done = cells.split(-(-_FIRST_CELLS // len(cells.low))), []
        watched = np.ones(len(self.parts), bool)
        while len(cells.low):
            found = enclose([self.e, *self._slopes], inputs, *cells)
            zero = 0 * cells.low
            bounds = np.array([[found[part][k] + zero for part in self.parts] for k in (0, 1)])
            monotone = np.array(
                [
                    self._is_monotone(found, *pair) & (zero == 0)
                    for pair in zip(self.parts, self._slopes, strict=True)
                ]
            )
            ends = np.hsplit(self.at(inputs, np.append(cells.low, cells.high), np.tile(cells.inside, 2)), 2)
            undecided = (
                hides((bounds[0], bounds[1]), *ends) & ~monotone & (cells.high - cells.low > _PARTS * finest)
            )
            # Terms that cancel are never decided. They must not keep the other parts from their turn.
            affordable = undecided.sum(axis=1) * _PARTS * len(found) < _MOST_BOUNDS
            watched &= affordable
            again = undecided[watched].any(axis=0)
            done.append(cells.chosen(~again))
            cells = cells.chosen(again).split(_PARTS)
        joined = Cells(*map(np.concatenate, zip(*done, strict=True)))
        return joined.chosen(np.argsort(joined.low, kind="stable")), bool(watched.all())

    def _is_monotone(self, found: Mapping[Expr, Bounds], part: Expr, slope: Expr) -> Any:
        monotone = (found[slope][0] >= 0) | (found[slope][1] <= 0)
        for x in self._jumping[part]:
            monotone = monotone & (found[x][0] == found[x][1])
        # Across a pole the slope keeps its sign, but the function is not monotone.
        return monotone & np.isfinite(found[part][0]) & np.isfinite(found[part][1])


def _may_jump(e: Expr) -> bool:
    is_step = is_step_table(e) and e.args[1].has("time")
    return is_step or (e.op in ("lt", "le", "sign", "floor", "atan2") and e.has("time"))


class SwitchingFunction(_Function):
    def __init__(self, e: Expr) -> None:
        super().__init__(e, [e])

    @np.errstate(all="ignore")
    def zeros(self, inputs: Mapping[str, float], intervals: Cells) -> tuple[Array, Array]:
        """The times at which the sign changes, and the inner time of each."""
        cells, complete = self.resolve(
            inputs, intervals, lambda bounds, *_: (bounds[0] < 0) & (bounds[1] > 0)
        )
        if not complete:
            raise TooManySwitches
        before, after = (np.sign(self.at(inputs, t, cells.inside)[0]) for t in cells[:2])
        low, high, inside = cells.chosen(changes := np.abs(before - after) > 0)
        before, rows = before[changes], np.arange(changes.sum())
        for _ in range(14 if len(rows) else 0):  # each round gains four bits
            parts = Cells(low, high, inside).split(16)
            differs = np.sign(self.at(inputs, parts.high, parts.inside)[0]).reshape(-1, 16) != before[:, None]
            low, high, _ = parts.chosen(16 * rows + differs.argmax(axis=1))
        return np.where(before == 0, low, high), inside


class Forcing(_Function):
    """Each part of a term is watched, so that a small pulse is not lost beside a large trend."""

    def __init__(self, e: Expr, gated: bool) -> None:
        super().__init__(e, [x for x in walk([e]) if x.has("time") and (x is e or _shapes(x))])
        self._gated, self._read = gated, names(e, "input")
        self._last: tuple[list[float], Array] = [], np.zeros(0)

    def pulses(self, inputs: Mapping[str, float], intervals: Cells) -> Array:
        """The times of the extrema that no step may pass."""
        key = [*(inputs[name] for name in self._read), *intervals.low, intervals.high[-1]]
        if key != self._last[0]:
            self._last = key, self._pulses(inputs, intervals)
        return self._last[1]

    @np.errstate(all="ignore")
    def _pulses(self, inputs: Mapping[str, float], intervals: Cells) -> Array:
        extremes = np.full((2, len(self.parts), 1), np.nan)

        def least() -> Any:
            return _UNSEEN * (extremes[1] - extremes[0]) + 1e-12 * np.abs(extremes).max(axis=0)

        def hides(bounds: Bounds, first: Array, second: Array) -> Mask:
            seen = np.hstack([first, second, *extremes])
            seen[np.isinf(seen)] = np.nan
            extremes[:] = np.fmin.reduce(seen, 1, keepdims=True), np.fmax.reduce(seen, 1, keepdims=True)
            beyond = np.fmax(np.minimum(first, second) - bounds[0], bounds[1] - np.maximum(first, second))
            return np.asarray(beyond > least())

        cells, _ = self.resolve(inputs, intervals, hides)
        times, inside = np.column_stack(cells[:2]).ravel(), np.repeat(cells.inside, 2)
        values, found = self.at(inputs, times, inside), [np.zeros(0)]
        for k, part in enumerate(self.parts):
            turns = _turns(values[k], float(least()[k, 0]))
            if len(turns) > 2:
                t, f = times[turns], values[k, turns]
                lengths = np.diff(t)
                needed = (lengths[:-1] > _SUDDEN * lengths[1:]) | (self._gated and part is self.e)
                if not part.has("table"):  # measured values are flat here and there by chance
                    probes = (t[:-1] + np.outer([0.25, 0.75], lengths)).ravel()
                    within = cells.inside[cells.low.searchsorted(probes, "right") - 1]
                    way = (self.at(inputs, probes, within)[k].reshape(2, -1) - f[:-1]) / np.diff(f)
                    early, late = way[0] < _QUIET, way[1] > 1 - _QUIET
                    needed |= early[:-1] | late[1:]
                found.append(t[1:-1][needed])
        return np.unique(np.concatenate(found))


def _shapes(e: Expr) -> bool:
    """Whether `e` can have other extrema, or other quiet stretches, than its arguments."""
    timed = sum(arg.has("time") for arg in e.args)
    return timed > 1 or e.op not in ("time", "add", "sub", "neg", "mul", "where")


def _turns(values: Array, least: float) -> Any:
    """The first and last index, and between them those of the extrema that stand out by more than `least`."""
    indices = np.flatnonzero(np.isfinite(values))
    steps = np.diff(values[indices])
    moving = np.flatnonzero(steps)
    reversals = indices[moving[1:][np.diff(np.sign(steps[moving])) != 0]]
    if not len(reversals):
        return reversals
    turns, direction = [int(indices[0])], 0.0
    for index in [*reversals.tolist(), int(indices[-1])]:
        change = values[index] - values[turns[-1]]
        if change * direction > 0:
            turns[-1] = index
        elif abs(change) > least:
            turns.append(index)
            direction = np.sign(change)
    return np.unique([*turns, indices[-1]])
