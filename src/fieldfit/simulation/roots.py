"""A power x^n with n < 1 in a stored quantity, as in Freundlich's isotherm.

Its slope is infinite at x = 0, where Newton's method leaps to and fro. With the power itself as an unknown
P, the equation x = P^(1/n) has a finite slope. Below zero, P stands for x and the power is 0.
"""

from dataclasses import dataclass

from fieldfit.model.model import Model
from fieldfit.symbolic.calculus import is_affine
from fieldfit.symbolic.expression import ZERO, Expr, call, constant, outermost, rewrite, where


@dataclass(frozen=True)
class Root:
    """max(x, `floor`)^n."""

    x: Expr
    floor: Expr
    n: Expr

    @classmethod
    def of(cls, e: Expr, model: Model) -> "Root | None":
        if e.op not in ("pow", "sqrt") or not e.args[0].has("unknown"):
            return None
        x, floor, n = e.args[0], ZERO, e.args[1] if e.op == "pow" else constant(0.5)
        if x.op == "max" and not all(arg.has("unknown") for arg in x.args):
            floor, x = sorted(x.args, key=lambda arg: arg.has("unknown"))
        x = rewrite(x, _without_guard) if x.op in ("mul", "truediv") else x
        known = not n.has("unknown", "time", "span", "vector", "linear") and 0 < model.at_start(n) <= 1
        return cls(x, floor, n) if known and is_affine(x, outermost(x, "unknown")) else None

    @property
    def _order(self) -> Expr:
        """A fit may take n above 1, and P is then x itself."""
        return call("min", self.n, 1)

    @property
    def value(self) -> Expr:
        """P."""
        return where(call("lt", self.x, ZERO), self.x, call("max", self.x, ZERO) ** self._order)

    def equation(self, p: Expr) -> Expr:
        return self.x - where(call("lt", p, ZERO), p, call("max", p, ZERO) ** (1 / self._order))

    def power(self, p: Expr) -> Expr:
        return call("max", p, call("max", self.floor, ZERO) ** self._order) ** (self.n / self._order)


def _without_guard(e: Expr) -> Expr | None:
    return next(arg for arg in e.args if arg is not ZERO) if e.op == "max" and ZERO in e.args else None
