"""The pointwise operations, as NumPy computes them. Truth values are the numbers 0 and 1."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sign": np.sign,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "erf": np.vectorize(math.erf, otypes=[float]),
    "erfc": np.vectorize(math.erfc, otypes=[float]),
    "expm1": np.expm1,
    "log1p": np.log1p,
    "floor": np.floor,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
}
"""The functions of one argument."""

CONDITIONS: dict[str, Callable[..., Any]] = {
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}

POINTWISE: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "atan2": np.arctan2,
    "where": lambda condition, yes, no: np.where(condition != 0, yes, no),
    **FUNCTIONS,
    **CONDITIONS,
}


def compute(op: str, *arguments: Any) -> Any:
    """Apply an operation to numbers or arrays. Outside its domain the result is NaN, silently."""
    with np.errstate(all="ignore"):
        return np.asarray(POINTWISE[op](*arguments), dtype=float)
