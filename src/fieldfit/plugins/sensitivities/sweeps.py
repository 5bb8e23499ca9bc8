"""The compiled loops of `adjoint`: lay a track of BDF steps, and sweep along it in either direction.

A track has for each point k a time, a state, and the order q of the step that led there. With a_j the slopes
at that time of the Lagrange polynomials on the points k, ..., k - q, the step and its derivative are

    F(t_k, y_k, Σ a_j y_(k-j)) = 0,        (J + a_0 M) s_k = -P d - M Σ_(j>0) a_j s_(k-j).

Outputs are read from the same polynomial. `backward` applies the transposes of these operations in reverse.
Sensitivities are kept in a ring, point k in row k % RING, with the columns innermost.
"""

from typing import Any

import numpy as np

from fieldfit.core import Array, compiled

ARRIVED, PAUSED, STUCK = range(3)
RING = 8
_GROWTH = (0.0, 10.0, 3.0, 2.0, 1.7, 1.5)  # the largest step ratio of each order
_PROBE_SLACK = 10.0  # the probe may have this many times the state's error


@compiled.inner
def _lagrange(times: Array, k: int, degree: int, t: float, values: Array, slopes: Array) -> None:
    """The weights of the points k, k - 1, ... in their polynomial at t, and in its slope."""
    values[:] = 0.0
    slopes[:] = 0.0
    unit = 1 / (times[k] - times[k - 1]) if degree else 1.0
    for j in range(degree + 1):
        product, derivative, denominator = 1.0, 0.0, 1.0
        for i in range(k - degree, k + 1):
            if i != k - j:
                derivative = derivative * (t - times[i]) * unit + product
                product *= (t - times[i]) * unit
                denominator *= (times[k - j] - times[i]) * unit
        values[j], slopes[j] = product / denominator, unit * derivative / denominator


@compiled.inner
def _combine(rows: Array, k: int, weights: Array, total: float, out: Array) -> None:
    """out = Σ weights[j] rows[k - j], for weights that sum to `total`. Differences keep the rounding low."""
    count = len(rows)
    r0, r1, r2 = rows[k % count], rows[max(k - 1, 0) % count], rows[max(k - 2, 0) % count]
    r3, r4, r5 = rows[max(k - 3, 0) % count], rows[max(k - 4, 0) % count], rows[max(k - 5, 0) % count]
    w1, w2, w3, w4, w5 = weights[1], weights[2], weights[3], weights[4], weights[5]
    for i in range(len(out)):
        x = r0[i]
        older = w3 * (r3[i] - x) + w4 * (r4[i] - x) + w5 * (r5[i] - x)
        out[i] = total * x + (w1 * (r1[i] - x) + w2 * (r2[i] - x) + older)


