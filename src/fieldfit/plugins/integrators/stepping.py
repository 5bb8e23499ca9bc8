"""What the compiled integrators have in common: error norms, outcomes, and the way in from Python."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fieldfit.core import Array, Failure, System, Task, Trajectory, compiled
from fieldfit.plugins.integrators import Tolerances

DONE, TOO_MANY_STEPS, STEP_TOO_SMALL, NOT_FINITE, SINGULAR, STIFF = range(6)

_REASONS = {
    TOO_MANY_STEPS: "it needs more steps than max_steps. Check the parameters, or raise rtol or max_steps",
    STEP_TOO_SMALL: "the step size shrank to nothing. The solution may blow up there: check the signs and "
    "the start values. Or it jumps as a storage term vanishes: add a small one, such as 1e-6*dt(u)",
    NOT_FINITE: "the equation stops being finite, as with a root or logarithm of a negative number, or a "
    "solution that blows up. Check the signs and the start values, or guard the term with max() or where()",
    SINGULAR: "the equations stop determining the unknowns. Check for a coefficient that becomes zero",
    STIFF: "the problem is stiff. Choose an implicit integrator, such as bdf",
}

SENSITIVITY_SLACK = 30.0
"""Sensitivities may have this many times the state's error: they steer a fit, but hardly move its end."""


class CompiledIntegrator:
    """Calls `steps(machine, times, y, rate, s, rtol, atol, max_steps, states, sensitivities, *extra)`.

    `s` and each row of `sensitivities` are flat. It fills the last two arrays and returns its outcome, the
    time reached, the number of steps, and the unknown that was hardest to follow.
    """

    steps: Callable[..., tuple[int, float, int, int]]

    def __init__(self, options: Tolerances, *extra: Any) -> None:
        self.rtol, self.atol = float(options.rtol), float(options.atol)
        self._max_steps, self._extra = options.max_steps, extra

    def integrate(self, system: System, task: Task) -> Trajectory | Failure:
        count, (n, k) = len(task.times), task.sensitivities.shape
        states, sensitivities = np.empty((count, n)), np.empty((count, n * k))
        start = (
            np.array(x, dtype=float).ravel() for x in (task.times, task.state, task.rate, task.sensitivities)
        )
        limits = (self.rtol, self.atol, self._max_steps)
        outcome, t, steps, hardest = type(self).steps(
            system.machine, *start, *limits, states, sensitivities, *self._extra
        )
        if outcome != DONE:
            return system.failure(t, _REASONS[outcome], hardest)
        return Trajectory(states, sensitivities.reshape(count, n, k), steps)


@compiled.inner
def set_weights(machine: int, y: Array, rtol: float, atol: float, weights: Array) -> None:
    """The weights with which `norm` is 1 for an error at the tolerance."""
    controlled = compiled.controlled(machine)
    for i in range(len(y)):
        weights[i] = controlled[i] / (atol + rtol * abs(y[i]))


@compiled.reduction
def norm(x: Array, weights: Array) -> float:
    """The weighted root mean square. Infinite if it is not a number."""
    squares = 0.0
    for i in range(len(x)):
        squares += (x[i] * weights[i]) ** 2
    return np.sqrt(squares / len(x)) if squares == squares else np.inf


@compiled.reduction
def sensitivity_norm(error: Array, s: Array, weights: Array, rtol: float) -> float:
    """As `norm`, for an error in the sensitivities `s`, with the weights of the state."""
    columns, squares = len(s) // len(weights), 0.0
    for i in range(len(weights)):
        row, size = 0.0, 0.0
        for j in range(i * columns, (i + 1) * columns):
            row += error[j] ** 2
            size += s[j] ** 2
        squares += row * weights[i] ** 2 / (1 + size * (rtol * weights[i]) ** 2)
    return np.sqrt(squares / len(s)) / SENSITIVITY_SLACK if squares == squares else np.inf


@compiled.inner
def hardest(x: Array, weights: Array) -> int:
    """The first entry that is not finite, or else the one with the largest weighted size."""
    found = 0
    for i in range(len(x)):
        if not abs(x[i]) < np.inf:
            return i
        if abs(x[i]) * weights[i] > abs(x[found]) * weights[found]:
            found = i
    return found


@compiled.inner
def copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]
