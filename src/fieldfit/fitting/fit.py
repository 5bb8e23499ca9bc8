"""Fitting a problem's parameters to its data."""

import time
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Unpack

from fieldfit.core.result import Result
from fieldfit.core.scaled_problem import Callback
from fieldfit.fitting.method import MethodChoices, with_choices, with_shooting
from fieldfit.fitting.run import Plan, run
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
    numerical_error: bool | None = None,
    refine: bool = False,
    shooting: int | Sequence[float] | Mapping[str, Any] | None = None,
    starts: int | None = None,
    bootstrap: int | None = None,
    seed: int | None = None,
    scheduler: str | None = None,
    out: str | PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **method: Unpack[MethodChoices],
) -> Result:
    """Estimate the parameters. Bad input raises InputError; a failed fit is a result with that status.

    `data` replaces the problem's: a path, a DataFrame or a dict of arrays. `callback` gets each iterate, or
    the end of each of several starts, and stops the fit by returning True.

    Every fit ends with a cheap check of how far the grid and the tolerances have moved the estimates.
    `numerical_error=True` measures that by refitting instead, and False leaves it out. `refine` goes on to
    finer grids and tolerances until the numerical errors are below the statistical ones.

    `shooting` is a number of intervals for multiple shooting, or whatever `[method] shooting` takes.

    `starts` fits from that many points, on this machine's cores or at the Dask `scheduler`, and keeps the
    best. `bootstrap` refits that many resampled data sets for a second kind of interval. Both follow `seed`.

    `out` is a folder for the result, the residuals and the report. One that holds a fit is refused, unless
    `resume` is to go on with that fit or `overwrite` is to replace it.
    """
    began = time.perf_counter()
    plan = Plan(
        numerical_error=numerical_error,
        refine=refine,
        starts=starts,
        bootstrap=bootstrap,
        seed=seed,
        scheduler=scheduler,
        out=out,
        resume=resume,
        overwrite=overwrite,
        callback=callback,
    )
    return run(with_shooting(prepared(problem, data, method), shooting), plan, began)
