"""Fitting a problem's parameters to its data."""

import time
from dataclasses import replace
from os import PathLike
from typing import Any, Unpack

from numba.core import event

from fieldfit.core.optimize import estimate
from fieldfit.core.result import Result
from fieldfit.core.scaled_problem import Callback
from fieldfit.errors import InputError
from fieldfit.fitting.method import MethodChoices, method_of, with_choices
from fieldfit.fitting.objective import Objective
from fieldfit.model.problem import Problem, load


def prepared(problem: Problem | str | PathLike[str], data: Any, choices: MethodChoices) -> Problem:
    """The problem, loaded if need be, with the caller's data and methods."""
    problem = problem if isinstance(problem, Problem) else load(problem)
    return with_choices(problem if data is None else problem.changed(data=data), choices)


def fit(
    problem: Problem | str | PathLike[str],
    *,
    data: Any = None,
    callback: Callback | None = None,
    **method: Unpack[MethodChoices],
) -> Result:
    """Estimate the parameters.

    `data` replaces the problem's: a path, a DataFrame or a dict of arrays. `callback` gets each iterate, and
    stops the fit by returning True. Bad input raises InputError; a failed fit is a result with that status.
    """
    began = time.perf_counter()
    problem = prepared(problem, data, method)
    objective = Objective(problem, method_of(problem))
    result = solve(objective, callback)
    setup = time.perf_counter() - began - result.seconds["fit"]
    return replace(result, seconds={**result.seconds, "setup": setup})


def solve(objective: Objective, callback: Callback | None = None) -> Result:
    """Run the solver from the problem's start."""
    problem, method = objective.problem, objective.method
    loading: list[float] = []
    evaluations = objective.evaluations
    try:
        # An integrator is loaded or compiled on its first call, and that is set-up.
        with event.install_timer("numba:compiler_lock", loading.append):
            result = estimate(
                objective,
                list(problem.parameters.values()),
                method.solver,
                sigma_known=objective.sigma_known,
                loss=objective.loss,
                callback=callback,
            )
    except InputError as error:
        raise InputError(error.message, error.key, error.file or problem.file) from None
    return replace(
        result,
        counts={**result.counts, "rhs": objective.evaluations - evaluations},
        seconds={"setup": sum(loading), "fit": result.seconds["fit"] - sum(loading)},
        method=method.to_dict(),
        warnings=[*objective.warnings(), *result.warnings],
    )
