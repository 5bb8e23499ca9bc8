"""How many boundary and interface conditions a field needs, and the default ones at an interface."""

from dataclasses import replace

import numpy as np

from fieldfit.model.derivatives import coefficient, order_in, order_in_time, with_dt_inside
from fieldfit.model.model import Equation, Model, Unknown, in_region, local_parts
from fieldfit.model.reduction import high_order_conditions
from fieldfit.symbolic.expression import ZERO, Expr, call, node, total


def with_conditions_checked(model: Model) -> Model:
    """The model with the default interface conditions filled in. Refuses too many or too few conditions."""
    for coordinate in model.coordinates if model.fields else ():
        for u in model.fields.values():
            _check_order(model, u, coordinate)
        own = {
            name: order_in(model, u.equation.residual, coordinate, name) for name, u in model.fields.items()
        }
        high = {
            name: high_order_conditions.checked(model, u, coordinate, own[name])
            for name, u in model.fields.items()
            if own[name] > 2 and u.varies_along(coordinate)
        }
        rest = replace(model, fields={name: u for name, u in model.fields.items() if name not in high})
        orders = [_Orders(rest, coordinate, index) for index in range(len(model.regions)) if rest.fields]
        if orders and coordinate not in model.periodic:
            _check_boundaries(rest, coordinate, orders[0], orders[-1])
        for _, index in model.interfaces if orders else ():
            rest = _with_interface(rest, index, orders[index - 1], orders[index])
        model = replace(model, fields={**model.fields, **rest.fields, **high})
    return model


def _check_order(model: Model, u: Unknown, x: str) -> None:
    if order_in(model, u.equation.residual, x) > 4:
        message = f"derivatives above the fourth need a field of their own, such as w = d{x}(d{x}(u))."
        raise model.error(u.equation.key, message)


class _Orders:
    """The order of each field's space operator in one region.

    It is that of the field's own equation, unless the highest derivatives sit in other fields' equations,
    as for a wave. Then equations are assigned to fields so that the orders have the largest sum.
    """

    def __init__(self, model: Model, coordinate: str, region: int) -> None:
        fields = list(model.fields)
        equations = [in_region(field.equation.residual, region) for field in model.fields.values()]
        matrix = np.array([[max(0, order_in(model, e, coordinate, f)) for f in fields] for e in equations])
        extended = np.array([field.varies_along(coordinate) for field in model.fields.values()])
        matrix *= np.outer(extended, extended)
        own = matrix.diagonal()
        assigned = own.copy()
        if (matrix.max(axis=1) > own).any() and (matrix.max(axis=0) > own).any():
            from scipy.optimize import linear_sum_assignment

            rows, columns = linear_sum_assignment(matrix + 1e-3 * np.eye(len(fields)), maximize=True)
            assigned[columns] = matrix[rows, columns]
        if assigned.max() > 2 and coordinate not in model.periodic:
            u, key = fields[assigned.argmax()], model.fields[fields[matrix.max(axis=1).argmax()]].equation.key
            raise model.error(
                key,
                f"a derivative of '{u}' above the second belongs in the equation of '{u}'. Join the two "
                f"equations into one with dt(dt({u})), or give its second derivative a field of its own.",
            )
        crossed = (matrix - np.diag(own)) > 0
        self.of = dict(zip(fields, map(int, assigned), strict=True))
        coupled = (
            (own < 2)
            & (crossed.any(axis=0) | crossed.any(axis=1))
            & ((assigned > 0) | (assigned != own).any())
        )
        self.pooled = [name for name, shares in zip(fields, coupled, strict=True) if shares]
        """The fields of a first-order system or a wave: only their total number of conditions is fixed."""

    def excused(self, name: str, given: dict[str, int]) -> bool:
        return name in self.pooled and sum(given[f] - self.of[f] for f in self.pooled) == 0


