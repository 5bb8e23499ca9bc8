"""The corrector of `radau`.

The cubic u with u(t) = y satisfies the equations at t + c_i h. Its increments Z_i = u(t + c_i h) - y solve

    F(t + c_i h, y + Z_i, (D Z)_i / h) = 0,    D the inverse of the method's matrix.

In the eigenvectors of D, Newton's method needs one real and one complex matrix J + eigenvalue / h * M. They
are taken at the middle stage, which is closer to the other two than the step's beginning. The sensitivities
solve the derivative of these equations, and join the iteration from its second round.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fieldfit.core import Array, compiled
from fieldfit.plugins.integrators import implicit, one_step
from fieldfit.plugins.integrators.one_step import Ends
from fieldfit.plugins.integrators.stepping import (
    DONE,
    NOT_FINITE,
    SINGULAR,
    STEP_TOO_SMALL,
)
from fieldfit.plugins.shared.norms import copy, norm

NODES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
_POWERS = np.arange(1, 4)
_CUBIC = np.linalg.inv(NODES[:, None] ** _POWERS)
_D = (_POWERS * NODES[:, None] ** (_POWERS - 1)) @ _CUBIC
DENSE = one_step.centred(np.vstack([np.zeros(3), _CUBIC]))
_values, _vectors = np.linalg.eig(_D)
_real, _complex = np.abs(_values.imag).argmin(), _values.imag.argmax()
REAL_VALUE, _COMPLEX_VALUE = float(_values[_real].real), complex(_values[_complex])
_TO_REAL, _TO_COMPLEX = np.linalg.inv(_vectors)[_real].real.copy(), np.linalg.inv(_vectors)[_complex].copy()
_FROM_REAL, _FROM_COMPLEX = _vectors[:, _real].real.copy(), 2 * _vectors[:, _complex]

_NEWTON_TOLERANCE = 0.03
_ITERATIONS = 8


class Work(NamedTuple):
    z: Array
    """A row for each stage. Likewise those of the last step, and the residuals."""
    last_z: Array
    residuals: Array
    mixed: NDArray[np.complex128]
    """The residuals along the complex eigenvector."""
    last_rate: Array
    """At the end of the last step."""
    values: Array
    """The weights of the stages in the cubic, and next in its derivative."""
    rates: Array
    scratch: implicit.Scratch


@compiled.inner
def new_work(size: int) -> Work:
    z, last_z, residuals = np.zeros((3, size)), np.zeros((3, size)), np.zeros((3, size))
    scratch = implicit.Scratch(residuals[0], np.zeros(size), np.zeros(size))
    mixed = np.empty(size, np.complex128)
    return Work(z, last_z, residuals, mixed, np.zeros(size), np.zeros(3), np.zeros(3), scratch)


@compiled.lean
def _solve_stages(
    machine: int, residuals: Array, live: int, n: int, real: Array, mixed: NDArray[np.complex128]
) -> None:
    """Turn the first `live` residuals of each stage into Newton's corrections."""
    for i in range(live):
        a, b, c = residuals[0, i], residuals[1, i], residuals[2, i]
        real[i] = _TO_REAL[0] * a + _TO_REAL[1] * b + _TO_REAL[2] * c
        mixed[i] = _TO_COMPLEX[0] * a + _TO_COMPLEX[1] * b + _TO_COMPLEX[2] * c
    implicit.solve(machine, real[:live], n)
    compiled.solve_complex(machine, mixed, compiled.word(1))
    if live > n:
        compiled.solve_complex(machine, mixed[n:], live // n - 1)
    for stage in range(3):
        p, q = _FROM_REAL[stage], _FROM_COMPLEX[stage]
        for i in range(live):
            residuals[stage, i] = p * real[i] + q.real * mixed[i].real - q.imag * mixed[i].imag


@compiled.lean
def collocate(
    machine: int, t: float, h: float, renew: bool, ends: Ends, rtol: float, work: Work
) -> tuple[int, float]:
    """Newton's method from the predictor in `work.z`. Returns the outcome and the rate of convergence."""
    w, weights, z, residuals, mixed = ends.old, ends.weights, work.z, work.residuals, work.mixed
    n, point, rate = len(weights), work.scratch.point, work.scratch.rate
    previous = contraction = 0.0
    for iteration in range(_ITERATIONS):
        live, fresh = (n, renew) if iteration == 0 else (len(w), False)
        for turn in range(3):
            stage = (turn + 2) % 3
            a, b, c = _D[stage, 0] / h, _D[stage, 1] / h, _D[stage, 2] / h
            for i in range(live):
                point[i], rate[i] = w[i] + z[stage, i], a * z[0, i] + b * z[1, i] + c * z[2, i]
            time, out = t + NODES[stage] * h, residuals[stage][:live]
            if not implicit.evaluate(machine, time, point, rate, out, n, fresh and stage == 1):
                copy(out, residuals[0])
                return NOT_FINITE, 1.0
        if fresh:
            mixed[0] = _COMPLEX_VALUE / h
            if not (compiled.factor(machine, REAL_VALUE / h) and compiled.factor_complex(machine, mixed)):
                return SINGULAR, 1.0
        _solve_stages(machine, residuals, live, n, rate, mixed)
        size = state_size = 0.0
        for stage in range(3):
            for i in range(live):
                z[stage, i] -= residuals[stage, i]
            size = max(size, one_step.magnitude(residuals[stage][:live], point, weights, rtol))
            if iteration == 1:
                state_size = max(state_size, norm(residuals[stage][:n], weights))
        if size == np.inf:
            return NOT_FINITE, 1.0
        remaining = size
        if previous > 0.1 * _NEWTON_TOLERANCE:  # a ratio of smaller corrections may be one of rounding errors
            contraction = (state_size if iteration == 1 else size) / previous
            if contraction < 0.9:
                remaining *= contraction / (1 - contraction)
            elif size > _NEWTON_TOLERANCE:
                break
        if remaining < _NEWTON_TOLERANCE and live == len(w):
            return DONE, contraction
        if iteration > 1 and remaining * contraction ** (_ITERATIONS - 1.0 - iteration) > _NEWTON_TOLERANCE:
            break
        previous = size
    return STEP_TOO_SMALL, 1.0
