"""All that is said of a fit without solving the model again."""

import hashlib
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fieldfit.base.internal import internal
from fieldfit.data.fitted import Fitted
from fieldfit.fitting.derived import derived
from fieldfit.fitting.diagnostics import residual_warnings
from fieldfit.fitting.objective import Objective
from fieldfit.optimize.estimation import Estimation
from fieldfit.optimize.likelihood import log_likelihood
from fieldfit.optimize.significance import ranking


def assess_fit(objective: Objective, result: Estimation) -> Estimation:
    """`result` is the latest that `solve` gave for `objective`."""
    if result.residuals is None:
        return result
    series, spread = objective.series(result.residuals), internal(result).propagation
    result = replace(
        result,
        series=series,
        derived=derived(objective.problem, result),
        significance=ranking(result.parameters, spread) if spread else [],
        log_likelihood=_log_likelihood(objective, result),
        data_digest=_digest(series.values()),
    )
    if not result.converged:
        return result
    found = residual_warnings(result, objective.sigma_known, objective.loss is not None)
    return replace(result, warnings=[*result.warnings, *found])


def _log_likelihood(objective: Objective, result: Estimation) -> float | None:
    """Unless the sigmas are known, their common factor takes its most likely value."""
    if objective.loss or not (objective.sigma_known or result.residual):
        return None
    variance, log_weights = 1.0 if objective.sigma_known else None, float(np.log(objective.weights).sum())
    return log_likelihood(result.residual, result.measurements, variance, log_weights)


def _digest(all_series: Iterable[Fitted]) -> str:
    """Names and the order of rows play no part."""
    digests = []
    for series in all_series:
        table = np.vstack([series.measured, *series.positions.values(), series.times]) + 0.0  # no -0.0
        if (series.times[1:] == series.times[:-1]).any():
            table = table[:, np.lexsort(table)]
        digests.append(hashlib.sha256(table.astype("<f8").tobytes()).digest())
    return hashlib.sha256(b"".join(sorted(digests))).hexdigest()
