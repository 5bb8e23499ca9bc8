"""The same model as someone else might write it: in other units, from other origins, in another order."""

import ast
from dataclasses import dataclass

import numpy as np

from kinds.model import DIMENSIONS

LARGEST_OFFSET = 1e6
"""Over the detail that matters, which leaves ten digits to resolve it."""


@dataclass(frozen=True)
class Scale:
    """A quantity q of the model is written as unit*(q + zero). Its name leads those of the two constants."""

    name: str
    unit: float = 1.0
    zero: float = 0.0

    def __call__(self, value):
        return self.unit * (value + self.zero)

    def written(self, text):
        text = f"({text}) + {self.name}_zero" if self.zero else text
        return f"{self.name}_unit*({text})" if self.unit != 1 else text

    def undone(self, text):
        text = f"{text}/{self.name}_unit" if self.unit != 1 else text
        return f"{text} - {self.name}_zero" if self.zero else text

    def constants(self):
        named = {f"{self.name}_unit": (self.unit, 1), f"{self.name}_zero": (self.zero, 0)}
        return {name: value for name, (value, neutral) in named.items() if value != neutral}


class Rewriting:
    """`spans` has the range of each observable. With `plain` the model stays as it was drawn."""

    def __init__(self, model, spans, plain=False):
        self.model, self.plain, self.scales = model, plain, []
        self.coordinate = "x" if model.geometry == "slab" else "r"
        self.time = self._scale("t", min(1, 1e3 * model.briefest))
        self.length = self._scale("x") if model.geometry else Scale("x")
        # Independent draws would seldom put the two extremes into one model.
        apart = len(model.unknowns) > 1 and self._chance(0.25)
        self.unknowns = {
            name: self._scale(name, unknown.detail, model.between(1e10, 1e12) ** (-1) ** i if apart else None)
            for i, (name, unknown) in enumerate(model.unknowns.items())
        }
        self.parameters = {name: self._scale(name) for name in model.parameters}
        self.observables = {name: self._scale(f"seen_{name}", span) for name, span in spans.items()}
        self.factors = {name: self._scale(f"equation_{name}") for name in model.unknowns}
        self.variables = {name: self._scale(name, 1) for name in model.variables}
        self.tables = {name: self._scale(name) for name in model.tables}

    def keys(self):
        """The problem, without its parameters and data."""
        model = self.model
        keys = {
            "constants": model.constants | {k: v for s in self.scales for k, v in s.constants().items()},
            "definitions": {name: self._expression(text) for name, text in model.definitions.items()},
            "domain": {"t_start": self.time(0.0)} if self.time.zero else {},
            "steady": {name: self._expression(text) for name, text in model.steady.items()},
            "tables": {name: self._table(name) for name in model.tables},
            "fields": {},
            "states": {},
            "observables": {
                name: {"value": self.observables[name].written(self._expression(text))}
                | ({"average": True} if name in model.averaged else {})
                for name, text in model.observables.items()
            },
        }
        if model.geometry:
            keys["domain"] |= {"geometry": model.geometry, self.coordinate: [0, self.length.unit]}
        if model.points:
            keys["method"] = {"discretizer": {"points": model.points}}
        if model.periodic:
            keys["domain"]["periodic"] = [self.coordinate]
        names = list(model.unknowns)
        for name in names if self.plain else model.random.permutation(names).tolist():
            keys["states" if model.unknowns[name].boundary is None else "fields"][name] = self._unknown(name)
        keys["events"] = [self._event(event) for event in model.events[:: -1 if self._reversed() else 1]]
        return {key: value for key, value in keys.items() if value}

    def notes(self):
        shown = [self.time, self.length, *self.unknowns.values()]
        return [
            *(f"{scale.name}*{scale.unit:.0e}" for scale in shown if scale.unit != 1),
            *(f"{scale.name}{scale.zero:+.0e}" for scale in self.scales if scale.zero),
        ]

    def _reversed(self):
        return len(self.model.events) > 1 and self._chance(0.5)

    def _chance(self, probability):
        return not self.plain and self.model.chance(probability)

    def _scale(self, name, detail=0, unit=None):
        between = self.model.between
        unit = unit or (between(1e-12, 1e12) if self._chance(0.6) else 1.0)
        zero = float(detail) * between(10, LARGEST_OFFSET) if self._chance(0.3) else 0.0
        self.scales.append(Scale(name, unit, zero))
        return self.scales[-1]

    def _unknown(self, name):
        unknown, factor = self.model.unknowns[name], self.factors[name]
        keys = {
            "equation": self._equation(unknown.equation, factor),
            "initial": "steady" if unknown.initial == "steady" else self._value(name, unknown.initial),
        }
        if rate := self.model.initial_rates.get(name):
            rate = Scale(name, self.unknowns[name].unit).written(self._expression(rate))
            keys["initial_rate"] = Scale("t", self.time.unit).undone(f"({rate})")
        if unknown.boundary:
            keys["boundary"] = {
                f"{self.coordinate}_{end}": self._conditions(texts, factor)
                for end, texts in unknown.boundary.items()
            }
        return keys

    def _conditions(self, texts, factor):
        if isinstance(texts, str):
            return self._equation(texts, factor if self._chance(0.5) else Scale(""))
        return [self._conditions(text, factor) for text in texts[:: -1 if self._chance(0.5) else 1]]

    def _value(self, name, text):
        return self.unknowns[name].written(self._expression(text))

    def _event(self, event):
        keys = {"set": {name: self._value(name, text) for name, text in event["set"].items()}}
        if "when" in event:
            return keys | {"when": self._expression(event["when"])}
        return keys | {"time": self.time.written(self._expression(event["time"]))}

    def _table(self, name):
        """Whatever its argument is, that is written like a time."""
        table = self.model.tables[name]
        keys = {
            "x": self.time(np.array(table["x"])).tolist(),
            "y": self.tables[name](np.array(table["y"])).tolist(),
        }
        return table | keys | ({"period": self.time.unit * table["period"]} if "period" in table else {})

    def _equation(self, text, factor):
        left, right = (factor.written(self._expression(side)) for side in text.split(" = "))
        spelling = self.model.pick(["{1} = {0}", "{0} - ({1}) = 0"]) if self._chance(0.4) else "{0} = {1}"
        return spelling.format(left, right)

    def _expression(self, text):
        tree = ast.parse(text.replace("^", "**"), mode="eval")
        return ast.unparse(_Substitution(self).visit(tree)).replace(" ** ", "^")


