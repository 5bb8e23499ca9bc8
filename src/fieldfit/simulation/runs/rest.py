"""The search for a steady state, by waiting for it.

The model is integrated over ever longer pieces, so the state that is found is the one that the solution
tends to, with all that it conserves. Once it is near, implicit Euler steps that grow tenfold take it the rest
of the way, and its sensitivities with it. That is pseudo-transient continuation (Kelley and Keyes, 1998): it
ends as Newton's method, but copes with a singular Jacobian. A linear model needs nothing but those steps.
"""

from collections.abc import Callable, Iterator

import numpy as np

from fieldfit.base.arrays import Array, largest_of_each
from fieldfit.base.failure import Failure
from fieldfit.simulation.consistency import Inconsistent
from fieldfit.simulation.runs.course import Course
from fieldfit.simulation.runs.trail import Leap
from fieldfit.simulation.stability import fastest_rate, growing_disturbance

_GROWTH, _MOST_PIECES = 8.0, 40
_PATIENCE = {True: 8_000, False: 60_000}  # evaluations in one piece: for a start, and for a measurement
_FREE_RUN = 5e6  # evaluations times unknowns, which cost little where nothing restarts the integrator
_SLOWEST = 1e-10  # as a share of the fastest rate
_ROUNDING = 2 * float(np.finfo(float).eps)
_MOST_KICKS = 3
_UNSTABLE = (
    "the steady state that was found is unstable: a small disturbance of this unknown grows. The solution "
    "may oscillate or run away. Check the signs and the parameters, or start nearer to a stable state."
)
_RESTLESS = (
    "there is no steady state to be found, as this unknown does not come to rest. It may oscillate, follow a "
    "forcing that goes on, or gain more than it loses. Check the sources and the boundary conditions, and "
    "use an implicit integrator. Rounding also hides a process that is 1e13 times slower than the fastest."
)


