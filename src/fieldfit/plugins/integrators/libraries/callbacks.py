"""The two views of a system that libraries call back: F(t, y, y') = 0 and y' = f(t, y).

No callback raises or returns NaN, on which CVODE can loop for ever. Without a value the answer is None, and
the adapter asks its library for a shorter step, or to give up if `stopping`. Each view offers its Newton
matrix for a direct solver, and as a preconditioner for GMRES, which is how a library without a bordered
band solver gets the use of ours.

A library applies rtol to the size of each unknown, so it is given them counted from their origins.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from fieldfit.core import Array, Failure, Matrix, System, Task, Trajectory
from fieldfit.plugins.integrators import Tolerances

_IGNORED = 1e30  # an absolute tolerance that takes an unknown out of the error norm
_MOST_IDLE = 100  # times in a row that differ by rounding alone
TOO_MUCH_WORK = -1  # the flag of SUNDIALS
SMALL = 60
"""Up to this many unknowns, a dense matrix costs less than a callback."""


class Stopped(Exception):
    """The library gave up at the time `t`, with a flag of SUNDIALS or its own words."""

    def __init__(self, t: float, flag: int, words: object) -> None:
        self.t, self.flag, self.words = float(t), int(flag), str(words).strip("'. ")


def half_widths(pattern: Matrix) -> tuple[int, int]:
    entries = pattern.tocoo()
    distances = entries.row - entries.col
    return int(distances.max(initial=0)), int(-distances.min(initial=0))


class Callbacks:
    def __init__(self, system: System, task: Task, options: Tolerances) -> None:
        self.system, self.size, self._task = system, system.size, task
        (self._rtol, atol, self._max_steps), self._most_steps = options.limits, options.most_steps
        sizes, self.origins = system.scales()
        self.atol: Array = np.where(system.controlled(), atol * sizes, _IGNORED * sizes)
        self.end = float(task.times[-1])
        self.error: BaseException | None = None
        self.times_a_step = 1
        self._reviewed, self._hopeless = 0.0, False
        self.steps = 0
        """At how many times the system was asked for: the attempted steps of a multistep method."""
        self._time, self._not_finite_at = 0.0, -np.inf
        self._last = self._not_finite = (0.0, task.state, task.rate)
        self._idle = 0
        self._solve: Callable[[Array], Array] | None = None

    def stopped(self) -> Stopped:
        return Stopped(self._time, 0, "")

    def abort(self, error: BaseException) -> None:
        self.error = self.error or error

    def half_widths(self) -> tuple[int, int] | None:
        """Those of the Newton matrix, or None if a band solver would not pay."""
        if self.size <= SMALL:
            return self.size - 1, self.size - 1
        widths = self._half_widths()
        return widths if widths and sum(widths) <= SMALL else None

    @property
    def stopping(self) -> bool:
        """Whether the library should give up, after an exception or too many steps."""
        return self.error is not None or self._hopeless or self._idle > _MOST_IDLE

    def precondition(self, b: Array) -> Array:
        """The solution with the Newton matrix of the last `factor`, or just `b` if that failed."""
        result: Array = b if self._solve is None else self._guarded(b, self._solve, b)
        return result

    def trajectory(self, states: Array) -> Trajectory | Failure:
        finite = np.isfinite(states).all(axis=1)
        if not finite.all():
            self._not_finite_at = self.steps
            return self.failure(Stopped(self._task.times[finite.argmin()], 0, ""))
        return Trajectory(states, None, self.steps)

    def failure(self, stop: Stopped) -> Failure:
        if self.steps - self._not_finite_at < 20:
            reason = (
                "the equation stops being finite, as with a root or logarithm of a negative number. Check "
                "the start values, or guard the term with max() or where()"
            )
            unknown = np.isfinite(self.system.residual(*self._not_finite)).argmin()
            return self.system.failure(stop.t, reason, int(unknown))
        if out_of_steps := self._hopeless or stop.flag == TOO_MUCH_WORK:
            reason = "it needs more steps than max_steps. Check the parameters, or raise rtol or max_steps"
        else:
            words = "the step size shrank to nothing" if self.stopping else f'the library says "{stop.words}"'
            reason = (
                f"{words}. The solution may blow up or jump there: check the signs, start values and bounds"
            )
        _, state, rate = self._last
        fastest = np.abs(rate) / (self.atol + self._rtol * np.abs(state - self.origins))
        failure = self.system.failure(stop.t, reason, int(np.nan_to_num(fastest).argmax()))
        return replace(failure, out_of_steps=out_of_steps)

    def _half_widths(self) -> tuple[int, int] | None:
        raise NotImplementedError

    def _guarded(self, otherwise: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        if not self.stopping:
            try:
                return function(*arguments)
            except BaseException as error:
                self.abort(error)
        return otherwise

    def _noted(self, t: float, state: Array, rate: Array, result: Array) -> Array | None:
        finite, is_new = np.isfinite(result).all(), t != self._time
        if not finite:
            self._not_finite_at, self._not_finite = self.steps, (t, state.copy(), np.nan_to_num(rate))
        elif is_new:
            self._last = (t, state.copy(), rate.copy())
        if is_new:
            self._idle = 0 if abs(t - self._time) > 1e-14 * t else self._idle + 1
            self._review_pace()
            self.steps, self._time = self.steps + 1, t
        return result if finite else None

    def _review_pace(self) -> None:
        """After each `max_steps` steps, give up if their pace does not lead to the end."""
        rounds, rest = divmod(self.steps, self._max_steps * self.times_a_step)
        if rounds and not rest:
            reach = (self._time - self._reviewed) * (self._most_steps / self._max_steps - rounds)
            self._reviewed, self._hopeless = self._time, reach <= self.end - self._time

    def _matrix(self, function: Callable[..., Matrix], *arguments: Any) -> Matrix:
        """Finite in any case, since not every library's factorization survives a NaN."""
        matrix = self._guarded(None, function, *arguments)
        usable = matrix is not None and np.isfinite(matrix.data).all()
        return matrix if usable else -sparse.eye_array(self.size, format="csr")


