"""How far the grid and the tolerances have moved an estimate (Nowak, Grah and Schreier 2005, section 3.4).

If the estimate is p on a grid and q on one that is ρ times finer, a method of second order has the error
(p - q) / (1 - ρ⁻²) on the first. For a finer grid this hardly depends on the order: with ρ = 2 it is 0.67
times the truth at first order, and 1.33 times at most. The error of an integration goes with its tolerance.

`refitted` finds q by a fit, for the tolerance and then for each coordinate. `linearized` changes them all
at once, solves the model once, and takes one Gauss-Newton step with the Jacobian that the fit has left.
Both take their solutions from a `second_opinion`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.errors import ComputationError
from fieldfit.base.failure import Failure
from fieldfit.base.findings import Code, CodedWarning, finding_of, has_code
from fieldfit.base.parameters import typical_size
from fieldfit.fitting.continuation import starting_at
from fieldfit.fitting.method import Method
from fieldfit.fitting.numerical_error.resolution import Resolution, unknowns
from fieldfit.fitting.numerical_error.second_opinion import (
    FEW,
    Run,
    extrapolation,
    imbalance_warnings,
    second_grid,
    second_opinion,
)
from fieldfit.fitting.objective import Objective
from fieldfit.fitting.replay import accuracy_of
from fieldfit.fitting.solve import estimator
from fieldfit.optimize.algebra import norm
from fieldfit.optimize.estimation import Estimation
from fieldfit.optimize.linear_model import LinearModel
from fieldfit.optimize.residual_function import Evaluation, Known
from fieldfit.optimize.scaled_problem import ScaledProblem

_NOTICEABLE = 0.1  # of the noise of one measurement


@dataclass(frozen=True)
class Share:
    """The error that one source leaves in the free parameters, and in the residuals at the estimate."""

    name: str
    coordinate: str | None
    resolution: Resolution
    parameters: Array
    residuals: Array
    squares: float
    """The sum of the squared residuals that the estimate has at `resolution`."""
    warnings: Sequence[CodedWarning] = ()
    hidden: tuple[str, ...] = ()
    """The parameters that only seem undetermined, because the derivatives were too inexact."""
    runs: Sequence[Run] = ()
    """Each experiment at `resolution`."""


def linearized(objective: Objective, result: Estimation, same_grid: bool = False) -> list[Share]:
    """Raises ComputationError if the model cannot be solved at the other resolution."""
    here = Resolution.of(objective)
    if not (here.points or unknowns(objective)) or has_code(result.warnings, Code.UNSTABLE_MODEL):
        return []
    before, idle = _at_estimate(objective, result), _idle(result)

    def solve(there: Resolution) -> tuple[Objective, Evaluation]:
        other = there.applied(objective)
        return other, _evaluated(other, result, derivatives=bool(before.constraints.size or idle))

    grid = here if same_grid else second_grid(here, (part.simulation for part in objective.parts))
    there, (other, after) = second_opinion(here, grid, _tried(objective), solve)
    hidden = tuple(name for name in idle if _has_effect(objective, result, after, name))
    if not before.constraints.size:
        after = replace(after, jacobian=before.jacobian)
    factor, left = extrapolation(here, there), _step(objective, result, before)
    # A robust loss would take a change far above the noise for outliers, so a small part of it is tried.
    part = 1e-3 if objective.loss and not before.constraints.size else 1.0
    nearer = replace(after, residuals=before.residuals + part * (after.residuals - before.residuals))
    errors = factor * (left - _step(objective, result, nearer)) / part - left
    name = "tolerance" if there.points == here.points else "grid and tolerance"
    moved, warnings = (
        after.residuals,
        imbalance_warnings(run for each in (objective, other) for _, run in each.runs),
    )
    changes = factor * (before.residuals - moved)
    return [Share(name, None, there, errors, changes, float(moved @ moved), warnings, hidden, other.runs)]


def refitted(objective: Objective, result: Estimation, progress: Callable[[str], None]) -> Iterator[Share]:
    """The grids are compared at the tighter tolerance, so that the integrator's error does not blur them."""
    here = tight = Resolution.of(objective)
    assert result.residuals is not None
    values, residuals, start = _free(objective, result), result.residuals, result
    # If the model strays, one simulation at the estimate says nothing.
    strays = has_code(result.warnings, Code.UNSTABLE_MODEL)

    def solve(there: Resolution) -> tuple[Objective, Array, Estimation]:
        progress(f"numerical error: refitting at {there}")
        other = there.applied(objective)
        moved = residuals if strays else _evaluated(other, result, derivatives=False).residuals
        return other, moved, _refit(other, start)

    for coordinate in [*([None] if unknowns(objective) else []), *here.coordinates]:
        if coordinate is None:
            there, (other, moved, refit) = second_opinion(here, here, _tried(objective), solve)
        else:
            there, (other, moved, refit) = second_opinion(here, _finer(tight, coordinate), [], solve)
        found = _free(other, refit)
        warnings = (
            []
            if coordinate
            else imbalance_warnings(run for each in (objective, other) for _, run in each.runs)
        )
        if not refit.converged:
            message = f"The fit at {there} did not converge, so the numerical errors are only a rough guide."
            warnings.append(CodedWarning(Code.NUMERICAL_ERROR_INCOMPLETE, message))
        elif not strays:  # a solver does not take a step that is within the noise, and may take none
            found = found + _step(other, refit, _at_estimate(other, refit))
        factor = extrapolation(here, there)
        name = f"grid in {coordinate}" if coordinate else "tolerance"
        errors = factor * (values - found), factor * (residuals - moved)
        lost = [] if coordinate else [n for n, e in result.parameters.items() if e.identifiable is False]
        hidden = tuple(n for n in lost if refit.converged and refit.parameters[n].identifiable)
        yield Share(name, coordinate, there, *errors, float(moved @ moved), warnings, hidden, other.runs)
        if coordinate is None:
            tight, start, values, residuals = there, refit, found, moved


