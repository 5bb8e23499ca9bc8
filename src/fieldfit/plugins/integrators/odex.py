"""The Gragg-Bulirsch-Stoer method: extrapolation of the explicit midpoint rule, of variable order and step.

Row j crosses the step in 4 j + 2 substeps and smooths the last. Its error is a series in h², so rows 0 to j
give the order 2 j + 2; `extrapolation` chooses j. The sensitivities take the same substeps.

The dense output matches values and slopes at both ends, and the extrapolated central differences at the
middle. Its last term estimates its error. All of these are sums of the substeps' slopes, with factors that
`_tables` finds once. See Hairer and Ostermann, Dense output for extrapolation methods (1990), and Hairer,
Nørsett and Wanner, Solving Ordinary Differential Equations I (1993), section II.9.
"""

from functools import cache
from math import comb, factorial

import numpy as np

from fieldfit.core import Array, compiled
from fieldfit.plugins.integrators import OdexOptions, explicit, extrapolation, one_step
from fieldfit.plugins.integrators.stepping import (
    DONE,
    NOT_FINITE,
    STEP_TOO_SMALL,
    STIFF,
    TOO_MANY_STEPS,
    copy,
    hardest,
)

_OLD, _NEW = 0, 1  # the slopes at both ends come first, and those of row j from 2 j² + 2 on


def _row_factors(row: int, width: int) -> tuple[Array, Array]:
    """The factors of the slopes in a row's result, and in its Taylor coefficients in x at the middle."""
    count, middle = 4 * row + 2, 2 * row + 1
    slopes = np.eye(width)[[_OLD, *range(2 * row**2 + 2, 2 * row**2 + 2 + count)]] / count
    points = [np.zeros(width), slopes[0]]
    for k in range(1, count):
        points.append(points[-2] + 2 * slopes[k])
    taylor = [points[middle]]
    for m in range(middle + 1):
        signs = [(-1) ** (m - i) * comb(m, i) for i in range(m + 1)]
        taylor.append(
            signs @ slopes[middle - m : middle + m + 1 : 2] * middle ** (m + 1) / 2**m / factorial(m + 1)
        )
    return (points[-2] + points[-1] + slopes[-1]) / 2, np.array(taylor)


def _with_ends(taylor: Array, result: Array) -> Array:
    """The polynomial that begins with these coefficients, and has four more to match both ends."""
    powers = np.arange(len(taylor) + 4)
    conditions = np.array([(-1.0) ** powers, 1.0**powers, -2 * powers * (-1.0) ** powers, 2 * powers])
    wanted = np.vstack([0 * result, result, np.eye(len(result))[[_OLD, _NEW]]])
    return np.vstack([taylor, np.linalg.solve(conditions[:, -4:], wanted - conditions[:, :-4] @ taylor)])


@cache
def _tables(rows: int) -> tuple[Array, Array, Array, Array]:
    """By the last row taken: the factors in the result, its error, the dense output and that one's error."""
    counts, width = range(2, 4 * rows, 4), 2 * rows**2 + 2
    ends, middles = zip(*(_row_factors(row, width) for row in range(rows)), strict=True)
    results, errors, dense_errors = np.zeros((3, rows, width))
    dense = np.zeros((rows, 2 * rows + 2, width))
    for row in range(1, rows):
        results[row] = extrapolation.limit_weights(counts[: row + 1], 2) @ np.array(ends[: row + 1])
        errors[row] = results[row] - extrapolation.limit_weights(counts[1 : row + 1], 2) @ np.array(
            ends[1 : row + 1]
        )
        degree, taylor = 2 * row - 1, np.zeros((2 * row, width))
        for m in range(degree + 1):
            first = max(m - 1, 0) // 2
            known = np.array([middle[m] for middle in middles[first : row + 1]])
            taylor[m] = extrapolation.limit_weights(counts[first : row + 1], 2) @ known
        dense[row, : degree + 5] = _with_ends(taylor, results[row])
        square = degree / (degree + 4)  # where the last term, a multiple of x^degree (1 - x²)², is largest
        dense_errors[row] = dense[row, degree + 4] * square ** (degree / 2) * (1 - square) ** 2
    return results, errors, dense, dense_errors


