"""Equations of second order in time, as systems of first order.

An unknown u under two dt() gets a hidden rate v, with dt(u) = v, which stands for dt(u) everywhere.
The equation of u stays with u, so that conditions and interfaces act on it as they do on diffusion. Where a
condition fixes u, dt(u) = v would raise the index, so the condition's time derivative fixes v there.
"""

from dataclasses import replace

from fieldfit.model.derivatives import coefficient, expanded, order_in, order_in_time
from fieldfit.model.model import Equation, Event, Model, Unknown, in_region, local_parts, varies
from fieldfit.model.reduction.jumps import check_no_jump
from fieldfit.model.rewriting import expressions_of, with_expressions
from fieldfit.symbolic.calculus import is_affine, solve_affine, tangent
from fieldfit.symbolic.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    constant,
    fold,
    names,
    node,
    outermost,
    rebuild,
    total,
)
from fieldfit.symbolic.operations import CONDITIONS


def of_first_order_in_time(model: Model) -> Model:
    accelerated = _accelerated(model)
    _check_use_of_rates(model, accelerated)
    if not any(_is_nested(e) for _, e, _ in expressions_of(model)):
        return model
    return _Reduction(model, accelerated).finish()


def _is_nested(e: Expr) -> bool:
    return any(term.args[0].has("dt") for term in outermost(e, "dt"))


def _accelerated(model: Model) -> list[Unknown]:
    """The unknowns of second order. In a coupled system, dt(dt(u)) may be in another's equation."""
    unknowns = [u for u in model.unknowns.values() if order_in_time(u.equation.residual) > 1]
    return [u for u in unknowns if any(order_in_time(v.equation.residual, u.name) > 1 for v in unknowns)]


def _check_use_of_rates(model: Model, accelerated: list[Unknown]) -> None:
    for u in model.unknowns.values():
        if u.initial_rate is not None and (u.rate or u not in accelerated):
            raise model.error(
                f"{u.key}.initial_rate",
                f"the equation has no dt(dt({u.name})), so the rate is not free to choose. Remove this.",
            )
        for event in model.events:
            if f"dt({u.name})" in event.changes and (u.rate or u not in accelerated):
                raise model.error(
                    f"{event.key}.set.dt({u.name})",
                    f"the equation has no dt(dt({u.name})), so the unknowns give the rate. Set those.",
                )


