"""Recording the BDF steps that `adjoint` sweeps along. They suit the state and a probe of its sensitivities.

Unlike `bdf`, each step is solved to convergence with a fresh Jacobian, so that its derivative is exact.
"""

from typing import NamedTuple

import numpy as np

from fieldfit.core import Array, compiled
from fieldfit.plugins.sensitivities.sweeps import StepHistory, advance_sensitivities
from fieldfit.plugins.shared.bdf_rules import GROWTH, INSTANT, step_end, step_ratio
from fieldfit.plugins.shared.history import (
    KEPT,
    Weights,
    differentiate,
    interpolate,
    new_weights,
    prediction_error,
    set_lagrange,
)
from fieldfit.plugins.shared.norms import copy, norm, set_weights, worst_component

ARRIVED, PAUSED, STUCK = range(3)
_PROBE_SLACK = 10.0  # the probe may have this many times the state's error


class Recording(NamedTuple):
    """From the first point of a history, until `end` or until the history is full."""

    machine: int
    end: float
    first_step: float
    max_order: int
    rtol: float
    atol: float
    rate: Array
    """Is moved to the last point. So is the probe, the derivative along the system's one direction."""
    probe: Array


class _Work(NamedTuple):
    probes: Array
    """A ring."""
    lagrange: Weights
    rate: Array
    error: Array
    weights: Array
    probe_weights: Array


@compiled.jit
def record(task: Recording, history: StepHistory) -> tuple[int, int, int]:
    """Returns the outcome, the number of the last point, and the unknown that was hardest to follow."""
    n, times = len(task.rate), history.times
    work = _Work(np.zeros((KEPT, n)), new_weights(), np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n))
    copy(task.probe, work.probes[0])
    k, order, h, curvature, outcome = compiled.word(1), compiled.word(1), task.first_step, 1.0, STUCK
    settled = 0  # steps at this order, or -1 after a rejection
    while outcome == STUCK and h > max(2e-15 * times[k - 1], 1e-150 * task.end):
        times[k], history.orders[k] = step_end(times[k - 1], h, task.end), order
        h = times[k] - times[k - 1]
        curvature = _solve_step(task, history, k, curvature, work)
        if np.isnan(curvature):
            h, curvature, settled = h / 4, 1.0, 0
            continue
        error, jumped = _estimate_error(task, history, k, order, work, False)
        ratio, chosen = min(step_ratio(error, order), 10.0), order
        if error > 1:
            h *= min(0.9 if settled >= 0 else 0.3, max(ratio, 0.1))
            order, settled, curvature = max(1, order - (settled < 0)), -1, 1.0  # a kink may lie ahead
            continue
        if settled > order and settled % 2:
            ratio, chosen = _choose_order(task, history, k, ratio, work, jumped)
        if times[k] == task.end or jumped or k + 1 == len(times):
            outcome = ARRIVED if times[k] == task.end else PAUSED
            copy(work.rate, task.rate)
            copy(work.probes[k % KEPT], task.probe)
        k, order, settled = k + 1, chosen, max(settled, 0) + 1 if chosen == order else 0
        h *= min(ratio, GROWTH[order]) if not 0.95 < ratio < 1.15 else 1.0
    return outcome, k - 1, worst_component(work.error, work.weights)


@compiled.lean
def _solve_step(task: Recording, history: StepHistory, k: int, curvature: float, work: _Work) -> float:
    """Find point k and its probe. Returns the curvature as `_newton` does."""
    times, orders, states = history
    y, controlled = states[k], compiled.controlled(task.machine)
    set_lagrange(times, k - 1, min(orders[k] + 1, k), times[k], work.lagrange)
    interpolate(states, k - 1, work.lagrange, y)
    for i in range(len(y) if k == 1 else 0):
        y[i] += (times[1] - times[0]) * task.rate[i]
    set_weights(task.machine, states[k - 1], task.rtol, task.atol, work.weights)
    set_lagrange(times, k, orders[k] + 1, times[k], work.lagrange)
    differentiate(states, k, work.lagrange, work.rate)
    curvature = _newton(task.machine, times[k], curvature, y, work)
    if not np.isnan(curvature):
        advance_sensitivities(task.machine, work.probes, k, work.lagrange, work.error, compiled.word(1))
        s, (sizes, origins) = work.probes[k % KEPT], compiled.scales(task.machine)
        for i in range(len(y)):
            tolerance = task.atol * sizes[i] + task.rtol * (abs(y[i] - origins[i]) + abs(s[i]))
            work.probe_weights[i] = controlled[i] / (_PROBE_SLACK * tolerance)
    return curvature


@compiled.lean
def _newton(machine: int, t: float, curvature: float, y: Array, work: _Work) -> float:
    """A correction of size c is followed by one of about curvature · c². Returns that, or NaN on failure.

    It ends with factors from very near the solution. An old curvature is trusted less with every step.
    """
    shift, rate, correction, previous = work.lagrange.rate[0], work.rate, work.error, np.inf
    for iteration in range(6):
        if not (compiled.linearize(machine, t, y, rate, correction) and compiled.factor(machine, shift)):
            break
        compiled.solve(machine, correction, compiled.word(1))
        for i in range(len(y)):
            y[i] -= correction[i]
            rate[i] -= shift * correction[i]
        size = norm(correction, work.weights)
        if not size < previous:
            break
        curvature = size / previous**2 if iteration else max(2 * curvature, 1e-6)
        if size < 0.1 or curvature * size**2 < 0.01:
            return min(curvature, 1.0)
        previous = size
    return np.nan


@compiled.lean
def _estimate_error(
    task: Recording, history: StepHistory, k: int, order: int, work: _Work, jumped: bool
) -> tuple[float, bool]:
    """That of step k at this order, and whether the probe has jumped and is left out.

    It jumps where an algebraic equation has a kink. A new history begins there.
    """
    times, orders, states = history
    t, h = times[k], times[k] - times[k - 1]
    if k == 1:
        for i in range(len(task.rate)):
            work.error[i] = states[1, i] - states[0, i] - h * task.rate[i]
        return norm(work.error, work.weights) / 2, jumped
    set_lagrange(times, k - 1, order + 1, t, work.lagrange)
    constant = h / (t - times[k - 1 - order])
    prediction_error(states, k - 1, work.lagrange, states[k], work.error)
    error = constant * norm(work.error, work.weights)
    if k == 2:  # point 0 of the probe may be off the constraints, and predicts nothing
        return error, jumped
    prediction_error(work.probes, (k - 1) % KEPT, work.lagrange, work.probes[k % KEPT], work.error)
    of_probe = constant * norm(work.error, work.probe_weights)
    jumped |= order == orders[k] and 1 < of_probe < np.inf and h < INSTANT * t
    return error if jumped else max(error, of_probe), jumped


@compiled.lean
def _choose_order(
    task: Recording, history: StepHistory, k: int, ratio: float, work: _Work, jumped: bool
) -> tuple[float, int]:
    """The step ratio and the order after step k, whose own order allows `ratio`."""
    order = chosen = history.orders[k]
    for other in (order - 1, order + 1):
        if 1 <= other <= min(task.max_order, k - 2):
            allowed = min(step_ratio(_estimate_error(task, history, k, other, work, jumped)[0], other), 10.0)
            if allowed > ratio or (allowed == ratio and other > order):
                ratio, chosen = allowed, other
    return ratio, chosen
