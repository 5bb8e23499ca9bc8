"""What a discretizer builds expressions with. The docstring of `Expr`'s module lists the kinds of node."""

from fieldfit.discretization.gradients import gradient, solved_slopes, with_slopes, without_slopes
from fieldfit.discretization.scheme import Closure
from fieldfit.discretization.stencils import along
from fieldfit.model.derivatives import coefficient, expanded
from fieldfit.model.model import Model, in_region, local_parts
from fieldfit.symbolic.calculus import is_affine, substitute, tangent
from fieldfit.symbolic.expression import (
    ONE,
    ZERO,
    Expr,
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
    "Closure",
    "along",
    "apply",
    "call",
    "coefficient",
    "combine",
    "components",
    "constant",
    "expanded",
    "gradient",
    "in_region",
    "is_affine",
    "local_parts",
    "names",
    "node",
    "outermost",
    "rewrite",
    "scaled",
    "selection",
    "solved_slopes",
    "substitute",
    "tangent",
    "total",
    "weighted",
    "where",
    "with_slopes",
    "without_slopes",
]


def components(model: Model, term: Expr) -> list[tuple[Expr, int, int]]:
    """A `d` or `div` node as a sum of r^-power d(r^power e)/dr: each part's e, axis and power."""
    if term.op == "d":
        return [(term.args[0], model.coordinates.index(term.value), 0)]
    return [(e, i, model.radial_power(model.coordinates[i])) for i, e in enumerate(term.args)]
