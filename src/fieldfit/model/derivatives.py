"""Derivatives in a model's expressions: how many act on an unknown, and other ways to write them."""

from fieldfit.model.model import NONLOCAL, Model
from fieldfit.symbolic.calculus import tangent
from fieldfit.symbolic.expression import ONE, ZERO, Expr, fold, node, rebuild, rewrite, total


def order_in_time(e: Expr, unknown: str | None = None) -> int:
    """The most time derivatives that act on an unknown in `e`, or -1 if it holds none."""

    def leaf(x: Expr) -> int | None:
        if x.op in ("field", "state"):
            return 0 if unknown in (None, x.value) else -1
        return None if x.has("field", "state") else -1

    return fold(e, leaf, lambda x, orders: max(orders) + (x.op == "dt" and orders[0] >= 0))


def with_dt_outside(e: Expr) -> Expr:
    """dx(dt(u)) becomes dt(dx(u))."""

    def swapped(x: Expr, args: list[Expr]) -> Expr:
        if x.op in ("d", "div") and all(arg.op == "dt" for arg in args):
            return node("dt", swapped(x, [arg.args[0] for arg in args]))
        return rebuild(x, args)

    return fold(e, lambda x: None if x.has("dt") else x, swapped)


def with_dt_inside(e: Expr) -> Expr:
    """dt(dx(u)) becomes dx(dt(u))."""

    def swapped(x: Expr, args: list[Expr]) -> Expr:
        if x.op == "dt" and args[0].op in ("d", "div"):
            return rebuild(args[0], [swapped(x, [arg]) for arg in args[0].args])
        return rebuild(x, args)

    return fold(e, lambda x: None if x.has("dt") else x, swapped)


def order_in(model: Model, e: Expr, coordinate: str, field: str | None = None) -> int:
    """The most derivatives along `coordinate` that act on a field in `e`, or -1 if it holds none."""

    def leaf(x: Expr) -> int | None:
        if x.op == "field":
            return 0 if field in (None, x.value) else -1
        return -1 if x.op in NONLOCAL or not x.has("field") else None

    def deepest(x: Expr, orders: list[int]) -> int:
        if x.op in ("d", "div"):
            along = 0 if x.op == "d" else model.coordinates.index(coordinate)
            if orders[along] >= 0 and (x.op == "div" or x.value == coordinate):
                orders[along] += 1
        return max(orders)

    return fold(e, leaf, deepest)


def expanded(model: Model, e: Expr) -> Expr:
    """`e` after the product and chain rules, so that space derivatives act on fields alone."""

    def differentiate(inner: Expr, coordinate: str) -> Expr:
        def seed(x: Expr) -> Expr | None:
            if x.op in ("field", "d"):
                return node("d", x, value=coordinate)
            if x.op == "coordinate":
                return ONE if x.value == coordinate else ZERO
            return ZERO if x.op in NONLOCAL else None

        return tangent(inner, seed)

    def expand(x: Expr) -> Expr | None:
        if x.op == "d":
            return differentiate(expanded(model, x.args[0]), x.value)
        if x.op == "div":
            parts = zip((expanded(model, part) for part in x.args), model.coordinates, strict=True)
            return total(
                differentiate(part, name) + model.radial_power(name) * part / node("coordinate", value=name)
                for part, name in parts
            )
        return x if x.op in NONLOCAL or not x.has("d", "div") else None

    return rewrite(e, expand)


def coefficient(e: Expr, term: Expr) -> Expr:
    """The derivative of `e` by one of its derivative terms, with the others held."""
    return tangent(e, lambda x: ONE if x is term else ZERO if x.op in ("d", "div", "dt", *NONLOCAL) else None)
