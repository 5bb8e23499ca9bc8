"""Conditions on a field, such as u > 1, resolved within the cell.

Sampled at the nodes, a front would move in steps and have no derivative. Let g be the switching function,
H = 1 where the condition holds, and J the jump of an expression where g = 0. The expression then becomes

    its value at the point + J (φ - H),

which is continuous. `front_shares` explains φ, the share of the cell that lies behind the front.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from fieldfit.discretization.front_shares import Front, Shares
from fieldfit.discretization.grid import Place
from fieldfit.model.derivatives import order_in
from fieldfit.model.model import NONLOCAL, Model, in_region, local_parts, varies
from fieldfit.model.rewriting import equations_of
from fieldfit.symbolic.calculus import is_affine, partial, substitute
from fieldfit.symbolic.comparisons import (
    COMPARISONS,
    Sampler,
    as_comparisons,
    comparisons_in,
    is_operand,
    on_threshold,
    replaced_here,
    switching_function,
)
from fieldfit.symbolic.evaluate import evaluate
from fieldfit.symbolic.expression import (
    ZERO,
    Expr,
    call,
    constant,
    node,
    walk,
    where,
)

_GUARD = 1e3  # a divisor's threshold that is this far from its initial size only keeps it from vanishing

_MOST_CORNERS = 20

_AT_ZERO = {"lt": 0.0, "le": 1.0, "sign": 0.5}
_SWITCHING = (*COMPARISONS, "table")
_DERIVATIVES = ("d", "div", "dt")


class Fronts:
    """`value` puts an expression of the model on the grid. It asks `resolved` first."""

    def __init__(self, model: Model, value: Callable[[Expr, Place], Expr]) -> None:
        self._model, self._value, self._sampler = model, value, Sampler(model.inputs)
        self._fronts: dict[Expr, Front] = {}
        """By comparison."""
        self._shares = Shares(model, value)
        written = [e.residual for e in equations_of(model)] + [o.value for o in model.observables.values()]
        for whole in {
            in_region(e, i): None for e in written if e.has(*_SWITCHING) for i in range(len(model.regions))
        }:
            for e in _pointwise_parts(whole):
                self._find(_plain(e))

    def _find(self, e: Expr) -> None:
        continuous: set[Expr] = set()
        for comparison in comparisons_in(e):
            function = switching_function(comparison)
            fields = [x.value for x in local_parts(function, "field")]
            if not fields or function in continuous or function.has("dt", "before", "after"):
                continue
            if _is_guard(self._model, comparison, e):
                continue
            known = any(self._sampler.orientation(function, f.function) for f in self._fronts.values())
            if not known and self._sampler.is_continuous(e, function):
                continuous.add(function)
                continue
            holds = (1 + _sharp(comparison)) / 2 if comparison.op == "sign" else _sharp(comparison)
            self._fronts[comparison] = Front(
                function, holds, _AT_ZERO[comparison.op], any(map(self._spreads, fields))
            )

    def _spreads(self, name: str) -> bool:
        model, field = self._model, self._model.fields[name]
        return field.algebraic or any(
            order_in(model, field.equation.residual, x, name) > 0 for x in model.coordinates
        )

    def sharp(self, e: Expr) -> Expr:
        """`e` with its conditions taken at the points, as what is stored, set or stopped at needs them."""
        if not (self._fronts and e.has(*_SWITCHING)):
            return e
        sharp = replaced_here(_plain(e), lambda x: _sharp(x) if x in self._fronts else None)
        return sharp if sharp is not _plain(e) else e

    def resolved(self, e: Expr, place: Place, measured: bool = False) -> Expr | None:
        """None unless the jumps of `e` are to be resolved here and not in its arguments.

        An expression that is `measured` stands in an integral.
        """
        if not (self._fronts and e.has(*_SWITCHING)):
            return None
        if is_operand(e):
            return None
        plain = _plain(in_region(e, place.patch.index))
        fronts: list[Front] = []
        for front in (self._fronts[x] for x in comparisons_in(plain) if x in self._fronts):
            if not any(self._sampler.orientation(front.function, other.function) for other in fronts):
                fronts.append(front)
        operators = [x for x in walk([plain], is_operand) if x.op in _DERIVATIVES]
        if fronts and (stored := self._as_stored(plain, fronts, operators)):
            return self._value(stored, place)
        if not fronts or (operators and e.op in ("add", "sub", "neg", "mul", "truediv")):
            return None
        if operators:  # its branches are fluxes or rates, which cannot be taken on the threshold
            return self._blended(plain, fronts[0], place)
        jumps = {front: self._jump(plain, front) for front in fronts}
        for front in (front for front, jump in jumps.items() if jump is None):
            return self._blended(plain, front, place)
        value = self._value(self.sharp(plain), place)
        for front, jump in jumps.items():
            assert jump is not None
            spreads = front.spreads or (measured and not jump.has("field"))
            share = self._shares.of(front, place, spreads, measured)
            size = self._value(jump, place)
            correction = size * (share - self._value(front.holds, place))
            value += where(call("lt", call("abs", size), np.inf), correction, 0)
        return value

    def _jump(self, e: Expr, front: Front) -> Expr | None:
        low, high = self._sampler.sides(e, front.function)
        return on_threshold(high - low, front.function)

    def _blended(self, e: Expr, front: Front, place: Place) -> Expr:
        low, high = (self._value(side, place) for side in self._sampler.sides(e, front.function))
        share = self._shares.of(front, place, front.spreads)
        blend = where(
            call("eq", share, 0), low, where(call("eq", share, 1), high, low + share * (high - low))
        )
        # A branch may be undefined outside its own range.
        return where(call("eq", blend, blend), blend, where(call("lt", share, 0.5), low, high))

    def _as_stored(self, e: Expr, fronts: Sequence[Front], operators: Sequence[Expr]) -> Expr | None:
        """C(T) dt(T), where C jumps, as the rate of what it stores. No step can pass over any of that."""
        if [x.op for x in operators] != ["dt"] or substitute(e, {operators[0]: ZERO}) is not ZERO:
            return None
        rate, (inner,), stored = operators[0], operators[0].args, ZERO
        smooth = e
        for front in fronts:
            jump, slope = self._jump(e, front), partial(front.function, inner)
            if jump is None or slope is ZERO or not is_affine(front.function, [inner]):
                return None
            capacity = substitute(jump, {rate: constant(1)})
            offset = substitute(front.function, {inner: ZERO})
            if any(x.has("field", "state", "time", "span") for x in (capacity, offset)) or varies(slope):
                return None
            rises = self._model.at_start(slope) > 0  # what is stored counts from below all thresholds
            stored += capacity / slope * call("max", front.function if rises else -front.function, 0)
            smooth -= capacity * (front.holds if rises else front.holds - 1) * rate
        return self.sharp(smooth) + node("dt", stored)


def _is_guard(model: Model, comparison: Expr, e: Expr) -> bool:
    """As in where(q > 1e-12, J/q, 0). On such a threshold the jump is huge, and means nothing."""
    divisors = [x.args[-1] for x in walk([e], is_operand) if x.op in ("truediv", "log", "log10")]
    factors = {*walk(divisors, lambda x: x.op not in ("mul", "pow", "sqrt", "abs", "neg"))}
    for guarded, level in (
        (comparison.args[0], comparison.args[-1]),
        (comparison.args[-1], comparison.args[0]),
    ):
        if guarded.has("field") and guarded in factors and not varies(level):
            first = substitute(guarded, {node("field", value=n): u.initial for n, u in model.fields.items()})
            if first.has("state", "by_region", "delta", *_DERIVATIVES, *NONLOCAL):
                return True
            places = {
                x: np.linspace(model.at_start(a), model.at_start(b), 9)
                for x in model.coordinates
                for a, b in [model.ends(x)]
            }
            size = np.abs(evaluate(first, model.inputs | places, model.t_start)).max()
            return not size / _GUARD < abs(model.at_start(level)) < size * _GUARD
    return False


def _pointwise_parts(e: Expr) -> Iterator[Expr]:
    """`e` and the arguments of its operators, but for what is stored."""
    yield e
    for x in walk([e], lambda x: x.op == "dt" or not x.has(*_SWITCHING)):
        if is_operand(x) and x.op != "dt" and x.has(*_SWITCHING):
            yield from x.args


def _plain(e: Expr) -> Expr:
    """With plain comparisons in place of step tables of a field, of comparisons with abs(), and the like."""

    def replace(x: Expr) -> Expr | None:
        found = as_comparisons(x, _MOST_CORNERS) if x.has("field") else None
        return found and _plain(found)

    return replaced_here(e, replace) if e.has("table", "abs", "sign") else e


def _sharp(comparison: Expr) -> Expr:
    """The same, with an idle + 0 that no user's comparison has. So it is not taken for a front again."""
    return node(comparison.op, *(node("add", x, ZERO) if x.has("field") else x for x in comparison.args))
