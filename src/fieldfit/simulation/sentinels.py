"""Narrow peaks in a function of the unknowns, such as an apparent heat capacity.

A step can pass over a peak and see none of it. It cannot pass unawares over a sentinel: a function that
rises across the peak and stays up. As an unknown of its own, that makes the error control take short steps.
"""

import numpy as np

from fieldfit.symbolic.calculus import is_affine, substitute
from fieldfit.symbolic.expression import ZERO, Expr, call, outermost, walk
from fieldfit.symbolic.piecewise import Piecewise


def sentinel_of(e: Expr) -> Expr | None:
    """For a Gaussian, the slope of a sigmoid, the difference of two, a hat, and a table with a peak."""
    if e.op not in ("exp", "cosh", "mul", "sub", "table", "min", "max") or e.has("time", "span", "rate"):
        return None
    argument = e.args[0]
    if e.op == "exp":
        squares = (x.args[0] for x in walk([argument]) if x.op == "mul" and x.args[0] is x.args[1])
        return next((call("sign", x) * (1 - e) for x in squares if _is_straight(x)), None)
    if e.op in ("min", "max"):
        for x in walk(e.args, lambda x: x.op in ("min", "max")):
            is_even = x.op == "abs" or (x.op == "mul" and x.args[0] is x.args[1])
            if is_even and _is_straight(x.args[0]) and not (top := substitute(e, {x: ZERO})).has("unknown"):
                return call("sign", x.args[0]) * (top - e)
        return None
    if e.op in ("mul", "sub"):
        sigmoids = all(x.op in ("tanh", "erf", "erfc") and _is_straight(x.args[0]) for x in e.args)
        return argument if sigmoids else None
    if not _is_straight(argument):
        return None
    if e.op == "cosh":
        return call("tanh", argument)
    changes = np.diff(e.value(e.value.knots, e.value.knots))
    if not ((changes > 0).any() and (changes < 0).any()):
        return None
    return Piecewise.through(e.value.knots, np.append(0, np.cumsum(np.abs(changes))), "linear").of(argument)


def _is_straight(e: Expr) -> bool:
    return e.has("unknown") and is_affine(e, outermost(e, "unknown"))
