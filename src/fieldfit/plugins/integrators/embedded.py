"""The steps of an explicit Runge-Kutta method with an embedded error estimate, for any such tableau.

The sensitivities pass through the same stages, which makes them the exact derivative of each step.
See Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I (1993), sections II.4 to II.6.
"""

from typing import NamedTuple

import numpy as np

from fieldfit.core import Array, compiled
from fieldfit.plugins.integrators import Tolerances, explicit, one_step
from fieldfit.plugins.integrators.stepping import (
    DONE,
    NOT_FINITE,
    STEP_TOO_SMALL,
    STIFF,
    TOO_MANY_STEPS,
    copy,
    hardest,
)


class Tableau(NamedTuple):
    nodes: Array
    matrix: Array
    final: int
    """The stage at the new point, which is the next step's first. The one before is at the same time.

    Later stages serve the dense output alone.
    """
    estimators: Array
    """The weights of the error estimate, and perhaps of a cruder one that damps it in short steps."""
    error_order: int
    dense: Array
    """As `one_step` describes it, for the stages times the step."""
    stability: float
    """How far the stability region reaches along the negative axis."""


def lower_triangle(rows: list[list[float]]) -> Array:
    return np.array([row + [0.0] * (len(rows) - len(row)) for row in rows])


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
    nodes: Array,
    matrix: Array,
    final: int,
    estimators: Array,
    error_order: int,
    dense: Array,
    stability: float,
) -> tuple[int, float, int, int]:
    n, size, end = len(y), len(y) + len(s), times[-1]
    w, w_new, point, work = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    slopes, weights, tally = np.zeros((len(nodes), size)), np.zeros(n), np.zeros(2)
    one_step.join(y, s, w)
    one_step.weigh(machine, w, w, rtol, atol, weights)
    t, h = 0.0, one_step.first_step(rate, weights, rtol, end)
    if not explicit.slope(machine, t, w, slopes[0], n):
        return NOT_FINITE, t, 0, hardest(slopes[0][:n], weights)
    steps, written, outcome, error_old, rejected = 0, compiled.word(0), STEP_TOO_SMALL, 1.0, False
    for attempt in range(max_steps):
        t_new = one_step.next_time(t, h, end)
        if t_new == t:
            return outcome, t, steps, hardest(work[:n], weights)
        h, outcome = t_new - t, STEP_TOO_SMALL
        for stage in range(1, len(nodes) if times[written] < t_new else final + 1):
            at = point if stage < final else w_new if stage == final else work
            one_step.combine(1.0, w, h, matrix[stage], slopes, at)
            if not explicit.slope(machine, min(t + nodes[stage] * h, t_new), at, slopes[stage], n):
                copy(slopes[stage], work)
                outcome = NOT_FINITE
                break
        error = np.inf
        if outcome != NOT_FINITE:
            one_step.weigh(machine, w, w_new, rtol, atol, weights)
            one_step.combine(0.0, w, h, estimators[0], slopes, work)
            error = one_step.magnitude(work, w_new, weights, rtol) + 1e-30
            if len(estimators) > 1 and error < np.inf:
                one_step.combine(0.0, w, h, estimators[1], slopes, work)
                error /= np.sqrt(1 + (one_step.magnitude(work, w_new, weights, rtol) / error) ** 2)
        if error > 1:
            h, rejected = h * max(0.9 * error ** (-1 / error_order), 0.2), True
            continue

        if times[written] <= t_new:
            first = written
            written = one_step.write_outputs(
                times, written, t, t_new, w, w_new, h, dense, slopes, states, sensitivities
            )
            if not explicit.constrain_outputs(machine, times, first, written, states, sensitivities, work):
                return NOT_FINITE, t, steps, hardest(work[:n], weights)
        t, steps, w, w_new = t_new, steps + 1, w_new, w
        if t == end:
            return DONE, t, steps, 0
        if end - t > h * (max_steps - attempt):
            eigenvalue = explicit.stiffness(w, slopes[final], point, slopes[final - 1], weights, rtol)
            if explicit.too_stiff(h * eigenvalue > 0.7 * stability, max_steps, tally):
                return STIFF, t, steps, hardest(point[:n], weights)
        copy(slopes[final], slopes[0])
        # The last error has a say too, which calms the step at the edge of stability (Gustafsson, 1991).
        ratio = 0.9 * (error**-0.85 * error_old**0.2) ** (1 / error_order)
        h, error_old, rejected = h * min(ratio, 1.0 if rejected else 10.0), max(error, 1e-4), False
    return TOO_MANY_STEPS, t, steps, hardest(work[:n], weights)


class EmbeddedPair(explicit.ExplicitIntegrator):
    steps = _steps
    tableau: Tableau

    def __init__(self, options: Tolerances) -> None:
        super().__init__(options, *self.tableau)


def hermite_table(weights: Array, final: int, further: Array) -> Array:
    """The dense output in Hairer's form, with f the fraction of the step and g = 1 - f:

    f (r0 + g (r1 + f (r2 + g (r3 + ...)))), where r0 to r2 match both ends and `further` holds the rest.
    """
    first, last = np.eye(len(weights))[[0, final]]
    terms = [weights, first - weights, 2 * weights - first - last, *further]
    table = np.zeros((len(terms) + 1, len(weights)))
    for index in reversed(range(len(terms))):
        table[0] += terms[index]
        table = (table + (-1) ** index * np.roll(table, 1, axis=0)) / 2  # f, g = (1 + x) / 2, (1 - x) / 2
    return table
