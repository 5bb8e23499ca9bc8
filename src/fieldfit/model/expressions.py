"""All the expressions of a model that may hold unknowns."""

from collections.abc import Callable
from dataclasses import replace

from fieldfit.model.model import Model
from fieldfit.model.rewriting import with_equations, with_events, with_observables
from fieldfit.symbolic.expression import Expr


def with_expressions(model: Model, change: Callable[[Expr], Expr]) -> Model:
    model = with_events(with_equations(model, lambda e, _: change(e)), lambda e, _: change(e))
    return replace(
        with_observables(model, lambda _, observable: change(observable.value)),
        constraints=[replace(c, value=change(c.value)) for c in model.constraints],
        stops={key: change(e) for key, e in model.stops.items()},
    )


def expressions_of(model: Model) -> list[Expr]:
    found: list[Expr] = []

    def note(e: Expr) -> Expr:
        found.append(e)
        return e

    with_expressions(model, note)
    return found
