"""A fit by multiple shooting, from its first nodes to the same kind of result as any other fit.

Once the defects are closed, the condensed Jacobian is that of single shooting in another basis. Taken back to
the parameters, it gives the covariance by the routine that every fit uses (Dienes 2000, section 2.4).
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from fieldfit.core import optimize
from fieldfit.core.residual_function import Evaluation, ResidualFunction
from fieldfit.core.result import Iteration, Result
from fieldfit.core.scaled_problem import Callback, ScaledProblem
from fieldfit.core.solver import Solution, Stop, norm
from fieldfit.core.values import Array, Failure, Parameter
from fieldfit.errors import InputError
from fieldfit.fitting.objective import Objective
from fieldfit.shooting.condensing import Condensed
from fieldfit.shooting.course import Course, Nodes
from fieldfit.shooting.descent import Descent
from fieldfit.shooting.first_nodes import first_nodes
from fieldfit.shooting.iterate import Iterate, Space
from fieldfit.shooting.options import STRAYS, ShootingOptions

_STABLE = 1e3  # if no direction is amplified more than this over another, the basis of the parameters will do
_MOST_AMPLIFIED = 1e7  # beyond this, rounding in that basis would blur the other directions


class MultipleShooting:
    """A second call of `estimate` goes on from the nodes that the first one ended with."""

    def __init__(self, objective: Objective, options: ShootingOptions, warm: bool) -> None:
        _require_suitable(objective)
        self._objective, self._options, self._warm = objective, options, warm
        self._courses = [Course(part, options, objective.integrator) for part in objective.parts]
        for t in options.nodes:
            if not any(t in course.times for course in self._courses):
                message = f"the node {t:g} is not between the start and the last measurement. Remove it."
                raise InputError(message, "method.shooting")
        self._nodes: list[Nodes] | None = None

    def estimate(self, parameters: Sequence[Parameter], callback: Callback | None) -> Result:
        began, objective = time.perf_counter(), self._objective
        parameters = [optimize._checked(parameter) for parameter in parameters]
        space = Space(objective, self._courses, parameters)
        history: list[Iteration] = []
        descent, user_errors = None, np.geterr()

        def report(iterate: Iterate) -> bool:
            values = {p.name: p.start for p in _moved(parameters, iterate.values)}
            history.append(Iteration(len(history), iterate.cost, values))
            with np.errstate(**user_errors):
                return bool(callback and callback(history[-1]))

        with np.errstate(all="ignore"):
            try:
                if isinstance(start := self._start(space), Failure):
                    stop, message = Stop.FAILED, str(start)
                else:
                    options: Any = objective.method.solver.options
                    descent = Descent(start, options.radius, options.tolerance)
                    stop, message = _run(descent, report, options.max_iterations)
            except KeyboardInterrupt:
                stop, message = Stop.INTERRUPTED, "The fit was interrupted. This is the latest point."
            result = self._result(parameters, descent, stop, message)
        return replace(
            result,
            history=history,
            counts={
                "iterations": max(len(history) - 1, 0),
                "residuals": space.passes,
                "jacobians": space.passes,
            },
            seconds={"setup": 0.0, "fit": time.perf_counter() - began},
            sigma_known=objective.sigma_known,
        )

    def _start(self, space: Space) -> Iterate | Failure:
        if self._nodes:
            return space.evaluate(space.start, self._nodes)
        chosen = self._first(space, self._options.start == "data")
        if self._warm and self._options.start == "data":
            # Near the answer a plain simulation is the better start, unless the model is unstable.
            plain = self._first(space, False)
            if isinstance(chosen, Failure) or (isinstance(plain, Iterate) and plain.cost < 4 * chosen.cost):
                return plain
        return chosen

    def _first(self, space: Space, from_data: bool) -> Iterate | Failure:
        nodes, sizes = [], [course.part.measured.size for course in self._courses]
        for course, measured in zip(
            self._courses, np.split(self._objective.measured, np.cumsum(sizes)[:-1]), strict=True
        ):
            found = first_nodes(course, space.start[course.part.columns], measured if from_data else None)
            if isinstance(found, Failure):
                return found
            nodes.append(found)
        return space.evaluate(space.start, nodes)

    def _result(
        self, parameters: Sequence[Parameter], descent: Descent | None, stop: Stop, message: str
    ) -> Result:
        objective = self._objective
        if descent is None:
            return optimize._unevaluated(ScaledProblem(objective, parameters), stop, message)
        condensed = descent.iterate.condensed
        self._nodes, parameters = [c.nodes for c in condensed.chains], _moved(parameters, condensed.values)
        if not descent.is_continuous:  # pieces that do not join fit better than the model can
            return _stated(objective, objective, parameters, stop, message)
        result = _stated(objective, _in_parameters(objective, condensed), parameters, stop, message)
        if stop is not Stop.INTERRUPTED and _strays(objective, condensed):
            result = replace(result, warnings=[*result.warnings, STRAYS])
        objective.last = (condensed.values, condensed.predictions)
        return result


def _require_suitable(objective: Objective) -> None:
    method = objective.method
    if not objective.free:
        raise InputError(
            "there is no free parameter to fit. Free one, or remove this key.", "method.shooting"
        )
    if not all(part.simulation.dynamics for part in objective.parts):
        raise InputError("a formula has no state to restart from. Remove this key.", "method.shooting")
    if (name := method.solver.entry.plugin.name) != "ggn":
        message = (
            f"multiple shooting is a generalized Gauss-Newton method, and cannot use {name}. Choose ggn."
        )
        raise InputError(message, "method.solver")


def _moved(parameters: Sequence[Parameter], values: Array) -> list[Parameter]:
    free = iter(values.tolist())
    return [p if p.fixed else replace(p, start=next(free)) for p in parameters]


def _run(descent: Descent, report: Callable[[Iterate], bool], limit: int) -> tuple[Stop, str]:
    for count, iterate in enumerate(chain([descent.iterate], descent)):
        if report(iterate):
            return Stop.INTERRUPTED, "The callback stopped the fit."
        if count == limit and not descent.is_solved():
            remedy = "Raise the solver's max_iterations, or start nearer the solution."
            return Stop.MAX_ITERATIONS, f"The fit reached its limit of max_iterations = {limit}. {remedy}"
    verdict = descent.iterate.verdict()
    nearby = f" An evaluation nearby failed: {descent.failure}" if descent.failure else ""
    if not verdict.feasible and descent.iterate.violation():
        remedy = "Check that they agree with each other and with the bounds."
        return Stop.INFEASIBLE, f"No point was found that meets the constraints. {remedy}{nearby}"
    if not descent.is_continuous:
        jumps = f"{100 * descent.iterate.condensed.defect():.2g}%"
        remedy = "Try more intervals, another start, or tighter tolerances."
        return Stop.STALLED, f"The solution still jumps by {jumps} at its nodes. {remedy}{nearby}"
    if not verdict.stationary:
        remedy = "Try another start, or tighter tolerances."
        return Stop.STALLED, f"No step helped at a point that is not stationary. {remedy}{nearby}"
    return Stop.CONVERGED, "No feasible step improves the fit any further."


@dataclass
class _Known:
    """A `ResidualFunction` for the one point at which it has been evaluated."""

    evaluation: Evaluation
    equalities: int
    inequalities: int
    accuracy: float

    def __call__(self, values: Array, derivatives: bool) -> Evaluation:
        return self.evaluation


def _in_parameters(objective: Objective, condensed: Condensed) -> ResidualFunction:
    """The evaluation with its derivatives by the parameters."""
    found, accuracy = condensed.evaluation, objective.accuracy
    assert found.jacobian is not None
    assert found.constraint_jacobian is not None
    jacobian = found.jacobian[:, :-1]
    left, singular, right = np.linalg.svd(condensed.moves[:, :-1])
    singular = np.maximum(singular, max(singular[0] / _MOST_AMPLIFIED, 1e-60))
    if singular[0] > _STABLE * singular[-1]:
        # By the parameters, all columns of an unstable model are nearly parallel. So the rank is decided
        # in z, where their error can be told, and then stands.
        u, s, vt = np.linalg.svd(jacobian, full_matrices=False)
        jacobian, accuracy = u * np.where(s > 3 * accuracy * s[0], s, 0.0) @ vt, 1e-14
    to_z = right.T / singular @ left.T / condensed.units
    found = replace(
        found, jacobian=jacobian @ to_z, constraint_jacobian=found.constraint_jacobian[:, :-1] @ to_z
    )
    return _Known(found, objective.equalities, objective.inequalities, accuracy)


def _stated(
    objective: Objective,
    function: ResidualFunction,
    parameters: Sequence[Parameter],
    stop: Stop,
    message: str,
) -> Result:
    """The result at the starts of `parameters`."""
    problem = ScaledProblem(function, parameters, objective.loss)
    if problem.begin() or isinstance(found := problem.lookup(problem.start.x, True), Failure):
        return optimize._unevaluated(problem, stop, message)
    solution = Solution(found[0], stop, message)
    return optimize._result(problem, solution, found[1], objective.sigma_known, objective.loss)


def _strays(objective: Objective, condensed: Condensed) -> bool:
    """Whether one simulation at the estimate gives other residuals than the joined legs."""
    plain, residuals = objective(condensed.values, False), condensed.evaluation.residuals
    allowed = 0.1 * norm(residuals) + condensed.evaluation.noise / objective.integrator.rtol**0.5
    return isinstance(plain, Failure) or norm(plain.residuals - residuals) > allowed
