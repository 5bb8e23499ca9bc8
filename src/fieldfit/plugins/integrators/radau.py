"""Radau IIA of order 5: collocation at three points, for F(t, y, y') = 0 of index 1.

`collocation` finds the cubic that satisfies the equations there. It is the dense output.

The error estimate is its defect, solved with the real matrix. RADAU5 takes the defect at t, which shows a
kink before the first node. We take it inside the step too, where it shows the error between the steps of
stiff and algebraic unknowns.

See Hairer and Wanner, Solving Ordinary Differential Equations II (1996), section IV.8.
"""

from fieldfit.core import Array, Failure, System, Task, Trajectory, compiled
from fieldfit.plugins.integrators import Tolerances, implicit, one_step
from fieldfit.plugins.integrators.collocation import DENSE, NODES, REAL_VALUE, Work, collocate, new_work
from fieldfit.plugins.integrators.one_step import Ends
from fieldfit.plugins.integrators.stepping import (
    DONE,
    STEP_TOO_SMALL,
    TOO_MANY_STEPS,
    CompiledIntegrator,
    Ending,
    Progress,
    Run,
    attempt,
    failed,
    finished,
)
from fieldfit.plugins.shared.norms import copy

_PROBE = 0.4  # between the first two nodes the defect is largest
_AT_START = 0.3  # makes the defect at t a little smaller than that, for a smooth solution


class StepControl:
    last_h: float
    last_error: float
    factored_h: float
    """The step that the factors are for, or 0 to ask for new ones."""


@compiled.jit
def _steps(run: Run, progress: Progress, control: StepControl, dense: Array) -> Ending:
    ends = one_step.start(run, progress)
    work = new_work(len(ends.old))
    control.last_h = progress.h
    for stage in range(3):  # the tangent stands in for the step before the first
        for i in range(len(run.rate)):
            work.last_z[stage, i] = NODES[stage] * progress.h * run.rate[i]
    outcome, (slow, idle) = STEP_TOO_SMALL, implicit.reuse_limits(run.machine)
    while attempt(run, progress):
        if not one_step.aim(run, progress):
            return failed(outcome, progress, work.scratch.error, ends.weights)
        h = progress.h
        _predict(h, control.last_h, dense, ends, work)
        _set_end(run, ends, work.z)
        renew = abs(control.factored_h / h - 1) > 1e-6
        outcome, contraction = collocate(run.machine, progress.t, h, renew, ends, run.rtol, work)
        control.factored_h = h if outcome == DONE and contraction < slow else 0.0
        if outcome != DONE:  # old factors are renewed first, and only with new ones is the step to blame
            progress.h, progress.rejections = h * (0.4 if renew else 1.0), int(renew)
            continue

        outcome = STEP_TOO_SMALL
        _set_end(run, ends, work.z)
        error = _estimate_error(run, progress, dense, ends, work)
        if error <= 1:
            hidden = implicit.hidden_error(run, progress, REAL_VALUE / h, ends, dense, work.z, work.scratch)
            if hidden:
                error, control.factored_h = max(error, hidden), 0.0
        if error > 1:
            one_step.reject(progress, 0.1 if progress.steps == 0 else max(0.85 * error**-0.25, 0.2))
            continue

        one_step.write_outputs(run, progress, ends, 1.0, dense, work.z)
        _remember(h, dense, ends, work)
        one_step.accept(progress, ends)
        if progress.t == run.times[-1]:
            return finished(progress)
        ratio = _step_ratio(progress, control, error, contraction)
        one_step.resize(progress, 1.0 if control.factored_h and 0.95 <= ratio <= idle else ratio)
    return failed(TOO_MANY_STEPS, progress, work.scratch.error, ends.weights)


@compiled.lean
def _predict(h: float, last_h: float, dense: Array, ends: Ends, work: Work) -> None:
    """Extrapolate the last step's cubic to the stages of this one."""
    for stage in range(3):
        one_step.dense_factors(dense, 1 + NODES[stage] * h / last_h, work.values, work.rates)
        work.values[2] -= 1
        one_step.combine(0.0, ends.old, 1.0, work.values, work.last_z, work.z[stage])


@compiled.lean
def _set_end(run: Run, ends: Ends, z: Array) -> None:
    for i in range(len(ends.new)):
        ends.new[i] = ends.old[i] + z[2, i]
    one_step.weigh(run, ends)


@compiled.lean
def _estimate_error(run: Run, progress: Progress, dense: Array, ends: Ends, work: Work) -> float:
    error = max(implicit.dense_error(run, progress, _PROBE, ends, dense, work.z, work.scratch), 1e-10)
    if progress.steps == 0 or error > 1:
        return error
    one_step.dense_factors(dense, 0.0, work.values, work.rates)
    one_step.combine(
        -_AT_START, work.last_rate, _AT_START / progress.h, work.rates, work.z, work.scratch.rate
    )
    return max(error, implicit.filtered_error(run, ends, work.scratch))


@compiled.lean
def _remember(h: float, dense: Array, ends: Ends, work: Work) -> None:
    one_step.dense_factors(dense, 1.0, work.values, work.rates)
    one_step.combine(0.0, ends.old, 1 / h, work.rates, work.z, work.last_rate)
    for stage in range(3):
        copy(work.z[stage], work.last_z[stage])


@compiled.lean
def _step_ratio(progress: Progress, control: StepControl, error: float, contraction: float) -> float:
    ratio = 0.85 * error**-0.25
    if progress.steps > 1:  # Gustafsson's prediction: an error that has grown will go on growing
        ratio *= min(1.0, progress.h / control.last_h * (control.last_error / error) ** 0.25)
    control.last_h, control.last_error = progress.h, max(error, 0.01)
    return float(
        min(max(ratio, 0.2), 1.0 if progress.rejections else 8.0, max(1.0, 0.3 / (contraction + 1e-3)))
    )


class Radau(CompiledIntegrator):
    steps, records = _steps, (StepControl,)

    def __init__(self, options: Tolerances) -> None:
        super().__init__(options, DENSE)

    def integrate(self, system: System, task: Task) -> Trajectory | Failure:
        system.enable_complex()
        return super().integrate(system, task)
