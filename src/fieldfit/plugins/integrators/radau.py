"""Radau IIA of order 5: collocation at three points, for F(t, y, y') = 0 of index 1.

The cubic u with u(t) = y satisfies the equations at t + c_i h. Its increments Z_i = u(t + c_i h) - y solve

    F(t + c_i h, y + Z_i, (D Z)_i / h) = 0,    D the inverse of the method's matrix.

In the eigenvectors of D, Newton's method needs one real and one complex matrix J + eigenvalue / h * M. They
are taken at the middle stage, which is closer to the other two than the step's beginning. The sensitivities
solve the derivative of these equations, and join the iteration from its second round.

The cubic is the dense output. The error estimate is its defect, solved with the real matrix. RADAU5 takes
the defect at t, which shows a kink before the first node. We take it inside the step too, where it shows the
error between the steps of stiff and algebraic unknowns.

See Hairer and Wanner, Solving Ordinary Differential Equations II (1996), section IV.8.
"""

import numpy as np
from numpy.typing import NDArray

from fieldfit.core import Array, Failure, System, Task, Trajectory, compiled
from fieldfit.plugins.integrators import Tolerances, implicit, one_step
from fieldfit.plugins.integrators.stepping import (
    DONE,
    NOT_FINITE,
    SINGULAR,
    STEP_TOO_SMALL,
    TOO_MANY_STEPS,
    CompiledIntegrator,
    copy,
    hardest,
    norm,
)

_NODES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
_POWERS = np.arange(1, 4)
_CUBIC = np.linalg.inv(_NODES[:, None] ** _POWERS)
_D = (_POWERS * _NODES[:, None] ** (_POWERS - 1)) @ _CUBIC
_DENSE = one_step.centred(np.vstack([np.zeros(3), _CUBIC]))

_values, _vectors = np.linalg.eig(_D)
_real, _complex = np.abs(_values.imag).argmin(), _values.imag.argmax()
_REAL_VALUE, _COMPLEX_VALUE = float(_values[_real].real), complex(_values[_complex])
_TO_REAL, _TO_COMPLEX = np.linalg.inv(_vectors)[_real].real.copy(), np.linalg.inv(_vectors)[_complex].copy()
_FROM_REAL, _FROM_COMPLEX = _vectors[:, _real].real.copy(), 2 * _vectors[:, _complex]

_PROBE = 0.4  # between the first two nodes the defect is largest
_AT_START = 0.3  # makes the defect at t a little smaller than that, for a smooth solution
_NEWTON_TOLERANCE = 0.03
_ITERATIONS = 8


