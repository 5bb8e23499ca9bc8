"""The switches on the solution during one run: where the next one is, and the passage through it.

A zero of g(t, y, p) moves by -(g_y S + g_p) / g', where g' is the rate of g on the side that is left. It is
then a break point like any other. Where the solution turns back at once, it slides: see
`model.preparation.modes`.
"""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fieldfit.base.arrays import Array, Mask
from fieldfit.base.failure import Failure
from fieldfit.simulation.consistency import Inconsistent
from fieldfit.simulation.hidden import Reading
from fieldfit.simulation.runs.course import Course
from fieldfit.simulation.runs.location import Scouting, first_zero
from fieldfit.simulation.switchboard import ON_LEVEL, Switchboard

APPROACH = 1 - 2e-4 * np.arange(2, -1, -1)
"""Shares of a piece, at which `land` needs the solution."""
_NOISE = 0.1  # of a function's error: a crossing must go deeper than this
_MOST_FAILURES = 6  # of scouts in a row, each of which ends a hundred times nearer to the cause
_REVIEW, _MOST_CROSSINGS = 1000, 200_000


class _Crossed(NamedTuple):
    switch: int
    t: float
    slope: float
    """Of its function, before it was crossed."""
    bias: float
    """What a stiff equation's rounding has left out of that slope, as computed from the rates."""
    fired: bool
    slid: bool = False
    """Whether a slide has ended there. The function then leaves its level without a slope."""


