"""Immutable expression nodes. Equal expressions are one object, so common terms are computed once.

Beside the pointwise operations, `Expr.op` is one of:

    anywhere        number, input (a constant or parameter), time, span (the inner time: one inside the
                    current smooth interval, which switches are decided by), table
    in a model      coordinate, field, state, variable, dt, d, div, at, integral, before, after, by_region,
                    delta, delay
    on a grid       vector, unknown, rate, linear

On a grid an expression is an array of `size` entries; one of size 1 stands for any size.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldfit.symbolic.operations import POINTWISE, compute

T = TypeVar("T")


class Expr:
    """A node of the graph. Build one with the arithmetic operators and the functions of this module."""

    __slots__ = ("__weakref__", "args", "op", "ops", "size", "value")
    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to these operators

    def __init__(self, op: str, args: tuple[Expr, ...], value: Any, size: int) -> None:
        self.op, self.args, self.value, self.size = op, args, value, size
        self.ops: frozenset[str] = frozenset((op,)).union(*(arg.ops for arg in args))

    def has(self, *ops: str) -> bool:
        """Whether any of these operations occurs in the expression."""
        return not self.ops.isdisjoint(ops)

    def __repr__(self) -> str:
        return f"<{self.op}{'' if self.value is None else f' {self.value}'}>"

    def __add__(self, other: Operand) -> Expr:
        return call("add", self, other)

    def __radd__(self, other: Operand) -> Expr:
        return call("add", other, self)

    def __sub__(self, other: Operand) -> Expr:
        return call("sub", self, other)

    def __rsub__(self, other: Operand) -> Expr:
        return call("sub", other, self)

    def __mul__(self, other: Operand) -> Expr:
        return call("mul", self, other)

    def __rmul__(self, other: Operand) -> Expr:
        return call("mul", other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return call("truediv", self, other)

    def __rtruediv__(self, other: Operand) -> Expr:
        return call("truediv", other, self)

    def __pow__(self, other: Operand) -> Expr:
        return call("pow", self, other)

    def __neg__(self) -> Expr:
        return call("neg", self)


Operand = Expr | float


@dataclass(frozen=True, eq=False)
class Entries:
    """The array inside a `vector`, `unknown` or `rate` node, compared by identity."""

    array: NDArray[Any]


_nodes: WeakValueDictionary[Hashable, Expr] = WeakValueDictionary()


def node(op: str, *args: Expr, value: Hashable = None, size: int | None = None) -> Expr:
    """The one node with this content, unsimplified."""
    key = (op, value, *map(id, args))  # the node keeps its arguments alive, and so their ids valid
    found = _nodes.get(key)
    if found is None:
        size = max((arg.size for arg in args), default=1) if size is None else size
        found = _nodes[key] = Expr(op, args, value, size)
    return found


def constant(values: ArrayLike) -> Expr:
    """A number, or an array of them."""
    if isinstance(values, float | int):
        return node("number", value=float(values))
    array = np.asarray(values, dtype=float).ravel()
    if array.size == 1 or (array == array[0]).all():
        return node("number", value=float(array[0]))
    return node("vector", value=Entries(array), size=array.size)


def constant_value(e: Expr) -> Any:
    """The number or array that `e` is, or None."""
    return e.value if e.op == "number" else e.value.array if e.op == "vector" else None


ZERO, ONE = constant(0), constant(1)
TIME, INNER_TIME = node("time"), node("span")  # plugins can read an op, so its name stays


def call(op: str, *operands: Operand) -> Expr:
    """A pointwise operation, simplified."""
    args = [x if isinstance(x, Expr) else constant(x) for x in operands]
    if all(arg.op in ("number", "vector") for arg in args):
        return constant(compute(op, *map(constant_value, args)))
    return _simplified(op, args) or node(op, *args)


def where(condition: Operand, yes: Operand, no: Operand) -> Expr:
    return call("where", condition, yes, no)


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


def _simplified(op: str, args: Sequence[Expr]) -> Expr | None:
    a, b = args[0], args[-1]
    if op == "add":
        return b if a is ZERO else a if b is ZERO else None
    if op == "sub":
        return a if b is ZERO else -b if a is ZERO else ZERO if a is b else None
    if op == "mul":
        if a is ZERO or b is ZERO:
            return ZERO
        number, other = (a, b) if a.op == "number" else (b, a)
        if number.op == "number" and abs(number.value) == 1:
            return other if number is ONE else -other
    if op == "truediv":
        return a if a is ZERO or b is ONE else None
    if op == "neg" and a.op == "neg":
        return a.args[0]
    if op == "pow" and b.op == "number":
        return _plain_power(a, b.value)
    if op == "where":
        if a.op == "number":
            return b if a is ZERO else args[1]
        return b if args[1] is b else None
    return None


def _plain_power(base: Expr, exponent: float) -> Expr | None:
    if exponent == 0.5:
        return call("sqrt", base)
    if not exponent.is_integer() or abs(exponent) > 16:
        return None
    if exponent <= 0:
        return 1 / base**-exponent if exponent else ONE
    half = base ** (exponent // 2)
    return half * half * base if exponent % 2 else half * half


def rebuild(e: Expr, args: Sequence[Expr]) -> Expr:
    """`e` with other arguments."""
    if all(new is old for new, old in zip(args, e.args, strict=True)):
        return e
    if e.op in POINTWISE:
        return call(e.op, *args)
    if e.op == "table" and all(constant_value(arg) is not None for arg in args):
        return constant(e.value(*map(constant_value, args)))
    if e.op == "linear":
        rebuilt: Expr = e.value.applied_to(args)
        return rebuilt
    return node(e.op, *args, value=e.value)


def fold(
    root: Expr,
    shortcut: Callable[[Expr], T | None],
    combine: Callable[[Expr, list[T]], T],
    memo: dict[Expr, T] | None = None,
) -> T:
    """Combine results from the leaves up, without recursion. `shortcut` may answer for a whole subtree."""
    memo = {} if memo is None else memo
    stack = [(root, False)]
    while stack:
        e, expanded = stack.pop()
        if expanded:
            memo[e] = combine(e, [memo[arg] for arg in e.args])
        elif e not in memo:
            answer = shortcut(e)
            if answer is not None:
                memo[e] = answer
            else:
                stack.append((e, True))
                stack.extend((arg, False) for arg in reversed(e.args))
    return memo[root]


def rewrite(e: Expr, replace: Callable[[Expr], Expr | None], memo: dict[Expr, Expr] | None = None) -> Expr:
    """Replace the outermost subexpressions for which `replace` has an answer."""
    return fold(e, replace, rebuild, memo)


def walk(roots: Iterable[Expr], stop: Callable[[Expr], bool] = lambda e: False) -> Iterator[Expr]:
    """Each node once, after its arguments. A node where `stop` holds is yielded but not entered."""
    seen: dict[Expr, bool] = {}
    for root in roots:
        fold(root, lambda e: stop(e) or None, lambda e, _: True, seen)
    return iter(seen)


def outermost(e: Expr, *ops: str) -> list[Expr]:
    """The subexpressions of these kinds that lie inside no other of them."""
    return [part for part in walk([e], lambda x: x.op in ops or not x.has(*ops)) if part.op in ops]


def names(e: Expr, op: str) -> list[str]:
    """The names of the inputs, fields, states or coordinates in `e`."""
    return [leaf.value for leaf in outermost(e, op)]
