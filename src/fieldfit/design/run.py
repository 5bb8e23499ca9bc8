"""Designing an experiment, from the problem to the saved plan."""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.errors import ComputationError
from fieldfit.base.findings import Code, CodedWarning
from fieldfit.design.checks import TOLERATED_GAP, error_off_kinks, robustness
from fieldfit.design.descent import Descent, Point
from fieldfit.design.folder import require_vacant, save
from fieldfit.design.numerical_error import check_design
from fieldfit.design.objective import Rejected, Trial
from fieldfit.design.options import idle_options
from fieldfit.design.result import Design
from fieldfit.design.search import search
from fieldfit.design.task import Task
from fieldfit.fitting.method import MethodChoices, prepare_problem
from fieldfit.fitting.numerical_error.second_opinion import is_wanted
from fieldfit.model.problem import Problem
from fieldfit.output.folder import OutputFolder
from fieldfit.output.json_values import strict_json


def design_experiment(
    problem: Problem | str | PathLike[str],
    *,
    data: Any = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    numerical_error: bool | None = None,
    **method: Unpack[MethodChoices],
) -> Design:
    """The best controls and samples within the problem's `[design]`, if its start values are the truth.

    Args:
        problem: A `Problem`, the path of its file, or a name from `fieldfit list`.
        data: In place of the problem's earlier measurements.
        out: A folder for the plan, its empty data sheet and the report.
        overwrite: Replace the plan in `out`.
        numerical_error: False leaves out the second solution, from which the error is estimated.
        **method: As for `fit`. A `solver` is only written into the plan, and draws a warning.

    Raises:
        InputError: The input is wrong.
        ComputationError: The start cannot be simulated.
    """
    problem, folder = prepare_problem(problem, data, method), None if out is None else Path(out)
    given = [key for key, value in {**method, "data": data}.items() if value is not None]
    return run(problem, folder, overwrite, numerical_error=is_wanted(numerical_error), given=given)


def run(
    problem: Problem,
    out: Path | None,
    overwrite: bool,
    show: Callable[[str], None] = lambda _: None,
    numerical_error: bool = True,
    given: Collection[str] = (),
) -> Design:
    """`given` names the options with which the caller has changed the problem."""
    began, task = time.perf_counter(), Task(problem)
    folder = None if out is None else OutputFolder(out, overwrite=bool(overwrite))
    if folder:
        require_vacant(folder, task)
    objective, name = task.objective, task.objective.criterion.name

    def report(point: Point) -> None:
        value = objective.value(point.trial, point.weights)
        show(f"iteration {descent.iterations}, {name} = {value or np.inf:.5g}")

    try:
        start = objective.trial(task.controls.start)
        first, *others = _starts(task, start)
        gradients = objective.gradients(first) if task.controls else None
    except Rejected as error:
        raise ComputationError(
            f"{problem.file or problem.name}: at the start of the design, {error}"
        ) from None
    descent = Descent(objective, first, gradients, task.max_iterations, report)
    before = descent.point(start, task.sampling.spread(task.sampling.even()))
    best, relaxed = min(
        (search(descent, trial) for trial in (first, *others)), key=lambda found: found[0].rank
    )
    best = before if before.rank < best.rank else best
    show("checking the design")
    objective.trial(best.trial.controls)  # the grid is judged at the last simulation
    warnings, paused = task.warnings(), time.perf_counter()
    warnings += idle_options(task, [*given, *["overwrite"] * bool(overwrite)], folder is not None)
    errors, doubts = check_design(task, best) if numerical_error else (None, [])
    checking = time.perf_counter() - paused
    gap = error_off_kinks(objective, first, gradients) if gradients else None
    points = {"start": before, "optimum": best}
    shifted = robustness(task, {label: (p.trial.controls, p.weights) for label, p in points.items()})
    values = {
        label: objective.value(p.trial, p.weights) if p else None
        for label, p in (points | {"relaxed": relaxed}).items()
    }
    parameters, correlation = _errors(task, points)
    status, message = _verdict(descent, best, parameters, values["optimum"])
    design = Design(
        status=status,
        message=message,
        criterion={"name": name, **values},
        controls=task.controls.settings(best.trial.controls),
        samples=_samples(task, best),
        parameters=parameters,
        correlation=correlation,
        robustness=shifted,
        derivative_error=gap,
        counts={"iterations": descent.iterations, **objective.counts},
        method={
            kind: choice
            for kind, choice in objective.forecast.tried[-1].to_dict().items()
            if kind != "solver"
        },
        numerical_error=errors,
        seconds={"design": time.perf_counter() - began - checking}
        | ({"numerical_error": checking} if numerical_error else {}),
        warnings=[*doubts, *warnings, *_diagnostics(name, gap, shifted if before.violation == 0 else {})],
    )
    if folder:
        save(folder, task, design, _samples(task, before))
    return design


