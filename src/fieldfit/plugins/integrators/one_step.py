"""What the one-step methods share.

They advance one joint vector w: the n unknowns, followed by their sensitivities. A step leaves `rows`, such
as its stages, and all that is wanted of it is a weighted sum of these. For dense output the weights are
polynomials in x, which runs from -1 to 1 over the step; `table[m, i]` is the factor of x^m for row i.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from fieldfit.core import Array, compiled
from fieldfit.plugins.integrators.stepping import Progress, Run
from fieldfit.plugins.shared.norms import copy, norm, sensitivity_norm


class Ends(NamedTuple):
    """The joint vector at both ends of a step, and the weights of the state's error over it."""

    old: Array
    new: Array
    weights: Array


def centred(table: Array, origin: float = 0.0) -> Array:
    """The table in x, from one in powers of (the fraction of the step - `origin`)."""
    powers = range(len(table))
    change = [[comb(k, m) * 0.5**m * (0.5 - origin) ** max(k - m, 0) for k in powers] for m in powers]
    return np.ascontiguousarray(np.array(change) @ table)


@compiled.inner
def start(run: Run, progress: Progress) -> Ends:
    """Join the run's state and sensitivities. The first step changes the state by a hundredth at most."""
    n, size = len(run.y), len(run.y) + len(run.s)
    ends = Ends(np.zeros(size), np.zeros(size), np.zeros(n))
    copy(run.y, ends.old)
    copy(run.s, ends.old[n:])
    copy(ends.old, ends.new)
    weigh(run, ends)
    progress.h = min(1e-3 * run.times[-1], 0.01 / max(run.rtol * norm(run.rate, ends.weights), 1e-300))
    return ends


@compiled.lean
def weigh(run: Run, ends: Ends) -> None:
    """Set the weights with which `magnitude` is 1 for an error at the tolerance."""
    controlled, (sizes, origins) = compiled.controlled(run.machine), compiled.scales(run.machine)
    for i in range(len(ends.weights)):
        distance = max(abs(ends.old[i] - origins[i]), abs(ends.new[i] - origins[i]))
        ends.weights[i] = controlled[i] / (run.atol * sizes[i] + run.rtol * distance)


@compiled.inner
def magnitude(error: Array, w: Array, weights: Array, rtol: float) -> float:
    """The larger of the norms of the state's error and the sensitivities'."""
    n = len(weights)
    size = norm(error[:n], weights)
    return max(size, sensitivity_norm(error[n:], w[n:], weights, rtol)) if len(error) > n else size


@compiled.lean
def aim(run: Run, progress: Progress) -> bool:
    """Set where the next attempt ends, leaving no sliver before the end. False if h is too small."""
    t, h, end = progress.t, progress.h, run.times[-1]
    if not h > max(1e-15 * t, 1e-150 * end):
        return False
    progress.t_new = end if t + 1.02 * h >= end else t + min(h, 0.5 * (end - t))
    progress.h = progress.t_new - t
    return bool(progress.h != 0)


@compiled.lean
def holds_output(run: Run, progress: Progress) -> bool:
    """Whether an output time lies strictly inside the step."""
    return bool(run.times[progress.written] < progress.t_new)


@compiled.lean
def reject(progress: Progress, ratio: float) -> None:
    progress.h, progress.rejections = progress.h * ratio, progress.rejections + 1


@compiled.lean
def accept(progress: Progress, ends: Ends) -> None:
    """Move to the end of the step. The rejections are left for the step control to see."""
    progress.t, progress.steps = progress.t_new, progress.steps + 1
    copy(ends.new, ends.old)


@compiled.lean
def resize(progress: Progress, ratio: float) -> None:
    """Set the step after an accepted one."""
    progress.h, progress.rejections = progress.h * ratio, 0


@compiled.inner
def combine(keep: float, base: Array, scale: float, factors: Array, rows: Array, out: Array) -> None:
    """out = keep * base + scale * factors @ rows. Rows with a factor of zero are not read."""
    for i in range(len(out)):
        out[i] = 0.0
    held = -1  # rows are added in pairs, which halves the passes over `out`
    for j in range(len(factors)):
        if factors[j] != 0.0:
            if held < 0:
                held = j
            else:
                a, b = factors[held], factors[j]
                for i in range(len(out)):
                    out[i] += a * rows[held, i] + b * rows[j, i]
                held = -1
    if held < 0:
        for i in range(len(out)):
            out[i] = keep * base[i] + scale * out[i]
    else:
        a = factors[held]
        for i in range(len(out)):
            out[i] = keep * base[i] + scale * (out[i] + a * rows[held, i])


@compiled.inner
def dense_factors(table: Array, fraction: float, values: Array, rates: Array) -> None:
    """The weights of the rows at a fraction of the step, and their derivatives."""
    x = 2 * fraction - 1
    for i in range(len(values)):
        values[i] = rates[i] = 0.0
    for m in range(len(table) - 1, -1, -1):
        for i in range(len(values)):
            rates[i] = rates[i] * x + 2 * values[i]
            values[i] = values[i] * x + table[m, i]


@compiled.lean
def write_outputs(run: Run, progress: Progress, ends: Ends, scale: float, table: Array, rows: Array) -> None:
    """Fill the outputs up to the step's end, from the old vector + scale * (table at x) @ rows."""
    while progress.written < len(run.times) and run.times[progress.written] <= progress.t_new:
        time, state, s = (
            run.times[progress.written],
            run.states[progress.written],
            run.sensitivities[progress.written],
        )
        if time < progress.t_new:
            _write_between(
                (time - progress.t) / (progress.t_new - progress.t), ends.old, scale, table, rows, state, s
            )
        else:
            _split(ends.new, state, s)
        progress.written += 1


@compiled.inner
def _write_between(
    fraction: float, old: Array, scale: float, table: Array, rows: Array, state: Array, s: Array
) -> None:
    values, rates, between = np.empty(table.shape[1]), np.empty(table.shape[1]), np.empty(len(old))
    dense_factors(table, fraction, values, rates)
    combine(1.0, old, scale, values, rows, between)
    _split(between, state, s)


@compiled.lean
def _split(w: Array, state: Array, s: Array) -> None:
    copy(w[: len(state)], state)
    copy(w[len(state) :], s)
