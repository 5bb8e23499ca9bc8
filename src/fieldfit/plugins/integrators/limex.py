"""Extrapolation of the linearly implicit Euler method, with control of order and step.

It needs no Newton iteration. `limex_step` takes the steps, and this file chooses them as `extrapolation`
describes. The defect is checked inside the steps that hold an output time, and at the ends of all, since
the extrapolation cannot see a kink in a first or last substep.

See Deuflhard and Nowak, Extrapolation integrators for quasilinear implicit ODEs (1987), and Hairer and
Wanner, Solving Ordinary Differential Equations II (1996), sections IV.9 and VI.5.
"""

from dataclasses import replace

import numpy as np

from fieldfit.core import Array, Failure, System, Task, Trajectory, compiled
from fieldfit.plugins.integrators import LimexOptions, extrapolation, implicit, limex_step, one_step
from fieldfit.plugins.integrators.limex_replay import END, ERROR, ROW, Slave, stretched
from fieldfit.plugins.integrators.stepping import (
    DONE,
    STEP_TOO_SMALL,
    TOO_MANY_STEPS,
    CompiledIntegrator,
    hardest,
)

# Where the defect is checked, and its weight: at both ends, and where the dense output is worst.
_PROBES = ((1.0, 1.0), (0.0, 0.05), (0.35, 1.0), (0.1, 1.0))
_LONGEST_RECORD = 1_000_000


@compiled.jit
def _steps(
    machine: int,
    times: Array,
    y: Array,
    rate: Array,
    s: Array,
    rtol: float,
    atol: float,
    max_steps: int,
    states: Array,
    sensitivities: Array,
    results: Array,
    errors: Array,
    dense: Array,
    record: Array,
) -> tuple[int, float, int, int]:
    n, size, end, rows = len(y), len(y) + len(s), times[-1], len(results)
    w, w_new, weights = np.zeros(size), np.zeros(size), np.zeros(n)
    increments, work = np.zeros((results.shape[1], size)), np.zeros((5, size))
    ratios, costs = np.zeros(rows), np.zeros(rows)
    factorization = 1 + compiled.bandwidth(machine) * n / (4 * size)  # in substeps
    for row in range(rows):
        costs[row] = limex_step.first_increment(row + 1) + (row + 1) * factorization
    one_step.join(y, s, w)
    one_step.weigh(machine, w, w, rtol, atol, weights)
    t, h = 0.0, one_step.first_step(rate, weights, rtol, end)
    target, rejected, landing = min(2, rows - 1), False, False
    steps, written, outcome = 0, compiled.word(0), STEP_TOO_SMALL
    for _ in range(max_steps):
        t_new = one_step.next_time(t, h, end)
        if t_new == t:
            return outcome, t, steps, hardest(work[0][:n], weights)
        if landing:
            t_new, landing = times[written], False
        h, error, row, last = t_new - t, np.inf, 0, min(target + 1, rows - 1)
        for row in range(last + 1):
            outcome = limex_step.add_row(machine, t, h, row, w, rate, increments, work)
            if outcome != DONE:
                break
            if row > 0:
                one_step.combine(1.0, w, 1.0, results[row], increments, w_new)
                one_step.combine(0.0, w, 1.0, errors[row], increments, work[0])
                one_step.weigh(machine, w, w_new, rtol, atol, weights)
                previous, error = error, one_step.magnitude(work[0], w_new, weights, rtol)
                ratios[row] = extrapolation.proposal(error, row + 1)
                if error >= max(previous, 1.0):  # the substeps are unstable
                    outcome = STEP_TOO_SMALL
                    break
                if row >= target - 1 and error <= 1:
                    break
                # Not before the target: an algebraic unknown's error may stall for a row and then drop.
                if row >= target and extrapolation.hopeless(error, previous, last - row):
                    break
        if outcome != DONE:
            h, rejected = 0.3 * h, True
            continue
        outcome = STEP_TOO_SMALL
        if error > 1:
            target, ratio = extrapolation.choose(min(row, target), ratios, costs, error <= 1)
            h, rejected = h * min(ratio, 0.8), True
            continue

        target, ratio = extrapolation.choose(row, ratios, costs, not rejected)
        defect, table = 0.0, dense[row]
        for probe in range(len(_PROBES) if times[written] < t_new else 2):
            at, weight = _PROBES[probe]
            found = implicit.dense_error(machine, t, h, at, w, table, increments, weights, rtol, work)
            defect = max(defect, weight * found)
        limit = extrapolation.proposal(0.5 * defect, row + 2)
        if defect > 2:
            h, target, rejected = h * limit, max(target, row), True
            landing = t + h <= times[written] < t_new  # a step onto the output needs no dense output
            continue
        ratio = min(ratio, limit * costs[target] / costs[row])
        if times[written] <= t_new:
            written = one_step.write_outputs(
                times, written, t, t_new, w, w_new, 1.0, table, increments, states, sensitivities
            )
        limex_step.final_rate(increments, row, h, rate)
        if steps < len(record):
            record[steps, END], record[steps, ROW], record[steps, ERROR] = t_new, row, error
        t, steps, w, w_new = t_new, steps + 1, w_new, w
        if t == end:
            return DONE, t, steps, 0
        h, rejected = h * ratio, False
    return TOO_MANY_STEPS, t, steps, hardest(work[0][:n], weights)


class _Master(CompiledIntegrator):
    steps = _steps


class Limex:
    def __init__(self, options: LimexOptions) -> None:
        self.rtol, self.atol, self._options = float(options.rtol), float(options.atol), options

    def integrate(self, system: System, task: Task) -> Trajectory | Failure:
        options = self._options
        kind: type[CompiledIntegrator]
        if task.record is None:
            kind, record = _Master, np.empty((min(options.max_steps, _LONGEST_RECORD) * options.replay, 3))
        else:
            kind, record = Slave, stretched(task.record, task.times[-1])
        result = kind(options, *limex_step.tables(options.max_order), record).integrate(system, task)
        if isinstance(result, Failure) or result.steps > len(record):
            return result
        record = record[: result.steps].copy()
        return replace(result, record=record, error=float(record[:, ERROR].max()))
