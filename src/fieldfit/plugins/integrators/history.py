"""The past of a multistep method: a ring of points, and polynomials through the newest of them.

`past` holds the times and `history` a row of values for each. Row `newest - j` is j steps old, with
negative indices wrapping around. Weights are listed by age.
"""

from fieldfit.core import Array, compiled

KEPT = 7  # six old points, and room for the new one


@compiled.inner
def set_lagrange(past: Array, newest: int, count: int, t: float, values: Array, slopes: Array) -> None:
    """The weights of the polynomial through `count` points at t, and of its slope."""
    for j in range(KEPT):
        values[j] = slopes[j] = 0.0
    for j in range(count):
        value, slope, scale, unit = 1.0, 0.0, 1.0, 1 / (past[newest] - past[newest - 1])
        for m in range(count):
            if m != j:
                distance = (t - past[newest - m]) * unit
                value, slope = value * distance, slope * distance + value
                scale *= (past[newest - j] - past[newest - m]) * unit
        values[j], slopes[j] = value / scale, slope * unit / scale


@compiled.inner
def departure(history: Array, newest: int, a: Array, y: Array, sign: float, out: Array) -> None:
    """out = the polynomial with the weights a, plus sign * y. A constant comes out exactly."""
    y0, y1, y2 = history[newest], history[newest - 1], history[newest - 2]
    y3, y4, y5 = history[newest - 3], history[newest - 4], history[newest - 5]
    a1, a2, a3, a4, a5 = a[1], a[2], a[3], a[4], a[5]
    for i in range(len(out)):
        d1, d2, d3, d4, d5 = y1[i] - y0[i], y2[i] - y0[i], y3[i] - y0[i], y4[i] - y0[i], y5[i] - y0[i]
        out[i] = (y0[i] + sign * y[i]) + (a1 * d1 + a2 * d2 + a3 * d3 + a4 * d4 + a5 * d5)


@compiled.inner
def predict(
    history: Array, newest: int, a: Array, b: Array, shift: float, value: Array, slope: Array
) -> None:
    """The polynomial with the weights a, and its slope (weights b) less `shift` times it, in one pass."""
    y0, y1, y2 = history[newest], history[newest - 1], history[newest - 2]
    y3, y4, y5 = history[newest - 3], history[newest - 4], history[newest - 5]
    a1, a2, a3, a4, a5, b1, b2, b3, b4, b5 = a[1], a[2], a[3], a[4], a[5], b[1], b[2], b[3], b[4], b[5]
    for i in range(len(value)):
        d1, d2, d3, d4, d5 = y1[i] - y0[i], y2[i] - y0[i], y3[i] - y0[i], y4[i] - y0[i], y5[i] - y0[i]
        predicted = y0[i] + (a1 * d1 + a2 * d2 + a3 * d3 + a4 * d4 + a5 * d5)
        value[i] = predicted
        slope[i] = (b1 * d1 + b2 * d2 + b3 * d3 + b4 * d4 + b5 * d5) - shift * predicted
