"""The equations while the steady state at the start is sought: a phase of the run before t_start.

In that phase the time stands still, the values under [steady] apply, and the unknowns that have initial
values of their own keep them. An event ends it.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from fieldfit.model.model import PHASE, SETTLING, Event, Model, Unknown
from fieldfit.model.rewriting import Hidden, with_equations, with_observables
from fieldfit.symbolic.calculus import substitute
from fieldfit.symbolic.expression import INNER_TIME, ONE, TIME, ZERO, Expr, constant, node, where

_INERTIA = 1e60  # it holds an unknown still, and leaves the structure of its equation as it is


def with_steady_phase(model: Model, hidden: Hidden) -> Model:
    """The last event of the result ends the phase. What `hidden` observes follows the phase as well."""
    still = {t: where(SETTLING, model.t_start, t) for t in (TIME, INNER_TIME)}
    resets: dict[str, Expr] = {PHASE.value: ZERO}

    def held(unknowns: Mapping[str, Unknown], op: str) -> dict[str, Unknown]:
        result = dict(unknowns)
        for name, u in unknowns.items():
            if not (u.steady or u.algebraic):
                resets[name], inertia = (
                    u.initial,
                    where(SETTLING, _INERTIA, 0) * node("dt", node(op, value=name)),
                )
                result[name] = replace(u, equation=replace(u.equation, left=u.equation.left + inertia))
        return result

    model = with_equations(model, lambda e, _: substitute(e, still))
    model = replace(model, fields=held(model.fields, "field"), states=held(model.states, "state"))
    model = with_observables(model, lambda _, o: where(SETTLING, 0, o.value) if o.average else o.value)
    for name, observable in hidden.observables.items():
        hidden.observables[name] = replace(observable, value=substitute(observable.value, still))
    hidden.unknown(PHASE.value, "steady", initial=ONE)
    stops = {key: where(SETTLING, 0, condition) for key, condition in model.stops.items()}
    return replace(model, events=[*model.events, Event(constant(math.inf), resets, "steady")], stops=stops)
