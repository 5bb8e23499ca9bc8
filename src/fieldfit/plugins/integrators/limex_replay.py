"""`limex` as a slave: it takes the steps and orders of a record, and only watches its error estimate."""

import numpy as np

from fieldfit.core import Array, compiled
from fieldfit.plugins.integrators import implicit, limex_step, one_step
from fieldfit.plugins.integrators.stepping import DONE, NOT_FINITE, CompiledIntegrator, hardest, norm

END, ROW, ERROR = range(3)
"""The columns of a record, which has a line for each step."""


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
    n, size = len(y), len(y) + len(s)
    w, w_new, weights = np.zeros(size), np.zeros(size), np.zeros(n)
    increments, work = np.zeros((results.shape[1], size)), np.zeros((5, size))
    probe = np.zeros((5, n))
    one_step.join(y, s, w)
    t, written = 0.0, compiled.word(0)
    for step in range(len(record)):
        t_new, last = record[step, END], int(record[step, ROW])
        for row in range(last + 1):
            outcome = limex_step.add_row(machine, t, t_new - t, row, w, rate, increments, work)
            if outcome != DONE:
                return outcome, t, step, hardest(work[0][:n], weights)
        one_step.combine(1.0, w, 1.0, results[last], increments, w_new)
        one_step.combine(0.0, w, 1.0, errors[last], increments, work[0])
        one_step.weigh(machine, w, w_new, rtol, atol, weights)
        error = norm(work[0][:n], weights)
        if times[written] < t_new:  # an output inside the step is only as good as the dense output
            for at in (0.1, 0.35):
                defect = implicit.dense_error(
                    machine, t, t_new - t, at, w[:n], dense[last], increments, weights, rtol, probe
                )
                error = max(error, 0.5 * defect)
        record[step, ERROR] = error
        if error == np.inf:
            return NOT_FINITE, t, step, hardest(work[0][:n], weights)
        written = one_step.write_outputs(
            times, written, t, t_new, w, w_new, 1.0, dense[last], increments, states, sensitivities
        )
        limex_step.final_rate(increments, last, t_new - t, rate)
        t, w, w_new = t_new, w_new, w
    return DONE, t, len(record), 0


class Slave(CompiledIntegrator):
    steps = _steps


def stretched(record: Array, end: float) -> Array:
    """A copy for a span that ends at `end`, since a break point may have moved with the parameters."""
    record = record.copy()
    record[:, END] *= end / record[-1, END]
    record[-1, END] = end
    return record
