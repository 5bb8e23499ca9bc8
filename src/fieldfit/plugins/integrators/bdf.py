"""Backward differentiation formulas with variable coefficients, for F(t, y, y') = 0 of index 1.

At order q the predictor P is the polynomial through the last q + 1 points. The new y solves

    F(t, y, P'(t) + shift * (y - P(t))) = 0,    shift = sum of 1 / (t - t_j) over the last q points,

by Newton's method with the matrix J + shift * M. The local error is about h (y - P(t)) / (t - t_q), t_q the
oldest point of P. The same expression for q - 1 and q + 1 chooses the order. The polynomial through the new
point and the last q gives the output between steps.

Orders above 2 are unstable for weakly damped oscillations, as from central advection. The step then sticks
at the stability limit, and the differences of y stop falling with their order. If that lasts, the order
is held at 2 for a while, so that the mode dies out. If the step gains nothing, the next try comes later.

Sensitivities are the derivative of this equation, a linear system with the same matrix. Where the band is
narrow it is factorized anew at each converged point, which also serves Newton's method, and the system is
solved directly. Otherwise the old factors are kept, and it is solved by iteration.

See Brenan, Campbell and Petzold, Numerical Solution of Initial-Value Problems in Differential-Algebraic
Equations (1996), chapter 5, and Dienes (2000), sections 3.1 and 3.2.
"""

import numpy as np

from fieldfit.core import Array, compiled
from fieldfit.plugins.integrators import BdfOptions
from fieldfit.plugins.integrators.corrector import correct, iterate_sensitivities, solve_sensitivities
from fieldfit.plugins.integrators.history import KEPT, departure, predict, set_lagrange
from fieldfit.plugins.integrators.stepping import (
    DONE,
    NOT_FINITE,
    STEP_TOO_SMALL,
    TOO_MANY_STEPS,
    CompiledIntegrator,
    copy,
    hardest,
    norm,
    sensitivity_norm,
    set_weights,
)

_NARROW = 12
_GROWTH = (0.0, 10.0, 3.0, 2.0, 1.7, 1.5)  # the largest step ratio of each order
_SAFETY = 0.8
_INSTANT = 1e-11  # of the time elapsed
_UNRESOLVED = 0.22  # a ratio of successive differences above this marks a mode that the step cannot follow
_PATIENCE, _HOLD = 250, 50  # steps


