"""Equations of third and fourth order in space, as systems of second order: the mixed formulation.

A second derivative under further ones, such as dx(dx(u)), becomes a hidden algebraic field w.
The conditions of u are then shared out by their order, in the pairs whose product is work:

    0 or 3, deflection or shear force   go with the equation of u, whose flux is the gradient of w;
    1 or 2, slope or moment             go with the equation of w, whose flux is the gradient of u.

Each prescribes that gradient if it holds it, and takes the place of the equation otherwise. Finite volumes
then conserve what the equation does, and give a beam a symmetric stiffness matrix, so that no mode grows.
"""

from collections.abc import Sequence
from dataclasses import replace

from fieldfit.model.derivatives import coefficient, expanded, order_in, with_dt_outside
from fieldfit.model.model import NONLOCAL, Equation, Model, Unknown, depends_on_position, in_region
from fieldfit.model.rewriting import with_expressions
from fieldfit.symbolic.calculus import substitute
from fieldfit.symbolic.expression import ZERO, Expr, node, rewrite, walk

_Terms = dict[Expr, Expr]
"""By second derivative, the hidden field that stands for it."""


def of_second_order_in_space(model: Model) -> Model:
    """The numbers of conditions must have been checked."""
    equations = [u.equation.residual for u in model.fields.values()]
    if all(order_in(model, e, x) <= 2 for e in equations for x in model.coordinates):
        return model
    model = with_expressions(model, lambda e, _: with_dt_outside(e))
    terms: _Terms = {}
    fields = dict(model.fields)
    for u in model.fields.values():
        for x in filter(u.varies_along, model.coordinates):
            for term in _inner_terms(model, u.equation.residual, x):
                if term not in terms:
                    terms[term] = node("field", value=f"curvature {len(terms) + 1}")
                    fields[terms[term].value] = _hidden_field(model, u, terms[term], term)
    for u in model.fields.values():
        for x in filter(u.varies_along, model.coordinates):
            if order_in(model, u.equation.residual, x, u.name) > 2:
                term = _principal_term(model, u, x)
                pair = _Pair(model, fields[u.name], fields[terms[term].value], x, term, terms)
                fields |= {field.name: field for field in pair.with_conditions()}
    hidden = {w.value: fields[w.value].equation for w in terms.values()}
    model = with_expressions(replace(model, fields=fields), lambda e, _: substitute(e, terms))
    defined = {name: replace(model.fields[name], equation=equation) for name, equation in hidden.items()}
    return replace(model, fields={**model.fields, **defined})


def _inner_terms(model: Model, e: Expr, x: str) -> dict[Expr, int]:
    """The second derivatives along x that further ones act on, with the number of those."""
    mark = node("field", value=" ")
    found = {
        part: order_in(model, substitute(e, {part: mark}), x, mark.value)
        for part in walk([e], lambda part: part.op in NONLOCAL)
        if part.op in ("d", "div")
        and order_in(model, part, x) == 2
        and all(order_in(model, arg, x) < 2 for arg in part.args)
    }
    return {part: further for part, further in found.items() if further > 0}


def _principal_term(model: Model, u: Unknown, x: str) -> Expr:
    """The second derivative of u that leads to its highest."""
    each = []
    for index in range(len(model.regions)):
        terms = _inner_terms(model, u.equation.residual, x)
        local = _inner_terms(model, in_region(u.equation.residual, index), x)
        depths = {t: local.get(in_region(t, index), 0) for t in terms if order_in(model, t, x, u.name) == 2}
        each.append({term for term, depth in depths.items() if depth == max(depths.values()) > 0})
    for term in terms:
        if all(term in found for found in each):
            return term
    raise model.error(
        u.equation.key,
        f"above the second order, every region needs the same inner derivative of '{u.name}', such as "
        f"d{x}(d{x}({u.name})). Write one equation, with coefficients by region under [definitions].",
    )


def _hidden_field(model: Model, owner: Unknown, w: Expr, term: Expr) -> Unknown:
    def initially(e: Expr) -> Expr | None:
        if e.op in ("field", "state"):
            return (model.fields if e.op == "field" else model.states)[e.value].initial
        if e.op in ("d", "div"):
            args = [rewrite(arg, initially) for arg in e.args]
            return node(e.op, *args, value=e.value) if any(map(depends_on_position, args)) else ZERO
        return ZERO if e.op in ("dt", "delay", *NONLOCAL) else None

    interface: dict[str, list[Equation]] = {model.regions[i].name: [] for _, i in model.interfaces}
    equation, guess = Equation(w, term, owner.key), rewrite(term, initially)
    return Unknown(w.value, owner.key, equation, guess, interface=interface, on=owner.on)


class _Pair:
    """A field u of third or fourth order along x, and the field w that stands for its `term`."""

    def __init__(self, model: Model, u: Unknown, w: Unknown, x: str, term: Expr, terms: _Terms) -> None:
        self.model, self.u, self.w, self.x, self.term, self.terms = model, u, w, x, term, terms

    def with_conditions(self) -> tuple[Unknown, Unknown]:
        u, w, sides = self.u, self.w, (f"{self.x}_min", f"{self.x}_max")
        of_u = {side: c for side, c in u.boundary.items() if not side.startswith(sides)}
        of_w = dict(w.boundary)
        for side in sides:
            given = sorted(u.conditions_at(side), key=lambda c: (0, 3, 2, 1).index(self._order(c)))
            if given and (len(given) == 2 or self._order(given[0]) == 0):
                of_u[side] = self._lowered(given.pop(0), w.name)
            if given:  # where the value is fixed, nothing reads the gradient of w
                of_w[side] = self._lowered(given[0], u.name if self._order(given[0]) < 3 else "")
        return (
            self._with(u, w, of_u, orders=(0, 3)),
            self._with(w, u, of_w, orders=(1, 2)),
        )

    def _with(
        self, own: Unknown, other: Unknown, boundary: dict[str, Equation], orders: Sequence[int]
    ) -> Unknown:
        interface = {
            region: [self._lowered(c, other.name) for c in each if self._order(c) in orders]
            for region, each in self.u.interface.items()
        }
        equation = replace(own.equation, gradient_of=other.name)
        return replace(own, equation=equation, boundary=boundary, interface=interface)

    def _order(self, condition: Equation) -> int:
        return max(0, order_in(self.model, condition.residual, self.x, self.u.name))

    def _lowered(self, condition: Equation, gradient_of: str) -> Equation:
        """The condition with first derivatives at most, however it writes the higher ones."""
        model, x = self.model, self.x
        second = node("d", node("d", node("field", value=self.u.name), value=x), value=x)

        def lowered(e: Expr) -> Expr:
            e = substitute(e, self.terms)
            while order_in(model, e, x, self.u.name) > 1:
                term = expanded(model, self.term)
                value = (self.terms[self.term] - substitute(term, {second: ZERO})) / coefficient(term, second)
                before, e = e, substitute(with_dt_outside(expanded(model, e)), {second: value})
                if e is before or order_in(model, value, x, self.u.name) > 1:
                    raise model.error(
                        condition.key,
                        "this condition cannot be put in terms of the equation's inner second derivative. "
                        "Write that derivative here as the equation does.",
                    )
            return e

        return Equation(lowered(condition.left), lowered(condition.right), condition.key, gradient_of)