class _Substitution(ast.NodeTransformer):
    def __init__(self, rewriting):
        self.time, self.length, self.coordinate = rewriting.time, rewriting.length, rewriting.coordinate
        self.dimensions = DIMENSIONS.get(rewriting.model.geometry)
        scales = rewriting.unknowns | rewriting.parameters | rewriting.variables
        self.tables = rewriting.tables
        self.names = {name: scale.undone(name) for name, scale in scales.items()}
        self.names |= {"t": self.time.undone("t"), "x": self.length.undone(self.coordinate)}

    def visit_Name(self, node):
        return _parsed(self.names.get(node.id, node.id))

    def visit_Call(self, node):
        name, arguments = node.func.id, [ast.unparse(self.visit(each)) for each in node.args]
        if name == "at":
            arguments[1] = self.length.written(arguments[1])
        elif name == "delay":
            arguments[1] = Scale("t", self.time.unit).written(arguments[1])
        elif name in self.tables:
            return _parsed(self.tables[name].undone(f"{name}({self.time.written(arguments[0])})"))
        call = f"{'d' + self.coordinate if name == 'dx' else name}({', '.join(arguments)})"
        if name == "dt":
            call = Scale("t", self.time.unit).written(call)
        elif name in ("dx", "div"):
            call = self.length.written(call)
        elif name == "integral" and self.length.unit != 1:
            call = f"{call}/x_unit**{self.dimensions}"
        elif name == "delta" and self.length.unit != 1:
            call = f"{call}*x_unit**{self.dimensions - 1}"
        return _parsed(call)


def _parsed(text):
    return ast.parse(text, mode="eval").body


def spans_of(curves):
    return {name: np.nanmax(curve) - np.nanmin(curve) for name, curve in curves.items()}
