"""Writing a model's expressions in terms of the fields' own derivatives, and solving conditions for those."""

from collections.abc import Mapping

from fieldfit.model.derivatives import expanded
from fieldfit.model.model import NONLOCAL, Model, varies
from fieldfit.symbolic.calculus import partial, solve_affine, substitute
from fieldfit.symbolic.expression import Expr, node, outermost, rewrite
from fieldfit.symbolic.operations import CONDITIONS


def gradient(field: str, coordinate: str) -> Expr:
    return node("d", node("field", value=field), value=coordinate)


def with_slopes(model: Model, e: Expr, coordinate: str) -> Expr:
    """`e` with a `slope` leaf for each first derivative of a field along the coordinate."""

    def mark(x: Expr) -> Expr | None:
        if x.op == "d" and x.value == coordinate and x.args[0].op == "field":
            return slope(x.args[0].value)
        return x if x.op in ("d", *NONLOCAL) or not x.has("d") else None

    return rewrite(expanded(model, e), mark)


def slope(field: str) -> Expr:
    return node("slope", value=field)


def without_slopes(e: Expr, coordinate: str) -> Expr:
    return substitute(e, {leaf: gradient(leaf.value, coordinate) for leaf in outermost(e, "slope")})


def solved_slopes(model: Model, equations: Mapping[str, Expr], coordinate: str) -> dict[Expr, Expr]:
    """Solve each field's equation for that field's slope, where this can be done at all times."""
    marked = {slope(name): with_slopes(model, e, coordinate) for name, e in equations.items()}
    return solve_affine({s: e for s, e in marked.items() if not _may_vanish(model, partial(e, s))})


def _may_vanish(model: Model, e: Expr) -> bool:
    """Whether a factor is zero, or can be switched to zero, as when a condition changes its kind."""
    pending, seen = [e], {e}
    while pending:
        x = pending.pop()
        is_fixed = not varies(x) and not x.has("slope", "unknown", "linear", "vector")
        if (is_fixed and model.at_start(x) == 0) or x.op in CONDITIONS:
            return True
        if x.op == "table" and not x.value.coefficients[:, 0].all():
            return True
        if x.op == "sub" and x.args[1].op in CONDITIONS:
            return True
        factors = {"where": x.args[1:], "mul": x.args, "neg": x.args, "truediv": x.args[:1]}.get(x.op, ())
        pending += [factor for factor in factors if factor not in seen]
        seen.update(factors)
    return False
