"""The two views of a system that libraries call back: F(t, y, y') = 0 and y' = f(t, y).

No callback raises. After an error, or too many steps, they all answer NaN, on which every library soon
gives up. Each view offers its Newton matrix for a direct solver, and as a preconditioner for GMRES, which
is how a library without a bordered band solver gets the use of ours.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from fieldfit.core import Array, Failure, Matrix, System, Task, Trajectory

_IGNORED = 1e30  # an absolute tolerance that takes an unknown out of the error norm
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
    def __init__(self, system: System, task: Task, rtol: float, atol: float, max_steps: int) -> None:
        self.system, self.size, self._task, self._tolerances = system, system.size, task, (rtol, atol)
        self.atol: Array = np.where(system.controlled(), atol, _IGNORED)
        self.end = float(task.times[-1])
        self.error: BaseException | None = None
        self.max_times: float = max_steps
        self.steps = 0
        """At how many times the system was asked for: the attempted steps of a multistep method."""
        self._time, self._not_finite_at = 0.0, -np.inf
        self._last = self._not_finite = (0.0, task.state, task.rate)
        self._nan = np.full(self.size, np.nan)
        self._factored = False

    def abort(self, error: BaseException) -> None:
        self.error = self.error or error

    def half_widths(self) -> tuple[int, int] | None:
        """Those of the Newton matrix, or None if a band solver would not pay."""
        if self.size <= SMALL:
            return self.size - 1, self.size - 1
        widths = self._half_widths()
        return widths if widths and sum(widths) <= SMALL else None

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
        if self.steps > self.max_times:
            reason = "it needs more steps than max_steps. Check the parameters, or raise rtol or max_steps"
        else:
            # SUNDIALS goes on with steps that no longer advance the time, until it has taken too many.
            words = (
                "the step size shrank to nothing" if stop.flag == -1 else f'the library says "{stop.words}"'
            )
            reason = (
                f"{words}. The solution may blow up or jump there: check the signs, start values and bounds"
            )
        _, state, rate = self._last
        fastest = np.abs(rate) / (self.atol + self._tolerances[0] * np.abs(state))
        return self.system.failure(stop.t, reason, int(np.nan_to_num(fastest).argmax()))

    def _half_widths(self) -> tuple[int, int] | None:
        raise NotImplementedError

    def _guarded(self, otherwise: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        if self.error is None and self.steps <= self.max_times:
            try:
                return function(*arguments)
            except BaseException as error:
                self.abort(error)
        return otherwise

    def _note(self, t: float, state: Array, rate: Array, finite: bool) -> None:
        if not finite:
            if np.isfinite(state).all():  # or else it is only the echo of an earlier NaN
                self._not_finite_at, self._not_finite = self.steps, (t, state.copy(), rate.copy())
        elif t != self._time:
            self._last = (t, state.copy(), rate.copy())
        self.steps, self._time = self.steps + (t != self._time), t

    def _matrix(self, function: Callable[..., Matrix], *arguments: Any) -> Matrix:
        """Finite in any case, since not every library's factorization survives a NaN."""
        matrix = self._guarded(None, function, *arguments)
        usable = matrix is not None and np.isfinite(matrix.data).all()
        return matrix if usable else -sparse.eye_array(self.size, format="csr")


class Residual(Callbacks):
    """F(t, y, y') = 0, whose Newton matrix is J + shift * M."""

    def residual(self, t: float, state: Array, rate: Array) -> Array:
        result: Array = self._guarded(self._nan, self._residual, t, state, rate)
        return result

    def jacobian(self, t: float, state: Array, rate: Array, shift: float) -> Matrix:
        return self._matrix(self._jacobian, t, state, rate, shift)

    def factor(self, t: float, state: Array, rate: Array, shift: float) -> None:
        self._guarded(None, self.system.linearize, t, state, rate)
        self._factored = self._guarded(False, self.system.factor, shift)

    def precondition(self, b: Array) -> Array:
        result: Array = self._guarded(self._nan, self.system.solve, b) if self._factored else self._nan
        return result

    def _half_widths(self) -> tuple[int, int] | None:
        lower, upper, border = self.system.bandwidths()
        return None if border else (lower, upper)

    def _residual(self, t: float, state: Array, rate: Array) -> Array:
        result = self.system.residual(min(t, self.end), state, rate)
        self._note(t, state, rate, bool(np.isfinite(result).all()))
        return result

    def _jacobian(self, t: float, state: Array, rate: Array, shift: float) -> Matrix:
        self.system.linearize(t, state, rate)
        return self.system.jacobian() + shift * self.system.mass()


class Slope(Callbacks):
    """y' = f(t, y), whose Newton matrix is I - gamma * df/dy."""

    def __init__(self, system: System, task: Task, rtol: float, atol: float, max_steps: int) -> None:
        super().__init__(system, task, rtol, atol, max_steps)
        system.enable_explicit(atol)
        self._gamma, self._unstored, self._kept = 1.0, np.zeros(self.size, bool), system.controlled()

    @cached_property
    def pattern(self) -> Matrix | None:
        return self.system.slope_pattern()

    def slope(self, t: float, state: Array) -> Array:
        result: Array = self._guarded(self._nan, self._slope, t, state)
        return result

    def jacobian(self, t: float, state: Array) -> Matrix:
        return self._matrix(self.system.slope_jacobian, t, state)

    def factor(self, t: float, state: Array, gamma: float) -> None:
        self._factored = self._guarded(False, self._factor, t, state, gamma)

    def precondition(self, b: Array) -> Array:
        result: Array = self._guarded(self._nan, self._precondition, b) if self._factored else self._nan
        return result

    def trajectory(self, states: Array) -> Trajectory | Failure:
        for t, state in zip(self._task.times, states, strict=True):
            state[:] = self.system.project(t, state)
        return super().trajectory(states)

    def _half_widths(self) -> tuple[int, int] | None:
        return None if self.pattern is None else half_widths(self.pattern)

    def _slope(self, t: float, state: Array) -> Array:
        result = self.system.slope(min(t, self.end), state)
        finite = bool(np.isfinite(result).all())
        self._note(t, state, result if finite else np.zeros(self.size), finite)
        return result

    def _factor(self, t: float, state: Array, gamma: float) -> bool:
        system = self.system
        system.linearize(t, system.project(t, state), system.slope(t, state))
        self._gamma, self._mass, self._unstored = gamma, system.mass(), system.algebraic()
        constraints = (abs(self._mass).sum(axis=1) == 0) | ~self._kept
        if constraints.sum() > self._unstored.sum():  # the null space of M mixes unknowns
            self._unstored = constraints
        return system.factor(1 / gamma)

    def _precondition(self, b: Array) -> Array:
        """(J + M / gamma) x = M b / gamma, and the identity on what M does not see."""
        x = self.system.solve(self._mass @ b / self._gamma)
        return x * self._kept + b * self._unstored
