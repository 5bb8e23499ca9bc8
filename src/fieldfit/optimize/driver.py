"""Run any solver on any residual function, and judge where it ends."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fieldfit.base.errors import ComputationError, InputError
from fieldfit.base.failure import Failure
from fieldfit.base.parameters import Parameter
from fieldfit.optimize.estimation import Estimation
from fieldfit.optimize.kinks import is_minimum_on_kink
from fieldfit.optimize.loss import Loss
from fieldfit.optimize.outcome import result_at, unevaluated
from fieldfit.optimize.point import Solution, Stop
from fieldfit.optimize.residual_function import Evaluation, ResidualFunction
from fieldfit.optimize.scaled_problem import Callback, Halt, ScaledProblem
from fieldfit.registry.choice import Choice, conflict
from fieldfit.registry.descriptor import Capability


def estimate(
    function: ResidualFunction,
    parameters: Sequence[Parameter],
    solver: Choice,
    *,
    sigma_known: bool = False,
    loss: Loss | None = None,
    callback: Callback | None = None,
) -> Estimation:
    """Minimize the residuals of `function`, which takes the values of the parameters that are not fixed.

    `callback` sees the start, as iteration 0, and every iterate. It stops the fit by returning True.
    """
    began = time.perf_counter()
    needs = {Capability.CONSTRAINTS: "a fit with constraints"}
    if function.equalities + function.inequalities and (reason := conflict([solver.entry], needs)):
        raise InputError(reason, "method.solver")
    parameters = [check_parameter(parameter) for parameter in parameters]
    method = solver.create()
    limit = getattr(solver.options, "max_iterations", None) or 1000
    problem = ScaledProblem(function, parameters, loss, callback, limit)
    with np.errstate(all="ignore"):
        try:
            failure = problem.begin()
        except KeyboardInterrupt:
            result = unevaluated(problem, Stop.INTERRUPTED, "The fit was interrupted at its start.")
        else:
            if failure:
                result = unevaluated(problem, Stop.FAILED, str(failure))
            else:
                result = result_at(problem, *_run(method.solve, problem), sigma_known, loss)
    seconds = {"setup": 0.0, "fit": time.perf_counter() - began}
    return replace(result, seconds=seconds, sigma_known=sigma_known, method={"solver": solver.to_dict()})


def check_parameter(p: Parameter) -> Parameter:
    """The parameter, fixed if its bounds leave it no room."""
    key = f"parameters.{p.name}"
    if not math.isfinite(p.start):
        raise InputError(f"the start is {p.start}. Give a finite number.", key)
    if not p.lower <= p.start <= p.upper:
        bounds = f"[{p.lower:g}, {p.upper:g}]"
        raise InputError(f"the start {p.start:g} is outside the bounds {bounds}. Change one of them.", key)
    if p.transform == "log" and p.start <= 0:
        raise InputError("the log transform needs a positive start. Change one of them.", key)
    if p.prior and not (0 < p.prior.sigma < math.inf and math.isfinite(p.prior.mean)):
        raise InputError("a prior needs a finite mean and a positive, finite sigma.", key)
    return replace(p, fixed=True) if p.lower == p.upper else p


def _run(solve: Callable[[ScaledProblem], Solution], problem: ScaledProblem) -> tuple[Solution, Evaluation]:
    """The solver's answer after the verdict on it, and the evaluation there."""
    try:
        try:
            problem.report(problem.start)
            solution = solve(problem) if problem.free else Solution(problem.start, Stop.CONVERGED)
        except Halt as halt:
            solution = Solution(problem.best, halt.stop, halt.message)
        except np.linalg.LinAlgError as error:
            solution = Solution(problem.best, Stop.FAILED, f"The solver's linear algebra failed ({error}).")
        found = problem.lookup(solution.point.x, solution.stop is not Stop.INTERRUPTED)
        if not isinstance(found, Failure):
            return _verdict(problem, replace(solution, point=found[0])), found[1]
        stop, message = Stop.FAILED, f"The derivatives at the solver's last point failed: {found}"
    except KeyboardInterrupt:
        stop, message = Stop.INTERRUPTED, "The fit was interrupted. This is the best point so far."
    best = problem.lookup(problem.best.x, False)
    if isinstance(best, Failure):
        raise ComputationError(str(best))
    return Solution(best[0], stop, message), best[1]


def _verdict(problem: ScaledProblem, solution: Solution) -> Solution:
    """Replace the solver's opinion of its point by the stationarity test's."""
    point, stop = solution.point, Stop(solution.stop)
    if stop not in (Stop.CONVERGED, Stop.STALLED, Stop.INFEASIBLE):
        return Solution(point, stop, solution.message or f"The solver stopped with the reason '{stop}'.")
    found = problem.judge(point)
    if found.stationary:
        message = "No feasible step improves the fit any further."
        return Solution(
            point, Stop.CONVERGED, message if problem.free else "There is no free parameter to fit."
        )
    if found.feasible and is_minimum_on_kink(problem, point):
        return Solution(point, Stop.CONVERGED, "The minimum lies on a kink, where the derivatives jump.")
    if not found.feasible:
        stop = Stop.INFEASIBLE
        message = (
            "No point was found that meets the constraints. Check that they agree with each other and with "
            "the bounds, or start from a point that meets them."
        )
    else:
        stop = Stop.STALLED
        message = (
            "The solver stopped at a point that is not stationary: a short step promises to lower the "
            f"residual by {100 * found.predicted_reduction / point.cost:.2g}%. Try another start or solver, "
            "or tighter tolerances if the model is integrated."
        )
    if problem.last_failure:
        message += f" An evaluation nearby failed: {problem.last_failure}"
    return Solution(point, stop, message)
