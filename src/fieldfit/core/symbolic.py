"""What a discretizer builds expressions with. The docstring of `Expr`'s module lists the kinds of node."""

from fieldfit.lines.gradients import expanded, gradient, slope, solved_slopes, with_slopes, without_slopes
from fieldfit.model.conditions import coefficient
from fieldfit.model.model import in_region, local_parts
from fieldfit.symbolic.calculus import is_affine, partial, substitute, time_derivative
from fieldfit.symbolic.expression import (
    ONE,
    ZERO,
    call,
    constant,
    names,
    node,
    outermost,
    rewrite,
    total,
    where,
)
from fieldfit.symbolic.linear import apply, combine, scaled, selection, weighted

__all__ = [
    "ONE",
    "ZERO",
    "apply",
    "call",
    "coefficient",
    "combine",
    "constant",
    "expanded",
    "gradient",
    "in_region",
    "is_affine",
    "local_parts",
    "names",
    "node",
    "outermost",
    "partial",
    "rewrite",
    "scaled",
    "selection",
    "slope",
    "solved_slopes",
    "substitute",
    "time_derivative",
    "total",
    "weighted",
    "where",
    "with_slopes",
    "without_slopes",
]
