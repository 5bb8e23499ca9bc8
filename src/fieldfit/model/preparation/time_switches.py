"""What the equations do in time alone: switches, and forcing that may hold a pulse.

A switch is decided by the inner time, which lies inside the smooth interval being integrated. The equations
are then smooth on the whole interval, its ends included.
"""

from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from fieldfit.model.model import NONLOCAL, SPATIAL, Model
from fieldfit.model.rewriting import Hidden, with_equations, with_observables
from fieldfit.symbolic.calculus import is_affine, partial, substitute
from fieldfit.symbolic.expression import (
    INNER_TIME,
    TIME,
    ZERO,
    Expr,
    call,
    constant,
    constant_value,
    fold,
    outermost,
    rebuild,
    walk,
    where,
)
from fieldfit.symbolic.operations import FUNCTIONS

_GATES = ("lt", "le", "min", "max", "pow", *FUNCTIONS)
_MONOTONE = (
    "exp",
    "expm1",
    "log",
    "log10",
    "log1p",
    "sqrt",
    "sinh",
    "asinh",
    "acosh",
    "atanh",
    "tanh",
    "atan",
    "erf",
    "erfc",
    "truediv",
)
_MOST_LEVELS = 100  # corners of a table whose argument is not affine in t


@dataclass
class Switches:
    """Expressions of the inputs and the times. Dictionaries serve as ordered sets."""

    times: dict[Expr, None] = field(default_factory=dict)
    """Those of the switches that can be solved for t."""
    functions: dict[Expr, None] = field(default_factory=dict)
    """The other switches are at the zeros of these."""
    levels: dict[Expr, None] = field(default_factory=dict)
    """These are affine in t, and have a switch at each whole number."""
    forcing: dict[Expr, bool] = field(default_factory=dict)
    """Each term that is not affine in t, and whether a nonlinear function joins it with the unknowns.

    Such a function may open, as a diode does, only while the term is near an extremum.
    """

    @property
    def expressions(self) -> list[Expr]:
        """All that the times of the switches follow from."""
        return [*self.times, *self.levels, *self.functions]


def with_switches_found(model: Model, hidden: Hidden) -> tuple[Model, Switches]:
    """The model, and what is `hidden`, with switches on the inner time; and what break points follow from."""
    switches = _Finder(model)
    smooth = with_equations(model, lambda e, _: switches.smooth(e))
    smooth = with_observables(
        smooth, lambda _, o: switches.smooth(o.value) if o.average or o.value.has("dt") else o.value
    )
    for name, observable in hidden.observables.items():
        hidden.observables[name] = replace(observable, value=switches.smooth(observable.value, True))
    for e, unknown in hidden.unknowns.items():
        equation = replace(unknown.equation, right=switches.smooth(unknown.equation.right))
        hidden.unknowns[e] = replace(unknown, equation=equation)
    return smooth, switches.found


