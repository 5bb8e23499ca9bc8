"""A well-scaled model while it is being drawn: time, position and the unknowns all run from about 0 to 1."""

from dataclasses import dataclass, field

import numpy as np

DIMENSIONS = {"slab": 1, "cylinder": 2, "sphere": 3}
_FUNCTIONS = {"min": np.minimum, "max": np.maximum} | {
    name: getattr(np, name) for name in ("exp", "sin", "cos", "sinh", "cosh", "tanh", "sign", "where", "pi")
}


@dataclass(frozen=True)
class Unknown:
    equation: str
    initial: str
    boundary: dict[str, str | list[str]] | None
    """A field's conditions, under "min" and "max". A state has None."""
    detail: float
    """The smallest change that matters, which limits an offset. At 0 the unknown must keep its origin."""


@dataclass
class Model:
    """The coordinate is `x` in every geometry, and positions in `at` are fractions of the domain."""

    random: np.random.Generator
    constants: dict[str, float] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    """The values from which the data are simulated."""
    definitions: dict[str, str] = field(default_factory=dict)
    unknowns: dict[str, Unknown] = field(default_factory=dict)
    observables: dict[str, str] = field(default_factory=dict)
    averaged: set[str] = field(default_factory=set)
    """The observables with `average = true`."""
    initial_rates: dict[str, str] = field(default_factory=dict)
    events: list[dict] = field(default_factory=list)
    tables: dict[str, dict] = field(default_factory=dict)
    steady: dict[str, str] = field(default_factory=dict)
    variables: dict[str, np.ndarray] = field(default_factory=dict)
    """Further columns of the data."""
    refusal: str | None = None
    """If the model has no solution, a pattern for the error that it deserves."""
    points: int | None = None
    """Of the grid, where the default is not fine enough."""
    periodic: bool = False
    geometry: str | None = None
    times: np.ndarray | None = None
    briefest: float = 1e-3
    """The shortest time that matters, which limits a shift of time."""
    reach: float = 0.4
    """How far a fit may start from the truth and still have one minimum in view, in the logarithm."""
    notes: list[str] = field(default_factory=list)

    def chance(self, probability=0.5):
        return self.random.random() < probability

    def between(self, low, high):
        """Even in the logarithm."""
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def pick(self, options):
        return list(options)[self.random.integers(len(options))]

    def choose(self, *options):
        """A pick that goes into the label."""
        self.notes.append(self.pick(options))
        return self.notes[-1]

    def constant(self, name, low, high=None):
        """Numbers enter as constants, so that models of one structure share their compiled code."""
        self.constants[name] = float(low) if high is None else self.between(low, high)
        return self.constants[name]

    def parameter(self, name, low, high):
        self.parameters[name] = self.between(low, high)
        return self.parameters[name]

    def add_state(self, name, equation, initial=0, detail=1.0):
        self.unknowns[name] = Unknown(equation, str(initial), None, detail)

    def add_field(self, name, equation, initial, low=None, high=None, detail=1.0):
        """`low` is dropped on an axis, which takes no condition."""
        ends = {"min": low if self.geometry == "slab" else None, "max": high}
        boundary = {end: text for end, text in ends.items() if text}
        self.unknowns[name] = Unknown(equation, str(initial), boundary, detail)

    def add_event(self, when, **values):
        self.events.append({"when": when, "set": {name: str(value) for name, value in values.items()}})

    def space(self, *geometries):
        """Draws the geometry, and returns its number of dimensions."""
        self.geometry = self.choose(*(geometries or DIMENSIONS))
        return DIMENSIONS[self.geometry]

    def above(self, a, b):
        """One of the ways to write the condition a > b as 1 or 0."""
        spellings = [
            "({a} > {b})",
            "({b} < {a})",
            "({a} - ({b}) >= 0)",
            "where({a} <= {b}, 0, 1)",
            "max(sign({a} - ({b})), 0)",
        ]
        return self.pick(spellings).format(a=a, b=b)

    def exceeds(self, a, b):
        """One of the ways to write a > b as the condition of an event."""
        return self.pick(["{a} > {b}", "{b} <= {a}", "{a} - ({b}) > 0", "not {a} <= {b}"]).format(a=a, b=b)

    def value(self, text, **variables):
        """An expression without operators, computed by NumPy."""
        return 1.0 * eval(text.replace("^", "**"), _FUNCTIONS | self.constants | variables)
