"""delay(e, lag), as a polynomial in the time whose coefficients are unknowns at rest.

The simulation fits it to what e was one lag ago, and renews it when its stretch has run out: the method of
steps (Bellen and Zennaro, Numerical Methods for Delay Differential Equations, 2003). The coefficients'
sensitivities are those of the past, and the lag stands in the polynomial, so all derivatives follow.
"""

from dataclasses import dataclass

from fieldfit.model.model import SETTLING, Model, depends_on_position
from fieldfit.model.rewriting import Hidden, with_expressions
from fieldfit.symbolic.calculus import substitute
from fieldfit.symbolic.expression import ONE, TIME, Expr, call, fold, rebuild, total, where

DEGREE = 9


@dataclass(frozen=True)
class Delay:
    """The observable "NAME value" belongs to it, and the unknowns "NAME centre", "NAME pace" and "NAME k"."""

    name: str
    key: str
    lag: Expr


def with_delays(model: Model, hidden: Hidden) -> tuple[Model, list[Delay]]:
    """The model without delay(). The polynomials' unknowns are put into `hidden`."""
    delays: list[Delay] = []
    memo: dict[Expr, Expr] = {}

    def replaced(e: Expr, key: str) -> Expr:
        def combine(x: Expr, args: list[Expr]) -> Expr:
            if x.op != "delay":
                return rebuild(x, args)
            value, lag = args
            if not value.has("field", "state"):
                return substitute(value, {TIME: call("max", TIME - lag, model.t_start)})
            if model.at_start(lag) == 0 and model.is_known(lag):
                return value
            if not model.at_start(lag) > 0:
                raise model.error(key, f"the lag in delay() is {model.at_start(lag):g}. Give a positive one.")
            delays.append(Delay(f"delay {len(delays)}", key, lag))
            past = _polynomial(delays[-1], value, hidden)
            return where(SETTLING, value, past) if model.starts_steady else past

        return fold(e, lambda x: None if x.has("delay") else x, combine, memo)

    return with_expressions(model, replaced), delays


def _polynomial(delay: Delay, value: Expr, hidden: Hidden) -> Expr:
    name, key, op = delay.name, delay.key, "field" if depends_on_position(value) else "state"
    hidden.observe(f"{name} value", value, key)
    x = (TIME - delay.lag - hidden.unknown(f"{name} centre", key)) * hidden.unknown(f"{name} pace", key)
    chebyshev = [ONE, x]
    while len(chebyshev) <= DEGREE:
        chebyshev.append(2 * x * chebyshev[-1] - chebyshev[-2])
    return total(hidden.unknown(f"{name} {k}", key, op) * each for k, each in enumerate(chebyshev))