@compiled.inner
def _add_row(
    machine: int, t: float, step: float, row: int, w: Array, n: int, slopes: Array, work: Array
) -> bool:
    """Leaves the row's last point in work[0]."""
    count, first = 4 * row + 2, 2 * row * row + 2
    h, point, before, current, last = step / count, work[0], work[1], work[2], _OLD
    for i in range(len(w)):
        before[i], current[i] = w[i] - h * slopes[_OLD, i], w[i]
    for k in range(count):
        for i in range(len(w)):
            before[i] = point[i] = before[i] + 2 * h * slopes[last, i]
        before, current, last = current, before, first + k
        if not explicit.slope(machine, t + (k + 1) / count * step, point, slopes[last], n):
            copy(slopes[last], work[1])
            return False
    return True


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
    dense_errors: Array,
) -> tuple[int, float, int, int]:
    n, size, end, rows = len(y), len(y) + len(s), times[-1], len(results)
    w, w_new, weights, tally = np.zeros(size), np.zeros(size), np.zeros(n), np.zeros(2)
    slopes, work = np.zeros((results.shape[1], size)), np.zeros((3, size))
    ratios, costs, estimate = np.zeros(rows), np.zeros(rows), work[1]
    for row in range(rows):
        costs[row] = 2 * (row + 1) ** 2 + 1
    one_step.join(y, s, w)
    one_step.weigh(machine, w, w, rtol, atol, weights)
    t, h = 0.0, one_step.first_step(rate, weights, rtol, end)
    if not explicit.slope(machine, t, w, slopes[_OLD], n):
        return NOT_FINITE, t, 0, hardest(slopes[_OLD][:n], weights)
    target, rejected = min(2, rows - 1), False
    steps, written, outcome = 0, compiled.word(0), STEP_TOO_SMALL
    for attempt in range(max_steps):
        t_new = one_step.next_time(t, h, end)
        if t_new == t:
            return outcome, t, steps, hardest(estimate[:n], weights)
        h, error, row, last, outcome = t_new - t, np.inf, 0, min(target + 1, rows - 1), DONE
        for row in range(last + 1):
            if not _add_row(machine, t, h, row, w, n, slopes, work):
                outcome = NOT_FINITE
                break
            if row > 0:
                one_step.combine(1.0, w, h, results[row], slopes, w_new)
                one_step.combine(0.0, w, h, errors[row], slopes, estimate)
                one_step.weigh(machine, w, w_new, rtol, atol, weights)
                previous, error = error, one_step.magnitude(estimate, w_new, weights, rtol)
                ratios[row] = extrapolation.proposal(error, 2 * row + 1)
                if error >= max(previous, 1.0):  # the substeps are unstable
                    outcome = STEP_TOO_SMALL
                    break
                if row >= target - 1 and (error <= 1 or extrapolation.hopeless(error, previous, last - row)):
                    break
        if outcome == DONE and error <= 1 and not explicit.slope(machine, t_new, w_new, slopes[_NEW], n):
            outcome = NOT_FINITE
        if outcome != DONE:
            h, rejected = 0.4 * h, True
            continue
        outcome = STEP_TOO_SMALL
        if error > 1:
            target, ratio = extrapolation.choose(min(row, target), ratios, costs, error <= 1)
            h, rejected = h * min(ratio, 0.8), True
            continue

        target, ratio = extrapolation.choose(row, ratios, costs, not rejected)
        # Without an output this only looks for a kink in a first or last substep, which extrapolation misses.
        one_step.combine(
            0.0, w, h if times[written] < t_new else 0.2 * h, dense_errors[row], slopes, estimate
        )
        between = one_step.magnitude(estimate, w_new, weights, rtol)
        limit = extrapolation.proposal(0.5 * between, 2 * row + 3)
        if between > 2:
            h, target, rejected = h * limit, max(target, row), True
            continue
        ratio = min(ratio, limit * costs[target] / costs[row])
        if times[written] <= t_new:
            first = written
            written = one_step.write_outputs(
                times, written, t, t_new, w, w_new, h, dense[row], slopes, states, sensitivities
            )
            if not explicit.constrain_outputs(
                machine, times, first, written, states, sensitivities, estimate
            ):
                return NOT_FINITE, t, steps, hardest(estimate[:n], weights)
        t, steps, w, w_new = t_new, steps + 1, w_new, w
        if t == end:
            return DONE, t, steps, 0
        if end - t > h * (max_steps - attempt):
            eigenvalue = explicit.stiffness(
                w, slopes[_NEW], work[0], slopes[2 * (row + 1) ** 2 + 1], weights, rtol
            )
            if explicit.too_stiff(h * eigenvalue > 2.5 + 0.7 * row, max_steps, tally):  # the edge: 4 + row
                return STIFF, t, steps, hardest(work[0][:n], weights)
        copy(slopes[_NEW], slopes[_OLD])
        h, rejected = h * ratio, False
    return TOO_MANY_STEPS, t, steps, hardest(estimate[:n], weights)


class Odex(explicit.ExplicitIntegrator):
    steps = _steps

    def __init__(self, options: OdexOptions) -> None:
        super().__init__(options, *_tables(options.max_order // 2))
