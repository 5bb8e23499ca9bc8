"""The Gragg-Bulirsch-Stoer method: extrapolation of the explicit midpoint rule, of variable order and step.

`odex_step` takes the steps, and this file chooses them as `extrapolation` describes.

See Hairer and Ostermann, Dense output for extrapolation methods (1990), and Hairer,
Nørsett and Wanner, Solving Ordinary Differential Equations I (1993), section II.9.
"""

import numpy as np

from fieldfit.core import Array, compiled
from fieldfit.plugins.integrators import OdexOptions, explicit, extrapolation, odex_step, one_step
from fieldfit.plugins.integrators.extrapolation import OrderControl
from fieldfit.plugins.integrators.odex_step import NEW, OLD, Tables, Work
from fieldfit.plugins.integrators.one_step import Ends
from fieldfit.plugins.integrators.stepping import (
    DONE,
    NOT_FINITE,
    STEP_TOO_SMALL,
    STIFF,
    TOO_MANY_STEPS,
    Ending,
    Progress,
    Run,
    attempt,
    failed,
    finished,
    is_end_in_reach,
)
from fieldfit.plugins.shared.norms import copy


@compiled.jit
def _steps(run: Run, progress: Progress, stiffness: explicit.Stiffness, tables: Tables) -> Ending:
    ends, rows = one_step.start(run, progress), len(tables.results)
    control, size = OrderControl(np.zeros(rows), np.zeros(rows)), len(ends.old)
    for row in range(rows):
        control.costs[row] = 2 * (row + 1) ** 2 + 1
    rates = np.zeros((tables.results.shape[1], size))
    work = Work(rates, np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size))
    if not explicit.rhs(run.machine, 0.0, ends.old, rates[OLD], len(run.y)):
        return failed(NOT_FINITE, progress, rates[OLD], ends.weights)
    outcome, target = STEP_TOO_SMALL, min(2, rows - 1)
    while attempt(run, progress):
        if not one_step.aim(run, progress):
            return failed(outcome, progress, work.error, ends.weights)
        outcome, row, error = _extrapolate(run, progress, tables, control, target, ends, work)
        if outcome != DONE:
            one_step.reject(progress, 0.4)
            continue
        outcome = STEP_TOO_SMALL
        if error > 1:
            target = extrapolation.reject(progress, control, row, target)
            continue
        target, ratio = extrapolation.choose(control, row, progress.rejections == 0)

        between = _dense_error(run, progress, tables.dense_errors[row], ends, work)
        limit = extrapolation.proposal(0.5 * between, 2 * row + 3)
        if between > 2:
            one_step.reject(progress, limit)
            target = max(target, row)
            continue

        if not explicit.write_outputs(run, progress, ends, tables.dense[row], rates, work.error):
            return failed(NOT_FINITE, progress, work.error, ends.weights)
        one_step.accept(progress, ends)
        if progress.t == run.times[-1]:
            return finished(progress)
        if not is_end_in_reach(run, progress, progress.h):
            eigenvalue = explicit.eigenvalue(run, ends, rates[NEW], work.point, rates[2 * (row + 1) ** 2 + 1])
            limited = progress.h * eigenvalue > 2.5 + 0.7 * row  # the edge of stability is at 4 + row
            if explicit.is_too_stiff(run, stiffness, limited):
                return failed(STIFF, progress, work.point, ends.weights)
        copy(rates[NEW], rates[OLD])
        one_step.resize(progress, min(ratio, limit * control.costs[target] / control.costs[row]))
    return failed(TOO_MANY_STEPS, progress, work.error, ends.weights)


@compiled.lean
def _extrapolate(
    run: Run, progress: Progress, tables: Tables, control: OrderControl, target: int, ends: Ends, work: Work
) -> tuple[int, int, float]:
    """Add rows until one near `target` passes, or none will. Returns the outcome, the row and its error."""
    n, error, row, last = len(run.y), np.inf, 0, min(target + 1, len(control.costs) - 1)
    for row in range(last + 1):
        if not odex_step.add_row(run.machine, progress.t, progress.h, row, ends.old, n, work):
            return NOT_FINITE, row, error
        if row == 0:
            continue
        previous, result, estimator = error, tables.results[row], tables.errors[row]
        error = extrapolation.row_error(run, ends, progress.h, result, estimator, work.rates, work.error)
        control.ratios[row] = extrapolation.proposal(error, 2 * row + 1)
        if error >= max(previous, 1.0):  # the substeps are unstable
            return STEP_TOO_SMALL, row, error
        if row >= target - 1 and (error <= 1 or extrapolation.hopeless(error, previous, last - row)):
            break
    if error <= 1 and not explicit.rhs(run.machine, progress.t_new, ends.new, work.rates[NEW], n):
        return NOT_FINITE, row, error
    return DONE, row, error


@compiled.lean
def _dense_error(run: Run, progress: Progress, factors: Array, ends: Ends, work: Work) -> float:
    """Without an output this only looks for a kink in a first or last substep, which extrapolation misses."""
    scale = progress.h if one_step.holds_output(run, progress) else 0.2 * progress.h
    one_step.combine(0.0, ends.old, scale, factors, work.rates, work.error)
    return one_step.magnitude(work.error, ends.new, ends.weights, run.rtol)


class Odex(explicit.ExplicitIntegrator):
    steps, records = _steps, (explicit.Stiffness,)

    def __init__(self, options: OdexOptions) -> None:
        super().__init__(options, odex_step.tables(options.max_order // 2))
