"""The implicit equation of a multistep method, F(t, y, shift * y + offset) = 0, and its derivative."""

import numpy as np

from fieldfit.core import Array, compiled
from fieldfit.plugins.integrators.stepping import (
    DONE,
    NOT_FINITE,
    SINGULAR,
    STEP_TOO_SMALL,
    norm,
    sensitivity_norm,
)

_NEWTON_TOLERANCE = 0.1


@compiled.inner
def correct(
    machine: int,
    t: float,
    shift: float,
    exact: bool,
    y: Array,
    rate: Array,
    weights: Array,
    work: Array,
    newton: Array,
) -> int:
    """Newton's method from the predictor in `y` and `rate`.

    `newton` holds the shift of the factors (0 to ask for a new Jacobian) and the last rate of convergence.
    With `exact`, it ends with the factors of this very point and shift.
    """
    previous = 0.0
    for iteration in range(4):
        renew = newton[0] == 0.0 or (exact and iteration > 0)
        if not (
            compiled.linearize(machine, t, y, rate, work)
            if renew
            else compiled.residual(machine, t, y, rate, work)
        ):
            return NOT_FINITE
        if renew or abs(shift / newton[0] - 1) > 0.25:
            newton[0], newton[1] = shift, 0.7
            if not compiled.factor(machine, shift):
                return SINGULAR
        compiled.solve(machine, work, compiled.word(1))
        damping = 2 / (1 + shift / newton[0])  # between the right factors for stiff and for slow components
        for i in range(len(y)):
            y[i] -= damping * work[i]
            rate[i] -= shift * damping * work[i]
        size = damping * norm(work, weights)
        if iteration > 0 and size > 1e-3:
            # The second correction may grow: a forward sensitivity learns of the first only then.
            if not size < (np.inf if iteration == 1 else 0.9 * previous):
                return STEP_TOO_SMALL
            newton[1] = min(0.9, max(0.3 * newton[1], size / previous))
        remaining = size * max(newton[1] / (1 - newton[1]), abs(1 - damping))
        if (iteration > 0 and size < 5 * _NEWTON_TOLERANCE) if exact else remaining < _NEWTON_TOLERANCE:
            return DONE
        previous = size
    return STEP_TOO_SMALL


@compiled.inner
def solve_sensitivities(machine: int, offset: Array, s: Array, columns: int) -> None:
    """Solve J s + M (shift * s + offset) + P = 0, given the factors of this very point and shift."""
    for i in range(len(s)):
        s[i] = 0.0
    compiled.add_mass_times(machine, -1.0, offset, s, columns)
    compiled.add_forcing(machine, -1.0, s, columns)
    compiled.solve(machine, s, columns)


@compiled.inner
def iterate_sensitivities(
    machine: int, shift: float, damping: float, s: Array, offset: Array, weights: Array, rtol: float
) -> bool:
    """The same with old factors, from the predictor in `s`. False if that converges too slowly."""
    columns, previous = len(s) // len(weights), np.inf
    rate, work = np.empty(len(s)), np.empty(len(s))
    for _ in range(4):
        for i in range(len(s)):
            rate[i], work[i] = shift * s[i] + offset[i], 0.0
        compiled.add_jacobian_times(machine, damping, s, work, columns)
        compiled.add_mass_times(machine, damping, rate, work, columns)
        compiled.add_forcing(machine, damping, work, columns)
        compiled.solve(machine, work, columns)
        for i in range(len(s)):
            s[i] -= work[i]
        size = sensitivity_norm(work, s, weights, rtol)
        if size < 0.2 * _NEWTON_TOLERANCE:
            return True
        if not size < 0.5 * previous:
            break
        previous = size
    return False
