"""The equations while the solution slides along a switch, as it does if both sides drive it back there.

An expression is then the blend of its values on the two sides, in the share that keeps the switching function
g at rest (Filippov, Differential Equations with Discontinuous Righthand Sides, 1988). That share is (1 + s) /
2, with s = mode + gain * g and so high a gain that g stays within its tolerance. The gain is 0 at all other
times.

A blend of a voltage is not that of its square. So each is formed above all that is nonlinear in the switch.
"""

from collections.abc import Mapping
from functools import cache

from fieldfit.model.model import Model, varies
from fieldfit.symbolic.calculus import partial, solve_affine, substitute
from fieldfit.symbolic.expression import Expr, call, constant, fold, node, rewrite, where

_LINEAR = ("add", "sub", "neg", "d", "div", "at", "integral", "by_region", "before", "after")
_MOST_BLENDS = 3000  # many switches in one nonlinear term multiply; those left over cannot slide


class Blender:
    """For a model whose switches are locked. `functions` has those that may slide, by name."""

    def __init__(self, model: Model, functions: Mapping[str, Expr]) -> None:
        self._modes = {node("state", value=f"{name} mode"): name for name in functions}
        self._order = {mode: number for number, mode in enumerate(self._modes)}
        self._functions, self._room = functions, _MOST_BLENDS
        self._explicit = _explicit_states(model) if functions else {}
        self._held: dict[Expr, frozenset[Expr]] = {}
        self._memo: dict[Expr, Expr] = {}
        self.sign = cache(self._sign)

    def blended(self, e: Expr) -> Expr:
        return rewrite(e, self._blend, self._memo) if self._modes else e

    def _sign(self, name: str) -> tuple[Expr, Expr]:
        """Whether the switch of this name slides, and s."""
        mode, gain = (node("state", value=f"{name} {part}") for part in ("mode", "gain"))
        return call("lt", 0, gain), mode + gain * self.blended(self._functions[name])

    def _modes_in(self, e: Expr) -> frozenset[Expr]:
        def known(x: Expr) -> frozenset[Expr] | None:
            if x in self._explicit:
                return self._modes_in(self._explicit[x])
            return (
                frozenset({x})
                if x in self._modes
                else None
                if x.has("state") and x.op != "dt"
                else frozenset()
            )

        return fold(e, known, lambda _, each: frozenset().union(*each), self._held)

    def _blend(self, e: Expr) -> Expr | None:
        if not (modes := self._modes_in(e)) or e.op == "state" or self._room <= 0:
            return e
        first, *_, last = map(self._modes_in, (e.args[0], *e.args))
        is_linear = {"mul": first.isdisjoint(last), "truediv": not last, "where": not first}
        if is_linear.get(e.op, e.op in _LINEAR):
            return None
        self._room -= 1
        mode = max(first or modes, key=self._order.__getitem__)
        plain = rewrite(e, lambda x: x if x.op == "dt" else self._explicit.get(x) if self._modes_in(x) else x)
        low, level, high = (self.blended(substitute(plain, {mode: constant(side)})) for side in (-1, 0, 1))
        sliding, sign = self.sign(self._modes[mode])
        held = where(call("lt", 0.5, mode), high, where(call("lt", mode, -0.5), low, level))
        return where(sliding, low + (1 + sign) / 2 * (high - low), held)


def _explicit_states(model: Model) -> dict[Expr, Expr]:
    """The algebraic states that merely name an expression, each in terms of the other unknowns."""
    equations = {
        node("state", value=name): u.equation.residual for name, u in model.states.items() if u.algebraic
    }
    return solve_affine({x: e for x, e in equations.items() if not varies(partial(e, x))})
