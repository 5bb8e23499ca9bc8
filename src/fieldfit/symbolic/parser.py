"""Text to expressions, by precedence climbing. Nothing here is ever executed as Python."""

import math
import re
from functools import reduce
from typing import NamedTuple, Protocol

from fieldfit.symbolic.expression import Expr, call, constant

MAX_LENGTH = 100_000
MAX_NESTING = 100

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<symbol>\*\*|<=|>=|==|!=|[-+*/^<>=(),])"
    r"|(?P<name>[^\s!-/:-@\[-^`{-~]+)"
    r"|(?P<other>\S)"
)
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_PRECEDENCE = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "^": 8, "**": 8}
_PRECEDENCE |= dict.fromkeys(_COMPARISONS, 4)
_NOT, _SUM, _SIGN = 3, 5, 7
_OPERATIONS = {"+": "add", "-": "sub", "*": "mul", "/": "truediv", "and": "and", "or": "or"}
KEYWORDS = ("and", "or", "not")


class ExpressionError(ValueError):
    """The text is not an expression of the model."""


class Scope(Protocol):
    """Gives names their meaning. Both methods raise ExpressionError for a name they cannot serve."""

    def name(self, name: str) -> Expr: ...

    def call(self, name: str, args: list[Expr]) -> Expr: ...


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def mentioned(text: str) -> set[str]:
    """The names in a text, whether or not it parses."""
    return {match[0] for match in _TOKEN.finditer(text[:MAX_LENGTH]) if match.lastgroup == "name"}


def parse(text: str, scope: Scope) -> Expr:
    parser = _Parser(text, scope)
    e = parser.expression(0)
    parser.finish()
    return e


def parse_relation(text: str, scope: Scope, signs: tuple[str, ...]) -> tuple[Expr, str, Expr]:
    """Two expressions and which of `signs` stands between them."""
    parser = _Parser(text, scope)
    left = parser.expression(_SUM)
    sign = parser.next.text
    if sign not in signs:
        if parser.next.kind != "end" and sign not in (*_COMPARISONS, "="):
            parser.finish()
        raise ExpressionError(f"expected two sides with {' or '.join(map(repr, signs))} between them.")
    parser.advance()
    right = parser.expression(_SUM)
    parser.finish()
    return left, sign, right


def _compare(sign: str, a: Expr, b: Expr) -> Expr:
    if sign in ("==", "!="):
        return call("eq", a, b) if sign == "==" else call("not", call("eq", a, b))
    return call("le" if "=" in sign else "lt", *((a, b) if "<" in sign else (b, a)))


class _Parser:
    def __init__(self, text: str, scope: Scope) -> None:
        if len(text) > MAX_LENGTH:
            raise ExpressionError(f"it has over {MAX_LENGTH:,} characters. Split it into [definitions].")
        self.scope, self.depth = scope, 0
        self.tokens = (_Token(m.lastgroup or "", m[0], m.start() + 1) for m in _TOKEN.finditer(text))
        self.next = self.end = _Token("end", "", len(text) + 1)
        self.advance()

    def advance(self) -> _Token:
        current, self.next = self.next, next(self.tokens, self.end)
        return current

    def finish(self) -> None:
        if self.next.kind != "end":
            raise self._unexpected(self.next, after_operand=True)

    def expression(self, lowest: int) -> Expr:
        """Everything that binds at least as tightly as `lowest`."""
        self.depth += 1
        if self.depth > 2 * MAX_NESTING:
            raise ExpressionError(f"it nests over {MAX_NESTING} levels deep. Split it into [definitions].")
        left = self._operand()
        while (level := _PRECEDENCE.get(self.next.text, -1)) >= lowest:
            if self.next.text in _COMPARISONS:
                left = self._comparisons(left)
            elif (sign := self.advance().text) in ("^", "**"):
                left = left ** self.expression(_SIGN)
            else:
                left = call(_OPERATIONS[sign], left, self.expression(level + 1))
        self.depth -= 1
        return left

    def _comparisons(self, left: Expr) -> Expr:
        links = []
        while self.next.text in _COMPARISONS:
            sign, right = self.advance().text, self.expression(_SUM)
            links.append(_compare(sign, left, right))
            left = right
        return reduce(lambda a, b: call("and", a, b), links)

    def _operand(self) -> Expr:
        token = self.advance()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise ExpressionError(f"the number at column {token.column} is too large. Rescale it.")
            return constant(float(token.text))
        if token.text in ("+", "-"):
            return self.expression(_SIGN) * (1 if token.text == "+" else -1)
        if token.text == "not":
            return call("not", self.expression(_NOT))
        if token.text == "(":
            inner = self.expression(0)
            self._close(token)
            return inner
        if token.kind != "name" or token.text in KEYWORDS or not token.text.isidentifier():
            raise self._unexpected(token, after_operand=False)
        if self.next.text != "(":
            return self.scope.name(token.text)
        opening, args = self.advance(), [self.expression(0)]
        while self.next.text == ",":
            self.advance()
            args.append(self.expression(0))
        self._close(opening)
        return self.scope.call(token.text, args)

    def _close(self, opening: _Token) -> None:
        if self.next.kind == "end":
            raise ExpressionError(f"the '(' at column {opening.column} is never closed. Add a ')'.")
        if self.next.text != ")":
            raise self._unexpected(self.next, after_operand=True)
        self.advance()

    def _unexpected(self, token: _Token, after_operand: bool) -> ExpressionError:
        if token.kind == "end":
            return ExpressionError("the expression stops too early. Add the missing number or name.")
        if token.text == "%":
            remedy = "Write a remainder as mod(a, b), and a percentage as a fraction."
        elif token.kind == "other" or (token.kind == "name" and not token.text.isidentifier()):
            remedy = "Use only numbers, names, round brackets and + - * / ^ < > =."
        elif not after_operand:
            remedy = "A number, a name or '(' belongs here."
        else:
            remedy = {
                "=": "An equation has one '=' and an expression none; to compare, write '=='.",
                ",": "Write decimals with a point.",
                ")": "Remove it, or add its '('.",
            }.get(token.text, "Put brackets around a comparison, and '*' between factors.")
        return ExpressionError(f"unexpected {token.text[:40]!r} at column {token.column}. {remedy}")
