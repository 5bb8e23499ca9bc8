"""Whether the grid or the tolerances shape a design, by a second opinion at its controls."""

import numpy as np

from fieldfit.base.errors import ComputationError
from fieldfit.base.findings import Code, CodedWarning
from fieldfit.design.descent import Point
from fieldfit.design.objective import Rejected, Trial
from fieldfit.design.task import Task
from fieldfit.fitting.numerical_error.resolution import Resolution
from fieldfit.fitting.numerical_error.second_opinion import (
    coarse_atol,
    error_unknown,
    extrapolation,
    imbalance_warnings,
    second_grid,
    second_opinion,
)

_ALLOWED = 0.1  # of the criterion


def check_design(task: Task, best: Point) -> tuple[dict[str, float | None] | None, list[CodedWarning]]:
    """The errors of the criterion, as a share, and of the chosen samples, in sigmas. Also the warnings."""
    forecast = task.objective.forecast
    unknowns = forecast.last_run[0].unknowns
    here = Resolution.of_method(task.problem, forecast.tried[-1], bool(unknowns))
    if not (here.points or unknowns):
        return {"criterion": 0.0, "samples": 0.0}, []

    def solve(there: Resolution) -> tuple[Task, Trial]:
        other = Task(*there.settings(task.problem))
        try:
            return other, other.objective.trial(best.trial.controls)
        except Rejected as error:
            raise ComputationError(f"at {there} the model fails: {error}") from None

    try:
        tried = forecast.tried if unknowns else []
        there, (other, trial) = second_opinion(here, second_grid(here, forecast.last_run[:1]), tried, solve)
    except Exception as error:  # a stranger's plugin may raise anything, and the design must stand
        return None, [error_unknown(error)]
    factor, chosen = abs(extrapolation(here, there)), task.sampling.shares(best.weights) > 0
    first, second = task.objective.value(best.trial, best.weights), other.objective.value(trial, best.weights)
    share = factor * abs(first / second - 1) if first and second else 0.0 if first == second else np.inf
    misses = ((best.trial.values - trial.values) / trial.sigma)[chosen]
    sigmas = factor * float(np.sqrt(np.mean(misses**2))) if misses.size else 0.0
    run = other.objective.forecast.last_run
    warnings = imbalance_warnings([forecast.last_run[1], run[1]]) + forecast.jump_warnings()
    if share > _ALLOWED or sigmas > 1:
        cause = (
            coarse_atol(here, [run], 1e-3) or f"Use {'more --points or ' * bool(here.points)}a lower --rtol."
        )
        message = (
            f"The {'grid or the ' * bool(here.points)}tolerance is shaping the design ({here}). Judging by a "
            f"solution at {there}, the criterion is off by {share:.0%}, and the samples by {sigmas:.2g} "
            f"sigma. {cause}"
        )
        warnings.insert(0, CodedWarning(Code.NUMERICAL_ERROR, message))
    return {"criterion": share, "samples": sigmas}, warnings