class Rest:
    """`holds` says whether the present modes suit a state, and is None if no switch is watched."""

    def __init__(self, course: Course, holds: Callable[[Array], bool] | None) -> None:
        self._course, self._holds, self._dynamics = course, holds, course.dynamics
        compiled, self._hidden = course.dynamics.compiled, course.dynamics.hidden.mask
        stores = np.bincount(compiled.mass.columns, minlength=len(self._hidden)) > 0
        self._low = self._high = course.state
        read = np.zeros(len(stores), bool)
        for share in (0.1 * (2 + np.cos(2.4 * np.arange(len(stores)))), 0.0):  # it may vanish at one state
            course.dynamics.system.linearize(
                0.0, course.state + share * self._sizes() * ~self._hidden, course.rate
            )
            read[compiled.jacobian.columns[compiled.derivatives[compiled.jacobian.slots] != 0]] = True
        self._collects = stores & ~read
        """The unknowns that no equation reads, such as a cumulative flux. They may go on growing."""
        self._counts = ~(self._collects | self._hidden)
        self._fastest, self._worst = 0.0, 0
        self._first: Array | None = course.state
        self.unbounded = np.zeros(len(stores))
        """1 or -1 for those that do."""
        self.unstable: Inconsistent | None = None
        """The cause of a failure, once an unstable state has been met."""

    def waits(self) -> Iterator[float]:
        """The lengths of the pieces that are to be integrated. After the last, the course is at rest."""
        course, dynamics = self._course, self._dynamics
        forced = not course.settling and (len(dynamics.compiled.time.rows) > 0 or dynamics.schedule.goes_on)
        # The last event is still to come, unless this is a start.
        length, quiet, tired, kicks = 1 / self._fastest_rate(), course.settling, False, 0
        patience = _PATIENCE[course.settling]
        if not (course.settling or forced or self._holds):
            patience = max(patience, int(_FREE_RUN / (10 + len(course.state))))
        for _ in range(_MOST_PIECES):
            # A forcing may still have something in store, however quiet it is now.
            early = forced and length * self._fastest * _SLOWEST < 1
            if (
                (quiet or tired)
                and not early
                and (leaps := self._leaps(length, tired and course.settling, forced))
            ):
                if (disturbance := self._disturbance(leaps[-1])) is None:
                    course.leap(leaps)
                    return
                self.unstable = self.failure(_UNSTABLE, row := int(np.abs(disturbance).argmax()))
                if self._restarts(row):
                    length, patience = 1 / self._fastest, max(patience, _PATIENCE[False])
                elif course.settling and not tired and (kicks := kicks + 1) <= _MOST_KICKS:
                    share = min(max(1e-3, 100 * course.integrator.rtol), 0.1)
                    kicked = course.state + share * disturbance * self._sizes()
                    course.cross(changed=(kicked, course.sensitivities))
            if tired:
                break
            before, work = course.state, dynamics.evaluations
            yield length
            self._low, self._high = np.minimum(self._low, course.state), np.maximum(self._high, course.state)
            moved = np.abs(course.state - before) / (self._near() + 0.1 * self._range()) * self._counts
            quiet, self._worst = moved.max() < 1, int(moved.argmax())
            length, tired = _GROWTH * length, dynamics.evaluations - work > patience
        raise self.unstable or self.failure(_RESTLESS, self._worst)

    def _restarts(self, row: int) -> bool:
        """An unknown that has sunk below its tolerance, as the infected do after an epidemic, may be lost.

        The solution then stays at an unstable state. So it starts over, once, with a relative tolerance
        alone.
        """
        course, owners, first = self._course, self._dynamics.owners, self._first
        if first is None or not abs(course.state[row]) < self._near()[row] < self._range()[row]:
            return False
        compiled, own = self._dynamics.compiled, owners == owners[row]
        compiled.sizes[own], compiled.origins[own] = 1e-100 * compiled.sizes[own], 0.0
        self._first = None
        course.cross(changed=(first, course.sensitivities))
        return True

    def failure(self, message: str = _RESTLESS, row: int | None = None) -> Inconsistent:
        key = self._dynamics.discretization.blocks[
            self._dynamics.owners[np.abs(self.unbounded).argmax() if row is None else row]
        ].key
        return Inconsistent(Failure(message, key, out_of_steps=True, time=0.0))

    def _fastest_rate(self) -> float:
        """The largest so far."""
        course = self._course
        fastest = fastest_rate(self._dynamics.system, course.state, course.rate)
        moving = np.abs(course.rate / self._sizes())[self._counts].max(initial=0.0) if not fastest else 0.0
        self._fastest = max(self._fastest, float(fastest)) or float(moving) or 1.0
        return self._fastest

    def _largest(self, values: Array) -> Array:
        return largest_of_each(np.abs(values), self._dynamics.owners)

    def _range(self) -> Array:
        return self._largest(self._high - self._low)

    def _sizes(self) -> Array:
        sizes = np.maximum(self._largest(self._course.state), self._range())
        return np.where(sizes > 0, sizes, self._dynamics.compiled.sizes)

    def _near(self) -> Array:
        """How near the solution must have come by itself."""
        course = self._course
        near = 10 * (self._largest(course.tolerances(course.state)) + course.integrator.rtol * self._range())
        return np.asarray(near + 1e-9 * self._largest(course.state) + 1e-300)

    @np.errstate(all="ignore")
    def _leaps(self, length: float, far: bool, forced: bool) -> list[Leap] | None:
        """The steps to the steady state. None unless they are short, or show the model to be linear.

        They may go `far` for the start of an undamped model, which never comes near its steady state.
        """
        course, compiled, fastest = self._course, self._dynamics.compiled, self._fastest_rate()
        columns = np.append(compiled.jacobian.columns, compiled.mass.columns)
        slots = np.append(compiled.jacobian.slots, compiled.mass.slots)
        first, near = compiled.derivatives[slots], self._near()
        decades = int(np.log10(max(1 / _SLOWEST, 100 * length * fastest))) + 1
        if (board := self._dynamics.switchboard) and board.gain(course.state).any():
            # What sticks to a switch creeps within its tolerance, and would get anywhere in endless time.
            rtol, elapsed = course.integrator.rtol, course.t - self._dynamics.prepared.model.t_start
            decades = (
                int(np.log10(max(length * fastest, min(elapsed * fastest, 1e3 / rtol), 1.0) / np.sqrt(rtol)))
                + 1
            )
        shifts = fastest * 0.1 ** np.linspace(0.3, decades, min(decades, 14))
        leaps: list[Leap] = []
        state, linear = course.state, not (forced or self._holds)
        for shift in [*shifts, shifts[-1]]:
            old, t = state, (1e20 if len(leaps) == len(shifts) else 1.0) / shift
            level = self._largest(old)
            # What is conserved would drift with the rounding errors of so long a step.
            noise = min(_ROUNDING * (1 + fastest / shift), 1e-5) * level + 1e-9 * near
            if (found := self._euler_step(t, shift, old, noise, near)) is None:
                return None
            state = found
            distance = np.abs(state - course.state) / near
            same = np.isclose(compiled.derivatives[slots], first, rtol=1e-11, atol=0)
            linear = linear and bool(same[distance[columns] > 1e-6].all())
            if not (linear or far) and distance[self._counts].max(initial=0.0) > 1:
                return None
            leaps.append(Leap(t, shift, state, shift * (state - old)))
        last = state - old
        if (np.abs(last) > near + noise)[self._counts].any() or (self._holds and not self._holds(state)):
            return None
        grows = np.abs(last) > near + 1e-3 * np.abs(state - course.state)
        self.unbounded = np.sign(last) * (grows & self._collects & ~self._hidden)
        return leaps

    def _euler_step(self, t: float, shift: float, old: Array, noise: Array, near: Array) -> Array | None:
        system, state = self._dynamics.system, old
        for iteration in range(12):
            residual = system.linearize(t, state, shift * (state - old))
            if not (np.isfinite(residual).all() and system.factor(shift)):
                return None
            step = np.abs(change := system.solve(residual))
            if (step <= noise)[~self._hidden].all():
                return state
            state = state - change
            if iteration and (step <= noise + 1e-3 * near + 1e-9 * self._largest(state))[self._counts].all():
                return state
        return None

    def _disturbance(self, last: Leap) -> Array | None:
        system = self._dynamics.system
        system.linearize(last.t, last.state, np.zeros(system.size))
        sizes = np.maximum(self._sizes(), self._largest(last.state))
        return growing_disturbance(system, sizes * self._counts, self._fastest)