@compiled.inner
def _correct(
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


@compiled.inner
def _collocate(
    machine: int,
    t: float,
    h: float,
    renew: bool,
    w: Array,
    z: Array,
    weights: Array,
    rtol: float,
    work: Array,
    mixed: NDArray[np.complex128],
) -> tuple[int, float]:
    """Newton's method from the predictor in `z`. Returns the outcome and the rate of convergence."""
    n, point, rate = len(weights), work[3], work[4]
    previous = contraction = 0.0
    for iteration in range(_ITERATIONS):
        live, fresh = (n, renew) if iteration == 0 else (len(w), False)
        for turn in range(3):
            stage = (turn + 2) % 3
            a, b, c = _D[stage, 0] / h, _D[stage, 1] / h, _D[stage, 2] / h
            for i in range(live):
                point[i], rate[i] = w[i] + z[stage, i], a * z[0, i] + b * z[1, i] + c * z[2, i]
            time, out = t + _NODES[stage] * h, work[stage][:live]
            if not implicit.evaluate(machine, time, point, rate, out, n, fresh and stage == 1):
                copy(out, work[0])
                return NOT_FINITE, 1.0
        if fresh:
            mixed[0] = _COMPLEX_VALUE / h
            if not (compiled.factor(machine, _REAL_VALUE / h) and compiled.factor_complex(machine, mixed)):
                return SINGULAR, 1.0
        _correct(machine, work, live, n, rate, mixed)
        size = state_size = 0.0
        for stage in range(3):
            for i in range(live):
                z[stage, i] -= work[stage, i]
            size = max(size, one_step.magnitude(work[stage][:live], point, weights, rtol))
            if iteration == 1:
                state_size = max(state_size, norm(work[stage][:n], weights))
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


@compiled.jit
def _steps(
    machine: int,
    times: Array,
    y: Array,
    rate: Array,
    s: Array,
    rtol: float,
    atol: float,
    max_steps: int,
    states: Array,
    sensitivities: Array,
    dense: Array,
) -> tuple[int, float, int, int]:
    n, size, end = len(y), len(y) + len(s), times[-1]
    w, w_new, weights, values, slopes = np.zeros(size), np.zeros(size), np.zeros(n), np.zeros(3), np.zeros(3)
    z, z_old, work = np.zeros((3, size)), np.zeros((3, size)), np.zeros((5, size))
    slope, mixed = np.zeros(size), np.empty(size, np.complex128)
    one_step.join(y, s, w)
    one_step.weigh(machine, w, w, rtol, atol, weights)
    t, h = 0.0, one_step.first_step(rate, weights, rtol, end)
    for stage in range(3):  # the tangent stands in for the step before the first
        for i in range(n):
            z_old[stage, i] = _NODES[stage] * h * rate[i]
    # The dearer a factorization, the slower the convergence and the shorter the step that we put up with.
    slow, idle = (0.003, 1.1) if compiled.bandwidth(machine) <= implicit.NARROW else (0.1, 1.5)
    h_old, h_factored, error_old, rejected = h, 0.0, 0.0, False
    steps, written, outcome = 0, compiled.word(0), STEP_TOO_SMALL
    for _ in range(max_steps):
        t_new = one_step.next_time(t, h, end)
        if t_new == t:
            return outcome, t, steps, hardest(work[0][:n], weights)
        h = t_new - t
        for stage in range(3):
            one_step.dense_factors(dense, 1 + _NODES[stage] * h / h_old, values, slopes)
            values[2] -= 1
            one_step.combine(0.0, w, 1.0, values, z_old, z[stage])
        for i in range(n):
            w_new[i] = w[i] + z[2, i]
        one_step.weigh(machine, w, w_new, rtol, atol, weights)
        renew = abs(h_factored / h - 1) > 1e-6
        outcome, contraction = _collocate(machine, t, h, renew, w, z, weights, rtol, work, mixed)
        if outcome != DONE:
            h, h_factored, rejected = h * (0.4 if renew else 1.0), 0.0, renew
            continue

        h_factored, outcome = h if contraction < slow else 0.0, STEP_TOO_SMALL
        for i in range(size):
            w_new[i] = w[i] + z[2, i]
        one_step.weigh(machine, w, w_new, rtol, atol, weights)
        error = max(implicit.dense_error(machine, t, h, _PROBE, w, dense, z, weights, rtol, work), 1e-10)
        if steps > 0 and error <= 1:
            one_step.dense_factors(dense, 0.0, values, slopes)
            one_step.combine(-_AT_START, slope, _AT_START / h, slopes, z, work[1])
            error = max(error, implicit.filtered_error(machine, work[1], w_new, weights, rtol, work[0]))
        ratio = 0.85 * error**-0.25
        if error > 1:
            h, rejected = h * (0.1 if steps == 0 else max(ratio, 0.2)), True
            continue

        if times[written] <= t_new:
            written = one_step.write_outputs(
                times, written, t, t_new, w, w_new, 1.0, dense, z, states, sensitivities
            )
        one_step.dense_factors(dense, 1.0, values, slopes)
        one_step.combine(0.0, w, 1 / h, slopes, z, slope)
        t, steps, w, w_new, z, z_old = t_new, steps + 1, w_new, w, z_old, z
        if t == end:
            return DONE, t, steps, 0
        if steps > 1:  # Gustafsson's prediction: an error that has grown will go on growing
            ratio *= min(1.0, h / h_old * (error_old / error) ** 0.25)
        ratio = min(max(ratio, 0.2), 1.0 if rejected else 8.0, max(1.0, 0.3 / (contraction + 1e-3)))
        h_old, error_old, rejected = h, max(error, 0.01), False
        if h_factored == 0.0 or not 0.95 <= ratio <= idle:
            h *= ratio
    return TOO_MANY_STEPS, t, steps, hardest(work[0][:n], weights)


class Radau(CompiledIntegrator):
    steps = _steps

    def __init__(self, options: Tolerances) -> None:
        super().__init__(options, _DENSE)

    def integrate(self, system: System, task: Task) -> Trajectory | Failure:
        system.enable_complex()
        return super().integrate(system, task)
