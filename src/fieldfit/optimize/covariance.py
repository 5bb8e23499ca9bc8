"""Standard errors, intervals and correlations from the linearization at an estimate, for every solver.

With J the weighted Jacobian, P the rows of the priors and H = JᵀJ + PᵀP, the covariance is

    H⁺ (s² JᵀJ + PᵀP) H⁺

on the directions that active bounds and constraints leave free. That is s² (JᵀJ)⁻¹ without priors, and the
posterior covariance H⁻¹ if the measurements' sigmas are right (s = 1). Under a robust loss with influence
function ψ, J and s take the factors of Huber's asymptotic covariance E[ψ²] / E[ψ']² (JᵀJ)⁻¹.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from fieldfit.base.arrays import Array
from fieldfit.base.findings import Code, CodedWarning
from fieldfit.base.parameters import Parameter
from fieldfit.optimize.algebra import column_norms, norm, triangularize
from fieldfit.optimize.estimation import Estimate
from fieldfit.optimize.identifiability import Spectrum, describe_undetermined, listed
from fieldfit.optimize.loss import Loss
from fieldfit.optimize.propagation import Propagation

STRONG_CORRELATION = 0.99
STRONG_INFLATION = 3
NORMAL_QUANTILE = 1.959963984540054


@dataclass(frozen=True)
class Linearization:
    """A fit at its estimate, in the user's units. Columns belong to the free `parameters`."""

    parameters: Sequence[Parameter]
    values: Array
    sizes: Array
    """A change in each parameter that counts as large."""
    residuals: Array
    jacobian: Array
    prior_rows: Array
    at_bound: NDArray[np.bool_]
    constraint_jacobian: Array
    """The gradients of the equalities, then of the inequalities that bind."""
    equalities: int
    accuracy: float
    noise: float


@dataclass(frozen=True)
class Uncertainty:
    """`covariance` has NaN for parameters without a standard error."""

    estimates: dict[str, Estimate]
    covariance: Array
    degrees_of_freedom: float
    warnings: list[CodedWarning]
    propagation: Propagation | None = None

    @property
    def correlation(self) -> Array:
        errors = np.sqrt(np.diag(self.covariance))
        errors = np.where(errors > 0, errors, np.nan)
        correlation: Array = (self.covariance / errors / errors[:, None]).clip(-1.0, 1.0)
        np.fill_diagonal(correlation, errors / errors)
        return correlation


