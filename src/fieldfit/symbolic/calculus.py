"""Exact derivatives of expressions, by the chain rule from the leaves up."""

import math
from collections.abc import Callable, Mapping, Sequence

from fieldfit.symbolic.expression import ONE, TIME, ZERO, Expr, call, fold, node, rebuild, rewrite, where
from fieldfit.symbolic.operations import CONDITIONS

_VANISHING = 1e-150  # the square of a smaller number underflows, and so a second derivative would overflow


def _unless_zero(x: Expr, at_zero: Expr, elsewhere: Expr) -> Expr:
    # Powers below 1 have no derivative at 0. A finite stand-in lets a clean or dry start be integrated.
    return where(call("lt", call("abs", x), _VANISHING), at_zero, elsewhere)


def _unless_overflown(denominator: Expr, slope: Expr) -> Expr:
    # Far out on a logistic curve or a sech pulse, an exponential overflows where the quotient is flat.
    is_sound = call(
        "or", call("lt", call("abs", slope), math.inf), call("lt", call("abs", denominator), 1 / _VANISHING)
    )
    return where(is_sound, slope, ZERO)


_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {  # of f at x, given x and f(x)
    "exp": lambda x, f: f,
    "log": lambda x, f: 1 / x,
    "log10": lambda x, f: math.log10(math.e) / x,
    "sqrt": lambda x, f: _unless_zero(x, ZERO, 0.5 / f),
    "abs": lambda x, f: call("sign", x),
    "sign": lambda x, f: ZERO,
    "sin": lambda x, f: call("cos", x),
    "cos": lambda x, f: -call("sin", x),
    "tan": lambda x, f: 1 + f * f,
    "asin": lambda x, f: 1 / call("sqrt", 1 - x * x),
    "acos": lambda x, f: -1 / call("sqrt", 1 - x * x),
    "atan": lambda x, f: 1 / (1 + x * x),
    "sinh": lambda x, f: call("cosh", x),
    "cosh": lambda x, f: call("sinh", x),
    "tanh": lambda x, f: 1 - f * f,
    "erf": lambda x, f: 2 / math.sqrt(math.pi) * call("exp", -(x * x)),
    "erfc": lambda x, f: -2 / math.sqrt(math.pi) * call("exp", -(x * x)),
    "expm1": lambda x, f: call("exp", x),
    "log1p": lambda x, f: 1 / (1 + x),
    "floor": lambda x, f: ZERO,
    "asinh": lambda x, f: 1 / call("cosh", f),
    "acosh": lambda x, f: _unless_zero(f, ZERO, 1 / call("sinh", f)),
    "atanh": lambda x, f: 1 / ((1 - x) * (1 + x)),
}


def tangent(e: Expr, seed: Callable[[Expr], Expr | None], memo: dict[Expr, Expr] | None = None) -> Expr:
    """The derivative of `e`, given by `seed` that of some subexpressions. Other leaves are constant."""
    return fold(e, seed, _chain_rule, memo)


def partial(e: Expr, variable: Expr, memo: dict[Expr, Expr] | None = None) -> Expr:
    """The derivative with respect to one subexpression."""
    return tangent(e, lambda x: ONE if x is variable else None if variable.op in x.ops else ZERO, memo)


def time_derivative(e: Expr) -> Expr:
    """The total derivative of an expression on a grid."""

    def seed(x: Expr) -> Expr | None:
        if x.op == "unknown":
            return node("rate", value=x.value, size=x.size)
        return ONE if x is TIME else None if x.has("unknown", "time") else ZERO

    return tangent(e, seed)


def substitute(e: Expr, replacements: Mapping[Expr, Expr]) -> Expr:
    return rewrite(e, replacements.get)


def is_affine(e: Expr, variables: Sequence[Expr]) -> bool:
    """Whether `e` is a constant plus constant multiples of the variables, "constant" meaning free of them."""

    def degree(x: Expr, degrees: list[int]) -> int:
        if not any(degrees):
            return 0
        if x.op in ("add", "sub", "neg", "linear", "by_region", "d", "div", "integral", "before", "after"):
            return max(degrees)
        if x.op == "mul":
            return min(sum(degrees), 2)
        if x.op in ("truediv", "at") and not any(degrees[1:]):
            return degrees[0]
        return max(degrees) if x.op == "where" and not degrees[0] else 2

    chosen = set(variables)
    return fold(e, lambda x: 1 if x in chosen else None, degree) <= 1


def solve_affine(equations: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
    """Solve each `equations[variable] = 0` for its variable by elimination, where it is affine in them all.

    A variable whose equation is not, or does not hold it, is left out and may occur in the solutions.
    """
    solutions: dict[Expr, Expr] = {}
    for variable, equation in equations.items():
        equation = substitute(equation, solutions)
        slope = partial(equation, variable)
        if slope is not ZERO and is_affine(equation, [variable]):
            solved = {variable: -substitute(equation, {variable: ZERO}) / slope}
            solutions = {other: substitute(e, solved) for other, e in solutions.items()} | solved
    return solutions


def _chain_rule(e: Expr, d: list[Expr]) -> Expr:
    if all(change is ZERO for change in d) or e.op in CONDITIONS:
        return ZERO
    a, b = e.args[0], e.args[-1]
    match e.op:
        case "mul":
            return d[0] * b + a * d[1]
        case "truediv":
            quotient = (d[0] - e * d[1]) * (1 / b)
            return _unless_overflown(b, quotient) if d[1].has("exp", "cosh", "sinh") else quotient
        case "pow":
            by_base = _unless_zero(a, call("eq", b, 1), b * e * (1 / a))
            return by_base * d[0] + _unless_zero(a, ZERO, e * call("log", a)) * d[1]
        case "where":
            return where(a, d[1], d[2])
        case "min":
            return where(call("le", a, b), d[0], d[1])
        case "max":
            return where(call("le", b, a), d[0], d[1])
        case "atan2":
            squared = a * a + b * b
            return where(call("eq", squared, 0), ZERO, (b * d[0] - a * d[1]) / squared)
        case "table":
            slope: Expr = e.value.derivative.of(a, b)
            return slope * d[0]
        case "at" | "delay":
            return node(e.op, d[0], *e.args[1:])
        case op if op in _SLOPES:
            return _SLOPES[op](a, e) * d[0]
    return rebuild(e, d)  # all other operations are linear
