"""A singly diagonally implicit Runge-Kutta method of order 4, L-stable and stiffly accurate.

The increments Z_i of its five stages solve, one after the other and with one matrix J + 4 / h * M,

    F(t + c_i h, y + Z_i, (D Z)_i / h) = 0,    D the inverse of the method's matrix A.

The last stage is the new point. The sensitivities solve the derivative of each stage's equation: directly
where the band is narrow, and otherwise by iteration with the old factors.

The error estimate is the difference from an embedded formula of order 3, with its stiff part filtered out.
The dense output has order 3, and order 2 for stiff and algebraic unknowns, so its defect is controlled too.
See Hairer and Wanner, Solving Ordinary Differential Equations II (1996), section IV.6, table 6.5.
"""

import numpy as np

from fieldfit.core import Array, compiled
from fieldfit.plugins.integrators import Tolerances, implicit, one_step
from fieldfit.plugins.integrators.stepping import (
    DONE,
    NOT_FINITE,
    SINGULAR,
    STEP_TOO_SMALL,
    TOO_MANY_STEPS,
    CompiledIntegrator,
    copy,
    hardest,
)

MATRIX = np.array(
    [
        [1 / 4, 0, 0, 0, 0],
        [1 / 2, 1 / 4, 0, 0, 0],
        [17 / 50, -1 / 25, 1 / 4, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
    ]
)
EMBEDDED = np.array([59 / 48, -17 / 96, 225 / 32, -85 / 12, 0])

_NODES = np.array([1 / 4, 3 / 4, 11 / 20, 1 / 2, 1])
_SHIFT = 4.0
_PROBE = 0.21  # where the dense output of an algebraic unknown is worst
_AT_START = 0.05  # the weight of the jump in slope between steps, which shows a kink before the first node
_NEWTON_TOLERANCE = 3e-4  # later stages multiply an error by up to 31
_ROUGH = 0.05  # enough for the sensitivities to join in, or if rounding stops the iteration


def _tables() -> tuple[Array, ...]:
    """The factors of the rows Z_1 to Z_5 and h y' for the rates, predictors, errors and dense output."""
    a, c = MATRIX, _NODES
    d = np.tril(np.linalg.inv(a))
    # What each row holds of the first terms of the solution's series; c² is that of a stiff unknown.
    terms = np.column_stack([[c, c**2, a @ c, a @ c**2, a @ a @ c], [1, 0, 0, 0, 0]])
    exact = np.array([[0, 0, 0, 0, 0], [1, 0, 0, 0, 0], [0, 1, 1 / 2, 0, 0], [0, 0, 0, 1 / 3, 1 / 6]])
    predictors, weighted = np.zeros((5, 6)), terms * np.array([[1e4], [1], [1], [0.01], [0.01]])
    for stage in range(5):
        known = [*range(stage), 5]
        predictors[stage, known] = np.linalg.lstsq(weighted[:, known], weighted[:, stage])[0]
    dense = np.linalg.solve(terms[:, :5], exact.T).T
    estimators = np.array([[*(a[4] - EMBEDDED) @ d, 0], _AT_START * np.append(dense[1], -1)])
    return d, predictors, estimators, one_step.centred(dense)


@compiled.inner
def _solve_stage(
    machine: int,
    t: float,
    shift: float,
    point: Array,
    rate: Array,
    weights: Array,
    rtol: float,
    work: Array,
    newton: Array,
) -> int:
    """Newton's method from the predictor in `point` and `rate`, first for the state alone.

    `newton` holds the shift of the factors (0 to ask for new ones) and the last rate of convergence.
    """
    n, previous = len(weights), 0.0
    live = n
    for iteration in range(8):
        direct = live > n and compiled.bandwidth(machine) <= implicit.NARROW
        fresh, out = direct or abs(newton[0] / shift - 1) > 1e-6, work[:live]
        if not implicit.evaluate(machine, t, point, rate, out, n, fresh):
            return NOT_FINITE
        if fresh:
            newton[0] = shift
            if not compiled.factor(machine, shift):
                return SINGULAR
        implicit.solve(machine, out, n)
        for i in range(live):
            point[i] -= out[i]
            rate[i] -= shift * out[i]
        size = one_step.magnitude(out, point, weights, rtol)
        if size == np.inf:
            return NOT_FINITE
        if direct:
            return DONE
        if previous > _NEWTON_TOLERANCE:
            if size > 0.9 * previous:
                # The second correction may grow: a forward sensitivity learns of the first only then.
                if size > _ROUGH and iteration > 1:
                    break
                if size <= _ROUGH and live == len(point):
                    return DONE
            newton[1] = min(0.5, max(size / previous, 1e-5))
        else:  # an old rate is trusted less each time
            newton[1] = min(0.5, 2 * newton[1])
        remaining, previous = size * newton[1] / (1 - newton[1]), size
        if live < len(point):
            if remaining < _ROUGH:
                live, previous = len(point), 0.0
        elif remaining < _NEWTON_TOLERANCE:
            return DONE
    return STEP_TOO_SMALL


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
    differences: Array,
    predictors: Array,
    estimators: Array,
    dense: Array,
) -> tuple[int, float, int, int]:
    n, size, end = len(y), len(y) + len(s), times[-1]
    w, point, slope, first_slope = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    z, work, weights, newton = np.zeros((6, size)), np.zeros((3, size)), np.zeros(n), np.zeros(2)
    change = work[0]
    one_step.join(y, s, w)
    copy(rate, first_slope)
    one_step.weigh(machine, w, w, rtol, atol, weights)
    t, h = 0.0, one_step.first_step(rate, weights, rtol, end)
    slow, idle = (0.003, 1.1) if compiled.bandwidth(machine) <= implicit.NARROW else (0.1, 1.5)
    steps, written, outcome, rejected, newton[1] = 0, compiled.word(0), STEP_TOO_SMALL, False, 0.5
    for _ in range(max_steps):
        t_new = one_step.next_time(t, h, end)
        if t_new == t:
            return outcome, t, steps, hardest(change[:n], weights)
        h = t_new - t
        renew = abs(newton[0] * h / _SHIFT - 1) > 1e-6
        for i in range(size):
            z[5, i] = h * first_slope[i]
            point[i] = w[i] + z[5, i]
        one_step.weigh(machine, w, point, rtol, atol, weights)
        for stage in range(5):
            one_step.combine(0.0, w, 1.0, predictors[stage], z, z[stage])
            one_step.combine(0.0, w, 1 / h, differences[stage], z, slope)
            for i in range(size):
                point[i] = w[i] + z[stage, i]
            time = t + _NODES[stage] * h
            outcome = _solve_stage(machine, time, _SHIFT / h, point, slope, weights, rtol, change, newton)
            if outcome != DONE:
                break
            for i in range(size):
                z[stage, i] = point[i] - w[i]
        if outcome != DONE:
            h, newton[0], newton[1], rejected = h * (0.4 if renew else 1.0), 0.0, 0.5, renew
            continue

        outcome = STEP_TOO_SMALL
        one_step.weigh(machine, w, point, rtol, atol, weights)
        between = implicit.dense_error(machine, t, h, _PROBE, w, dense, z, weights, rtol, work)
        error = 0.0
        for which in range(min(steps + 1, 2)):  # the first step lacks the slope of the sensitivities
            if max(error, between) <= 1:
                one_step.combine(0.0, w, _SHIFT / h, estimators[which], z, work[1])
                error = max(error, implicit.filtered_error(machine, work[1], point, weights, rtol, change))
        ratio = 0.85 * min((error + 1e-10) ** -0.25, (between + 1e-10) ** (-1 / 3))
        if max(error, between) > 1:
            h, rejected = h * (0.1 if steps == 0 else max(ratio, 0.2)), True
            continue

        if times[written] <= t_new:
            written = one_step.write_outputs(
                times, written, t, t_new, w, point, 1.0, dense, z, states, sensitivities
            )
        t, steps, w, point, first_slope, slope = t_new, steps + 1, point, w, slope, first_slope
        if t == end:
            return DONE, t, steps, 0
        ratio, rejected = min(ratio, 1.0 if rejected else 8.0), False
        if newton[1] > slow or not 0.95 <= ratio <= idle:
            h, newton[0] = h * ratio, 0.0
    return TOO_MANY_STEPS, t, steps, hardest(change[:n], weights)


class Sdirk(CompiledIntegrator):
    steps = _steps

    def __init__(self, options: Tolerances) -> None:
        super().__init__(options, *_tables())