def uncertainty(fit: Linearization, sigma_known: bool = False, loss: Loss | None = None) -> Uncertainty:
    """What the linearization says about each parameter."""
    names, count = [p.name for p in fit.parameters], fit.residuals.size
    influence, curvatures = loss.influence(fit.residuals) if loss else (fit.residuals, np.ones(1))
    curvature = float(curvatures.mean()) if count else 1.0
    data = triangularize(fit.jacobian, fit.residuals)[0] * math.sqrt(curvature if curvature > 0 else 1.0)
    matrix = np.vstack((data, fit.prior_rows))
    # Scaled to unit length, a column of mere noise would look like information.
    idle = (column_norms(matrix) * fit.sizes <= fit.noise) & ~fit.prior_rows.any(axis=0)
    faint = (column_norms(matrix) * fit.sizes)[idle].max(initial=0.0)
    # Exact data leave no misfit to compare with, but then an effect at the level of rounding is none.
    established = fit.noise <= 0.1 * norm(fit.residuals) or faint <= 1e-3 * fit.noise
    matrix[:, idle] = 0.0
    lengths = column_norms(matrix)
    units = np.where(lengths > 0, 1 / np.where(lengths > 0, lengths, 1.0), fit.sizes / (fit.noise or 1.0))
    matrix, constraint_jacobian = matrix * units, fit.constraint_jacobian * units

    # A bound that happens to stop a drift along a flat valley determines nothing, so it is left out here.
    unbounded = spectrum = Spectrum.of(matrix, constraint_jacobian[: fit.equalities], fit.accuracy)
    undetermined = spectrum.undetermined()
    warnings = describe_undetermined(spectrum, names, fit.values / units, idle, established)
    if fit.at_bound.any() or len(constraint_jacobian) > fit.equalities:
        spectrum = Spectrum.of(
            matrix, np.vstack((constraint_jacobian, np.eye(len(names))[fit.at_bound])), fit.accuracy
        )

    from_data, from_priors = spectrum.left[: len(data)], spectrum.left[len(data) :]
    fitted = float((from_data**2).sum()) if len(from_priors) else spectrum.singular.size
    freedom = round(count - fitted, 9)
    variance = _variance(influence, curvatures, freedom, sigma_known, loss)
    inverse = units[:, None] * spectrum.right.T / spectrum.singular
    factor = np.hstack((math.sqrt(variance) * inverse @ from_data.T, inverse @ from_priors.T))
    covariance = factor @ factor.T
    without = undetermined | fit.at_bound
    covariance[without], covariance[:, without] = np.nan, np.nan

    quantile = NORMAL_QUANTILE if sigma_known else student_quantile(freedom)
    estimates = {
        p.name: _estimate(p, float(value), math.sqrt(square), quantile, not lost, bool(bound))
        for p, value, square, lost, bound in zip(
            fit.parameters, fit.values, np.diag(covariance), undetermined, fit.at_bound, strict=True
        )
    }
    propagation = Propagation(names, factor, units, unbounded, variance, quantile)
    found = Uncertainty(estimates, covariance, freedom, warnings, propagation)
    warnings += _bound_warnings(fit, undetermined)
    if fit.at_bound.any():
        warnings += _leaning_warnings(
            fit, spectrum, Spectrum.of(matrix, constraint_jacobian, fit.accuracy), without
        )
    warnings += _variance_warnings(fit, variance, curvature, sigma_known)
    # Constraints tie parameters together by design.
    warnings += _correlation_warnings(names, found.correlation, column_norms(fit.constraint_jacobian) > 0)
    return found


@lru_cache
def student_quantile(freedom: float) -> float:
    """The 97.5% point of Student's t distribution. Importing SciPy's would take longer than a small fit."""
    if freedom < 0.5:
        return math.nan
    # With t = √ν sinh u the density is a multiple of cosh(u)^-ν, smooth enough for Simpson's rule.
    factor = math.exp(math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)) / math.sqrt(math.pi)
    weights = np.concatenate(([1.0], np.tile([4.0, 2.0], 100)[:-1], [1.0])) / 600
    u, nodes = math.asinh(NORMAL_QUANTILE / math.sqrt(freedom)), np.linspace(0.0, 1.0, weights.size)
    for _ in range(30):
        density = factor * np.cosh(u * nodes) ** -freedom
        change = float((0.475 - u * (weights @ density)) / density[-1])
        u += change
        if abs(change) < 1e-9 * u:
            break
    return math.sqrt(freedom) * math.sinh(u)


def _variance(
    influence: Array, curvatures: Array, freedom: float, sigma_known: bool, loss: Loss | None
) -> float:
    """s², for a Jacobian that carries the factor √E[ψ']. NaN if the residuals cannot tell it."""
    curvature = float(curvatures.mean()) if influence.size else 1.0
    if curvature <= 0:
        return math.nan
    if sigma_known:
        if not loss:
            return 1.0
        grid = np.linspace(-8.0, 8.0, 3201)
        density, psi = np.exp(-(grid**2) / 2), loss.influence(grid)[0]
        return float(density @ psi**2 / (density @ (grid * psi)))  # E[ψ'] = E[r ψ] for normal errors
    if freedom < 0.5:
        return math.nan
    small_sample = 1 + (1 - freedom / influence.size) * float(curvatures.var()) / curvature**2
    return small_sample**2 * float(influence @ influence) / freedom / curvature


def _estimate(
    p: Parameter, value: float, error: float, quantile: float, determined: bool, bound: bool
) -> Estimate:
    if not math.isfinite(error):
        return Estimate(value, None, None, determined, bound, unit=p.unit)
    interval = interval_around(value, quantile * error, p.transform == "log")
    return Estimate(value, error, interval, determined, bound, unit=p.unit)


def interval_around(value: float, half: float, logarithmic: bool) -> tuple[float, float]:
    if not logarithmic:
        return value - half, value + half
    factor = math.exp(half / value) if half < 700 * value else math.inf
    return value / factor, value * factor


