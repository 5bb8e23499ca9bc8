"""What the residuals say about the assumptions behind the standard errors, in plain words.

Each test shares its rate of false alarms among all series of a fit, and keeps quiet about effects too small
to matter.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.findings import Code, CodedWarning
from fieldfit.data.fitted import Fitted
from fieldfit.optimize.algebra import norm
from fieldfit.optimize.estimation import Estimation

FALSE_ALARMS = 0.005
CLOSE_FIT = 1e-3
"""A misfit below this share of the data's range is rounding or numerical error: smooth, but harmless."""


def residual_warnings(result: Estimation, sigma_known: bool, robust: bool) -> list[CodedWarning]:
    level, warnings = FALSE_ALARMS / len(result.series), []
    for name, series in result.series.items():
        warnings += _vanishing_noise(name, series)
        signal = np.minimum(np.abs(series.measured), np.ptp(series.measured) or np.inf)
        if norm(series.weighted_residuals) > CLOSE_FIT * norm(signal / series.sigma):
            warnings += _runs(name, series, level) or _spread(name, series, level / 5)
    if sigma_known and not robust:
        warnings += _scatter(result.residual, result.degrees_of_freedom)
    return warnings


def _tail(z: float) -> float:
    """The chance that a standard normal number exceeds z."""
    return 0.5 * math.erfc(z / math.sqrt(2))


def _neighbours(series: Fitted) -> Iterator[tuple[str, Array, Array]]:
    """For each axis, the pairs of residuals that follow each other along it at the same other coordinates."""
    first = "time" if series.times[0] < series.times[-1] else "the rows"
    axes: Mapping[str, Array] = {first: series.times, **series.positions}
    residuals, any_lines = series.weighted_residuals, False
    for axis, along in axes.items() if series.positions else ():
        others = [values for name, values in axes.items() if name != axis]
        order = np.lexsort([along, *others])
        same = np.all([values[order[1:]] == values[order[:-1]] for values in others], axis=0)
        if same.sum() >= len(order) / 3:
            any_lines = True
            yield axis, residuals[order[:-1][same]], residuals[order[1:][same]]
    if not any_lines:
        yield first, residuals[:-1], residuals[1:]


def _runs(name: str, series: Fitted, level: float) -> list[CodedWarning]:
    """Lag-one correlation. Normalized by its own terms, it holds for noise of any and of varying size."""
    for axis, first, second in _neighbours(series):
        first, second = (np.sign(r) * np.abs(r) ** 0.5 for r in (first, second))  # so that no few dominate
        products = first * second
        if not products.any() or products.sum() < 0.15 * norm(first) * norm(second):
            continue
        if _tail(products.sum() / norm(products)) < level / (1 + len(series.positions)):
            return [
                CodedWarning(
                    Code.AUTOCORRELATION,
                    f"The residuals of {name} are not random: along {axis}, {(products > 0).sum()} of "
                    f"{np.count_nonzero(products)} neighbours lie on the same side of the fit, where half "
                    "would by chance. The model misses something or the errors are correlated, so the "
                    "standard errors are too small.",
                    [name],
                )
            ]
    return []


def _spread(name: str, series: Fitted, level: float) -> list[CodedWarning]:
    """Spearman's correlation between the sizes of residuals and of fitted values."""
    sizes, misfits = np.abs(series.fitted), np.abs(series.weighted_residuals)
    sizes, misfits = sizes[misfits > 0], misfits[misfits > 0]
    if len(sizes) < 20 or not np.ptp(sizes) > 0.5 * sizes.max():
        return []
    correlation = np.corrcoef(sizes.argsort().argsort(), misfits.argsort().argsort())[0, 1]
    if abs(correlation) < 0.3 or _tail(abs(correlation) * math.sqrt(len(sizes) - 1)) > level / 2:
        return []
    if correlation > 0:
        trend = f"grow with its value, so large values weigh too much. Give {name} a relative_sigma"
    else:
        trend = f"are largest where its value is small, so small values weigh too much. Give {name} a sigma"
    return [
        CodedWarning(
            Code.UNEQUAL_VARIANCE, f"The weighted residuals of {name} {trend}, or a larger one.", [name]
        )
    ]


def _vanishing_noise(name: str, series: Fitted) -> list[CodedWarning]:
    vanishing = (np.abs(series.fitted) < series.noise.floor) & (series.noise.absolute == 0)
    if not vanishing.any():
        return []
    return [
        CodedWarning(
            Code.VANISHING_NOISE,
            f"The noise of {name} is purely relative, but the fit is near zero at {vanishing.sum()} of its "
            "measurements, which would then be exact. Give it a sigma as well.",
            [name],
        )
    ]


def _scatter(squares: float, freedom: float) -> list[CodedWarning]:
    """The chi-squared test, in the normal approximation of Wilson and Hilferty."""
    if freedom < 1:
        return []
    ratio, variance = math.sqrt(squares / freedom), 2 / (9 * freedom)
    z = (ratio ** (2 / 3) - 1 + variance) / math.sqrt(variance)
    if 0.8 < ratio < 1.25 or _tail(abs(z)) > FALSE_ALARMS / 5:
        return []
    return [
        CodedWarning(
            Code.SIGMA_MISMATCH,
            f"The residuals are {ratio:.2g} times the stated sigma, so the standard errors are too "
            f"{'small' if ratio > 1 else 'large'}. Check the sigma and the model, or remove sigma_known.",
        )
    ]
