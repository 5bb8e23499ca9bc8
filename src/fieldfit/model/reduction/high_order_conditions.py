"""The conditions that a field of third or fourth order needs, and the default ones at an interface."""

from collections.abc import Sequence
from dataclasses import replace

from fieldfit.model.derivatives import coefficient, expanded, order_in, with_dt_inside
from fieldfit.model.model import Equation, Model, Unknown, in_region, local_parts, varies
from fieldfit.symbolic.expression import Expr, node, total


def checked(model: Model, u: Unknown, x: str, order: int) -> Unknown:
    """The field with its default interface conditions."""
    if x not in model.periodic:
        _check_ends(model, u, x, order)
    interface = {}
    for _, index in model.interfaces:
        region = model.regions[index]
        key = f"{u.key}.interface.{region.name}"
        given = interface[region.name] = u.interface.get(region.name) or _continuity(
            model, u, order, index, key
        )
        orders = _orders(model, u, x, order, given)
        if len(given) != order or sum(k in (1, 2) for k in orders) != 2:
            others = "two on its value or its third derivative" if order == 4 else "one on its value"
            raise model.error(
                key,
                f"'{u.name}' is of order {order} and needs {order} conditions here: two on its first or "
                f"second derivative, and {others}. Give them all, or none for a smooth joint.",
            )
    return replace(u, interface=interface)


def _check_ends(model: Model, u: Unknown, x: str, order: int) -> None:
    low, high = sides = f"{x}_min", f"{x}_max"
    counts = [len(u.conditions_at(side)) for side in sides]
    example = f'["{u.name} = 0", "d{x}({u.name}) = 0"]'
    for side, count in zip(sides, counts, strict=True):
        key, on_axis = f"{u.key}.boundary.{side}", side == low and model.on_axis(x)
        if order == 4 and count != 2 and not (on_axis and count == 0):
            remedy = "On the axis give none." if on_axis else f"Write them as in boundary.{side} = {example}."
            raise model.error(
                key,
                f"'{u.name}' is of fourth order in {x} and takes two conditions here, not {count}. {remedy}",
            )
        if len(set(_orders(model, u, x, order, u.conditions_at(side)))) < count <= 2:
            raise model.error(
                key,
                f"both conditions have the same highest derivative of '{u.name}'. Combine them so that one "
                f"is of lower order, as in {example}.",
            )
    free = [side for side in model.sides if _is_free(model, u, side)]
    if len({side[:-4] for side in free}) > 1:
        raise model.error(
            f"{u.key}.boundary",
            f"the free edges {free[0]} and {free[-1]} meet in a corner, which needs a condition of its own. "
            "That is not supported: hold the value or the slope on one of the two.",
        )
    if order == 3:
        two = _side_that_waves_enter(model, u, x) or (low if counts[0] > counts[1] else high)
        if counts != [1 + (side == two) for side in sides]:
            raise model.error(
                f"{u.key}.boundary",
                f"'{u.name}' is of third order in {x}. It takes two conditions where short waves enter "
                f"and one at the other end, but has {counts[0]} at {low} and {counts[1]} at {high}. Write "
                f"the two as in boundary.{two} = {example}.",
            )


def _is_free(model: Model, u: Unknown, side: str) -> bool:
    return {order_in(model, c.residual, side[:-4], u.name) for c in u.conditions_at(side)} == {2, 3}


def _side_that_waves_enter(model: Model, u: Unknown, x: str) -> str | None:
    """In dt(u) + a*dx(dx(dx(u))) = 0 they travel against the sign of a. None if that is not known."""
    e, leaf = expanded(model, in_region(u.equation.residual, 0)), node("field", value=u.name)
    third = node("d", node("d", node("d", leaf, value=x), value=x), value=x)
    sign = coefficient(e, third) * coefficient(e, node("dt", leaf))
    if varies(sign) or local_parts(e, "dt") != [node("dt", leaf)] or model.at_start(sign) == 0:
        return None
    return f"{x}_max" if model.at_start(sign) > 0 else f"{x}_min"


def _orders(model: Model, u: Unknown, x: str, order: int, conditions: Sequence[Equation]) -> list[int]:
    orders = [order_in(model, condition.residual, x, u.name) for condition in conditions]
    for condition, k in zip(conditions, orders, strict=True):
        if not 0 <= k < order:
            raise model.error(
                condition.key,
                f"this must hold '{u.name}' itself, or its derivatives in {x} up to order {order - 1}.",
            )
    return orders


def _continuity(model: Model, u: Unknown, order: int, index: int, key: str) -> list[Equation]:
    """Of the value, the slope, the flux, and what the flux is the gradient of: a moment or a potential."""
    (x,) = model.coordinates
    leaf, residual = node("field", value=u.name), with_dt_inside(u.equation.residual)

    def integrated(e: Expr, highest: int, lowest: int) -> Expr:
        terms = [t for t in local_parts(e, "d", "div") if order_in(model, t, x) >= lowest]
        principal = min(terms, key=lambda t: (order_in(model, t, x, u.name) != highest, t.has("dt")))
        return total(coefficient(e, t) * t.args[0] for t in terms) / coefficient(e, principal)

    def continuous(region: int) -> list[Expr]:
        e = in_region(residual, region)
        if order_in(model, e, x, u.name) != order:
            raise model.error(
                key, f"'{u.name}' changes its order here. Use a small coefficient instead of none."
            )
        flux = integrated(e, order, 2)
        return [leaf, node("d", leaf, value=x), flux, *([integrated(flux, 3, 3)] if order == 4 else [])]

    def stiffness(region: int) -> Expr:
        e = in_region(residual, region)
        return total(coefficient(e, t) for t in local_parts(e, "d", "div") if order_in(model, t, x) == order)

    before, after = continuous(index - 1), continuous(index)
    if before[-1] is after[-1] and stiffness(index - 1) not in (stiffness(index), -stiffness(index)):
        raise model.error(
            key,
            "a factor of the highest derivative changes here, so it is unclear what is continuous. Put it "
            f"inside, as in m*dt(dt(u)) = -d{x}(d{x}(EI*d{x}(d{x}(u)))), or give the {order} conditions.",
        )
    return [Equation(node("after", b), node("before", a), key) for a, b in zip(before, after, strict=True)]