def _bound_warnings(fit: Linearization, undetermined: NDArray[np.bool_]) -> list[CodedWarning]:
    warnings = []
    for k in np.flatnonzero(fit.at_bound).tolist():
        p, value = fit.parameters[k], fit.values[k]
        side, bound = ("lower", p.lower) if value - p.lower <= p.upper - value else ("upper", p.upper)
        consequence = "" if undetermined[k] else " It counts as fixed there and has no standard error."
        warnings.append(
            CodedWarning(Code.AT_BOUND, f"{p.name} is at its {side} bound, {bound:g}.{consequence}", [p.name])
        )
    if len(fit.constraint_jacobian) > fit.equalities:
        involved = np.flatnonzero(fit.constraint_jacobian[fit.equalities :].any(axis=0))
        names = [fit.parameters[k].name for k in involved.tolist()]
        warnings.append(
            CodedWarning(
                Code.ACTIVE_CONSTRAINT,
                "The estimate is at the limit of an inequality constraint on "
                f"{listed(names) or 'the solution'}. The standard errors take it as an equality.",
                names,
            )
        )
    return warnings


def _leaning_warnings(
    fit: Linearization, held: Spectrum, released: Spectrum, without: NDArray[np.bool_]
) -> list[CodedWarning]:
    """Where a bound ends a nearly flat valley, it lends the others a precision that the data lack."""
    small, large = (column_norms(s.right / s.singular[:, None]) for s in (held, released))
    leaning = ~without & (large > STRONG_INFLATION * small + held.cutoff)
    if not leaning.any():
        return []
    names, bounded = (
        [fit.parameters[k].name for k in np.flatnonzero(mask).tolist()] for mask in (leaning, fit.at_bound)
    )
    return [
        CodedWarning(
            Code.PRECISION_FROM_BOUND,
            f"The precision of {listed(names)} comes from the bound on {listed(bounded)} rather than from "
            f"the data: without it, the standard error would be over {STRONG_INFLATION} times as large. "
            "Trust it only if the bound is the true value.",
            names + bounded,
        )
    ]


def _variance_warnings(
    fit: Linearization, variance: float, curvature: float, sigma_known: bool
) -> list[CodedWarning]:
    if curvature <= 0:
        return [
            CodedWarning(
                Code.LOSS_SCALE,
                "Most residuals exceed the scale of the loss, so there are no standard errors. Raise the "
                "scale.",
            )
        ]
    if math.isnan(variance):
        return [
            CodedWarning(
                Code.NO_DEGREES_OF_FREEDOM,
                "No measurement is left over to estimate the noise from, so there are no standard errors. "
                "Add measurements, or give their sigma and set sigma_known.",
            )
        ]
    if len(fit.prior_rows) and not sigma_known and not 1 / 9 < variance < 9:
        return [
            CodedWarning(
                Code.PRIOR_WEIGHT,
                f"The residuals are {math.sqrt(variance):.2g} times the measurements' sigma (1 unless "
                f"given), so the priors weigh too {'much' if variance < 1 else 'little'}. Give the "
                "measurements their sigma.",
            )
        ]
    return []


def _correlation_warnings(
    names: Sequence[str], correlation: Array, tied: NDArray[np.bool_]
) -> list[CodedWarning]:
    strong = np.triu(np.abs(correlation) >= STRONG_CORRELATION, 1) & ~np.outer(tied, tied)
    pairs = sorted(np.argwhere(strong).tolist(), key=lambda pair: -abs(correlation[pair[0], pair[1]]))
    warnings = [
        CodedWarning(
            Code.STRONG_CORRELATION,
            f"{names[i]} and {names[j]} are strongly correlated ({correlation[i, j]:.4f}): the data fix a "
            "combination of them far better than either one.",
            [names[i], names[j]],
        )
        for i, j in pairs[:5]
    ]
    if len(pairs) > 5:
        warnings.append(
            CodedWarning(
                Code.STRONG_CORRELATION,
                f"The correlation matrix shows strong correlation in {len(pairs)} pairs in all.",
                [names[k] for k in np.unique(pairs)],
            )
        )
    return warnings