def _starts(task: Task, start: Trial) -> Iterator[Trial]:
    """The problem's controls, then seeded random ones. At a singular design the gradient shows no way out."""
    objective, random, count = task.objective, np.random.default_rng(0), 0
    if not task.controls or objective.value(start, task.sampling.even()):
        count += 1
        yield start
    for _ in range(10 * task.starts if task.controls else 0):
        with suppress(Rejected):
            if count < task.starts:
                yield objective.trial(random.uniform(size=len(task.controls)))
                count += 1
    if not count:
        yield start


def _errors(task: Task, points: dict[str, Point]) -> tuple[dict[str, Any], list[list[float | None]]]:
    if not task.units:
        return {}, []
    objective, parameters = task.objective, {**task.problem.parameters, **task.model.parameters}
    covariances = {
        k: objective.criterion.covariance(objective.information(p.trial, p.weights))
        for k, p in points.items()
    }
    deviations: dict[str, Array] = {label: np.sqrt(c.diagonal()) for label, c in covariances.items()}
    found = {
        name: {"value": parameters[name].start, "std_error": {k: unit * d[i] for k, d in deviations.items()}}
        for i, (name, unit) in enumerate(task.units.items())
    }
    with np.errstate(invalid="ignore"):
        correlation = covariances["optimum"] / np.outer(deviations["optimum"], deviations["optimum"])
    return strict_json(found), strict_json(correlation)


def _samples(task: Task, point: Point) -> list[dict[str, Any]]:
    sampling, found = task.sampling, []
    rows = {sampling.last[row]: row for row in np.flatnonzero(sampling.shares(point.weights))}
    for schedule in sampling.schedules:
        for (moment, place), index in np.ndenumerate(schedule.indices):
            if index in rows:
                found.append(
                    {
                        "observable": schedule.name,
                        "t": float(schedule.times[moment]),
                        "position": {axis: float(column[place]) for axis, column in schedule.columns.items()},
                        "expected": float(point.trial.values[rows[index]]),
                        "sigma": float(point.trial.sigma[rows[index]]),
                    }
                )
    return sorted(found, key=lambda sample: sample["t"])


def _verdict(
    descent: Descent, best: Point, parameters: dict[str, Any], value: float | None
) -> tuple[str, str]:
    if best.violation:
        key = descent.objective.forecast.constraints[descent.violations(best.trial).argmax()].key
        return "infeasible", f"No design was found that meets {key}. Loosen it, or start from one that does."
    if not value:
        lost = ", ".join(name for name, p in parameters.items() if p["std_error"]["optimum"] is None)
        aim = f"determines {lost}" if parameters else "tells the two models apart"
        return "singular", f"No design was found that {aim}. Allow more samples, observables or controls."
    if best.trouble:
        return "stopped", f"The search stopped before it converged. {best.trouble}"
    return "converged", "The search has converged to a local optimum."


def _diagnostics(
    name: str, gap: float | None, shifted: dict[str, list[dict[str, Any]]]
) -> Iterator[CodedWarning]:
    if gap is not None and gap > TOLERATED_GAP:
        yield CodedWarning(
            Code.WRONG_DERIVATIVES,
            f"the derivatives by the controls are {gap:.0%} off their difference quotients, so a better "
            "design may exist. Tighten rtol.",
        )
    sign = -1 if name == "discrimination" else 1
    for parameter, cases in shifted.items():
        for case in cases:
            if case["start"] and (
                case["optimum"] is None or sign * (case["optimum"] / case["start"] - 1) > 0.05
            ):
                yield CodedWarning(
                    Code.DESIGN_NOT_ROBUST,
                    f"if {parameter} is {case['value']:g} in truth, the design does worse than the start.",
                    [parameter],
                )
                break
