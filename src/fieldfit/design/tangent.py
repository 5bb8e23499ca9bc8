"""A discretized system together with its derivative along one direction v of the parameters.

Beside F(t, y, y', p) = 0 it holds F_y s + F_y' s' + F_p v = 0, and beside each output its derivative. That
is again an ordinary system, so any sensitivity provider can differentiate it by the controls. The result
are the mixed second derivatives of Dienes (2000), section 4.2.2. Unknown i becomes 2i and its derivative
2i + 1, which keeps a band. The entries of v are inputs, so one compiled system serves every parameter.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fieldfit.discretization.discretizer import Discretization
from fieldfit.symbolic.calculus import tangent, time_derivative
from fieldfit.symbolic.expression import Entries, Expr, node, rewrite


def derivative_of(name: str) -> str:
    """The name of an output's derivative, or of a parameter's entry in v. No user's name looks like it."""
    return f"d {name}"


def with_tangent(system: Discretization, parameters: Sequence[str]) -> Discretization:
    pair = _Pairing(parameters)
    for e in system.stored:
        pair.keep_stored(e)
    blocks = [
        replace(b, unknowns=part(b.unknowns), residual=part(b.residual), initial=part(b.initial))
        for b in system.blocks
        for part in (pair.value, pair.derivative)
    ]
    outputs = {
        label: replace(o, values=part(o.values), integral=o.integral and part(o.integral))
        for name, o in system.outputs.items()
        for label, part in ((name, pair.value), (derivative_of(name), pair.derivative))
    }
    return Discretization(
        blocks=blocks,
        border=2 * system.border,
        outputs=outputs,
        jumps=[
            {part(old): part(new) for old, new in jump.items() for part in (pair.value, pair.derivative)}
            for jump in system.jumps
        ],
        conditions=[(key, np.r_[2 * rows, 2 * rows + 1]) for key, rows in system.conditions],
        stored=[part(e) for e in system.stored for part in (pair.value, pair.derivative)],
        stops={key: pair.value(condition) for key, condition in system.stops.items()},
    )


class _Pairing:
    """An expression of the original system, and its derivative, in the unknowns of the doubled one."""

    def __init__(self, parameters: Sequence[str]) -> None:
        self._seeds = {node("input", value=p): node("input", value=derivative_of(p)) for p in parameters}
        self._even: dict[Entries, Entries] = {}
        self._odd: dict[Entries, Entries] = {}
        self._values: dict[Expr, Expr] = {}
        self._derivatives: dict[Expr, Expr] = {}

    def value(self, e: Expr) -> Expr:
        return rewrite(e, self._renumbered, self._values)

    def derivative(self, e: Expr) -> Expr:
        return tangent(self.value(e), self._seed, self._derivatives)

    def keep_stored(self, e: Expr) -> None:
        """Make the derivative of dt(e) the rate of e's derivative, so that this can be conserved too."""
        if not e.has("rate") and (rate := time_derivative(self.value(e))).has("rate"):
            self._derivatives[rate] = time_derivative(self.derivative(e))

    def _renumbered(self, e: Expr) -> Expr | None:
        if e.op not in ("unknown", "rate"):
            return None
        if e.value not in self._even:
            even = self._even[e.value] = Entries(2 * e.value.array)
            self._odd[even] = Entries(even.array + 1)
        return node(e.op, value=self._even[e.value], size=e.size)

    def _seed(self, e: Expr) -> Expr | None:
        if e.op in ("unknown", "rate"):
            return node(e.op, value=self._odd[e.value], size=e.size)
        return self._seeds.get(e)
