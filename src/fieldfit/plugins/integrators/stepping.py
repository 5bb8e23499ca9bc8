"""What the compiled integrators have in common: their state, their outcomes, and the way in from Python."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fieldfit.core import Array, Failure, System, Task, Trajectory, compiled
from fieldfit.plugins.integrators import Tolerances
from fieldfit.plugins.shared.norms import worst_component
from fieldfit.plugins.shared.records import new_record

DONE, TOO_MANY_STEPS, STEP_TOO_SMALL, NOT_FINITE, SINGULAR, STIFF = range(6)
_SMOOTH = 0.65  # the share of attempts that succeed

_REASONS = {
    TOO_MANY_STEPS: "it needs more steps than max_steps. Check the parameters, or raise rtol or max_steps",
    STEP_TOO_SMALL: "the step size shrank to nothing. The solution may blow up there: check the signs and "
    "the start values. Or it jumps as a storage term vanishes: add a small one, such as 1e-6*dt(u)",
    NOT_FINITE: "the equation stops being finite, as with a root or logarithm of a negative number, a "
    "position outside the domain, or a solution that blows up. Check the signs and the start values, or "
    "guard the term with max() or where()",
    SINGULAR: "the equations stop determining the unknowns. Check for a coefficient that becomes zero",
    STIFF: "the problem is stiff. Choose an implicit integrator, such as bdf",
}


class Run(NamedTuple):
    """One task. Sensitivities are flat, with the directions innermost."""

    machine: int
    times: Array
    y: Array
    rate: Array
    s: Array
    rtol: float
    atol: float
    max_steps: int
    most_steps: int
    states: Array
    """To be filled, a row for each time. Likewise `sensitivities`."""
    sensitivities: Array


class Progress:
    """How far a run has come, and the step that it is trying."""

    t: float
    h: float
    t_new: float
    steps: int
    rejections: int
    """Since the last accepted step."""
    written: int
    """The outputs that are filled."""
    attempts: int
    reviewed: float
    """The time reached when the pace was last reviewed."""


class Newton:
    """What Newton's method keeps from step to step."""

    shift: float
    """That of the factors of J + shift * M. 0 asks for a new Jacobian."""
    rate: float
    """Of convergence, at the last measurement."""
    age: int
    """The steps since the Jacobian was asked for."""


Ending = tuple[int, float, int, int]
"""The outcome, the time reached, the number of steps, and the unknown to blame."""


@compiled.lean
def attempt(run: Run, progress: Progress) -> bool:
    """Count one more. After each `max_steps` of them, False if their pace does not lead to the end."""
    if progress.attempts and progress.attempts % run.max_steps == 0:
        pace = (progress.t - progress.reviewed) / run.max_steps
        if not is_end_in_reach(run, progress, pace):
            return False
        progress.reviewed = progress.t
    progress.attempts += 1
    return True


@compiled.lean
def is_end_in_reach(run: Run, progress: Progress, h: float) -> bool:
    # Where many attempts fail, the solution chatters about a switch, and is given less time.
    is_smooth = progress.steps > _SMOOTH * progress.attempts
    limit = run.most_steps if is_smooth else max(run.max_steps, run.most_steps // 10)
    return bool(run.times[-1] - progress.t <= h * (limit - progress.attempts))


@compiled.lean
def failed(outcome: int, progress: Progress, error: Array, weights: Array) -> Ending:
    return outcome, progress.t, progress.steps, worst_component(error[: len(weights)], weights)


@compiled.lean
def finished(progress: Progress) -> Ending:
    return DONE, progress.t, progress.steps, 0


class CompiledIntegrator:
    """Calls `steps(run, progress, *records, *extra)`, with a new record of each kind in `records`."""

    steps: Callable[..., Ending]
    records: tuple[type, ...] = ()

    def __init__(self, options: Tolerances, *extra: Any) -> None:
        self.rtol, self.atol, max_steps = options.limits
        self._steps, self._extra = (max_steps, options.most_steps), extra

    def integrate(self, system: System, task: Task) -> Trajectory | Failure:
        count, (n, k) = len(task.times), task.sensitivities.shape
        states, sensitivities = np.empty((count, n)), np.empty((count, n * k))
        times, y, rate, s = (
            np.array(x, dtype=float).ravel() for x in (task.times, task.state, task.rate, task.sensitivities)
        )
        run = Run(
            system.machine, times, y, rate, s, self.rtol, self.atol, *self._steps, states, sensitivities
        )
        outcome, t, steps, worst = type(self).steps(
            run, *map(new_record, (Progress, *self.records)), *self._extra
        )
        if outcome != DONE:
            return replace(
                system.failure(t, _REASONS[outcome], worst), out_of_steps=outcome in (TOO_MANY_STEPS, STIFF)
            )
        return Trajectory(states, sensitivities.reshape(count, n, k), steps)
