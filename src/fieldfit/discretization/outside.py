"""Positions that follow the unknowns, and so may leave the domain. A value there is NaN."""

import math
from collections.abc import Sequence

from fieldfit.discretization.grid import within
from fieldfit.model.model import NONLOCAL, Model, follows_unknowns
from fieldfit.symbolic.expression import ZERO, Expr, call, constant, fold, node, total, where
from fieldfit.symbolic.operations import CONDITIONS

_SWALLOWING = (*CONDITIONS, "where", "min", "max", "sign")  # they can make a number of NaN


def is_inside(model: Model, position: Sequence[Expr]) -> Expr:
    """Whether a position lies in the domain."""
    inside = constant(1)
    for name, x in zip(model.coordinates, position, strict=True):
        low, high = model.ends(name)
        inside *= 1 if name in model.periodic else within((x - low) / (high - low))
    return inside


def clipped(model: Model, position: Sequence[Expr]) -> list[Expr]:
    """The nearest position in the domain."""
    return [
        x if name in model.periodic else call("min", call("max", x, model.ends(name)[0]), model.ends(name)[1])
        for name, x in zip(model.coordinates, position, strict=True)
    ]


def nan_if_outside(model: Model, e: Expr) -> Expr:
    """A term to add to `e`: NaN where it needs a value from outside, which a comparison would hide."""

    def needs(x: Expr, inner: list[Expr]) -> Expr:
        if x.op in NONLOCAL:
            inner = [*inner[1:], call("not", is_inside(model, x.args[1:])) if follows_unknowns(x) else ZERO]
        elif x.op == "by_region" and any(part is not ZERO for part in inner):
            return node(x.op, *inner)
        elif x.op in ("where", "and", "or"):  # the first argument may guard the others
            branches = {"and": [inner[1], ZERO], "or": [ZERO, inner[1]]}.get(x.op, inner[1:])
            inner = [inner[0], where(x.args[0], *branches)]
        return total(inner)

    if not e.has(*_SWALLOWING):
        return ZERO
    return where(fold(e, lambda x: None if x.has("at") else ZERO, needs), math.nan, 0)
