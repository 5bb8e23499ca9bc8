"""The stages that compare laws: regressions on a field, and the final fits to the measurements."""

import json
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fieldfit.core.result import Result
from fieldfit.core.values import Array
from fieldfit.identify.case import Case
from fieldfit.identify.cgne import Progress
from fieldfit.identify.experiment import Experiment
from fieldfit.identify.fits import Field, aic, fit_to_data, regress, screen, with_numerical_errors
from fieldfit.identify.physics import Law
from fieldfit.identify.result import Candidate
from fieldfit.identify.stages import Content, Stages


def regressions(
    case: Case, stages: Stages, stage: str, field: Field, earlier: dict[str, Result]
) -> dict[str, Result]:
    def compute(law: Law, _: Progress) -> tuple[Result, float]:
        return regress(law, field, case.settings, earlier.get(law.name)), math.nan

    return {law.name: _staged(case, stages, stage, law, compute)[0] for law in case.laws}


def ranking(case: Case, fits: dict[str, Result]) -> list[dict[str, Any]]:
    """The regressions, best first."""
    rows = []
    for law in case.laws:
        fit = fits[law.name]
        score, misfit = _scores(law, fit.residual, fit.measurements)
        rows.append(
            {"name": law.name, "aic": score, "rms": misfit, "status": fit.status, "parameters": fit.values}
        )
    return sorted(rows, key=lambda row: _order(row["aic"]))


def final_fits(
    experiment: Experiment, stages: Stages, regressed: dict[str, Result]
) -> tuple[list[Candidate], Array]:
    """Every law against the measurements, best first; and the discretization's errors in those."""
    case, sigma = experiment.case, experiment.case.noise or 1.0
    screened = {
        law.name: _staged(
            case, stages, "screening", law, lambda law, _: screen(experiment, law, regressed[law.name])
        )
        for law in case.laws
    }
    laws = sorted(case.laws, key=lambda law: screened[law.name][1])
    finalists = [law for law in laws[: case.settings.finalists] if screened[law.name][0].status != "failed"]
    errors = np.zeros((0, experiment.measured.size))

    def estimate_errors(law: Law, values: dict[str, float]) -> Array:
        found = stages.run(
            "errors", _inputs(case, law), lambda _: {"errors": experiment.discretization_errors(law, values)}
        )
        return np.asarray(found["errors"])

    def compute(law: Law, progress: Progress) -> tuple[Result, float]:
        nonlocal errors
        fit = fit_to_data(experiment, law, screened[law.name][0].values, progress)
        if law is finalists[0]:  # the solutions of rival laws are alike, and so are their errors
            errors = estimate_errors(law, fit.values)
        return with_numerical_errors(fit, errors / sigma)

    candidates = []
    for law in laws:
        fit, refined = screened[law.name][0], math.nan
        if law in finalists:
            fit, refined = _staged(case, stages, "fit", law, compute, _inputs(case, finalists[0]))
            errors = errors if len(errors) else estimate_errors(law, fit.values)
        score, misfit = _scores(law, fit.residual * sigma**2, fit.measurements)
        candidates.append(
            Candidate(
                law.name,
                law.text,
                score,
                _scores(law, refined * sigma**2, fit.measurements)[0],
                misfit,
                law in finalists,
                fit,
            )
        )
    return sorted(candidates, key=lambda candidate: _order(candidate.aic)), errors


def _scores(law: Law, squares: float, count: int) -> tuple[float, float]:
    if math.isnan(squares):
        return math.nan, math.nan
    return aic(squares, count, len(law.free)), math.sqrt(squares / count)


def _order(score: float) -> float:
    return math.inf if math.isnan(score) else score


def _inputs(case: Case, law: Law) -> list[Any]:
    settings = case.settings
    return [
        case.digest,
        law.text,
        law.parameters,
        settings.starts,
        settings.seed,
        settings.substeps,
        settings.solver.to_dict(),
    ]


def _staged(
    case: Case,
    stages: Stages,
    stage: str,
    law: Law,
    compute: Callable[[Law, Progress], tuple[Result, float]],
    more_inputs: Any = None,
) -> tuple[Result, float]:
    """A fit and a figure that goes with it. Computed or loaded, they pass through their saved form."""

    def packed(progress: Progress) -> Content:
        fit, figure = compute(law, progress)
        return {"fit": json.dumps(replace(fit, name=law.name).to_dict()), "figure": figure}

    content = stages.run(stage, [_inputs(case, law), more_inputs], packed, law.name)
    return Result.from_dict(json.loads(str(content["fit"]))), float(content["figure"])
