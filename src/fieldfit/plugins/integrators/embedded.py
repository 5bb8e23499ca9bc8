"""The steps of an explicit Runge-Kutta method with an embedded error estimate, for any such tableau.

The sensitivities pass through the same stages, which makes them the exact derivative of each step.
See Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I (1993), sections II.4 to II.6.
"""

from typing import NamedTuple

import numpy as np

from fieldfit.core import Array, compiled
from fieldfit.plugins.integrators import Tolerances, explicit, one_step
from fieldfit.plugins.integrators.one_step import Ends
from fieldfit.plugins.integrators.stepping import (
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


class Work(NamedTuple):
    rates: Array
    """A row for each stage."""
    point: Array
    """The stage before the final one."""
    error: Array


@compiled.jit
def _steps(run: Run, progress: Progress, stiffness: explicit.Stiffness, tableau: Tableau) -> Ending:
    ends = one_step.start(run, progress)
    size = len(ends.old)
    work = Work(np.zeros((len(tableau.nodes), size)), np.zeros(size), np.zeros(size))
    rates, final, weights = work.rates, tableau.final, ends.weights
    if not explicit.rhs(run.machine, 0.0, ends.old, rates[0], len(weights)):
        return failed(NOT_FINITE, progress, rates[0], weights)
    outcome, last_error = STEP_TOO_SMALL, 1.0
    while attempt(run, progress):
        if not one_step.aim(run, progress):
            return failed(outcome, progress, work.error, weights)
        finite = _take_stages(run, progress, tableau, ends, work)
        outcome = STEP_TOO_SMALL if finite else NOT_FINITE
        error = _estimate_error(run, progress.h, tableau, ends, work) if finite else np.inf
        if error > 1:
            one_step.reject(progress, max(0.9 * error ** (-1 / tableau.error_order), 0.2))
            continue

        if not explicit.write_outputs(run, progress, ends, tableau.dense, rates, work.error):
            return failed(NOT_FINITE, progress, work.error, weights)
        one_step.accept(progress, ends)
        if progress.t == run.times[-1]:
            return finished(progress)
        if not is_end_in_reach(run, progress, progress.h):
            eigenvalue = explicit.eigenvalue(run, ends, rates[final], work.point, rates[final - 1])
            if explicit.is_too_stiff(run, stiffness, progress.h * eigenvalue > 0.7 * tableau.stability):
                return failed(STIFF, progress, work.point, weights)
        copy(rates[final], rates[0])
        one_step.resize(progress, _step_ratio(progress, error, last_error, tableau.error_order))
        last_error = max(error, 1e-4)
    return failed(TOO_MANY_STEPS, progress, work.error, weights)


@compiled.lean
def _take_stages(run: Run, progress: Progress, tableau: Tableau, ends: Ends, work: Work) -> bool:
    """False if one is not finite."""
    t, h, final = progress.t, progress.h, tableau.final
    for stage in range(1, len(tableau.nodes) if one_step.holds_output(run, progress) else final + 1):
        at = work.point if stage < final else ends.new if stage == final else work.error
        one_step.combine(1.0, ends.old, h, tableau.matrix[stage], work.rates, at)
        time = min(t + tableau.nodes[stage] * h, progress.t_new)
        if not explicit.rhs(run.machine, time, at, work.rates[stage], len(ends.weights)):
            copy(work.rates[stage], work.error)
            return False
    return True


@compiled.lean
def _estimate_error(run: Run, h: float, tableau: Tableau, ends: Ends, work: Work) -> float:
    one_step.weigh(run, ends)
    one_step.combine(0.0, ends.old, h, tableau.estimators[0], work.rates, work.error)
    error = one_step.magnitude(work.error, ends.new, ends.weights, run.rtol) + 1e-30
    if len(tableau.estimators) > 1 and error < np.inf:
        one_step.combine(0.0, ends.old, h, tableau.estimators[1], work.rates, work.error)
        error /= np.sqrt(1 + (one_step.magnitude(work.error, ends.new, ends.weights, run.rtol) / error) ** 2)
    return error


@compiled.lean
def _step_ratio(progress: Progress, error: float, last_error: float, order: int) -> float:
    """The last error has a say too, which calms the step at the edge of stability (Gustafsson, 1991)."""
    ratio = 0.9 * (error**-0.85 * last_error**0.2) ** (1 / order)
    return float(min(ratio, 1.0 if progress.rejections else 10.0))


class EmbeddedPair(explicit.ExplicitIntegrator):
    steps, records = _steps, (explicit.Stiffness,)
    tableau: Tableau

    def __init__(self, options: Tolerances) -> None:
        super().__init__(options, self.tableau)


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
