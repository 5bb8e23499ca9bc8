"""What the one-step methods share.

They advance one joint vector w: the n unknowns, followed by their sensitivities. A step leaves `rows`, such
as its stages, and all that is wanted of it is a weighted sum of these. For dense output the weights are
polynomials in x, which runs from -1 to 1 over the step; `table[m, i]` is the factor of x^m for row i.
"""

from math import comb

import numpy as np

from fieldfit.core import Array, compiled
from fieldfit.plugins.integrators.stepping import norm, sensitivity_norm


def centred(table: Array, origin: float = 0.0) -> Array:
    """The table in x, from one in powers of (the fraction of the step - `origin`)."""
    powers = range(len(table))
    change = [[comb(k, m) * 0.5**m * (0.5 - origin) ** max(k - m, 0) for k in powers] for m in powers]
    return np.ascontiguousarray(np.array(change) @ table)


@compiled.inner
def join(y: Array, s: Array, w: Array) -> None:
    for i in range(len(y)):
        w[i] = y[i]
    for i in range(len(s)):
        w[len(y) + i] = s[i]


@compiled.inner
def weigh(machine: int, old: Array, new: Array, rtol: float, atol: float, weights: Array) -> None:
    """The weights with which `magnitude` is 1 for an error at the tolerance, in a step between two points."""
    controlled = compiled.controlled(machine)
    for i in range(len(weights)):
        weights[i] = controlled[i] / (atol + rtol * max(abs(old[i]), abs(new[i])))


@compiled.inner
def magnitude(error: Array, w: Array, weights: Array, rtol: float) -> float:
    """The larger of the norms of the state's error and the sensitivities'."""
    n = len(weights)
    size = norm(error[:n], weights)
    return max(size, sensitivity_norm(error[n:], w[n:], weights, rtol)) if len(error) > n else size


@compiled.inner
def first_step(rate: Array, weights: Array, rtol: float, end: float) -> float:
    """A step in which the state changes by a hundredth at most."""
    return min(1e-3 * end, 0.01 / max(rtol * norm(rate, weights), 1e-300))


@compiled.inner
def next_time(t: float, h: float, end: float) -> float:
    """Where a step of about h ends without passing `end` or leaving a sliver. It is t if h is too small."""
    if not h > max(1e-15 * t, 1e-150 * end):
        return t
    return end if t + 1.02 * h >= end else t + min(h, 0.5 * (end - t))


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
def dense_factors(table: Array, fraction: float, values: Array, slopes: Array) -> None:
    """The weights of the rows at a fraction of the step, and their derivatives by that fraction."""
    x = 2 * fraction - 1
    for i in range(len(values)):
        values[i] = slopes[i] = 0.0
    for m in range(len(table) - 1, -1, -1):
        for i in range(len(values)):
            slopes[i] = slopes[i] * x + 2 * values[i]
            values[i] = values[i] * x + table[m, i]


@compiled.inner
def write_outputs(
    times: Array,
    written: int,
    t: float,
    t_new: float,
    w: Array,
    w_new: Array,
    scale: float,
    table: Array,
    rows: Array,
    states: Array,
    sensitivities: Array,
) -> int:
    """Fill the outputs up to `t_new` from w + scale * (table at x) @ rows, and count all that are filled."""
    n = states.shape[1]
    values, slopes, between = np.empty(table.shape[1]), np.empty(table.shape[1]), np.empty(len(w))
    while written < len(times) and times[written] <= t_new:
        source = w_new
        if times[written] < t_new:
            dense_factors(table, (times[written] - t) / (t_new - t), values, slopes)
            combine(1.0, w, scale, values, rows, between)
            source = between
        for i in range(n):
            states[written, i] = source[i]
        for i in range(len(w) - n):
            sensitivities[written, i] = source[n + i]
        written += 1
    return written
