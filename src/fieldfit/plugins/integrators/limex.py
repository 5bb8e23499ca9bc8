"""Extrapolation of the linearly implicit Euler method, with control of order and step.

It needs no Newton iteration. `limex_step` takes the steps, and this file chooses them as `extrapolation`
describes. The defect is checked inside the steps that hold an output time, and at the ends of all, since
the extrapolation cannot see a kink in a first or last substep.

See Deuflhard and Nowak, Extrapolation integrators for quasilinear implicit ODEs (1987), and Hairer and
Wanner, Solving Ordinary Differential Equations II (1996), sections IV.9 and VI.5.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldfit.core import Array, Failure, System, Task, Trajectory, compiled
from fieldfit.plugins.integrators import LimexOptions, extrapolation, implicit, limex_step, one_step
from fieldfit.plugins.integrators.extrapolation import OrderControl
from fieldfit.plugins.integrators.limex_replay import RecordedStep, Slave, stretched
from fieldfit.plugins.integrators.limex_step import Tables, Work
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
from fieldfit.plugins.shared.records import dtype_of

# Where the defect is checked, and its weight: at both ends, and where the dense output is worst.
_PROBES = ((1.0, 1.0), (0.0, 0.05), (0.35, 1.0), (0.1, 1.0))
_LONGEST_RECORD = 1_000_000


@compiled.jit
def _steps(run: Run, progress: Progress, tables: Tables, record: NDArray[Any]) -> Ending:
    ends, rows = one_step.start(run, progress), len(tables.results)
    control = OrderControl(np.zeros(rows), np.zeros(rows))
    factorization = 1 + compiled.bandwidth(run.machine) * len(run.y) / (4 * len(ends.old))  # in substeps
    for row in range(rows):
        control.costs[row] = limex_step.first_increment(row + 1) + (row + 1) * factorization
    work = limex_step.new_work(tables.results.shape[1], len(ends.old))
    outcome, target, landing = STEP_TOO_SMALL, min(2, rows - 1), False
    while attempt(run, progress):
        if not one_step.aim(run, progress):
            return failed(outcome, progress, work.scratch.error, ends.weights)
        output = run.times[progress.written]
        if landing:
            progress.t_new, progress.h, landing = output, output - progress.t, False
        outcome, row, error = _extrapolate(run, progress, tables, control, target, ends, work)
        if outcome != DONE:
            one_step.reject(progress, 0.3)
            continue
        outcome = STEP_TOO_SMALL
        if error > 1:
            target = extrapolation.reject(progress, control, row, target)
            continue
        target, ratio = extrapolation.choose(control, row, progress.rejections == 0)

        defect = _defect(run, progress, tables.dense[row], ends, work)
        if defect <= 2:
            shift, table = (row + 2) / progress.h, tables.dense[row]  # the factors are the last row's
            hidden = implicit.hidden_error(run, progress, shift, ends, table, work.increments, work.scratch)
            defect = max(defect, hidden)
        limit = extrapolation.proposal(0.5 * defect, row + 2)
        if defect > 2:
            one_step.reject(progress, limit)
            # A step onto the output needs no dense output.
            target, landing = max(target, row), progress.t + progress.h <= output < progress.t_new
            continue

        one_step.write_outputs(run, progress, ends, 1.0, tables.dense[row], work.increments)
        limex_step.final_rate(work.increments, row, progress.h, run.rate)
        if progress.steps < len(record):
            step = record[progress.steps]
            step.end, step.row, step.error = progress.t_new, row, error
        one_step.accept(progress, ends)
        if progress.t == run.times[-1]:
            return finished(progress)
        one_step.resize(progress, min(ratio, limit * control.costs[target] / control.costs[row]))
    return failed(TOO_MANY_STEPS, progress, work.scratch.error, ends.weights)


@compiled.lean
def _extrapolate(
    run: Run, progress: Progress, tables: Tables, control: OrderControl, target: int, ends: Ends, work: Work
) -> tuple[int, int, float]:
    """Add rows until one near `target` passes, or none will. Returns the outcome, the row and its error."""
    error, row, last = np.inf, 0, min(target + 1, len(control.costs) - 1)
    for row in range(last + 1):
        outcome = limex_step.add_row(run.machine, progress.t, progress.h, row, ends.old, run.rate, work)
        if outcome != DONE:
            return outcome, row, error
        if row == 0:
            continue
        previous, result, estimator = error, tables.results[row], tables.errors[row]
        error = extrapolation.row_error(
            run, ends, 1.0, result, estimator, work.increments, work.scratch.error
        )
        control.ratios[row] = extrapolation.proposal(error, row + 1)
        if error >= max(previous, 1.0):  # the substeps are unstable
            return STEP_TOO_SMALL, row, error
        if row >= target - 1 and error <= 1:
            break
        # Not before the target: an algebraic unknown's error may stall for a row and then drop.
        if row >= target and extrapolation.hopeless(error, previous, last - row):
            break
    return DONE, row, error


@compiled.lean
def _defect(run: Run, progress: Progress, table: Array, ends: Ends, work: Work) -> float:
    defect = 0.0
    for probe in range(len(_PROBES) if one_step.holds_output(run, progress) else 2):
        at, weight = _PROBES[probe]
        defect = max(
            defect,
            weight * implicit.dense_error(run, progress, at, ends, table, work.increments, work.scratch),
        )
    return defect


class _Master(CompiledIntegrator):
    steps = _steps


class Limex:
    def __init__(self, options: LimexOptions) -> None:
        (self.rtol, self.atol, _), self._options = options.limits, options

    def integrate(self, system: System, task: Task) -> Trajectory | Failure:
        options = self._options
        kind: type[CompiledIntegrator]
        if task.record is None:
            room = min(options.most_steps, _LONGEST_RECORD) * options.replay
            kind, record = _Master, np.empty(room, dtype_of(RecordedStep))
        else:
            kind, record = Slave, stretched(task.record, task.times[-1])
        result = kind(options, limex_step.tables(options.max_order), record).integrate(system, task)
        if isinstance(result, Failure) or result.steps > len(record):
            return result
        record = record[: result.steps].copy()
        return replace(result, record=record, error=float(record["error"].max()))
