"""Simulated data and their reference fit, chosen so that the fit deserves no warning at all."""

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import rankdata


def unremarkable_noise(random, curve):
    """Standard normal noise that shows no pattern by chance, whole or in either half."""
    parts = [slice(None), slice(curve.size // 2), slice(curve.size // 2, None)]
    while True:
        noise = random.standard_normal(curve.size)
        if all(_correlation(noise[part][1:], noise[part][:-1]) < 0.15 for part in parts) and all(
            abs(_correlation(rankdata(abs(noise[part])), rankdata(curve[part]))) < 0.25 for part in parts
        ):
            return noise


def reference_fit(residuals, truth, start):
    """The estimates and their standard errors, or None if they would not make a fair test."""
    # Each parameter is in units of its true value, so that one difference step suits all.
    found = least_squares(lambda q: residuals(q * truth), start / truth, diff_step=1e-6, gtol=None)
    estimates = found.x * truth
    covariance = _covariance(residuals, estimates)
    errors = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(errors, errors) - np.eye(truth.size)
    determined = np.all(errors < 0.15 * estimates) and abs(correlation).max() < 0.97
    if not (found.success and determined and np.all(abs(estimates - truth) < 4 * errors)):
        return None
    # A kink may part two minima that are less than a standard error apart.
    for side in (-1, 1):
        other = least_squares(
            lambda q: residuals(q * truth), (estimates + side * errors) / truth, diff_step=1e-6
        )
        if np.any(abs(other.x * truth - estimates) > 0.1 * errors):
            return None
    # Near a kink, estimates that are both right could have different standard errors.
    shifts = [side * shift for shift in (errors, *np.diag(errors)) for side in (-0.3, 0.3)]
    nearby = [np.diag(_covariance(residuals, estimates + shift)) for shift in shifts]
    return (estimates, errors) if np.allclose(np.sqrt(nearby), errors, rtol=0.05, atol=0) else None


def _covariance(residuals, values):
    steps = np.diag(1e-5 * values)
    jacobian = np.array([(residuals(values + h) - residuals(values - h)) / (2 * h.sum()) for h in steps])
    misfit = residuals(values)
    return misfit @ misfit / (misfit.size - values.size) * np.linalg.inv(jacobian @ jacobian.T)


def _correlation(a, b):
    return np.corrcoef(a, b)[0, 1] if np.ptp(b) else 0.0
