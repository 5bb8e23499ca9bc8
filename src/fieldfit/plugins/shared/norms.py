"""The norms in which errors are measured against the tolerances."""

import numpy as np

from fieldfit.core import Array, compiled

SENSITIVITY_SLACK = 30.0
"""Sensitivities may have this many times the state's error: they steer a fit, but hardly move its end."""


@compiled.inner
def set_weights(machine: int, y: Array, rtol: float, atol: float, weights: Array) -> None:
    """The weights with which `norm` is 1 for an error at the tolerance."""
    controlled, (sizes, origins) = compiled.controlled(machine), compiled.scales(machine)
    for i in range(len(y)):
        weights[i] = controlled[i] / (atol * sizes[i] + rtol * abs(y[i] - origins[i]))


@compiled.reduction
def norm(x: Array, weights: Array) -> float:
    """The weighted root mean square. Infinite if it is not a number."""
    squares = 0.0
    for i in range(len(x)):
        squares += (x[i] * weights[i]) ** 2
    return np.sqrt(squares / len(x)) if squares == squares else np.inf


@compiled.reduction
def sensitivity_norm(error: Array, s: Array, weights: Array, rtol: float) -> float:
    """As `norm`, for an error in the sensitivities `s`, with the weights of the state."""
    columns, squares = len(s) // len(weights), 0.0
    for i in range(len(weights)):
        row, size = 0.0, 0.0
        for j in range(i * columns, (i + 1) * columns):
            row += error[j] ** 2
            size += s[j] ** 2
        squares += row * weights[i] ** 2 / (1 + size * (rtol * weights[i]) ** 2)
    return np.sqrt(squares / len(s)) / SENSITIVITY_SLACK if squares == squares else np.inf


@compiled.inner
def worst_component(x: Array, weights: Array) -> int:
    """The first entry that is not finite, or else the one with the largest weighted size."""
    found = 0
    for i in range(len(x)):
        if not abs(x[i]) < np.inf:
            return i
        if abs(x[i]) * weights[i] > abs(x[found]) * weights[found]:
            found = i
    return found


@compiled.inner
def copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]
