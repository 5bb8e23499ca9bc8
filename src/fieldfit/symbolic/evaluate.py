"""The plain evaluator: NumPy, one node at a time. The compiled kernels are tested against it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.symbolic.expression import Expr, constant_value, fold
from fieldfit.symbolic.operations import compute


def evaluate(
    e: Expr,
    values: Mapping[str, Any],
    t: Any = np.nan,
    state: Array | None = None,
    rate: Array | None = None,
    inner_time: Any = None,
    memo: dict[Expr, Any] | None = None,
) -> Any:
    """The value of `e`, given those of its names and, on a grid, the vectors y and y'."""

    def combine(x: Expr, args: list[Any]) -> Any:
        match x.op:
            case "number" | "vector":
                return constant_value(x)
            case "input" | "coordinate" | "field" | "state" | "variable":
                return values[x.value]
            case "time" | "span":
                return t if x.op == "time" or inner_time is None else inner_time
            case "unknown" | "rate":
                source = state if x.op == "unknown" else rate
                return np.zeros(x.size) if source is None else source[x.value.array]
            case "table":
                return x.value(*args)
            case "delta":  # as it is almost everywhere
                return 0 * args[0]
            case "linear":
                pairs = zip(x.value.each, args, strict=True)
                return sum(matrix @ np.broadcast_to(arg, matrix.shape[1]) for matrix, arg in pairs)
        return compute(x.op, *args)

    return fold(e, lambda x: None, combine, memo)
