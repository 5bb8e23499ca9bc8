"""Numerical errors beside the statistical ones, and the warning if they are the larger.

Two things are asked. Each parameter should be off by less than its standard error. And the fitted values
should be off by less than the noise, for a combination of parameters may be far better determined than any
one of them, and a fit that holds only on its own grid says nothing about the model.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fieldfit.base.errors import FieldfitError
from fieldfit.base.findings import Code, CodedWarning, finding_of, has_code
from fieldfit.base.internal import internal
from fieldfit.fitting.derived import quantities
from fieldfit.fitting.numerical_error.estimates import Share, linearized, refitted
from fieldfit.fitting.numerical_error.resolution import Resolution, unknowns
from fieldfit.fitting.numerical_error.second_opinion import error_unknown, time_remedy
from fieldfit.fitting.objective import Objective
from fieldfit.optimize.algebra import norm
from fieldfit.optimize.estimation import Estimate, Estimation
from fieldfit.optimize.identifiability import listed, no_effect
from fieldfit.optimize.numerical_check import ErrorSource, NumericalCheck

NEGLIGIBLE = 1e-5
"""A relative error that is fine whatever the noise: exact data have none to compare with."""
_WITHOUT_NOISE = 0.01  # the relative error allowed where the noise cannot be estimated
_MOST_NAMED = 4


def measure_errors(
    objective: Objective, result: Estimation, full: bool, progress: Callable[[str], None]
) -> list[Share] | CodedWarning:
    """The shares of the error, or why they cannot be had. A converged fit is never lost over this."""
    progress("checking the numerical error")
    try:
        shares = list(refitted(objective, result, progress)) if full else linearized(objective, result)
    except Exception as error:  # a stranger's plugin may raise anything, and a grid may not fit in memory
        return error_unknown(error)
    finite = all(np.isfinite(s.parameters).all() and np.isfinite(s.residuals).all() for s in shares)
    return shares if finite else error_unknown("the change in the estimates is not finite.")


def judge_errors(
    objective: Objective,
    result: Estimation,
    shares: Sequence[Share] | CodedWarning,
    full: bool,
    remedy: str = "",
) -> Estimation:
    """The assessed result with its numerical errors and what has to be said of them."""
    if isinstance(shares, CodedWarning):
        return replace(result, warnings=[shares, *result.warnings])
    here, notes = Resolution.of(objective), [warning for share in shares for warning in share.warnings]
    if internal(objective.problem).experiments[0].model.coordinates and not here.points:
        name = objective.method.discretizer.name
        notes.append(
            CodedWarning(
                Code.NUMERICAL_ERROR_INCOMPLETE,
                f"The numerical errors leave out the grid: the discretizer '{name}' has no `points`.",
            )
        )
    if not shares:
        idle = [
            CodedWarning(
                Code.UNUSED_OPTION,
                "There is no numerical error to estimate: no grid or tolerance can be refined.",
                ["numerical_error"],
            )
        ]
        return replace(result, warnings=[*result.warnings, *(notes or (idle if full else []))])
    parts = [dict(zip(objective.free, share.parameters.tolist(), strict=True)) for share in shares]
    result = _with_errors(objective, result, parts)
    too_large = [n for n, e in result.parameters.items() if (e.numerical_error or 0.0) > _allowed(e)]
    moved = np.sum([share.residuals for share in shares], axis=0)
    unlike = norm(moved) > _allowed_in_values(objective, result)
    known = [name for name, e in result.parameters.items() if e.numerical_error is not None]
    sources = [
        ErrorSource(share.name, str(share.resolution), {name: part[name] for name in known})
        for share, part in zip(shares, parts, strict=True)
    ]
    method = "refitted" if full else "linearized"
    hidden = [name for share in shares for name in share.hidden]
    check = NumericalCheck(
        method,
        str(here),
        sources,
        too_large + hidden,
        not (too_large or hidden or unlike or has_code(notes, Code.IMBALANCE)),
    )
    if too_large or hidden or unlike:
        evidence = [_comparison(result, too_large)] if too_large else []
        worst = max(shares, key=lambda share: excess(objective, result, share))
        if hidden:
            evidence.append(f"The numerical error hides that the data determine {listed(hidden)}.")
        if unlike:
            evidence.append(
                f"The numerical error of the fitted values is above the noise: at {worst.resolution}, the "
                f"same estimates have a residual of {worst.squares:.2g}, not {result.residual:.2g}."
            )
        culprit = worst.name.replace(" and ", " or the ")
        advice = f"Fit with --refine, or with {'more --points or ' * bool(here.points)}a lower --rtol."
        if in_time := _time_share(objective, result, worst):
            culprit, advice = "tolerance", time_remedy(here, objective.method, in_time.runs)
        remedy = f"{remedy} {advice * bool(in_time)}".strip() or advice
        result = replace(result, warnings=_without_claims(result.warnings, hidden))
        notes.insert(
            0,
            CodedWarning(
                Code.NUMERICAL_ERROR,
                f"The {culprit} is shaping the answer ({here}). {' '.join(evidence)} {remedy}",
                check.too_large,
            ),
        )
    return replace(result, numerical_check=check, warnings=[*notes, *result.warnings])


def _time_share(objective: Objective, result: Estimation, share: Share) -> Share | None:
    """The share of the time integration alone, if that is too large by itself."""
    if share.name == "tolerance" or share.coordinate or not unknowns(objective):
        return share if share.name == "tolerance" else None
    try:
        (alone,) = linearized(objective, result, same_grid=True)
    except FieldfitError:
        return None
    return (
        alone if excess(objective, result, alone) >= max(1.0, excess(objective, result, share) / 3) else None
    )


def _without_claims(warnings: Sequence[CodedWarning], hidden: Sequence[str]) -> list[CodedWarning]:
    """Less what has been said of parameters that do have an effect."""
    kept = []
    for warning in warnings:
        finding = finding_of(warning)
        if finding.code not in (Code.NO_EFFECT, Code.NUMERICAL_ERROR) or set(finding.about).isdisjoint(
            hidden
        ):
            kept.append(warning)
        elif idle := [name for name in finding.about if name not in hidden]:
            kept.append(no_effect(idle))
    return kept


def excess(objective: Objective, result: Estimation, share: Share) -> float:
    """The largest ratio of one source's errors to what is allowed of all."""
    if share.hidden:
        return math.inf
    estimates = [result.parameters[name] for name in objective.free]
    ratios = [abs(error) / _allowed(e) for e, error in zip(estimates, share.parameters, strict=True)]
    return float(max([*ratios, norm(share.residuals) / _allowed_in_values(objective, result)]))


