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
    sensitivity_norm,
    set_weights,
)

_KEPT = 7  # the new point and six old ones, in a ring
_NARROW = 16
_NEWTON_TOLERANCE = 0.1
_GROWTH = (0.0, 10.0, 3.0, 2.0, 1.7, 1.5)  # the largest step ratio of each order
_SAFETY = 0.8
_UNRESOLVED = 0.22  # a ratio of successive differences above this marks a mode that the step cannot follow
_PATIENCE, _HOLD = 250, 50  # steps


@compiled.inner
def _step_ratio(error: float, order: int) -> float:
    return float(_SAFETY * (error + 1e-12) ** (-1 / (order + 1)))


@compiled.inner
def _lagrange(past: Array, newest: int, count: int, t: float, values: Array, slopes: Array) -> None:
    """The weights, by row of the ring, of the polynomial through `count` points and of its slope at t."""
    for row in range(_KEPT):
        values[row] = slopes[row] = 0.0
    for j in range(count):
        row, value, slope, scale = (newest - j) % _KEPT, 1.0, 0.0, 1.0
        for m in range(count):
            if m != j:
                other = past[(newest - m) % _KEPT]
                scale = 1 / (past[row] - other)
                value, slope = value * (t - other) * scale, (slope * (t - other) + value) * scale
        values[row], slopes[row] = value, slope


@compiled.inner
def _blend(history: Array, newest: int, weights: Array, total: float, out: Array) -> None:
    """The weighted sum of the ring's rows, whose weights add up to `total`. Constants come out exactly."""
    y0, y1, y2 = history[newest], history[newest - 1], history[newest - 2]
    y3, y4, y5 = history[newest - 3], history[newest - 4], history[newest - 5]
    w1, w2, w3, w4, w5 = (
        weights[newest - 1],
        weights[newest - 2],
        weights[newest - 3],
        weights[newest - 4],
        weights[newest - 5],
    )
    for i in range(len(out)):
        y = y0[i]
        out[i] = total * y + (
            w1 * (y1[i] - y) + w2 * (y2[i] - y) + w3 * (y3[i] - y) + w4 * (y4[i] - y) + w5 * (y5[i] - y)
        )


@compiled.inner
def _departure(history: Array, newest: int, weights: Array, y: Array, out: Array) -> None:
    """How far `y` is from the polynomial with these weights."""
    _blend(history, newest, weights, 1.0, out)
    for i in range(len(out)):
        out[i] -= y[i]


@compiled.inner
def _correct(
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
            if not size < 0.9 * previous and not (exact and iteration == 1 and size < np.inf):
                return STEP_TOO_SMALL
            newton[1] = min(0.9, max(0.3 * newton[1], size / previous))
        remaining = size * max(newton[1] / (1 - newton[1]), abs(1 - damping))
        if (iteration > 0 and size < 5 * _NEWTON_TOLERANCE) if exact else remaining < _NEWTON_TOLERANCE:
            return DONE
        previous = size
    return STEP_TOO_SMALL


@compiled.inner
def _iterate_sensitivities(
    machine: int, shift: float, damping: float, s: Array, offset: Array, weights: Array, rtol: float
) -> bool:
    """Solve J s + M (shift * s - offset) + P = 0 with the old factors, from the predictor in `s`."""
    columns, previous = len(s) // len(weights), np.inf
    rate, work = np.empty(len(s)), np.empty(len(s))
    for _ in range(4):
        for i in range(len(s)):
            rate[i], work[i] = shift * s[i] - offset[i], 0.0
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
    history, s_history = np.zeros((_KEPT, n)), np.zeros((_KEPT, len(s)))
    past, values, slopes, newton = np.zeros(_KEPT), np.zeros(_KEPT), np.zeros(_KEPT), np.zeros(2)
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
        h, new = t_new - t, (newest + 1) % _KEPT
        if steps == 0:  # a point on the tangent stands in for the missing past
            past[-1] = -h
            for i in range(n):
                history[-1, i] = history[0, i] - h * first_rate[i]
        shift = 0.0
        for j in range(order):
            shift += 1 / (t_new - past[newest - j])
        _lagrange(past, newest, order + 1, t_new, values, slopes)
        _blend(history, newest, values, 1.0, predicted)
        _blend(history, newest, slopes, 0.0, rate)
        copy(predicted, y)
        if age >= 30 and not exact:
            newton[0] = 0.0
        age = 0 if newton[0] == 0.0 else age + 1
        outcome = _correct(machine, t_new, shift, exact, y, rate, weights, work, newton)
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
            _blend(s_history, newest, values, 1.0, s_predicted)
            for j in range(_KEPT):
                slopes[j] = shift * values[j] - slopes[j]
            _blend(s_history, newest, slopes, shift, offset)
            solved = False
            if not exact:
                compiled.linearize(machine, t_new, y, rate, predicted)
                copy(s_predicted, s)
                solved = _iterate_sensitivities(
                    machine, shift, 2 / (1 + shift / newton[0]), s, offset, weights, rtol
                )
                if not solved:
                    newton[0], age = shift, 0
                    compiled.factor(machine, shift)
            if not solved:
                for i in range(len(s)):
                    s[i] = 0.0
                compiled.add_mass_times(machine, 1.0, offset, s, columns)
                compiled.add_forcing(machine, -1.0, s, columns)
                compiled.solve(machine, s, columns)
            for i in range(len(s)):
                offset[i] = s[i] - s_predicted[i]
            s_error = constant * sensitivity_norm(offset, s, weights, rtol)
            if s_error == np.inf:
                return NOT_FINITE, t, steps, hardest(work, weights)
            s_error *= steps > 0  # the first step has no slope of s to predict with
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
            if at_order <= order or not (1 <= other <= ceiling and other < steps):
                continue
            _lagrange(past, newest, other + 1, t_new, values, slopes)
            _departure(history, newest, values, y, work)
            difference = norm(work, weights)
            if s_error > 0.3 * error:
                _departure(s_history, newest, values, s, offset)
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
            _lagrange(past, newest, order + 1, times[written], values, slopes)
            _blend(history, newest, values, 1.0, states[written])
            _blend(s_history, newest, values, 1.0, sensitivities[written])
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
