"""Changing a model's expressions, and adding unknowns and observables that no user sees.

Every discretizer knows states, fields and observables, so what is put in those terms works under any.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from fieldfit.model.model import Equation, Model, Observable, Unknown
from fieldfit.symbolic.expression import ZERO, Expr, node


def equations_of(model: Model) -> Iterator[Equation]:
    """Those of the fields and states, and all their conditions."""
    for unknown in model.unknowns.values():
        yield from (unknown.equation, *unknown.boundary.values())
        yield from (condition for each in unknown.interface.values() for condition in each)


def expressions_of(model: Model) -> Iterator[tuple[str, Expr, str]]:
    """All that may hold unknowns or coordinates, each between its key and the role that it has."""
    for unknown in model.unknowns.values():
        kind = "field" if unknown.name in model.fields else "state"
        yield unknown.equation.key, unknown.equation.residual, f"{kind} equation"
        yield f"{unknown.key}.initial", unknown.initial, f"{kind} initial"
        if unknown.initial_rate is not None:
            yield f"{unknown.key}.initial_rate", unknown.initial_rate, f"{kind} initial"
        for condition in unknown.boundary.values():
            yield condition.key, condition.residual, "boundary equation"
        for conditions in unknown.interface.values():
            for condition in conditions:
                yield condition.key, condition.residual, "interface equation"
    of_fields = {*model.fields, *(f"dt({name})" for name in model.fields)}
    for event in model.events:
        if event.when is not ZERO:
            yield f"{event.key}.when", event.when, "state trigger"
        for name, e in event.changes.items():
            yield f"{event.key}.set.{name}", e, f"{'field' if name in of_fields else 'state'} change"
    for observable in model.observables.values():
        yield observable.key, observable.value, "observable"
    for constraint in model.constraints:
        yield constraint.key, constraint.value, "state constraint"
    for key, e in model.stops.items():
        yield key, e, "stop"


def with_equations(model: Model, change: Callable[[Expr, str], Expr]) -> Model:
    """`change` is given each side of each equation and condition, with its key."""

    def equation(e: Equation) -> Equation:
        return replace(e, left=change(e.left, e.key), right=change(e.right, e.key))

    def unknowns(given: Mapping[str, Unknown]) -> dict[str, Unknown]:
        return {
            name: replace(
                u,
                equation=equation(u.equation),
                boundary={side: equation(e) for side, e in u.boundary.items()},
                interface={region: [equation(e) for e in each] for region, each in u.interface.items()},
            )
            for name, u in given.items()
        }

    return replace(model, fields=unknowns(model.fields), states=unknowns(model.states))


def with_observables(model: Model, change: Callable[[str, Observable], Expr]) -> Model:
    """`change` is given each observable with its name, and returns its value."""
    observables = {name: replace(o, value=change(name, o)) for name, o in model.observables.items()}
    return replace(model, observables=observables)


def with_events(model: Model, change: Callable[[Expr, str], Expr]) -> Model:
    """`change` is given the condition of each event and the values that it sets, with the key."""
    events = [
        replace(
            event,
            when=change(event.when, f"{event.key}.when"),
            changes={name: change(e, f"{event.key}.set.{name}") for name, e in event.changes.items()},
        )
        for event in model.events
    ]
    return replace(model, events=events)


def with_expressions(model: Model, change: Callable[[Expr, str], Expr]) -> Model:
    """`change` is given all expressions that may hold unknowns, each with its key."""
    model = with_events(with_equations(model, change), change)
    return replace(
        with_observables(model, lambda _, observable: change(observable.value, observable.key)),
        constraints=[replace(c, value=change(c.value, c.key)) for c in model.constraints],
        stops={key: change(e, key) for key, e in model.stops.items()},
    )


@dataclass
class Hidden:
    """What is to be added to a model. The names have a space in them, as no user's can."""

    unknowns: dict[Expr, Unknown] = field(default_factory=dict)
    observables: dict[str, Observable] = field(default_factory=dict)

    def observe(self, name: str, e: Expr, key: str) -> None:
        self.observables[name] = Observable(e, key)

    def unknown(
        self, name: str, key: str, op: str = "state", rate: Expr = ZERO, initial: Expr = ZERO
    ) -> Expr:
        """A new state or field. An observable of the same name tells the simulation where it is."""
        e = node(op, value=name)
        self.unknowns[e] = Unknown(name, key, Equation(node("dt", e), rate, key), initial)
        self.observe(name, e, key)
        return e

    def added_to(self, model: Model) -> Model:
        none: dict[str, list[Equation]] = {model.regions[i].name: [] for _, i in model.interfaces}
        fields = {e.value: replace(u, interface=none) for e, u in self.unknowns.items() if e.op == "field"}
        states = {e.value: u for e, u in self.unknowns.items() if e.op == "state"}
        return replace(
            model,
            fields={**model.fields, **fields},
            states={**model.states, **states},
            observables={**model.observables, **self.observables},
        )
