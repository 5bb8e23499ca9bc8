"""Equations of third or fourth order that a file has split into several fields, put together again.

A beam is often written with its velocity v = dt(u) or its moment M = EI*dx(dx(u)) as a field. Which field
a condition is listed under is then a matter of taste, but it decides which equation the condition replaces.
So all go to u, and the reduction of the order hands them out. The fields v and M remain.
"""

from dataclasses import replace

from fieldfit.model.derivatives import order_in, order_in_time
from fieldfit.model.model import Equation, Model, Unknown, by_side, local_parts
from fieldfit.model.rewriting import with_equations
from fieldfit.symbolic.calculus import substitute
from fieldfit.symbolic.expression import Expr, node


def with_split_forms_joined(model: Model) -> Model:
    for name in model.fields:
        model = _with_moment_written_out(model, model.fields[name])
    for name in model.fields:
        model = _with_velocity_written_out(model, model.fields[name])
    return model


def _with_moment_written_out(model: Model, moment: Unknown) -> Model:
    leaf = node("field", value=moment.name)
    value = _other_side(moment.equation, leaf)
    if value is None or leaf in local_parts(value, "field"):
        return model
    curved = [u for u in model.fields.values() if _order(model, value, u.name) == 2]
    if not curved or not any(
        _order(model, u.equation.residual, moment.name) > 0 for u in model.fields.values()
    ):
        return model
    u = next((u for u in curved if u.boundary), curved[0])
    sides = [each for side in model.sides if (each := u.conditions_at(side) + moment.conditions_at(side))]
    clamped = any(
        len(each) == 2 and not any(leaf in local_parts(c.residual, "field") for c in each) for each in sides
    )
    listed = any(len(f.conditions_at(side)) > 1 for f in (u, moment) for side in model.sides)
    if not (clamped or listed or order_in_time(u.equation.residual) > 1):
        return model  # each field has its own condition, as the discretizers expect
    joined = with_equations(
        _with_conditions_moved(model, moment, u), lambda e, _: substitute(e, {leaf: value})
    )
    kept = replace(joined.fields[moment.name], equation=moment.equation)
    return replace(joined, fields={**joined.fields, moment.name: kept})


def _with_velocity_written_out(model: Model, u: Unknown) -> Model:
    rate = node("dt", node("field", value=u.name))
    leaf = _other_side(u.equation, rate)
    if (
        leaf is None
        or leaf.op != "field"
        or _order(model, model.fields[leaf.value].equation.residual, u.name) < 3
    ):
        return model
    model = _with_conditions_moved(model, model.fields[leaf.value], u)
    model = with_equations(model, lambda e, _: substitute(e, {leaf: rate}))
    u, v = model.fields[u.name], model.fields[leaf.value]
    exchanged = {
        u.name: replace(u, equation=v.equation, rate=v.name),
        v.name: replace(v, equation=Equation(rate, leaf, u.equation.key)),
    }
    return replace(model, fields={**model.fields, **exchanged})


def _with_conditions_moved(model: Model, source: Unknown, target: Unknown) -> Model:
    boundary = by_side(
        {side: target.conditions_at(side) + source.conditions_at(side) for side in model.sides}
    )
    interface = {
        region: [*target.interface.get(region, ()), *source.interface.get(region, ())]
        for region in (*target.interface, *source.interface)
    }
    moved = {
        target.name: replace(target, boundary=boundary, interface=interface),
        source.name: replace(source, boundary={}, interface={}),
    }
    return replace(model, fields={**model.fields, **moved})


def _other_side(equation: Equation, side: Expr) -> Expr | None:
    """What the equation gives for `side`, if that stands alone."""
    for one, other in ((equation.left, equation.right), (equation.right, equation.left)):
        if one is side:
            return other
    return None


def _order(model: Model, e: Expr, field: str) -> int:
    return max(order_in(model, e, x, field) for x in model.coordinates)
