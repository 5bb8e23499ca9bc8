"""One run through time: from break point to break point, with the solution at the output times.

The schedule has the break points that are known beforehand. Those of switches on the solution and of delays
arise on the way. A steady start is a phase before all that, and the time inf one after it.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from fieldfit.base.arrays import Array, Indices
from fieldfit.base.failure import Failure
from fieldfit.simulation.consistency import Inconsistent
from fieldfit.simulation.dynamics import Dynamics, Segment, ShootingInterval
from fieldfit.simulation.integrator import Integrator
from fieldfit.simulation.runs.course import Course
from fieldfit.simulation.runs.history import History
from fieldfit.simulation.runs.rest import Rest
from fieldfit.simulation.runs.trail import Passage
from fieldfit.simulation.runs.watch import APPROACH, Watch
from fieldfit.simulation.schedule import SmoothInterval

_HELD = 16_000_000  # numbers in one trajectory; a longer one is integrated in parts
_NO_TIMES, _END = np.zeros(0), np.ones(1)


def follow(
    dynamics: Dynamics,
    integrator: Integrator,
    inputs: Mapping[str, float],
    directions: Array,
    times: Array,
    shooting: ShootingInterval | None = None,
    trail: list[Passage] | None = None,
) -> Iterator[Segment | Failure]:
    """The solution at increasing times. A time on a break point gets the state before it."""
    dynamics.prepare(inputs, directions)
    dynamics.steps, schedule = 0, dynamics.schedule
    try:
        shooting = shooting or ShootingInterval(
            schedule.smooth_intervals(inputs, schedule.horizon(inputs, times))
        )
        yield from _Run(Course(dynamics, integrator, directions, trail), inputs, times).through(shooting)
    except Inconsistent as error:
        yield error.failure


class _Run:
    def __init__(self, course: Course, inputs: Mapping[str, float], times: Array) -> None:
        self._course, self._dynamics, self._inputs, self._times = course, course.dynamics, inputs, times
        self._slack = course.dynamics.schedule.slack
        self._most = max(100, _HELD // (len(course.state) * (1 + len(course.directions))))
        self._done = 0
        self._watch: Watch | None = None
        self._history = History(course, inputs) if course.dynamics.delayed else None

    def through(self, shooting: ShootingInterval) -> Iterator[Segment]:
        course, (first, *others) = self._course, shooting.smooth_intervals
        end = shooting.smooth_intervals[-1].end
        if shooting.origin:
            self._resume(first, *shooting.origin)
        else:
            self._start(first, end)
            if self._times[0] <= course.t:
                yield self._here(course.state)
        self._watch_until(end)
        yield from self._cover(first.end)
        yield from self._cover_all(others)
        if (extent := self._dynamics.extent) and extent.start is None:  # no time has passed
            extent.add(course.state, course.state[None])
        if self._times[-1] == np.inf:
            rest = self._come_to_rest()
            if extent:
                extent.add(course.state, course.state[None])
            yield self._here(np.where(rest.unbounded != 0, np.copysign(np.inf, rest.unbounded), course.state))

    def _start(self, interval: SmoothInterval, end: float) -> None:
        course, history = self._course, self._history
        course.begin(interval.begin, interval.inside)
        steady = self._dynamics.prepared.model.starts_steady
        course.settling = steady or bool(history)
        if steady:
            course.cross(starts=True)
            if (rest := self._come_to_rest()).unbounded.any():
                raise rest.failure()
            course.t = interval.begin
        if history:
            for past in history.pasts:
                past.check(end - interval.begin)
            # An algebraic unknown may be delayed, and may depend on what is.
            for _ in () if steady else history.pasts:
                history.start()
                course.cross(starts=True)
            history.start()
        if course.settling and (board := self._dynamics.switchboard):
            course.state = course.state.copy()
            course.state[board.counts] = 0.0
        course.settling = False
        course.cross(events=[len(self._dynamics.jumps) - 1] * steady, starts=True)

    def _resume(self, interval: SmoothInterval, state: Array, sensitivities: Array) -> None:
        """Start from a node of multiple shooting, whose modes may not suit it any more."""
        course, board = self._course, self._dynamics.switchboard
        course.t, course.inside, course.sensitivities = interval.begin, interval.inside, sensitivities
        course.state = state
        if board:
            level, clock = np.zeros(len(board.modes)), (course.t, course.inside)
            decided = board.decided(*clock, state, course.tolerances(state), level, state, snap=False)
            # An event is left to the watch, which knows in which direction the node moves.
            old, new = (board.become_true(*clock, each)[1][board.counts] for each in (state, decided))
            if np.array_equal(old, new):
                course.state = decided
        self._enter(interval)

    def _watch_until(self, end: float) -> None:
        board = self._dynamics.switchboard
        if board and board.watched.any():
            self._watch = Watch(self._course, board, end, max(400, _HELD // (4 * len(self._course.state))))

    def _come_to_rest(self) -> Rest:
        course, schedule = self._course, self._dynamics.schedule
        course.cross()
        self._watch_until(course.t)
        rest = Rest(course, self._watch.holds if self._watch else None)
        for length in rest.waits():
            end = course.t + max(length, 1e-6 * abs(course.t))
            self._watch_until(end)
            try:
                if course.settling:
                    list(self._cover(end))
                else:
                    list(self._cover_all(schedule.cut(self._inputs, [course.t, end])[1]))
            except Inconsistent as error:
                message = f"on the way to the steady state, {error.failure.message}"
                raise rest.unstable or Inconsistent(replace(error.failure, message=message)) from None
            course.cross()
        return rest

    def _enter(self, interval: SmoothInterval) -> None:
        storage, stored_at = self._dynamics.storage, None
        if storage and storage.switched:
            margin = max(1e-9 * (interval.end - interval.begin), 4 * self._slack(interval.begin))
            stored_at = interval.begin - margin
        self._course.cross(interval.inside, interval.gradient, interval.events, stored_at=stored_at)

    def _cover_all(self, intervals: Iterable[SmoothInterval]) -> Iterator[Segment]:
        for interval in intervals:
            self._enter(interval)
            yield from self._cover(interval.end)

    def _cover(self, end: float) -> Iterator[Segment]:
        """Go on to the end of a smooth interval that has been entered."""
        course, dynamics = self._course, self._dynamics
        watch, pasts = self._watch, self._history.pasts if self._history and not course.settling else []
        if course.t >= end and pasts:
            yield from self._advance(end, None, end)
        while course.t < end:
            stop, margin = end, None
            if pasts or (not course.settling and self._done + self._most < len(self._times)):
                held = self._times[self._done + self._most - 1 :][:1]
                stop = max(min([end, *held, *(past.until for past in pasts)]), course.t)
                stop = end if stop > end - self._slack(end) else stop
            limit = stop
            if watch and stop > course.t:
                length, margin = watch.ahead(stop - course.t)
                stop = stop if length >= stop - course.t else course.t + length
            if dynamics.unfired and dynamics.switchboard and course.t == dynamics.prepared.model.t_start:
                dynamics.unfired &= {*dynamics.switchboard.holding(course.state)}
            yield from self._advance(stop, margin, limit)
            if watch and margin is not None:
                watch.cross(margin)
            elif course.t < end and (
                due := [p for p in pasts if p.until <= course.t + self._slack(course.t)]
            ):
                due[0].renew()
            elif course.t < end:
                course.cross()

    def _advance(self, end: float, margin: int | None, limit: float) -> Iterator[Segment]:
        """Integrate one piece. An end at which a `margin` is used up may move, as far as the `limit`."""
        course, times, done = self._course, self._times, self._done
        history, length = None if course.settling else self._history, end - course.t
        if length <= 0:
            if history:
                history.record(_NO_TIMES, course.state[None][:0], course.sensitivities[None][:0])
            return
        last = (
            done if course.settling else max(done, int(times.searchsorted(end + self._slack(end), "right")))
        )
        wanted = times[done:last].clip(max=end) - course.t
        ending = length * (_END if margin is None else APPROACH)
        while True:
            nodes = history.times(length) if history else _NO_TIMES
            local, which = _distinct(np.concatenate([wanted, nodes, ending]))
            try:
                states, moves = course.integrate(local)
            except Inconsistent as error:
                raise Inconsistent(self._watch.explained(error.failure)) if self._watch else error from None
            at_nodes = which[len(wanted) : len(wanted) + len(nodes)]
            if not history or history.record(nodes, states[at_nodes], moves[at_nodes]):
                break
        if count := len(wanted):
            in_order = which[count - 1] == count - 1 and margin is None and not history
            rows = slice(count) if in_order else which[:count]  # a slice spares a copy
            yield Segment(done, course.inside, states[rows], moves[rows])
        self._done = last
        if course.trail:
            course.trail[-1].read = last
        if self._watch and margin is not None:
            free = (
                max([course.t, *times[done:last]]),
                limit if course.settling else min([limit, *times[last:][:1]]),
            )
            at = which[-len(APPROACH) :]
            self._watch.land(margin, ending, states[at], moves[at], free)
        else:
            course.arrive(end, states[-1], moves[-1])

    def _here(self, state: Array) -> Segment:
        """The next output time gets this state."""
        course = self._course
        self._done += 1
        if course.trail:
            course.trail[-1].read_at_once = self._done
        return Segment(self._done - 1, course.inside, state[None], course.sensitivities[None])


def _distinct(times: Array) -> tuple[Array, Indices]:
    """As np.unique with its inverse, at half the cost for a few numbers."""
    ordered = np.sort(times)
    distinct = ordered[np.append(True, ordered[1:] > ordered[:-1])]
    return distinct, distinct.searchsorted(times)