@compiled.reduction
def _size(x: Array, weights: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += (x[i] * weights[i]) ** 2
    return np.sqrt(total / len(x)) if total < np.inf else np.inf


@compiled.inner
def _surprise(rows: Array, k: int, values: Array, weights: Array, work: Array) -> float:
    """How far point k is from the extrapolation of those before it."""
    _combine(rows, k - 1, values, 1.0, work)
    new = rows[k % len(rows)]
    for i in range(len(work)):
        work[i] -= new[i]
    return _size(work, weights)


@compiled.inner
def _advance(machine: int, ring: Array, k: int, slopes: Array, work: Array, columns: int) -> None:
    """s_k, given the factors of J + a_0 M."""
    _combine(ring, k - 1, slopes[1:], -slopes[0], work)
    s = ring[k % RING]
    s[:] = 0.0
    compiled.add_mass_times(machine, -1.0, work, s, columns)
    compiled.add_forcing(machine, -1.0, s, columns)
    compiled.solve(machine, s, columns)


@compiled.inner
def _newton(
    machine: int, t: float, shift: float, bend: float, y: Array, rate: Array, weights: Array, work: Array
) -> float:
    """A correction of size c is followed by one of about bend · c². Returns the new bend, or NaN on failure.

    It ends with factors from very near the solution. An old bend is trusted less with every step.
    """
    previous = np.inf
    for iteration in range(6):
        if not (compiled.linearize(machine, t, y, rate, work) and compiled.factor(machine, shift)):
            break
        compiled.solve(machine, work, compiled.word(1))
        for i in range(len(y)):
            y[i] -= work[i]
            rate[i] -= shift * work[i]
        size = _size(work, weights)
        if not size < previous:
            break
        bend = size / previous**2 if iteration else max(2 * bend, 1e-6)
        if size < 0.1 or bend * size**2 < 0.01:
            return min(bend, 1.0)
        previous = size
    return np.nan


@compiled.jit
def lay(
    machine: int,
    end: float,
    h: float,
    highest: int,
    rtol: float,
    atol: float,
    rate: Array,
    probe: Array,
    track: Any,
) -> tuple[int, int, int]:
    """Fill the track from its point 0, until `end` or until it is full. `h` is the first step to try.

    The steps suit both the state and `probe`, its derivative along the machine's one direction. That and
    `rate` are moved to the last point. Returns the outcome, that point, and the unknown hardest to follow.
    """
    times, orders, states = track
    n, controlled = len(rate), compiled.controlled(machine)
    ring, values, slopes = np.zeros((RING, n)), np.zeros(RING), np.zeros(RING)
    weights, probe_weights, work, new_rate = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    for i in range(n):
        ring[0, i] = probe[i]
    k, order, settled, bend, outcome = compiled.word(1), compiled.word(1), 0, 1.0, STUCK
    while outcome == STUCK and h > max(2e-15 * times[k - 1], 1e-150 * end):
        before, y = times[k - 1], states[k]
        t = times[k] = end if before + 1.05 * h >= end else before + min(h, (end - before) / 2)
        h, orders[k] = t - before, order
        _lagrange(times, k - 1, min(order, k - 1), t, values, slopes)
        _combine(states, k - 1, values, 1.0, y)
        for i in range(n):
            y[i] += h * rate[i] if k == 1 else 0.0
            weights[i] = controlled[i] / (atol + rtol * abs(states[k - 1, i]))
        _lagrange(times, k, order, t, values, slopes)
        _combine(states, k, slopes, 0.0, new_rate)
        bend = _newton(machine, t, slopes[0], bend, y, new_rate, weights, work)
        if np.isnan(bend):
            h, bend, settled = h / 4, 1.0, 0
            continue
        _advance(machine, ring, k, slopes, work, compiled.word(1))
        s = ring[k % RING]
        for i in range(n):
            probe_weights[i] = controlled[i] / (_PROBE_SLACK * (atol + rtol * (abs(y[i]) + abs(s[i]))))

        # The error of this order, and now and then those of its neighbours, choose the next step.
        ratio, chosen, error, jumped = 0.0, order, 0.0, False
        for q in (order, order - 1, order + 1):
            if q != order and not (
                settled > order and settled % 2 and 1 <= q <= min(highest, k - 2) and error <= 1
            ):
                continue
            if k == 1:
                for i in range(n):
                    work[i] = y[i] - states[0, i] - h * rate[i]
                estimate = _size(work, weights) / 2
            else:
                _lagrange(times, k - 1, q, t, values, slopes)
                share = h / (t - times[k - 1 - q])
                estimate = share * _surprise(states, k, values, weights, work)
                if k > 2:  # point 0 of the probe may be off the constraints, and predicts nothing
                    of_probe = share * _surprise(ring, k, values, probe_weights, work)
                    # It jumps where an algebraic equation has a kink. A new track begins there.
                    jumped |= q == order and 1 < of_probe < np.inf and h < 1e-11 * t
                    estimate = estimate if jumped else max(estimate, of_probe)
            error = estimate if q == order else error
            allowed = min(0.8 * (estimate + 1e-12) ** (-1 / (q + 1)), 10.0)
            if allowed > ratio or (allowed == ratio and q > order):
                ratio, chosen = allowed, q
        if error > 1:
            h *= min(0.9 if settled >= 0 else 0.3, max(ratio, 0.1))
            order, settled = max(1, order - (settled < 0)), -1
            continue
        if t == end or jumped or k + 1 == len(times):
            outcome = ARRIVED if t == end else PAUSED
            for i in range(n):
                rate[i], probe[i] = new_rate[i], s[i]
        k, order, settled = k + 1, chosen, max(settled, 0) + 1 if chosen == order else 0
        h *= min(ratio, _GROWTH[order]) if not 0.95 < ratio < 1.15 else 1.0
    hardest = 0
    for i in range(n):
        if not abs(work[i]) * weights[i] <= abs(work[hardest]) * weights[hardest]:
            hardest = i
    return outcome, k - 1, hardest


@compiled.inner
def _linearize(machine: int, track: Any, k: int, values: Array, slopes: Array, work: Array) -> bool:
    times, orders, states = track
    _lagrange(times, k, orders[k], times[k], values, slopes)
    _combine(states, k, slopes, 0.0, work[0])
    return compiled.linearize(machine, times[k], states[k], work[0], work[1])


@compiled.jit
def forward(machine: int, track: Any, readings: Any, s: Array, out: Array) -> bool:
    """Carry the flat `s` from the track's first point to its last, and add the readings to `out`."""
    times, orders, states = track
    moments, starts, terms, unknowns, factors = readings
    columns, moment = out.shape[1], 0
    ring, values, slopes = np.zeros((RING, len(s))), np.zeros(RING), np.zeros(RING)
    narrow, wide = np.zeros((2, states.shape[1])), np.zeros(len(s))
    for i in range(len(s)):
        ring[0, i] = s[i]
    for k in range(len(times)):
        if k:
            if not (
                _linearize(machine, track, k, values, slopes, narrow) and compiled.factor(machine, slopes[0])
            ):
                return False
            _advance(machine, ring, k, slopes, wide, columns)
        while moment < len(moments) and moments[moment] <= times[k]:
            _lagrange(times, k, orders[k], moments[moment], values, slopes)
            for j in range(orders[k] + 1):
                row = ring[(k - j) % RING]
                for e in range(starts[moment], starts[moment + 1]):
                    weight, first, term = values[j] * factors[e], unknowns[e] * columns, terms[e]
                    for c in range(columns):
                        out[term, c] += weight * row[first + c]
            moment += 1
    for i in range(len(s)):
        s[i] = ring[(len(times) - 1) % RING, i]
    return True


@compiled.jit
def backward(machine: int, transposed: int, track: Any, readings: Any, s: Array, given: Array) -> bool:
    """The transpose: from weights on the last s and `given` ones on the terms, to those on the first s.

    The transposed machine collects the weights on the parameters.
    """
    times, orders, states = track
    moments, starts, terms, unknowns, factors = readings
    columns, moment = given.shape[1], len(moments) - 1
    ring, values, slopes = np.zeros((RING, len(s))), np.zeros(RING), np.zeros(RING)
    narrow, stored = np.zeros((2, states.shape[1])), np.zeros(len(s))
    for i in range(len(s)):
        ring[(len(times) - 1) % RING, i] = s[i]
    for k in range(len(times) - 1, -1, -1):
        while moment >= 0 and (k == 0 or moments[moment] > times[k - 1]):
            _lagrange(times, k, orders[k], moments[moment], values, slopes)
            for j in range(orders[k] + 1):
                row = ring[(k - j) % RING]
                for e in range(starts[moment], starts[moment + 1]):
                    weight, first, term = values[j] * factors[e], unknowns[e] * columns, terms[e]
                    for c in range(columns):
                        row[first + c] += weight * given[term, c]
            moment -= 1
        if k == 0:
            break
        if not (
            _linearize(machine, track, k, values, slopes, narrow) and compiled.factor(transposed, slopes[0])
        ):
            return False
        multipliers = ring[k % RING]
        compiled.solve(transposed, multipliers, columns)
        compiled.add_forcing(transposed, -1.0, multipliers, columns)
        stored[:] = 0.0
        compiled.add_mass_times(transposed, -1.0, multipliers, stored, columns)
        multipliers[:] = 0.0
        for j in range(1, orders[k] + 1):
            row, slope = ring[(k - j) % RING], slopes[j]
            for i in range(len(s)):
                row[i] += slope * stored[i]
    for i in range(len(s)):
        s[i] = ring[0, i]
    return True