def _with_errors(
    objective: Objective, result: Estimation, parts: Sequence[Mapping[str, float]]
) -> Estimation:
    def with_error(estimate: Estimate, partials: Mapping[str, float]) -> Estimate:
        errors = [sum(derivative * part[name] for name, derivative in partials.items()) for part in parts]
        if not estimate.identifiable or not np.isfinite(errors).all():
            return estimate
        # Sources may cancel, but none is known well enough to count on that.
        return replace(estimate, numerical_error=max(abs(sum(errors)), max(map(abs, errors)) / 3))

    derived = {
        name: with_error(result.derived[name], {n: s.value(result.values) for n, s in q.gradient().items()})
        for name, q in quantities(objective.problem).items()
    }
    free = {name: with_error(result.parameters[name], {name: 1.0}) for name in objective.free}
    return replace(result, parameters=result.parameters | free, derived=derived)


def _noise(result: Estimation) -> float:
    """The size of a weighted residual, or NaN."""
    return math.sqrt(spread.variance) if (spread := internal(result).propagation) else math.nan


def _allowed(estimate: Estimate) -> float:
    if not estimate.identifiable or estimate.at_bound:
        return math.inf
    error = _WITHOUT_NOISE * abs(estimate.value) if estimate.std_error is None else estimate.std_error
    return max(error, NEGLIGIBLE * abs(estimate.value), 1e-300)


def _allowed_in_values(objective: Objective, result: Estimation) -> float:
    size, noise = objective.signal, _noise(result) * result.measurements**0.5
    if math.isnan(noise):
        noise = max(result.residual**0.5, _WITHOUT_NOISE * size)
    return max(noise, NEGLIGIBLE * size, 1e-300)


def _comparison(result: Estimation, names: Sequence[str]) -> str:
    def stated(name: str) -> str:
        estimate = result.parameters[name]
        against = "" if estimate.std_error is None else f" against {estimate.std_error:.2g}"
        return f"{name} ({estimate.numerical_error:.2g}{against})"

    shown = [stated(name) for name in names[:_MOST_NAMED]]
    shown += [f"{len(names) - _MOST_NAMED} more"] if names[_MOST_NAMED:] else []
    limit = f"{_WITHOUT_NOISE:.0%} of the value" if math.isnan(_noise(result)) else "the standard error"
    return f"The numerical error is above {limit} for {listed(shown)}."
