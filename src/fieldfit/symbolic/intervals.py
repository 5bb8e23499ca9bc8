"""Interval arithmetic: bounds on an expression of time, for many cells of time at once.

The bounds hold up to rounding, and are wider than the truth where t occurs more than once. See Moore,
Kearfott and Cloud, Introduction to Interval Analysis (2009).
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.symbolic.expression import Expr, fold
from fieldfit.symbolic.operations import POINTWISE
from fieldfit.symbolic.piecewise import Piecewise

Bounds = tuple[Any, Any]

_POSITIVE, _UNIT = (0.0, np.inf), (-1.0, 1.0)
_DOMAINS = dict.fromkeys(("log", "log10", "sqrt"), _POSITIVE) | {
    "log1p": (-1.0, np.inf),
    "asin": _UNIT,
    "acos": _UNIT,
    "atanh": _UNIT,
    "acosh": (1.0, np.inf),
}


def enclose(
    roots: Iterable[Expr], inputs: Mapping[str, float], low: Array, high: Array, inner_time: Array
) -> dict[Expr, Bounds]:
    """The bounds of every node under the roots, for t from `low` to `high`. They may be infinite or NaN."""

    def leaf(e: Expr) -> Bounds | None:
        if e.op in ("number", "input"):
            return (np.float64(inputs[e.value] if e.op == "input" else e.value),) * 2
        return (low, high) if e.op == "time" else (inner_time, inner_time) if e.op == "span" else None

    found: dict[Expr, Bounds] = {}
    with np.errstate(all="ignore"):
        for root in roots:
            fold(root, leaf, _bounds, found)
    return found


def _bounds(e: Expr, args: list[Bounds]) -> Bounds:
    (a, b), (c, d) = args[0], args[-1]
    match e.op:
        case "sub":
            return a - d, b - c
        case "mul" if e.args[0] is e.args[1]:
            least, most = _magnitude(a, b)
            return least * least, most * most
        case "mul":
            return _hull(a * c, a * d, b * c, b * d)
        case "truediv":
            return _unless((c <= 0) & (d >= 0), _hull(a / c, a / d, b / c, b / d))
        case "pow":  # monotone in the exponent, and in the base on either side of zero
            return _hull(*(x**y for x in (a, b, np.clip(0.0, a, b)) for y in (c, d)))
        case "abs" | "cosh":
            return _hull(*map(POINTWISE[e.op], _magnitude(a, b)))
        case "sin" | "cos":
            crest = np.pi / 2 * (e.op == "sin")
            least, most = _hull(*map(POINTWISE[e.op], (a, b)))
            trough, peak = _holds(a, b, crest + np.pi, 2 * np.pi), _holds(a, b, crest, 2 * np.pi)
            return np.where(trough, -1.0, least), np.where(peak, 1.0, most)
        case "tan":
            return _unless(_holds(a, b, np.pi / 2, np.pi), (np.tan(a), np.tan(b)))
        case "atan2":  # extreme at the corners, unless the box meets the cut along the negative axis
            cut, corners = (
                (a <= 0) & (b >= 0) & (c <= 0),
                _hull(*(np.arctan2(y, x) for y in (a, b) for x in (c, d))),
            )
            return np.where(cut, -np.pi, corners[0]), np.where(cut, np.pi, corners[1])
        case "lt" | "le":
            return 1.0 * POINTWISE[e.op](b, c), 1.0 * POINTWISE[e.op](a, d)
        case "eq":
            return 1.0 * ((a == d) & (b == c)), 1.0 * ((a <= d) & (c <= b))
        case "and" | "or" | "not":
            return _hull(*(1.0 * POINTWISE[e.op](*side) for side in zip(*map(_truth, args), strict=True)))
        case "where":
            (surely, possibly), yes = _truth(args[0]), args[1]
            return _hull(
                *(np.where(truth, yes[k], (c, d)[k]) for truth in (surely, possibly) for k in (0, 1))
            )
        case "table":
            return _table(e.value, (a, b), (c, d), e.args[0] is e.args[1])
    # All others are monotone in each argument, in the same sense.
    if e.op in _DOMAINS:
        args = [(np.clip(a, *_DOMAINS[e.op]), np.clip(b, *_DOMAINS[e.op]))]
    return _hull(*(POINTWISE[e.op](*side) for side in zip(*args, strict=True)))


def _hull(*values: Any) -> Bounds:
    """A NaN among them, such as 0 * inf, is left out."""
    low = high = values[0]
    for value in values[1:]:
        low, high = np.fmin(low, value), np.fmax(high, value)
    return low, high


def _unless(singular: Any, bounds: Bounds) -> Bounds:
    return np.where(singular, -np.inf, bounds[0]), np.where(singular, np.inf, bounds[1])


def _magnitude(low: Any, high: Any) -> Bounds:
    return np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)


def _holds(low: Any, high: Any, phase: float, period: float) -> Any:
    return np.floor((high - phase) / period) >= np.ceil((low - phase) / period)


def _truth(bounds: Bounds) -> Bounds:
    return (bounds[0] > 0) | (bounds[1] < 0), (bounds[0] != 0) | (bounds[1] != 0)


def _table(table: Piecewise, x: Bounds, selector: Bounds, follows: bool) -> Bounds:
    """Its values at both ends, and at the turning points between them if the piece `follows` x."""
    low, high = _hull(table(x[0], selector[0]), table(x[1], selector[1]))
    if not follows:
        return low, high
    places, values = table.turning_points
    first, last = (np.atleast_1d(places.searchsorted(end, "right")) for end in np.broadcast_arrays(*x))
    ranges, padded = np.column_stack([first, last]).ravel(), np.append(values, 0.0)
    least, most = (
        np.where(last > first, pick.reduceat(padded, ranges)[::2], np.nan)
        for pick in (np.minimum, np.maximum)
    )
    return _hull(low, high, least, most)