def _finer(here: Resolution, coordinate: str) -> Resolution:
    """On a few points the error is far from its asymptotic law, and refining twice costs little."""
    finer = here.finer([coordinate])
    return finer.finer([coordinate]) if here.nodes <= FEW.get(len(here.coordinates), 0) else finer


def _tried(objective: Objective) -> list[Method]:
    method = objective.method
    return [method, method.as_run(objective.integrator)[0]] if unknowns(objective) else []


def _idle(result: Estimation) -> list[str]:
    """The parameters whose derivatives were no larger than the numerical error."""
    findings = map(finding_of, result.warnings)
    return [
        name
        for each in findings
        if each.code in (Code.NO_EFFECT, Code.NUMERICAL_ERROR)
        for name in each.about
    ]


def _has_effect(objective: Objective, result: Estimation, second: Evaluation, name: str) -> bool:
    """Whether doubling the parameter would show, beside the noise and the second opinion's error."""
    assert second.jacobian is not None
    size = abs(result.values[name]) or typical_size(objective.problem.parameters[name])
    noise = norm(second.residuals) / max(len(second.residuals), 1) ** 0.5
    return norm(second.jacobian[:, objective.free.index(name)]) * size > max(
        _NOTICEABLE * noise, 30 * second.noise
    )


def _free(objective: Objective, result: Estimation) -> Array:
    return np.array([result.parameters[name].value for name in objective.free])


def _evaluated(objective: Objective, result: Estimation, *, derivatives: bool) -> Evaluation:
    found = objective(_free(objective, result), derivatives)
    if isinstance(found, Failure):
        raise ComputationError(f"at {Resolution.of(objective)} the model fails at the estimate: {found}")
    return found


def _at_estimate(objective: Objective, result: Estimation) -> Evaluation:
    if objective.equalities + objective.inequalities:  # a result does not keep them
        return _evaluated(objective, result, derivatives=True)
    assert result.residuals is not None
    return Evaluation(result.residuals, np.zeros(0), result.jacobian)


def _refit(objective: Objective, start: Estimation) -> Estimation:
    """The weights of relative noise stay as they are: they move too little to matter."""
    parameters = starting_at(objective.problem.parameters.values(), start.values)
    refit = estimator(objective, warm=True)(parameters, None)
    if refit.status == "interrupted":
        raise KeyboardInterrupt
    if refit.status in ("failed", "infeasible"):
        raise ComputationError(f"the fit at {Resolution.of(objective)} failed: {refit.message}")
    return refit


def _step(objective: Objective, result: Estimation, evaluation: Evaluation) -> Array:
    """The Gauss-Newton step from the estimate, with the fit's bounds, constraints, priors and loss."""
    if evaluation.jacobian is None:
        return np.zeros(len(objective.free))
    # With the rank that the standard errors take.
    known = Known(evaluation, objective.equalities, objective.inequalities, 3 * accuracy_of(objective))
    parameters = starting_at(objective.problem.parameters.values(), result.values)
    problem = ScaledProblem(known, parameters, objective.loss)
    with np.errstate(all="ignore"):
        if failure := problem.begin():
            raise ComputationError(str(failure))
        step = LinearModel.at(problem, problem.start, np.ones(len(problem.free))).step()
    return step.d * problem.scaling.typical
