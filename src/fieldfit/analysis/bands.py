"""How far the fitted curves can be trusted, point by point."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fieldfit.core.result import Result
from fieldfit.core.values import Array
from fieldfit.errors import ComputationError, InputError
from fieldfit.fitting.simulate import simulate
from fieldfit.shooting.options import STRAYS


@dataclass(frozen=True)
class Band:
    """An observable at the estimate, shaped as `simulate` gives it. Ends are NaN where they are unknown."""

    times: Array
    positions: dict[str, Array]
    value: Array
    confidence: tuple[Array, Array]
    """The lower and upper end of the 95% interval for the true value."""
    prediction: tuple[Array, Array] | None
    """Likewise for a new measurement. None if the observable has no data to tell its noise."""


def bands(result: Result, times: ArrayLike | None) -> dict[str, Band]:
    if result._problem is None:
        raise InputError("bands need the model, which this result does not hold. Call fieldfit.fit first.")
    if STRAYS in result.warnings:
        raise ComputationError("bands need a simulation, which strays from this fit. Use its series or plot.")
    simulated = simulate(result._problem, times, result.values, sensitivities=True)
    found = {}
    for name, value in simulated.observables.items():
        slopes = np.array([slope.ravel() for slope in simulated.sensitivities[name].values()])
        narrow, wide = (
            half.reshape(value.shape) for half in half_widths(result, name, value.ravel(), slopes.T)
        )
        found[name] = Band(
            simulated.times,
            simulated.positions.get(name, {}),
            value,
            (value - narrow, value + narrow),
            (value - wide, value + wide) if name in result.series else None,
        )
    return found


def half_widths(result: Result, name: str, values: Array, gradients: Array | None) -> tuple[Array, Array]:
    """Of the confidence and the prediction band. `gradients` has a column for each free parameter."""
    propagation, unknown = result._propagation, np.full(len(values), np.nan)
    if propagation is None or gradients is None:
        return unknown, unknown
    errors = propagation.errors(gradients, leeway=0.01)
    noise = result.series[name]._noise.typical().sigma(values) if name in result.series else unknown
    return propagation.quantile * errors, propagation.quantile * np.hypot(
        errors, propagation.variance**0.5 * noise
    )