class _Reduction:
    def __init__(self, model: Model, accelerated: list[Unknown]) -> None:
        self.model, self.accelerated = model, accelerated
        self.rates = {u.name: self._leaf(u, u.rate or f"dt({u.name})") for u in accelerated}
        """By unknown, what stands for its rate."""
        self.curvatures = [
            w
            for w in model.fields.values()
            if w.hidden
            and not w.equation.right.has("dt")
            and self.rates.keys() >= set(names(w.equation.right, "field"))
        ]
        self.rates |= {w.name: self._leaf(w, f"dt({w.name})") for w in self.curvatures}

    def _leaf(self, u: Unknown, name: str) -> Expr:
        return node("field" if u.name in self.model.fields else "state", value=name)

    def finish(self) -> Model:
        model = with_expressions(self.model, lambda e, _: self._lowered(e))
        added = [self._rate_of(u, model) for u in self.accelerated]
        conditions = [c.residual for v in added for c in v.boundary.values()]
        written = [e for _, e, _ in expressions_of(model)]
        used = {name for e in written + conditions for name in names(e, "field")}
        added += [self._rate_of(w, model) for w in self.curvatures if self.rates[w.name].value in used]
        # The steady state is one of rest. A rate of its own is given to it afterwards.
        kicks = [
            Event(constant(model.t_start), {self.rates[u.name].value: rate}, u.key)
            for u in self.accelerated
            if u.steady and (rate := self._initial_rate(u)) is not ZERO
        ]
        of_fields = {self.rates[name].value for name in self.rates if name in model.fields}
        return replace(
            model,
            fields={**model.fields, **{v.name: v for v in added if v.name in of_fields}},
            states={**model.states, **{v.name: v for v in added if v.name not in of_fields}},
            events=[*kicks, *model.events],
        )

    def _lowered(self, e: Expr) -> Expr:
        """`e` with the hidden rates in place of dt(), wherever that acts on nothing else."""

        def lowered(x: Expr, args: list[Expr]) -> Expr:
            if x.op != "dt":
                return rebuild(x, args)
            return self._derivative(self._written_out(args[0]), lazily=True)

        return fold(e, lambda x: None if x.has("dt") else x, lowered)

    def _written_out(self, e: Expr) -> Expr:
        """`e` with the rates of states of first order taken from their equations, where these give them."""

        def rate(x: Expr) -> Expr | None:
            if x.op != "dt":
                return None if x.has("dt") else x
            return self._derivative(x.args[0], explicit=True)

        return fold(e, rate, rebuild)

    def _derivative(self, e: Expr, *, lazily: bool = False, explicit: bool = False) -> Expr:
        """dt(e) by the chain rule. `lazily` leaves it whole, and so conserved, if a rate is missing."""
        unknowns = {leaf.value for leaf in outermost(e, "field", "state")}
        if e.has("dt", "delay") or (lazily and not unknowns <= self.rates.keys()):
            return node("dt", e)

        def seed(x: Expr) -> Expr | None:
            if x.op in ("field", "state"):
                return self.rates.get(x.value) or (explicit and self._explicit_rate(x)) or node("dt", x)
            if x.op == "at":  # a probe that moves sees the gradient too
                moves = zip(self.model.coordinates, x.args[1:], strict=True)
                slopes = (
                    node("at", node("d", x.args[0], value=name), *x.args[1:]) * tangent(position, seed)
                    for name, position in moves
                )
                return node("at", tangent(x.args[0], seed), *x.args[1:]) + total(slopes)
            return ONE if x is TIME else None if x.has("field", "state", "time") else ZERO

        return tangent(e, seed)

    def _explicit_rate(self, leaf: Expr) -> Expr | None:
        rate = node("dt", leaf)
        if leaf.op == "field" or leaf.value not in self.model.states:
            return None
        residual = self.model.states[leaf.value].equation.residual
        return solve_affine({rate: residual}).get(rate) if outermost(residual, "dt") == [rate] else None

    def _rate_of(self, u: Unknown, lowered: Model) -> Unknown:
        v = self.rates[u.name]
        if u.hidden:
            equation, initial = self._differentiated(u.equation), ZERO
        else:
            equation = Equation(node("dt", self._leaf(u, u.name)), v, u.key)
            initial = ZERO if u.steady else self._initial_rate(u)
        key = self.model.fields[u.rate].key if u.rate else u.key
        boundary = {
            side: self._differentiated(condition)
            for side, condition in u.boundary.items()
            if self._carries_over(u, side, lowered)
        }
        interface = {
            region: [
                self._differentiated(c)
                for c in each
                if not c.residual.has("dt") and (u.hidden or not local_parts(c.residual, "d", "div"))
            ]
            for region, each in u.interface.items()
        }
        for conditions in interface.values():
            if u.hidden and len(conditions) == 1:  # a viscous moment leaves the jump of its rate to each side
                after, before = node("after", equation.residual), node("before", equation.residual)
                conditions.append(Equation(after, before, u.key))
        return Unknown(v.value, key, equation, initial, boundary, interface, u.on, u.steady)

    def _initial_rate(self, u: Unknown) -> Expr:
        v = self.model.fields.get(u.rate)
        return v.initial if v and not v.steady else u.initial_rate or ZERO

    def _differentiated(self, equation: Equation) -> Equation:
        of = equation.gradient_of
        target = of and self.rates.get(of, node("field", value=f"dt({of})")).value
        return Equation(
            self._derivative(equation.left), self._derivative(equation.right), equation.key, target
        )

    def _carries_over(self, u: Unknown, side: str, lowered: Model) -> bool:
        """Whether the rate needs this condition too: to fix its value, or to close its own diffusion."""
        condition, x = u.boundary[side], side[:-4]
        if condition.residual.has("dt"):
            return False
        target = u.name if condition.gradient_of is None else condition.gradient_of
        equations = [field.equation.residual for field in lowered.fields.values()]

        def highest(name: str) -> int:
            """The order in space of an unknown's rate."""
            rate = self.rates.get(name)
            return max(order_in(lowered, e, x, rate.value) for e in equations) if rate else -1

        # The rate of a curvature is a second derivative of the rate of its field.
        damped = highest(target) == 2 or highest(u.name) >= (0 if u.hidden else 2)
        if damped or (target != u.name and not u.hidden and highest(target) >= 0):
            check_no_jump(self.model, u, side)
        e = in_region(condition.residual, 0 if side.endswith("min") else -1)
        if target and self._gives_gradient(e, target, x):
            return highest(target) == 2 or (u.hidden and damped)
        return True

    def _gives_gradient(self, e: Expr, field: str, x: str) -> bool:
        e, gradient = expanded(self.model, e), node("d", node("field", value=field), value=x)
        factor = coefficient(e, gradient)
        if not is_affine(e, [gradient]) or factor.has(*CONDITIONS):
            return False
        return varies(factor) or self.model.at_start(factor) != 0
