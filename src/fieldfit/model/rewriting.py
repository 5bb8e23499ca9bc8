"""Changing a model's expressions, and adding unknowns and observables that no user sees.

Every discretizer knows states, fields and observables, so what is put in those terms works under any.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from fieldfit.model.model import Equation, Model, Observable, Unknown
from fieldfit.symbolic.expression import ZERO, Expr, node


def equations_of(model: Model) -> Iterator[Equation]:
    """Those of the fields and states, and all their conditions."""
    for unknown in (*model.fields.values(), *model.states.values()):
        yield from (unknown.equation, *unknown.boundary.values())
        yield from (condition for each in unknown.interface.values() for condition in each)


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
        none: dict[str, list[Equation]] = {region.name: [] for region in model.regions[1:]}
        fields = {e.value: replace(u, interface=none) for e, u in self.unknowns.items() if e.op == "field"}
        states = {e.value: u for e, u in self.unknowns.items() if e.op == "state"}
        return replace(
            model,
            fields={**model.fields, **fields},
            states={**model.states, **states},
            observables={**model.observables, **self.observables},
        )