@compiled.inner
def _step_ratio(error: float, order: int) -> float:
    return float(_SAFETY * (error + 1e-12) ** (-1 / (order + 1)))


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
    max_order: int,
) -> tuple[int, float, int, int]:
    n, end = len(y), times[-1]
    columns = len(s) // n
    exact = columns > 0 and compiled.bandwidth(machine) <= _NARROW
    history, s_history = np.zeros((KEPT, n)), np.zeros((KEPT, len(s)))
    past, values, slopes, newton = np.zeros(KEPT), np.zeros(KEPT), np.zeros(KEPT), np.zeros(2)
    weights, predicted, work, first_rate = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    s_predicted, offset = np.zeros(len(s)), np.zeros(len(s))
    newest, order = compiled.word(0), compiled.word(1)
    copy(y, history[0])
    copy(s, s_history[0])
    copy(s, s_history[-1])
    copy(rate, first_rate)
    set_weights(machine, y, rtol, atol, weights)
    t, h = 0.0, min(1e-5 * end, 100 / max(norm(rate, weights), 1e-300))
    steps = at_order = rejections = written = age = 0
    outcome = STEP_TOO_SMALL
    ceiling, barred_until, attempts, stuck_since, stuck_at, tried_at = max_order, 0, 0, 0, 0.0, 0.0
    for _ in range(max_steps):
        if not h > max(1e-15 * t, 1e-150 * end):
            return outcome, t, steps, hardest(work, weights)
        t_new = end if t + 1.05 * h >= end else t + min(h, 0.5 * (end - t))
        h, new = t_new - t, (newest + 1) % KEPT
        if steps == 0:  # a point on the tangent stands in for the missing past
            past[-1] = -h
            for i in range(n):
                history[-1, i] = history[0, i] - h * first_rate[i]
        shift = 0.0
        for j in range(order):
            shift += 1 / (t_new - past[newest - j])
        set_lagrange(past, newest, order + 1, t_new, values, slopes)
        predict(history, newest, values, slopes, 0.0, predicted, rate)
        copy(predicted, y)
        if age >= 30 and not exact:
            newton[0] = 0.0
        age = 0 if newton[0] == 0.0 else age + 1
        outcome = correct(machine, t_new, shift, exact, y, rate, weights, work, newton)
        if outcome != DONE:
            newton[0], at_order = 0.0, 0
            h *= 0.25 if age == 0 else 1.0
            continue

        constant = h / (t_new - past[newest - order])
        for i in range(n):
            work[i] = y[i] - predicted[i]
        error, s_error = constant * norm(work, weights), 0.0
        if columns > 0 and error <= 1:
            s = s_history[new]
            predict(s_history, newest, values, slopes, shift, s_predicted, offset)
            if exact:
                solve_sensitivities(machine, offset, s, columns)
            else:
                compiled.linearize(machine, t_new, y, rate, predicted)
                copy(s_predicted, s)
                damping = 2 / (1 + shift / newton[0])
                if not iterate_sensitivities(machine, shift, damping, s, offset, weights, rtol):
                    newton[0], age = shift, 0
                    compiled.factor(machine, shift)
                    solve_sensitivities(machine, offset, s, columns)
            for i in range(len(s)):
                offset[i] = s[i] - s_predicted[i]
            s_error = constant * sensitivity_norm(offset, s, weights, rtol)
            if s_error == np.inf:
                return NOT_FINITE, t, steps, hardest(work, weights)
            # At first there is no slope of s to predict with, and s jumps at a kink of an algebraic equation.
            if steps == 0 or (s_error > 1 and h < _INSTANT * t):
                s_error = 0.0
        outcome, largest = STEP_TOO_SMALL, max(error, s_error)
        if largest > 1:
            rejections += 1
            ratio = _step_ratio(largest, order)
            h *= min(0.9 if rejections == 1 else 0.3, max(ratio, 0.01 if steps == 0 else 0.2))
            order, at_order = max(1, order - (rejections > 1)), 0
            continue

        steps, at_order, rejections = steps + 1, at_order + 1, 0
        ratio, chosen = _step_ratio(largest, order), order
        ceiling = max_order if steps >= barred_until else ceiling
        for other in (order - 1, order + 1):
            if (
                at_order <= order
                or (at_order - order) % 2 == 0
                or not (1 <= other <= ceiling and other < steps)
            ):
                continue
            set_lagrange(past, newest, other + 1, t_new, values, slopes)
            departure(history, newest, values, y, -1.0, work)
            difference = norm(work, weights)
            if s_error > 0.3 * error:
                departure(s_history, newest, values, s, -1.0, offset)
                difference = max(difference, sensitivity_norm(offset, s, weights, rtol))
            gain = _step_ratio(h / (t_new - past[newest - other]) * difference, other)
            if other < order and order > 2:
                if largest / constant < _UNRESOLVED * difference or h > 1.5 * stuck_at:
                    stuck_since, stuck_at = steps, h
                elif steps - stuck_since > _PATIENCE * 3**attempts:
                    attempts = attempts + 1 if h < 2 * tried_at else 0
                    ceiling, barred_until, tried_at = 2, steps + _HOLD * 2**attempts, h
                    stuck_since = barred_until
            if min(gain, 10.0) * (1.0 if other > order else 0.99) >= min(ratio, 10.0):
                ratio, chosen = gain, other
        if chosen > ceiling:
            ratio, chosen = 0.5, ceiling
        copy(y, history[new])
        t = past[new] = t_new
        newest = new
        while written < len(times) and times[written] <= t:
            set_lagrange(past, newest, order + 1, times[written], values, slopes)
            departure(history, newest, values, y, 0.0, states[written])
            departure(s_history, newest, values, s, 0.0, sensitivities[written])
            written += 1
        if t == end:
            return DONE, t, steps, 0
        if chosen != order:
            order, at_order = chosen, 0
        if not 0.95 <= ratio <= 1.15:  # an unchanged step keeps the factors right
            h *= min(ratio, _GROWTH[order])
        set_weights(machine, y, rtol, atol, weights)
    return TOO_MANY_STEPS, t, steps, hardest(work, weights)


class Bdf(CompiledIntegrator):
    steps = _steps

    def __init__(self, options: BdfOptions) -> None:
        super().__init__(options, options.max_order)
