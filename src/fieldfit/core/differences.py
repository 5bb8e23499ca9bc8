"""Second-order difference Jacobians of plain functions, which never leave the bounds.

Three values along a parameter give its slope and, in their second difference, a warning: if that is not
small beside the first difference, the step is too long for the curvature or too short for the rounding.
The step is then changed by factors of 30 for as long as that helps.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fieldfit.core.solver import norm
from fieldfit.core.values import Array, Failure, Parameter

DIFFERENCE_ACCURACY = 1e-9
RELATIVE_STEP = 6e-6
"""The cube root of the machine precision, which balances truncation against rounding."""
ROUGHNESS = 1e-4

Function = Callable[[Array], Array | Failure]


def difference_jacobian(
    function: Function, values: Array, center: Array, parameters: Sequence[Parameter]
) -> Array | Failure:
    """The Jacobian of `function`, whose value at `values` is `center`."""
    jacobian = np.empty((center.size, values.size), order="F")
    for k, parameter in enumerate(parameters if center.size else ()):
        column = _column(function, values, center, k, parameter)
        if isinstance(column, Failure):
            return column
        jacobian[:, k] = column
    return jacobian


def _column(
    function: Function, values: Array, center: Array, k: int, parameter: Parameter
) -> Array | Failure:
    size = max(abs(float(values[k])), 1e-3 * abs(parameter.start)) or 1.0
    first = RELATIVE_STEP * size
    best = _slope(function, values, center, k, parameter, first)
    for factor in (30.0, 1 / 30):
        step = first * factor
        while 1e-12 * size < step < 0.01 * max(size, 1.0):
            roughness = math.inf if isinstance(best, Failure) else best[1]
            if roughness <= ROUGHNESS or (
                factor < 1 and roughness == math.inf and not isinstance(best, Failure)
            ):
                break
            other = _slope(function, values, center, k, parameter, step)
            if isinstance(other, Failure) or other[1] > roughness:
                break
            best, step = other, step * factor
    return best if isinstance(best, Failure) else best[0]


def _slope(
    function: Function, values: Array, center: Array, k: int, parameter: Parameter, step: float
) -> tuple[Array, float] | Failure:
    """The slope from a parabola through three points, and the ratio of second to first difference."""
    value = float(values[k])
    step = min(step, max(parameter.upper - value, value - parameter.lower) / 2.5)
    found: list[tuple[float, Array]] = []
    failure = Failure("its bounds leave no room to take differences.", f"parameters.{parameter.name}")
    # Central if both neighbours exist; otherwise one-sided, away from the bound or the failure.
    for multiple in (1, -1, 2, -2):
        moved = values.copy()
        moved[k] += multiple * step
        offset = float(moved[k]) - value
        if not parameter.lower <= moved[k] <= parameter.upper or offset in (0.0, *(h for h, _ in found)):
            continue
        if isinstance(outcome := function(moved), Failure):
            failure = outcome
            continue
        found.append((offset, (outcome - center) / offset))
        if len(found) == 2:
            (a, slope_a), (b, slope_b) = found
            slope = (b * slope_a - a * slope_b) / (b - a)
            doubt = norm(slope_a - slope_b) + 1e-13 * norm(center) / step
            return slope, doubt / norm(slope) if norm(slope) else math.inf
    return failure