class Watch:
    """Of k functions, number i has the margin i to the lower end of its band, and k + i to the upper."""

    def __init__(self, course: Course, board: Switchboard, end: float, most: int) -> None:
        self._course, self._board, self._most, self._count = course, board, most, len(board.modes)
        self._last = _Crossed(-1, np.nan, 0.0, 0.0, False)
        self._slope = 0.0, np.inf
        """Of the function that has just been reached, from differences of the solution, and its error."""
        self._window, self._gaps = np.inf, deque[float](maxlen=4)
        self._lingering: dict[int, int] = {}
        """The events whose switch has not clearly come back since they fired, with the margin used up."""
        self._ranges = np.zeros(self._count)
        """How far from zero each function has been seen."""
        self._failures = self._idle = self._crossings = 0
        self._reviewed = self._since = course.t
        self._end, self._horizon = end, end - course.t

    def ahead(self, room: float) -> tuple[float, int | None]:
        """How long the modes hold, at most for the `room`, and the margin that is used up then, if any."""
        course, now = self._course, self._now()
        margins, errors = (each[0] for each in self._margins(now))
        self._ranges = np.fmax(self._ranges, np.abs(now.values[0]))
        slopes = self._slopes(now, course.rate)
        rates, on_level = np.append(slopes, -slopes), margins <= 0
        if self._last.t == course.t:
            own = self._last.switch + np.array([0, self._count])
            on_level[own] |= (margins[own] <= 100 * errors[own]) & ~self._sliding()[own]
            on_level[own] &= not self._last.slid
        self._left_level(np.append(now.values[0], -now.values[0]) > ON_LEVEL * np.tile(now.errors[0], 2))
        leaving = on_level & (rates * self._horizon < -errors)
        if leaving.any():
            return 0.0, int(leaving.argmax())
        window = room if self._window > 0.7 * room else self._window
        found = first_zero(self._scout, window, rates > 0, course.integrator.rtol, self._most)
        self._left_level((found.peaks > ON_LEVEL / _NOISE) & np.isfinite(margins))
        if found.margin is None and found.failure:
            self._failures += _MOST_FAILURES // 2 if found.failure.out_of_steps else 1
            if self._failures >= _MOST_FAILURES or not found.time:
                near = (margins <= 100 * errors) & (rates < 0) & ~self._sliding()
                if near.any():  # a branch may end at its switch, as a root does
                    return 0.0, int(near.argmax())
                raise Inconsistent(self.explained(found.failure))
        else:
            self._failures = 0
        if found.margin is None:
            self._window *= 4
        return found.time, found.margin

    def holds(self, state: Array) -> bool:
        """Whether the present modes suit another state."""
        course = self._course
        reading = self._board.read(
            np.array([course.t]), course.inside, state[None], course.tolerances(state[None])
        )
        margins, errors = self._margins(reading)
        return not (margins < -100 * errors).any()

    def land(
        self, margin: int, times: Array, states: Array, sensitivities: Array, free: tuple[float, float]
    ) -> None:
        """Arrive at the last of three times from now, or at the zero if that is within the `free` times.

        The scout has taken other steps, so its zero is off by the tolerance. Differences show the way, since
        the rates of a stiff equation magnify its errors.
        """
        course, switch, step = self._course, margin % self._count, times[2] - times[1]
        end, last = course.t + times[2], (states[2], sensitivities[2])
        reading = self._board.read(course.t + times, course.inside, states, course.tolerances(states))
        values, weights = reading.values[:, switch], np.array([0.5, -2.0, 1.5]) / step
        if abs(values[2] - values[0]) > 0.01 * reading.errors[2, switch] and not self._sliding()[margin]:
            slope = float(weights @ (values - values[2]))
            self._slope = slope, 3e-4 * abs(slope) + 2 * abs(slope - (values[2] - values[1]) / step)
            if (
                abs(values[2]) < 10 * step * abs(slope)
                and free[0] < (zero := end - values[2] / slope) < free[1]
            ):
                last = tuple(
                    y[2] + (zero - end) * np.tensordot(weights, y - y[2], 1) for y in (states, sensitivities)
                )
                end = zero
        course.arrive(end, *last)

    def cross(self, margin: int) -> None:
        """Change the mode whose margin is used up."""
        course, board, last, now = self._course, self._board, self._last, self._now()
        switch, mode, gain = margin % self._count, 1.0 if margin >= self._count else -1.0, 0.0
        slope, bias = float(self._slopes(now, course.present_rate())[switch]), 0.0
        again = (last.switch, last.t) == (switch, course.t) and not last.slid
        if abs(self._slope[0] - slope) > self._slope[1]:
            slope, bias = self._slope[0], self._slope[0] - slope
        error, state, was_sliding = now.errors[0, switch], course.state, self._sliding()[margin]
        if again and not last.fired and slope * last.slope < 0 and board.switches[switch].may_slide:
            gain, state = self._gain(now, switch), self._with_totals()
            mode = mode * (slope + last.slope) / (slope - last.slope) - gain * now.values[0, switch]
        timing, miss = np.zeros(len(state) + len(course.directions)), 0.0
        if not was_sliding and abs(slope) * self._horizon > _NOISE * error:
            columns = board.monitor.columns
            own = (board.monitor.rows == switch) & (columns < board.monitor.outputs.program.clock)
            timing[(columns - len(state) * (columns >= len(state)))[own]] = -now.derivatives[0, own] / slope
            miss = float(np.fmin(abs(now.values[0, switch] / slope), course.integrator.rtol * self._horizon))
        changed = board.with_mode(state, switch, mode, gain), course.sensitivities
        course.cross(
            timing=np.where(np.isfinite(timing), timing, 0.0),
            changed=changed,
            before=now.values[0],
            miss=miss,
        )
        near = np.tile(np.abs(now.values[0]) <= 100 * now.errors[0], 2)
        for event in course.fired:
            if (earlier := self._lingering.get(event)) is not None and (earlier == margin or near[earlier]):
                raise course.piling_up(event)
        self._lingering |= dict.fromkeys(course.fired, margin)
        if gain:
            self._require_long_steps(switch, mode, gain, 2 / (gain * abs(slope - last.slope)))
        self._keep_pace(switch)
        self._slope = 0.0, np.inf
        bias = last.bias if again else bias
        self._last = _Crossed(switch, course.t, slope, bias, bool(course.fired), bool(was_sliding))

    def explained(self, failure: Failure) -> Failure:
        """An integrator's failure, with the switch that is to blame if one slides."""
        if failure.time is None or not (sliding := self._sliding()).any():
            return failure
        message = (
            f"the solution slides along a condition from t = {self._course.t:.6g} on, as both sides drive it "
            "back there, and the integrator cannot follow that. Choose an implicit one, such as bdf, or give "
            "the switch a gap with two events."
        )
        return replace(failure, message=message, key=self._board.switches[int(sliding.argmax())].key)

    def _require_long_steps(self, switch: int, mode: float, gain: float, response: float) -> None:
        """An explicit method cannot step further than the time in which the blend responds to a push."""
        course, state = self._course, self._course.state
        if 1e4 * response < self._end - course.t:
            course.state = self._board.with_mode(state, switch, mode + 0.1, gain)
            rate, course.rate = course.rate, course.present_rate()
            found = self._scout(np.array([1e3 * response]))
            course.state, course.rate = state, rate
            if isinstance(found, Scouting) and np.diff(np.sort(found.visits)).max() < 5 * response:
                raise Inconsistent(self.explained(Failure("", out_of_steps=True, time=0.0)))

    def _keep_pace(self, switch: int) -> None:
        t = self._course.t
        self._idle = self._idle + 1 if t == self._last.t else 0
        if t > self._since:
            self._gaps.append(t - self._since)
            self._window = 1.5 * max(self._gaps)
        self._since, self._crossings = t, self._crossings + 1
        slow = False
        if self._crossings % _REVIEW == 0:
            slow = (self._end - t) * _REVIEW > (t - self._reviewed) * (_MOST_CROSSINGS - self._crossings)
            self._reviewed = t
        if slow or self._idle > 20 + 4 * self._count:
            message = (
                f"a condition switches back and forth too often to be followed, at t = {t:.6g}. Give the "
                "switch a gap with two events, or smooth it, as with tanh."
            )
            raise Inconsistent(
                Failure(message, self._board.switches[switch].key, out_of_steps=True, time=0.0)
            )

    def _gain(self, now: Reading, switch: int) -> float:
        """So high that the function stays within its error, unless rounding would then show in the blend."""
        course, monitor = self._course, self._board.monitor
        own = (monitor.rows == switch) & (monitor.columns < len(course.state))
        level = np.abs(now.derivatives[0, own] * course.state[monitor.columns[own]]).sum()
        band = level * min(1e-15 / course.integrator.rtol, 1e-8)
        # Beside a large offset it must stay narrow against the function's range all the same.
        band = min(band, max(3e-5 * self._ranges[switch], 1e-10 * level))
        return 1 / float(max(now.errors[0, switch], band, 1e-300))

    def _with_totals(self) -> Array:
        """The state with the integrals of the blends so large that a relative tolerance suits them."""
        course, totals = self._course, self._board.totals
        state = course.state.copy()
        state[totals] = course.dynamics.compiled.sizes[totals] = 2 * self._horizon
        return state

    def _left_level(self, margins: Mask) -> None:
        self._lingering = {event: margin for event, margin in self._lingering.items() if not margins[margin]}

    def _sliding(self) -> Mask:
        """For each margin."""
        return np.tile(self._board.gain(self._course.state) > 0, 2)

    def _now(self) -> Reading:
        course, states = self._course, self._course.state[None]
        return self._board.read(np.array([course.t]), course.inside, states, course.tolerances(states))

    def _slopes(self, now: Reading, rate: Array) -> Array:
        monitor = self._board.monitor
        moves = np.zeros(monitor.outputs.program.clock + 1)
        moves[: len(rate)], moves[-1] = rate, 1.0
        terms = np.where(moves[monitor.columns] != 0, now.derivatives[0], 0.0) * moves[monitor.columns]
        slopes = np.bincount(monitor.rows, terms, monitor.outputs.size)[: self._count].astype(float)
        if self._last.t == self._course.t:
            slopes[self._last.switch] += self._last.bias
        return np.where(np.isnan(now.values[0]), 0.0, slopes)

    def _margins(self, reading: Reading) -> tuple[Array, Array]:
        (low, high), gains = self._board.bands(self._course.state), self._board.gain(self._course.state)
        errors = np.where(gains > 0, 1e-4 / np.maximum(gains, 1e-300), _NOISE * reading.errors)
        with np.errstate(invalid="ignore"):
            margins = np.hstack([reading.values - low, high - reading.values])
        return np.nan_to_num(margins, posinf=np.inf, neginf=-np.inf), np.hstack([errors, errors])

    def _scout(self, times: Array) -> Scouting | Failure:
        course, compiled = self._course, self._course.dynamics.form.compiled
        with compiled.noting_times() as visits:
            states = course.scout(times)
            visited = visits()
        if isinstance(states, Failure):
            return (
                states
                if states.time is not None
                else replace(states, time=float(visited[visited > 0][-1:].sum()))
            )
        states = np.vstack([course.state, states])
        reading = self._board.read(
            course.t + np.append(0.0, times), course.inside, states, course.tolerances(states)
        )
        return Scouting(*self._margins(reading), visited)