class _Finder:
    def __init__(self, model: Model) -> None:
        self._model, self.found = model, Switches()
        self._memo: dict[Expr, Expr] = {}
        self._guards: dict[Expr, Expr] = {}

    def smooth(self, e: Expr, gated: bool = False) -> Expr:
        smooth = fold(e, lambda x: None if x.has("time") else x, self._decided, self._memo)
        if smooth.has("span"):
            smooth = fold(smooth, lambda x: None if x.has("time") else x, self._guarded, self._guards)
        self._note_forcing(smooth, gated)
        for part in walk([smooth], lambda x: not x.has("time")):
            if part.op in _GATES and part.has("time") and part.has("field", "state"):
                self._note_forcing(part, gated=True)
        return smooth

    def _note_forcing(self, e: Expr, gated: bool) -> None:
        """A term that depends on position as well, such as a moving source, is watched at a few places."""

        def is_term(x: Expr) -> bool:
            return not x.has("time") or not x.has(
                "field", "state", "by_region", "d", "div", "dt", "delta", *NONLOCAL
            )

        for term in walk([e], is_term):
            if is_term(term) and term.has("time") and not (_is_piecewise_affine(term) or _is_monotone(term)):
                for each in filter(lambda x: x.has("time"), map(_shape_of, self._at_places(term))):
                    self.found.forcing[each] = gated or self.found.forcing.get(each, False)

    def _at_places(self, e: Expr) -> list[Expr]:
        choices = [
            [(x, low), (x, (low + high) / 2), (x, high)]
            for x in outermost(e, "coordinate")
            for low, high in [self._model.ends(x.value)]
        ]
        return [substitute(e, dict(place)) for place in product(*choices)]

    def _decided(self, e: Expr, args: list[Expr]) -> Expr:
        if e.op in ("lt", "le", "min", "max") and self._crosses(args[0] - args[1], ZERO):
            a, b = map(_at_inner_time, args)
            if e.op in ("lt", "le"):
                return call(e.op, a, b)
            return where(call("le", a, b), *(args if e.op == "min" else args[::-1]))
        if e.op in ("abs", "sign") and self._crosses(args[0], ZERO):
            sign = call("sign", _at_inner_time(args[0]))
            return sign if e.op == "sign" else sign * args[0]
        if e.op == "floor" and _is_of_time_alone(args[0]):
            if is_affine(args[0], [TIME]) and not args[0].has("span"):
                self.found.levels[args[0]] = None
            else:
                self.found.functions[call("sin", np.pi * args[0])] = None
            return call("floor", _at_inner_time(args[0]))
        if e.op == "table" and len(e.value.corners) and self._crosses(args[0], constant(e.value.corners)):
            # A curved table has knots that are no break points, and those must follow the true time.
            curved = e.value.coefficients[:, 2:].any()
            return rebuild(e, args if curved else [args[0], _at_inner_time(args[0])])
        return rebuild(e, args)

    def _guarded(self, e: Expr, args: list[Expr]) -> Expr:
        """At the very end of an interval, rounding may take the base of a power just below zero."""
        if e.op in ("pow", "sqrt") and _is_of_time_alone(base := args[0]):
            self.found.functions[base] = None
            args = [where(call("lt", ZERO, _at_inner_time(base)), call("max", base, ZERO), base), *args[1:]]
        return rebuild(e, args)

    def _crosses(self, e: Expr, levels: Expr) -> bool:
        """Note when `e` passes the levels, if it depends on nothing but the time."""
        if not _is_of_time_alone(e):
            return False
        if is_affine(e, [TIME]):
            self.found.times[(levels - substitute(e, {TIME: ZERO})) / partial(e, TIME)] = None
        elif levels.size <= _MOST_LEVELS:
            self.found.functions |= {
                e - float(level): None for level in np.atleast_1d(constant_value(levels))
            }
        else:
            return False
        return True


def _is_monotone(e: Expr) -> bool:
    """As a chain of monotone functions of t is, such as an exponential decay."""
    while (e := _shape_of(e)).op in _MONOTONE and len(
        timed := [arg for arg in e.args if arg.has("time")]
    ) == 1:
        e = timed[0]
    return e is TIME


def _shape_of(e: Expr) -> Expr:
    """Without constant factors and offsets, which move no extremum however a fit changes them."""
    while e.op in ("add", "sub", "neg", "mul") or (e.op == "truediv" and not e.args[1].has("time")):
        if len(timed := [arg for arg in e.args if arg.has("time")]) != 1:
            break
        e = timed[0]
    return e


def _is_of_time_alone(e: Expr) -> bool:
    return e.has("time") and not e.has("state", "dt", *SPATIAL, *NONLOCAL)


def _is_piecewise_affine(e: Expr) -> bool:
    """Between its break points. A straight table is, once the inner time picks its piece."""
    tables = [x for x in outermost(e, "table") if x.args[0] is not x.args[1]]
    return is_affine(e, [TIME, *tables]) and all(_is_piecewise_affine(x.args[0]) for x in tables)


def _at_inner_time(e: Expr) -> Expr:
    return substitute(e, {TIME: INNER_TIME})
