"""How far each unknown will move, and how large its rounding errors are, before anything is integrated.

Both come from linearly implicit Euler steps of several lengths out of the initial state.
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

ROUNDING = 300 * float(np.finfo(float).eps)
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


class Guesser:
    """The arguments are as for `Scales`."""

    def __init__(self, compiled: CompiledSystem, owners: Indices, discrete: Mask, auxiliary: Mask) -> None:
        self._compiled, self._owners, self._is_signal = compiled, owners, ~(discrete | auxiliary)
        self._order, counts = np.argsort(owners, kind="stable"), np.bincount(owners)
        self._firsts = np.cumsum(counts) - counts
        has_rate = np.bincount(compiled.mass.columns, minlength=len(owners)) > 0
        # An equation of second order in time has the rate of another unknown than the one in its place.
        rows, columns = compiled.mass.rows, compiled.mass.columns
        elsewhere, self._subjects = ~np.isin(rows, rows[rows == columns]), np.arange(len(owners))
        self._subjects[rows[elsewhere]] = columns[elsewhere]
        """For each equation, the unknown that it determines."""
        self._crossed = bool(elsewhere.any())
        row, column = compiled.jacobian.rows, compiled.jacobian.columns
        undamped = ~np.isin(column, column[self._subjects[row] == column])
        self._swings = np.isin(np.arange(len(owners)), column[undamped]) & has_rate & ~discrete
        """The unknowns that act on others but not on their own rate, as a position does."""

    def _largest(self, values: Array) -> Array:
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
                    real |= self._largest(moved) > ROUNDING * self._largest(noise)
                    change = np.maximum(change, self._largest(moved) * unsettled)
                    possible, rounding = np.maximum(possible, by_parameters), np.maximum(rounding, noise)
            unsettled = at_zero & (change == 0)
            if not unsettled.any() or not change.any():
                break
            point = np.where(at_zero, change, start)
        if self._swings.any():
            swing = self._rounding_of_swings(system, start, change, max(i.end - i.begin for i in intervals))
        real &= self._is_signal
        signal = self._largest(np.abs(start) + change + swing)
        # What stays at zero has sensitivities all the same.
        return Guess(
            start,
            np.where(unsettled, self._largest(possible), change),
            ROUNDING * self._largest(np.maximum(rounding, swing)),
            ROUNDING * self._largest(np.maximum(measured, swing)),
            np.where(real & (signal > 0), signal, np.inf),
            1 / (self._largest(1 / thresholds) + 1e-300),
        )

    def _rounding_of_swings(self, system: System, start: Array, change: Array, longest: float) -> Array:
        """A velocity feels the rounding of its position most in a step of about one period."""
        state, found = (np.abs(start) + change) * self._swings, np.zeros(len(start))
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
        harmless = 1e-9 / ROUNDING * self._largest(np.abs(point) + found[0])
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


def _measured(system: System, t: float, point: Array, residual: Array) -> Array:
    """The rounding error, over eps, of the step that was factorized last: what is not linear in a nudge."""
    state, rest = point - _finite(system.solve(_finite(residual))), np.zeros(len(point))
    nudged = state * (1 + 1e-11 * np.cos(2.4 * np.arange(4 * len(point)).reshape(4, -1)))
    misses = np.array([system.residual(t, each, rest) for each in nudged]) - system.linearize(t, state, rest)
    errors = system.solve(misses.T - system.jacobian_times((nudged - state).T))
    return np.asarray(np.nan_to_num(np.abs(errors).max(axis=1) / np.finfo(float).eps, nan=np.inf))


def _finite(values: Array) -> Array:
    return np.where(np.abs(values) < 1e140, values, 0.0)
