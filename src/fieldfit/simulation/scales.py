"""A tolerance for each unknown from its own size, so that no answer depends on units or offsets.

Unknown i has the tolerance atol * size + rtol * |y - origin|. A field or state has one size: its initial
magnitude, or how far it will move if it starts at zero. One that moves little beside its magnitude, as a
temperature in kelvin does, counts from its initial values, and its size is how far it moves.

How far is not known beforehand. It is guessed from linearly implicit Euler steps out of the initial state,
at the start values of the parameters. Every run begins with that guess, so that none depends on an earlier
one, and is repeated with tighter scales if its own solution shows that they were too loose. Scales never
grow: a tiny seed that grows by many decades must be followed from its beginning.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fieldfit.base.arrays import Array, Indices, Mask, largest_of_each
from fieldfit.kernels.runtime.compiled_system import CompiledSystem
from fieldfit.simulation.extent import Extent
from fieldfit.simulation.schedule import SmoothInterval
from fieldfit.simulation.stability import fastest_rate
from fieldfit.simulation.system import System
from fieldfit.symbolic.linear import Matrix

_LOOSE = 30.0  # times the tolerance that the solution's own range calls for
_OFFSET = 10.0  # times its change, from which on a magnitude is an offset
_ROUNDING = 300 * float(np.finfo(float).eps)
_LUMPED = 1e-3  # following a state down through more decades costs few steps, unlike the foot of a front
_AUXILIARY = 1e6
_PROBES = ((0.0, 1e-4), (0.382, 1e-2), (0.618, 1.0), (1.0, 1.0))  # places in an interval, and steps
_LINKS = 4  # in a chain of unknowns that start at zero and set each other off


@dataclass(frozen=True)
class Guess:
    """For each unknown: its initial value, how far it moves, and the rounding error of that."""

    start: Array
    change: Array
    rounding: Array
    """A bound, from the sizes of the terms."""
    measured: Array
    """The same by trial and with a slim margin, where the bound is large. Errors may cancel in a sum."""
    signal: Array
    """The size beside which to judge those errors, or inf for an unknown that is nothing but noise."""
    thresholds: Array
    """The values at which it reaches a switch. They must be resolved, however small they are."""


class Scales:
    """Sets those of a compiled system. Unknowns with the same number in `owners` are one field or state.

    The `discrete` ones change only by jumps, and have no error to be controlled. The `auxiliary` ones are
    derivatives of a field, and magnify ripples that are far below its tolerance. Theirs is so wide that
    the field alone decides the steps.
    """

    def __init__(
        self, compiled: CompiledSystem, owners: Indices, ceiling: float, discrete: Mask, auxiliary: Mask
    ) -> None:
        self._compiled, self._owners, self._ceiling, self._discrete = compiled, owners, ceiling, discrete
        self._order, counts = np.argsort(owners, kind="stable"), np.bincount(owners)
        self._firsts = np.cumsum(counts) - counts
        has_rate = np.bincount(compiled.mass.columns, minlength=len(owners)) > 0
        self._shares = np.where((counts[owners] == 1) & has_rate, _LUMPED, 1.0)
        self._widening = np.where(auxiliary, _AUXILIARY, 1.0)
        # An equation of second order in time has the rate of another unknown than the one in its place.
        rows, columns = compiled.mass.rows, compiled.mass.columns
        elsewhere, self._subjects = ~np.isin(rows, rows[rows == columns]), np.arange(len(owners))
        self._subjects[rows[elsewhere]] = columns[elsewhere]
        """For each equation, the unknown that it determines."""
        self._crossed = bool(elsewhere.any())
        row, column = compiled.jacobian.rows, compiled.jacobian.columns
        undamped = ~np.isin(column, column[self._subjects[row] == column])
        self._swings = bool((undamped & has_rate[column] & ~discrete[column]).any())
        """Whether an unknown acts on others but not on its own rate, as a position does."""
        self._dispensable: tuple[Array, Array] | None = None

    def _largest(self, values: Array) -> Array:
        """For each unknown, the largest magnitude in its field."""
        return largest_of_each(np.abs(values), self._owners)

    def _own_entries(self, matrix: Matrix) -> Array:
        return np.asarray(matrix[:, self._subjects].diagonal() if self._crossed else matrix.diagonal())

    def guess(
        self,
        system: System,
        start: Array,
        jumped: Array,
        thresholds: Array,
        intervals: Sequence[SmoothInterval],
    ) -> Guess:
        """`jumped` says how far events move each unknown. The system must have its inputs and directions."""
        change, point, at_zero = self._largest(jumped), start, self._largest(start) == 0
        rounding, possible, unsettled = np.zeros(len(start)), np.zeros(len(start)), np.ones(len(start), bool)
        measured, swing, real = np.zeros(len(start)), np.zeros(len(start)), ~at_zero
        for _ in range(_LINKS):
            for interval in intervals:
                self._compiled.set_clock(interval.begin, interval.inside)
                for place, step in _PROBES if (length := interval.end - interval.begin) else ():
                    moved, by_parameters, noise, seen = self._probe(
                        system, point, place * length, step * length
                    )
                    measured = np.maximum(measured, seen)
                    real |= self._largest(moved) > _ROUNDING * self._largest(noise)
                    change = np.maximum(change, self._largest(moved) * unsettled)
                    possible, rounding = np.maximum(possible, by_parameters), np.maximum(rounding, noise)
            unsettled = at_zero & (change == 0)
            if not unsettled.any() or not change.any():
                break
            point = np.where(at_zero, change, start)
        if self._swings:
            swing = self._rounding_of_swings(system, start, change, max(i.end - i.begin for i in intervals))
        real &= ~self._discrete & (self._widening == 1)
        signal = self._largest(np.abs(start) + change + swing)
        # What stays at zero has sensitivities all the same.
        return Guess(
            start,
            np.where(unsettled, self._largest(possible), change),
            _ROUNDING * self._largest(np.maximum(rounding, swing)),
            _ROUNDING * self._largest(np.maximum(measured, swing)),
            np.where(real & (signal > 0), signal, np.inf),
            1 / (self._largest(1 / thresholds) + 1e-300),
        )

    def _rounding_of_swings(self, system: System, start: Array, change: Array, longest: float) -> Array:
        """A velocity feels the rounding of its position most in a step of about one period."""
        state, found = np.abs(start) + change, np.zeros(len(start))
        rate = fastest_rate(system, start, 0 * start)
        noise = self._noise(system, state)
        for shift in rate * 0.03 ** np.arange(6):
            if shift * longest > 1 and system.factor(shift):
                found = np.maximum(found, np.abs(_finite(system.solve(noise))))
        return found

    def _noise(self, system: System, state: Array) -> Array:
        """That of the residual, over eps. An unknown's own term shrinks with it, so only the others count."""
        jacobian = abs(system.jacobian())
        terms = jacobian @ state - self._own_entries(jacobian) * state[self._subjects]
        return np.asarray(np.cos(2.4 * np.arange(len(state))) * terms)

    def _probe(self, system: System, point: Array, t: float, h: float) -> Array:
        """Four rows: one step, its change with the parameters, and its two rounding errors over eps."""
        residual = system.linearize(t, point, np.zeros(len(point)))
        found = self._step(system, point, residual, h)
        harmless = 1e-9 / _ROUNDING * self._largest(np.abs(point) + found[0])
        if (self._largest(found[2]) > harmless).any():
            found[3] = np.minimum(found[3], np.maximum(harmless, _measured(system, t, point, residual) / 100))
            system.linearize(t, point, np.zeros(len(point)))
            # A mode that grows at the rate 1 / h resonates with the step, but not with a shorter one as well.
            found = np.minimum(found, 3 * self._step(system, point, residual, 0.73 * h))
        # A late clock is itself rounded, and an algebraic unknown follows it at once.
        if system.factor(1e9 / h):
            jitter = system.solve(_finite(system.time_derivative())) * (self._compiled.origin + t)
            found[2:] = np.fmax(np.abs(found[2:]), 0.1 * np.abs(jitter))
        return np.abs(_finite(found))

    def _step(self, system: System, point: Array, residual: Array, h: float) -> Array:
        found = np.zeros((4, len(point)))
        if system.factor(1 / h):
            found[0] = _finite(system.solve(_finite(residual)))
            if count := self._compiled.directions:
                found[1] = np.abs(system.solve(_finite(system.forcing(count)))).max(axis=1)
            found[2:] = system.solve(self._noise(system, np.abs(point - found[0])))
        return np.abs(_finite(found))

    def begin(self, guess: Guess, rtol: float, atol: float) -> None:
        """Set the scales for the first attempt at a run."""
        self._rtol, self._atol, self._rounding, self._factor = rtol, atol, guess.rounding, 1.0
        self._guess = guess
        self._sizes, self._origins = self._suited(guess.start, guess.change)
        self._sizes = np.where(self._sizes + self._largest(guess.start) > 0, self._sizes, 1.0)
        self._limits = np.minimum(self._ceiling / atol, guess.thresholds)
        self._apply()

    def revise(self, extent: Extent) -> bool:
        """Whether the attempt with this solution must be repeated, with the scales that this sets."""
        if (start := extent.start) is None:
            return False
        low, high = extent.extremes()
        change = self._largest(high - low)
        sizes, origins = self._suited(start, change)
        distance = self._largest(np.maximum(high - self._origins, self._origins - low))
        tolerance = self._atol * self._compiled.sizes / self._widening + self._rtol * distance
        # What stands still but for rounding errors has no change to be resolved.
        loose = (change > _LOOSE * _ROUNDING * self._largest(start)) & (
            tolerance > _LOOSE * (self._rtol * change + max(self._factor, 1.0) * self._least(origins))
        )
        loose &= (self._compiled.controlled > 0) & ~self._discrete
        # Counted from its initial values, a decay towards zero would lose its relative accuracy.
        large = np.abs(self._origins) > self._largest(self._origins) / 2
        nearest = np.where(self._origins > 0, low, -high)
        decays = self._largest(np.where(nearest * _LOOSE < np.abs(self._origins), large, 0.0)) > 0
        if not (loose.any() or decays.any()):
            return False
        of_offsets = not (decays | (loose & (self._largest(origins) == 0))).any()
        self._dispensable = (self._sizes, self._origins) if of_offsets else None
        self._sizes = np.where(loose, np.minimum(sizes, self._sizes), self._sizes)
        # Nor is the guess a size any more, if it took such an unknown to stand still.
        self._sizes = np.where(decays & ~loose, np.maximum(self._sizes, _LUMPED * sizes), self._sizes)
        self._origins = np.where(loose, origins, self._origins * ~decays)
        self._apply()
        return True

    def retract(self) -> bool:
        """Undo the last revision if it only took offsets away, so that the answer was good without it."""
        if self._dispensable:
            self._sizes, self._origins = self._dispensable
            self._apply()
        return bool(self._dispensable)

    def typical_change(self, system: System, extent: Extent, horizon: float) -> Array:
        """How far each field has moved, and for a state that only collects, what that would bring."""
        assert extent.start is not None
        change, rest = np.ptp(extent.extremes(), axis=0), np.zeros(len(extent.start))
        for rows in np.split(self._order, self._firsts[1:]):
            change[rows] = np.sort(change[rows])[9 * len(rows) // 10]  # a spike at a few nodes is not typical
        before = system.residual(0.0, extent.start, rest)
        pushed = system.linearize(0.0, extent.start + change, rest) - before
        collects = np.bincount(self._compiled.jacobian.columns, minlength=len(rest)) == 0
        with np.errstate(all="ignore"):
            collected, rates = 0 * rest, _finite(np.abs(pushed / self._own_entries(system.mass())))
        np.maximum.at(collected, self._subjects, rates * horizon)
        return np.asarray(np.where(collects, np.maximum(change, collected), change))

    def multiply(self, factor: float) -> bool:
        """Change all absolute tolerances. False if rounding, or the ceiling, leaves no room for that."""
        before, self._factor = self._compiled.sizes.copy(), self._factor * factor
        self._rounding = np.minimum(self._guess.rounding, self._guess.measured if factor < 1 else np.inf)
        self._apply()
        return bool((np.abs(np.log(self._compiled.sizes / before)) > np.log(_LOOSE)).any())

    def coarseness(self) -> float:
        """The largest tolerance that rounding has called for, as a share of an unknown that is no noise."""
        return float((self._rounding / self._guess.signal).max(initial=0.0))

    def _suited(self, start: Array, change: Array) -> tuple[Array, Array]:
        level = self._largest(start)
        offset = (level > _OFFSET * change) & ~self._discrete
        return np.where(offset | (level == 0), change, level), start * offset

    def _least(self, origins: Array) -> Array:
        return np.maximum(self._rounding, _ROUNDING * self._largest(origins))

    def _apply(self) -> None:
        least = np.maximum(self._least(self._origins), 1e-140)
        shares = self._factor * (self._shares if self._factor <= 1 else 1.0)
        wanted = np.minimum(shares * self._widening * self._sizes, self._limits)
        self._compiled.sizes[:] = np.maximum(wanted, max(self._factor, 1.0) * least / self._atol)
        self._compiled.origins[:] = self._origins


def _measured(system: System, t: float, point: Array, residual: Array) -> Array:
    """The rounding error, over eps, of the step that was factorized last: what is not linear in a nudge."""
    state, rest = point - _finite(system.solve(_finite(residual))), np.zeros(len(point))
    nudged = state * (1 + 1e-11 * np.cos(2.4 * np.arange(4 * len(point)).reshape(4, -1)))
    misses = np.array([system.residual(t, each, rest) for each in nudged]) - system.linearize(t, state, rest)
    errors = system.solve(misses.T - system.jacobian_times((nudged - state).T))
    return np.asarray(np.nan_to_num(np.abs(errors).max(axis=1) / np.finfo(float).eps, nan=np.inf))


def _finite(values: Array) -> Array:
    return np.where(np.abs(values) < 1e140, values, 0.0)
