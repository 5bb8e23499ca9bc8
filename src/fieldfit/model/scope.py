"""The names of a model, and the reading of its expressions with them."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, reduce
from typing import Any, NamedTuple

from fieldfit.base.errors import suggest
from fieldfit.base.section import Section, shown
from fieldfit.model import hints
from fieldfit.model.model import SETTLING, Equation, depends_on_position, varies
from fieldfit.model.point_sources import point_source
from fieldfit.symbolic.expression import TIME, ZERO, Expr, call, constant, names, node, rewrite, where
from fieldfit.symbolic.operations import FUNCTIONS, POINTWISE
from fieldfit.symbolic.parser import KEYWORDS, ExpressionError, parse, parse_relation

_OPERATORS = ("min", "max", "where", "dt", "div", "at", "integral", "before", "after")
_UNRESERVED = {
    "floor": 1,
    "ceil": 1,
    "mod": 2,
    "asinh": 1,
    "acosh": 1,
    "atanh": 1,
    "atan2": 2,
    "delta": 1,
    "delay": 2,
}
"""With their numbers of arguments. A file may give these names a meaning of its own."""
_MOST_CALLS, _DEEPEST_CALL = 100_000, 20


class Function(NamedTuple):
    """A table, or a definition with arguments."""

    arity: int
    apply: Callable[..., Expr]


class Scope:
    """Knows every name of one model. Its readers take a section and a key, so that errors can name them."""

    def __init__(self, coordinates: Sequence[str] = (), regions: Sequence[str] = ()) -> None:
        self.coordinates, self.regions = coordinates, regions
        self._values: dict[str, Expr] = {"t": TIME, "pi": constant(math.pi)}
        self._own_functions: dict[str, Function] = {}
        self._functions = {*FUNCTIONS, *_OPERATORS} - _UNRESERVED.keys() | {
            f"d{name}" for name in coordinates
        }
        self._arguments: dict[str, Expr] = {}
        self._calls = self._depth = 0
        self._declared: dict[str, str] = {}

    def declare(self, section: Section, name: str, value: Expr | None = None) -> None:
        """Reserve a name. Its meaning may follow later."""
        if not isinstance(name, str) or not name.isidentifier():
            raise section.error(str(name), "a name is made of letters, digits and '_', with no digit first.")
        if name in self._declared:
            raise section.error(name, f"this name is taken by {self._declared[name]}. Rename one of the two.")
        if name in self._values or name in self._functions or name in KEYWORDS:
            raise section.error(name, f"'{name}' has a fixed meaning in expressions. Choose another name.")
        self._declared[name] = section.key(name)
        if value is not None:
            self._values[name] = value

    def declares(self, name: str) -> bool:
        return name in self._declared

    def define(self, name: str, value: Expr | Function) -> None:
        if isinstance(value, Function):
            self._own_functions[name] = value
        else:
            self._values[name] = value

    def function(self, section: Section, key: str, arguments: Sequence[str]) -> Function:
        """The definition at a key. Its text is read anew for each call, with the arguments in scope."""

        @cache
        def apply(*values: Expr) -> Expr:
            self._calls += 1
            if self._calls > _MOST_CALLS or self._depth > _DEEPEST_CALL:
                raise section.error(key, "functions call each other too often or too deeply. Write some out.")
            outer, self._arguments = self._arguments, dict(zip(arguments, values, strict=True))
            self._depth += 1
            try:
                return self.regional_expression(section, key, phased=True)
            finally:
                self._arguments, self._depth = outer, self._depth - 1

        apply(
            *(node("input", value=f"{name} of {key}") for name in arguments)
        )  # a mistake shows, used or not
        return Function(len(arguments), apply)

    def override(self, name: str, steady: Expr) -> None:
        """Give a name another value while the steady state at the start is sought."""
        if name in self._values:
            self._values[name] = where(SETTLING, steady, self._values[name])
        else:
            arity, usual = self._own_functions[name]
            self.define(name, Function(arity, lambda *args: where(SETTLING, steady, usual(*args))))

    def expression(self, section: Section, name: str, value: Any = None, *, phased: bool = False) -> Expr:
        """The expression at a key; or `value`, where the key holds a list of them.

        Only a `phased` one knows the values under [steady]. Equations always do.
        """
        value = section.require(name, '"..."') if value is None else value
        if not isinstance(value, str):
            return constant(Section({name: value}, section.path, section.file).number(name, 0.0))
        with _blaming(section, name):
            e = parse(value, self)
        return e if phased else settled(e)

    def fixed_expression(
        self, section: Section, name: str, value: Any = None, *, phased: bool = False, remedy: str = ""
    ) -> Expr:
        e = self.expression(section, name, value, phased=phased)
        if varies(settled(e)):
            raise section.error(name, f"only numbers, constants and parameters may appear here.{remedy}")
        return e

    def regional_expression(self, section: Section, name: str, *, phased: bool = False) -> Expr:
        return _joined([self.expression(*place, phased=phased) for place in self._by_region(section, name)])

    def relation(self, section: Section, name: str, text: Any, *signs: str) -> tuple[Expr, str, Expr]:
        if not isinstance(text, str):
            example = f'"left {signs[0]} right"'
            raise section.error(name, f"expected text such as {example}, but found {shown(text)}.")
        with _blaming(section, name):
            return parse_relation(text, self, signs)

    def equation(self, section: Section, name: str, text: Any) -> Equation:
        if isinstance(text, int | float) and section.path.endswith(".boundary"):
            field = section.path.split(".")[-2]
            raise section.error(name, f'a condition is a whole equation, as in {name} = "{field} = {text}".')
        if isinstance(text, str) and section.path.endswith(".boundary") and (two := hints.as_list(text)):
            raise section.error(name, f"several conditions are a list, as in {name} = {two}.")
        left, _, right = self.relation(section, name, text, "=")
        return Equation(left, right, section.key(name))

    def regional_equation(self, section: Section, name: str) -> Equation:
        each = [
            self.equation(table, key, table.content[key]) for table, key in self._by_region(section, name)
        ]
        return Equation(_joined([e.left for e in each]), _joined([e.right for e in each]), section.key(name))

    def _by_region(self, section: Section, name: str) -> list[tuple[Section, str]]:
        if not isinstance(section.content[name], dict):
            return [(section, name)]
        if not self.regions:
            raise section.error(name, "a table by region needs [regions]. Add them, or give one expression.")
        table = section.section(name)
        table.allow(self.regions)
        for region in self.regions:
            table.require(region, '"..."')
        return [(table, region) for region in self.regions]

    def name(self, name: str) -> Expr:
        if found := self._arguments.get(name) or self._values.get(name):
            return found
        if name in self._functions or name in self._own_functions:
            raise ExpressionError(f"'{name}' is a function. Give it an argument, as in {name}(...).")
        remedy = self._remedy(name, {*self._values, *self._declared})
        raise ExpressionError(f"unknown name {shown(name)}. {remedy}")

    def _remedy(self, name: str, choices: set[str]) -> str:
        unknowns = [known for known, e in self._values.items() if e.op in ("field", "state")]
        recased = name.casefold() in map(str.casefold, choices)
        return (not recased and hints.for_name(name, self.coordinates, unknowns)) or suggest(name, choices)

    def call(self, name: str, args: list[Expr]) -> Expr:
        known = {*self._functions, *self._own_functions, *_UNRESERVED}
        if name not in known and (value := self._arguments.get(name) or self._values.get(name)):
            remedy = f"For a product, write {name}*(...)."
            if varies(value) and len(args) == 1 and args[0].has("time"):
                remedy += f" Its value at the earlier time t - tau is delay({name}, tau)."
            elif depends_on_position(value):
                remedy += f" Its value at a position is at({', '.join([name, *self.coordinates])})."
            raise ExpressionError(f"'{name}' is not a function. {remedy}")
        if name not in known:
            raise ExpressionError(f"unknown function {shown(name)}. {self._remedy(name, known)}")
        if name in ("div", "at", "integral") and not self.coordinates:
            raise ExpressionError(f"{name}() needs a coordinate. Add one under [domain].")
        dimensions, own = len(self.coordinates), self._own_functions.get(name)
        counts = {"where": 3, "div": dimensions, "at": dimensions + 1} | _UNRESERVED
        count = own.arity if own else max(2, len(args)) if name in ("min", "max") else counts.get(name, 1)
        if len(args) != count:
            order = ", ".join(self.coordinates)
            forms = {"at": f" Write at(u, {order}).", "div": f" Give a component for each of {order}."}
            wrong = f"{count} argument{'s' * (count > 1)}, not {len(args)}"
            raise ExpressionError(f"{name}() takes {wrong}.{forms.get(name, '')}")
        if own:
            return own.apply(*args)
        if name in _OPERATORS or name in _UNRESERVED or name in FUNCTIONS:
            return _built_in(name, args)
        return node("d", *args, value=name[1:]) if depends_on_position(args[0]) else ZERO


def settled(e: Expr) -> Expr:
    """`e` without the values under [steady], but for the past, which has had them."""
    return rewrite(
        e, lambda x: ZERO if x is SETTLING else x if x.op == "delay" or not x.has("state") else None
    )


def _built_in(name: str, args: list[Expr]) -> Expr:
    a, b = args[0], args[-1]
    match name:
        case "min" | "max":
            return reduce(lambda x, y: call(name, x, y), args)
        case "ceil":
            return -call("floor", -a)
        case "mod":
            return a - b * call("floor", a / b)
        case "dt" if not a.has("field", "state", "time"):
            return ZERO
        case "at" if any(map(depends_on_position, args[1:])):
            raise ExpressionError(
                "the position in at() must be one number, so it cannot hold a coordinate or a field. "
                "Use numbers, constants, parameters, t and states."
            )
        case "delta" if not any(" " in argument for argument in names(a, "input")):  # else a function's trial
            point_source(a)
        case "delay" if varies(b := settled(b)):
            raise ExpressionError("the lag in delay() may hold only numbers, constants and parameters.")
        case "delay":
            return node("delay", a, b) if b is not ZERO and a.has("field", "state", "time") else a
    return call(name, *args) if name in POINTWISE else node(name, *args)


def _joined(each: list[Expr]) -> Expr:
    return each[0] if all(e is each[0] for e in each) else node("by_region", *each)


@contextmanager
def _blaming(section: Section, name: str) -> Iterator[None]:
    try:
        yield
    except ExpressionError as error:
        raise section.error(name, str(error)) from None