class Residual(Callbacks):
    """F(t, y, y') = 0, whose Newton matrix is J + shift * M."""

    def residual(self, t: float, state: Array, rate: Array) -> Array | None:
        result: Array | None = self._guarded(None, self._residual, t, state + self.origins, rate)
        return result

    def jacobian(self, t: float, state: Array, rate: Array, shift: float) -> Matrix:
        return self._matrix(self._jacobian, t, state + self.origins, rate, shift)

    def factor(self, t: float, state: Array, rate: Array, shift: float) -> None:
        self._guarded(None, self.system.linearize, t, state + self.origins, rate)
        self._solve = self.system.solve if self._guarded(False, self.system.factor, shift) else None

    def _half_widths(self) -> tuple[int, int] | None:
        lower, upper, border = self.system.bandwidths()
        return None if border else (lower, upper)

    def _residual(self, t: float, state: Array, rate: Array) -> Array | None:
        result = self.system.residual(min(t, self.end), state, rate)
        return self._noted(t, state, rate, result)

    def _jacobian(self, t: float, state: Array, rate: Array, shift: float) -> Matrix:
        self.system.linearize(t, state, rate)
        return self.system.jacobian() + shift * self.system.mass()


class Slope(Callbacks):
    """y' = f(t, y), whose Newton matrix is I - gamma * df/dy."""

    def __init__(self, system: System, task: Task, options: Tolerances) -> None:
        super().__init__(system, task, options)
        system.enable_explicit(options.limits[1])

    @cached_property
    def pattern(self) -> Matrix | None:
        return self.system.slope_pattern()

    def slope(self, t: float, state: Array) -> Array | None:
        result: Array | None = self._guarded(None, self._slope, t, state + self.origins)
        return result

    def jacobian(self, t: float, state: Array) -> Matrix:
        return self._matrix(self.system.slope_jacobian, t, state + self.origins)

    def factor(self, t: float, state: Array, gamma: float) -> None:
        self._solve = self._guarded(None, self.system.slope_solver, t, state + self.origins, gamma)

    def trajectory(self, states: Array) -> Trajectory | Failure:
        for t, state in zip(self._task.times, states, strict=True):
            state[:] = self.system.project(t, state)
        return super().trajectory(states)

    def _half_widths(self) -> tuple[int, int] | None:
        return None if self.pattern is None else half_widths(self.pattern)

    def _slope(self, t: float, state: Array) -> Array | None:
        result = self.system.slope(min(t, self.end), state)
        return self._noted(t, state, result, result)
