"""The break points of a simulation: switches, events and pulses, with the derivatives of their times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.failure import Failure
from fieldfit.model.model import Model
from fieldfit.model.preparation.time_switches import Switches
from fieldfit.simulation.consistency import Inconsistent
from fieldfit.simulation.forcing import Cells, Forcing, SwitchingFunction, TooManySwitches
from fieldfit.symbolic.calculus import partial, substitute
from fieldfit.symbolic.evaluate import evaluate
from fieldfit.symbolic.expression import TIME, ZERO, Expr, names, node

_LEVEL = node("input", value="whole number")
_MOST_LEVELS = 2_000_000
_TOO_OFTEN = Failure("a condition on the time switches too often to be followed. Check its frequency.")


@dataclass
class SmoothInterval:
    """A stretch on which the equations are smooth. `gradient` and `events` belong to its beginning."""

    begin: float
    gradient: Array
    """The derivatives of `begin` by the free parameters."""
    events: list[int]
    end: float = np.inf
    inside: float = np.nan
    """The time by which switches are decided."""


class Schedule:
    def __init__(self, model: Model, switches: Switches) -> None:
        self._free, self._start = model.free, model.t_start
        self._events = [event.time for event in model.events]
        self._switches = list(switches.times)
        self._levels = {e: (_LEVEL - substitute(e, {TIME: ZERO})) / partial(e, TIME) for e in switches.levels}
        self._functions = [SwitchingFunction(e) for e in switches.functions]
        self._forcing = [Forcing(e, gated) for e, gated in switches.forcing.items()]
        moving = [*self._switches, *self._levels.values(), *self._events, *switches.functions]
        self._gradients = {
            e: {
                name: partial(e, node("input", value=name))
                for name in names(e, "input")
                if name in self._free
            }
            for e in moving
        }
        self._read = sorted(
            {name for e in (*moving, *switches.forcing) for name in names(e, "input")} - {_LEVEL.value}
        )
        self.goes_on = bool(switches.levels or switches.functions)
        """Whether there may be break points after any time."""
        self._last: tuple[list[float], list[SmoothInterval]] = [], []

    def slack(self, t: float) -> float:
        """Times this close are one: 3 * 0.1 and 0.3, say."""
        return 1e-14 * max(abs(t), abs(self._start))

    def horizon(self, inputs: Mapping[str, float], times: Array) -> float:
        """The last of the times. If that is infinite, the last of the others and of the events."""
        if times[-1] < np.inf:
            return float(times[-1])
        fixed = [e for e in (*self._switches, *self._events) if not e.has("span")]
        return float(
            max([self._start, *times[:-1], *(new.begin for e in fixed for new in self._breaks(e, inputs))])
        )

    def smooth_intervals(self, inputs: Mapping[str, float], end: float) -> list[SmoothInterval]:
        """They are kept while the inputs that they depend on stay the same, so do not change them."""
        key = [end, *(inputs[name] for name in self._read)]
        if key != self._last[0]:
            self._last = key, self._found(inputs, end)
        return self._last[1]

    def _found(self, inputs: Mapping[str, float], end: float) -> list[SmoothInterval]:
        found = [new for e in self._switches if not e.has("span") for new in self._breaks(e, inputs)]
        for index, e in enumerate(self._events):
            found += [SmoothInterval(new.begin, new.gradient, [index]) for new in self._breaks(e, inputs)]
        for e, time in self._levels.items():
            low, high = sorted(float(evaluate(e, inputs, t)) for t in (self._start, max(end, self._start)))
            if not high - low < _MOST_LEVELS:
                raise Inconsistent(_TOO_OFTEN)
            found += self._breaks(time, {**inputs, _LEVEL.value: np.arange(np.floor(low), high + 1)})
        intervals = self._joined(found, end)
        if end <= self._start:
            return intervals
        # A switch that holds another is smooth only between that one's times.
        for function in self._functions:
            intervals = self._with_nested(found, intervals, inputs, end)
            found += self._zeros(function, inputs, intervals)
            intervals = self._joined(found, end)
        intervals = self._with_nested(found, intervals, inputs, end)
        cells, still = _cells(intervals), np.zeros(len(self._free))
        pulses = [
            SmoothInterval(t, still, [])
            for each in self._forcing
            for t in each.pulses(inputs, cells).tolist()
        ]
        return self._joined(found + pulses, end) if pulses else intervals

    def _with_nested(
        self,
        found: list[SmoothInterval],
        intervals: list[SmoothInterval],
        inputs: Mapping[str, float],
        end: float,
    ) -> list[SmoothInterval]:
        """Add to `found` the switches that are affine between other switches."""
        while extra := [
            new
            for e in self._switches
            if e.has("span")
            for old in intervals
            for new in self._breaks(e, inputs, old.inside)
            if old.begin + 2 * self.slack(old.begin) < new.begin < old.end - 2 * self.slack(old.end)
        ]:
            found += extra
            intervals = self._joined(found, end)
        return intervals

    def _zeros(
        self, function: SwitchingFunction, inputs: Mapping[str, float], intervals: list[SmoothInterval]
    ) -> list[SmoothInterval]:
        """A zero of g moves by -(dg/dp) / (dg/dt)."""
        try:
            times, inside = function.zeros(inputs, _cells(intervals))
        except TooManySwitches:
            raise Inconsistent(_TOO_OFTEN) from None
        gradients = np.zeros((len(times), len(self._free)))
        for name, derivative in self._gradients[function.e].items():
            ratio = -derivative / partial(function.e, TIME)
            gradients[:, self._free.index(name)] = evaluate(ratio, inputs, times, inner_time=inside)
        gradients[~np.isfinite(gradients)] = 0.0  # it touches zero without crossing
        return [SmoothInterval(t, g, []) for t, g in zip(times.tolist(), gradients, strict=True)]

    def cut(self, inputs: Mapping[str, float], ends: Sequence[float]) -> list[list[SmoothInterval]]:
        """The intervals up to each of `ends`, from the one before. A break point on a cut comes after it."""
        waiting, pieces = self.smooth_intervals(inputs, ends[-1]), []
        for end in ends:
            count = max(1, sum(interval.begin < end - self.slack(end) for interval in waiting))
            last = waiting[count - 1]
            pieces.append([*waiting[: count - 1], replace(last, end=end)])
            rest = last.end if last.end > end + self.slack(end) else end
            waiting = [SmoothInterval(end, 0 * last.gradient, [], rest, last.inside), *waiting[count:]]
        return pieces

    def _breaks(self, e: Expr, inputs: Mapping[str, Any], inside: float = np.nan) -> list[SmoothInterval]:
        times = np.atleast_1d(evaluate(e, inputs, inside))
        gradients = np.zeros((len(times), len(self._free)))
        for name, derivative in self._gradients[e].items():
            gradients[:, self._free.index(name)] = evaluate(derivative, inputs, inside)
        return [
            SmoothInterval(float(t), g, []) for t, g in zip(times, gradients, strict=True) if np.isfinite(t)
        ]

    def _joined(self, breaks: list[SmoothInterval], end: float) -> list[SmoothInterval]:
        intervals = [SmoothInterval(self._start, np.zeros(len(self._free)), [])]
        for new in sorted(breaks, key=lambda interval: interval.begin):
            last = intervals[-1]
            if not self._start - self.slack(new.begin) <= new.begin < end - self.slack(end):
                continue
            # What happens at the very start follows an empty first interval, which holds the initial values.
            opens = len(intervals) == 1 and (bool(new.events) or new.gradient.any())
            if new.begin > last.begin + self.slack(new.begin) or opens:
                intervals.append(SmoothInterval(max(new.begin, self._start), new.gradient, list(new.events)))
            else:
                last.events = sorted(last.events + new.events)
                last.gradient = last.gradient if last.gradient.any() else new.gradient
        for interval, following in pairwise(intervals):
            interval.end = following.begin
        intervals[-1].end = max(end, self._start)
        for interval in intervals:
            interval.inside = (interval.begin + interval.end) / 2
        if len(intervals) > 1 and intervals[0].end == self._start:
            before = self._start - 2 * self.slack(self._start) - 1e-300
            intervals[0].inside = before if intervals[1].gradient.any() else intervals[1].inside
        return intervals


def _cells(intervals: Sequence[SmoothInterval]) -> Cells:
    return Cells(
        *np.array([(each.begin, each.end, each.inside) for each in intervals if each.end > each.begin]).T
    )