def _check_boundaries(model: Model, x: str, first: _Orders, last: _Orders) -> None:
    sides = {f"{x}_min": first, f"{x}_max": last}
    given = {name: sum(side in field.boundary for side in sides) for name, field in model.fields.items()}
    for name, field in model.fields.items():
        if given[name] and not field.varies_along(x):
            message = f"'{name}' lives on {field.on}, so it takes no condition in {x}. Remove it."
            raise model.error(f"{field.key}.boundary", message)
        for side in sides:
            if (count := len(field.conditions_at(side))) > 1:
                raise model.error(
                    f"{field.key}.boundary.{side}",
                    f"there are {count} conditions, but only a field of third or fourth order in {x} takes "
                    f"more than one at an end. Keep one, or list the other under the field that it is for.",
                )
        if first.excused(name, given):
            continue
        for side, orders in sides.items():
            key, on_axis = f"{field.key}.boundary.{side}", side.endswith("min") and model.on_axis(x)
            if orders.of[name] == 2 and side not in field.boundary and not on_axis:
                example = f'boundary.{side} = "d{x}({name}) = 0"'
                raise model.error(key, f"this boundary condition is missing. Add one, such as {example}.")
            if orders.of[name] == 0 and side in field.boundary:
                raise model.error(
                    key, f"'{name}' has no derivative in {x}, so it takes no condition. Remove it."
                )
        if first.of[name] == last.of[name] == 1 and given[name] != 1:
            if given[name] == 0 and model.on_axis(x):
                continue
            amount = (
                "a boundary condition is missing" if given[name] == 0 else "there is one condition too many"
            )
            remedy = "Give it where the flow enters."
            if len(model.coordinates) > 1 and field.equation.residual.has("div"):
                remedy += (
                    f" Or check that div() has its components in the order {', '.join(model.coordinates)}."
                )
            raise model.error(
                f"{field.key}.boundary",
                f"{amount}: '{name}' is of first order in {x} and takes one, {x}_min or {x}_max. {remedy}",
            )


def _with_interface(model: Model, index: int, left: _Orders, right: _Orders) -> Model:
    region, fields = model.regions[index].name, {}
    given = {
        name: len(f.interface[region]) if region in f.interface else left.of[name]
        for name, f in model.fields.items()
    }
    for name, field in model.fields.items():
        key, orders = f"{field.key}.interface.{region}", (left.of[name], right.of[name])
        fewest, most = sum(orders) // 2, (sum(orders) + 1) // 2
        if region not in field.interface:
            if orders[0] != orders[1]:
                message = (
                    f"'{name}' changes its order here, so there is no default. Give {most} condition(s)."
                )
                raise model.error(key, message)
            field = replace(
                field, interface={**field.interface, region: _continuity(model, field, orders[0], key)}
            )
        elif not fewest <= given[name] <= most and not (given[name] <= 2 and left.excused(name, given)):
            fault = "over" if given[name] > most else "under"
            raise model.error(
                key,
                f"the interface is {fault}-determined: '{name}' needs {most} condition(s) here, one for each "
                f"order of its space derivative, but has {given[name]}.",
            )
        fields[name] = field
    return replace(model, fields=fields)


def _continuity(model: Model, field: Unknown, order: int, key: str) -> list[Equation]:
    value = node("field", value=field.name)
    equation = field.equation
    by_region = "by_region" in (equation.left.op, equation.right.op)
    residuals = [
        in_region(equation.residual, i) if by_region else equation.residual for i in range(len(model.regions))
    ]
    if order_in_time(equation.residual) > 1:  # a viscous stress is part of the flux
        residuals = [with_dt_inside(residual) for residual in residuals]
    flux = node("by_region", *(_natural_flux(model, residual, value, order) for residual in residuals))
    continuous = ([], [flux], [value, flux])[order]
    return [Equation(node("after", e), node("before", e), key) for e in continuous]


def _natural_flux(model: Model, residual: Expr, field: Expr, order: int) -> Expr:
    """What the equation conserves: F in dx(F) or div(F), and D*dx(u) in D*dx(dx(u))."""
    (x,) = model.coordinates
    gradient, terms = node("d", field, value=x), local_parts(residual, "d", "div")
    factors = {term: coefficient(residual, term) for term in terms}
    elastic_first = sorted(terms, key=lambda term: term.has("dt"))
    principal = next((term for term in elastic_first if order_in(model, term, x, field.value) == order), None)
    if principal is None and order == 1:  # the flux is another field's, as q is in dt(h) + dx(q) = 0
        principal = next((term for term in terms if order_in(model, term, x) == 1), None)
    if principal is None or order == 0:
        return gradient if order == 2 else field
    if principal.args[0].op == "field":
        return principal.args[0]
    conserved = [term for term in terms if term.args[0].op != "field"]
    flux = total(factors[term] * term.args[0] for term in conserved)
    if principal.args[0] is not gradient:
        flux = flux / factors[principal]
    if order == 1:
        return flux
    # Regions may write their equations with opposite signs.
    slope = coefficient(flux, gradient)
    return flux if slope is ZERO else flux * (2 * call("le", 0, slope) - 1)
