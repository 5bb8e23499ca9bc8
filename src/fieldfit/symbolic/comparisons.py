"""What an expression does where a comparison in it changes sides.

A comparison a < b has the switching function g = b - a. Whether two functions have the same zeros, and
whether an expression is continuous across them, is told from values at arbitrary points.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.symbolic.calculus import solve_affine
from fieldfit.symbolic.evaluate import evaluate
from fieldfit.symbolic.expression import ZERO, Expr, call, constant, node, rewrite, walk
from fieldfit.symbolic.operations import CONDITIONS, POINTWISE
from fieldfit.symbolic.piecewise import is_step_table

COMPARISONS = ("lt", "le", "sign")
_NEAR, _POINTS = 24, 120  # the points near 1 come first
_DECADES = 30


def is_operand(e: Expr) -> bool:
    """Whether `e` is no pointwise function of its arguments: a name, a derivative, or the like."""
    return e.op not in POINTWISE and e.op != "table"


def switching_function(e: Expr) -> Expr:
    """It is positive where a comparison holds, or a sign is 1."""
    return e.args[0] if e.op == "sign" else e.args[1] - e.args[0]


def comparisons_in(e: Expr) -> list[Expr]:
    """Those that lie under no operator."""
    return [part for part in walk([e], is_operand) if part.op in COMPARISONS]


def as_comparisons(e: Expr, most_corners: int) -> Expr | None:
    """A step table, a comparison with abs(), or max(sign(), 0), as plain comparisons. None for all else."""
    if e.op == "max" and ZERO in e.args and (signs := [x for x in e.args if x.op == "sign"]):
        return call("lt", 0, signs[0].args[0])
    if is_step_table(e) and len(e.value.corners) <= most_corners:
        corners, (x, _) = e.value.corners, e.args
        levels = e.value(corners, corners)
        result = constant(e.value.coefficients[0, 0])
        for corner, level in zip(corners.tolist(), levels.tolist(), strict=True):
            result = call("where", call("le", corner, x), level, result)
        return result
    if e.op in ("lt", "le") and "abs" in (e.args[0].op, e.args[1].op):
        a, b = e.args
        if a.op == "abs":
            return call("and", call(e.op, a.args[0], b), call(e.op, -b, a.args[0]))
        return call("or", call(e.op, a, b.args[0]), call(e.op, b.args[0], -a))
    return None


def replaced_here(e: Expr, replace: Callable[[Expr], Expr | None]) -> Expr:
    """As `rewrite`, but not under operators."""
    return rewrite(e, lambda x: replace(x) or (x if is_operand(x) else None))


def on_threshold(e: Expr, function: Expr) -> Expr | None:
    """`e` where the function is zero. None if that cannot be solved for anything that varies."""
    varying = [x for x in walk([function], is_operand) if is_operand(x) and x.has("field", "state")]
    marks = {x: node("input", value=f"operand {i}") for i, x in enumerate(varying)}
    marked, back = replaced_here(function, marks.get), {mark: x for x, mark in marks.items()}
    for x, mark in marks.items():
        if solved := solve_affine({mark: marked}):
            return replaced_here(e, {x: replaced_here(solved[mark], back.get)}.get)
    return None


class Sampler:
    """Gives each operand arbitrary values, and keeps them. An input takes two by turns, near the given one.

    The others are near 1 at some points, and of any size at the rest, since in the user's units one term may
    swamp another there. A value that overflows at those says nothing.
    """

    def __init__(self, inputs: Mapping[str, float]) -> None:
        self._inputs = inputs
        self._drawn: dict[Expr, Any] = {}
        self._orientations: dict[Expr, Array] = {}

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def values(self, e: Expr, loose: Iterable[Expr] = ()) -> Array:
        """The `loose` parts count as operands."""
        operands = {*loose}
        for part in walk([e], lambda x: is_operand(x) or x in operands):
            if part.op != "number" and (is_operand(part) or part in operands):
                operands.add(part)
                if part not in self._drawn:
                    self._drawn[part] = self._draw(part)
        memo = {part: self._drawn[part] for part in operands if part in self._drawn}
        with np.errstate(all="ignore"):
            return np.asarray(evaluate(e, {}, memo=memo) + np.zeros(_POINTS))

    def _draw(self, operand: Expr) -> Array:
        drawn = self._random.uniform(0.5, 1.5, _POINTS)
        if operand.op in CONDITIONS:
            return np.where(drawn < 1.2, 1.0, 0.0)
        if operand.op == "input":
            return np.asarray((self._inputs.get(operand.value) or 1.0) * np.resize(drawn[:2], _POINTS))
        drawn[_NEAR:] *= 10 ** self._random.uniform(-_DECADES, _DECADES, _POINTS - _NEAR)
        drawn[-2:] = drawn[:2] * 10.0**-_DECADES  # where all are small, the constant terms show
        return drawn

    def orientation(self, function: Expr, other: Expr) -> int:
        """1 or -1 if one is a positive or negative multiple of the other, by inputs too, and else 0."""
        for each in {function, other} - self._orientations.keys():
            self._orientations[each] = self.values(each)
        with np.errstate(all="ignore"):
            ratios = self._orientations[function] / self._orientations[other]
            same = 0 < ratios[0] / ratios[1] < np.inf and _agree(
                ratios, np.resize(ratios[:2], _POINTS), 1e-11
            )
        return 1 if function is other else int(np.sign(ratios[0])) if same else 0

    def sides(self, e: Expr, function: Expr) -> tuple[Expr, Expr]:
        """`e` as it is written for negative values of the function, and for positive ones."""
        found = {
            x: sense
            for x in comparisons_in(e)
            if (sense := self.orientation(switching_function(x), function))
        }
        low, high = (
            replaced_here(
                e,
                {x: constant(s * side if x.op == "sign" else float(s == side)) for x, s in found.items()}.get,
            )
            for side in (-1, 1)
        )
        return low, high

    def is_continuous(self, e: Expr, function: Expr) -> bool:
        """Whether `e` is shown not to jump at the zeros of the function."""
        low, high = self.sides(e, function)
        below, above = on_threshold(low, function), on_threshold(high, function)
        if below is None or above is None:
            return False
        # A term that is switched off at the arbitrary points may be on at others.
        unchanged = {*walk([low, high], is_operand)} & {*walk([below, above], is_operand)}
        loose = [x for x in unchanged if x.op in (*CONDITIONS, "min", "max", "table")]

        def agree(a: Expr, b: Expr) -> bool:
            return _agree(self.values(a, loose), self.values(b, loose), 1e-10)

        return agree(below, above) and not agree(low, high)


def _agree(a: Array, b: Array, rtol: float) -> bool:
    close = np.isclose(a, b, rtol=rtol, atol=1e-300)
    return bool(close[:_NEAR].all() and close[np.isfinite(a) & np.isfinite(b)].all())
