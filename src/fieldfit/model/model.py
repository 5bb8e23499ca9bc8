"""A checked model: what a discretizer is given. Definitions are written out in its expressions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from fieldfit.base.arrays import Array
from fieldfit.base.errors import InputError
from fieldfit.base.findings import CodedWarning
from fieldfit.base.parameters import Parameter
from fieldfit.symbolic.evaluate import evaluate
from fieldfit.symbolic.expression import ZERO, Expr, call, names, node, outermost, rewrite, walk

Grading = float | Sequence[float]

PHASE = node("state", value="steady phase")
SETTLING = call("lt", 0.5, PHASE)
"""Whether the steady state at the start is being sought. No user's name has a space."""


@dataclass(frozen=True)
class Equation:
    """`left = right`, written at `key` of the problem file."""

    left: Expr
    right: Expr
    key: str
    gradient_of: str | None = None
    """The field whose gradient at an end follows from this, if not the one that it is listed under.

    So it is for the two halves of an equation of fourth order. An empty name means no field's.
    """

    @property
    def residual(self) -> Expr:
        return self.left - self.right


@dataclass(frozen=True)
class Unknown:
    """A field, or a state (which has no conditions)."""

    name: str
    key: str
    equation: Equation
    initial: Expr
    boundary: Mapping[str, Equation] = field(default_factory=dict)
    """By side, such as "x_min". Until the order is reduced there may be several: see `by_side`."""
    interface: Mapping[str, Sequence[Equation]] = field(default_factory=dict)
    """By the region that begins there, defaults included."""
    on: str | None = None
    """The side, such as "r_max", if the field lives on that alone. It is constant across the domain."""
    steady: bool = False
    """Whether it starts from its steady state. The search for that begins at `initial`."""

    initial_rate: Expr | None = None
    rate: str = ""
    """The file's own field for dt() of this one, if the two form an equation of second order."""

    @property
    def hidden(self) -> bool:
        """Whether it was added to the file's own unknowns, so that no user should see it."""
        return not self.name.isidentifier()

    def conditions_at(self, side: str) -> list[Equation]:
        return [condition for place, condition in self.boundary.items() if place.rstrip("+") == side]

    def varies_along(self, coordinate: str) -> bool:
        return self.on not in (f"{coordinate}_min", f"{coordinate}_max")

    @property
    def algebraic(self) -> bool:
        return not self.equation.residual.has("dt")


def by_side(conditions: Mapping[str, Sequence[Equation]]) -> dict[str, Equation]:
    """A `boundary`: the first condition at x_min is under "x_min", the second under "x_min+", and so on."""
    return {
        side + "+" * i: condition for side, each in conditions.items() for i, condition in enumerate(each)
    }


@dataclass(frozen=True)
class Region:
    """A box with the ends of each coordinate. A domain that names no regions is one of them."""

    name: str
    ends: Mapping[str, tuple[Expr, Expr]]
    points: int | None = None
    grading: Grading | None = None

    @property
    def key(self) -> str:
        return f"regions.{self.name}" if self.name else "domain"


@dataclass(frozen=True)
class Event:
    time: Expr
    """Infinite if the event has a condition instead."""
    changes: Mapping[str, Expr]
    key: str
    when: Expr = ZERO
    at_start: bool | None = None
    """Whether it fires if its condition holds from the start. None if the file does not say."""


@dataclass(frozen=True)
class Observable:
    """Something to compute at given times: a measured quantity, or one side of a constraint."""

    value: Expr
    key: str
    average: bool = False
    sigma: float | None = None
    relative_sigma: float | None = None
    positions: Array | None = None
    """Where a value that depends on position is wanted: a row of coordinates for each place."""


@dataclass(frozen=True)
class Constraint:
    """`value = 0` or `value >= 0`: at each of `times`, or on the parameters alone if there are none."""

    value: Expr
    equality: bool
    times: Sequence[float]
    key: str


@dataclass(frozen=True, kw_only=True)
class Model:
    constants: Mapping[str, float]
    parameters: Mapping[str, Parameter]
    coordinates: Sequence[str]
    geometry: str
    t_start: float
    regions: Sequence[Region]
    fields: Mapping[str, Unknown]
    states: Mapping[str, Unknown]
    events: Sequence[Event]
    observables: Mapping[str, Observable]
    constraints: Sequence[Constraint]
    derived: Mapping[str, Expr]
    """Expressions of the constants and parameters, to be reported with their errors."""
    file: Path | None
    warnings: Sequence[CodedWarning] = ()
    stops: Mapping[str, Expr] = field(default_factory=dict)
    """By key, conditions that end a simulation as soon as they hold anywhere."""
    periodic: Sequence[str] = ()
    """The coordinates whose two ends are one place."""

    @cached_property
    def inputs(self) -> dict[str, float]:
        """The constants, and the parameters at their start."""
        return {**self.constants, **{name: p.start for name, p in self.parameters.items()}}

    @cached_property
    def free(self) -> list[str]:
        """The parameters that derivatives are taken for."""
        return [name for name, parameter in self.parameters.items() if not parameter.fixed]

    @property
    def unknowns(self) -> dict[str, Unknown]:
        return {**self.fields, **self.states}

    @property
    def sides(self) -> list[str]:
        return [f"{x}_{end}" for x in self.coordinates for end in ("min", "max")]

    @property
    def starts_steady(self) -> bool:
        return any(unknown.steady for unknown in self.unknowns.values())

    @property
    def has_point_sources(self) -> bool:
        """Whether delta() occurs anywhere."""
        unknowns = self.unknowns.values()
        equations = [
            e
            for u in unknowns
            for each in ([u.equation], u.boundary.values(), *u.interface.values())
            for e in each
        ]
        values = [*(u.initial for u in unknowns), *(o.value for o in self.observables.values())]
        values += [*(c.value for c in self.constraints), *self.stops.values()]
        values += [e for event in self.events for e in (event.when, *event.changes.values())]
        return any(e.has("delta") for e in (*values, *(each.residual for each in equations)))

    @property
    def interfaces(self) -> list[tuple[int, int]]:
        """The numbers of the regions before and after each. On a ring, the first follows the last."""
        count = len(self.regions)
        return [((i - 1) % count, i) for i in range(0 if self.periodic and count > 1 else 1, count)]

    def ends(self, coordinate: str) -> tuple[Expr, Expr]:
        """Those of the whole domain."""
        return self.regions[0].ends[coordinate][0], self.regions[-1].ends[coordinate][1]

    def at_start(self, e: Expr) -> float:
        """The value of an expression of constants and parameters."""
        return float(evaluate(e, self.inputs))

    def is_known(self, e: Expr) -> bool:
        """Whether `e` keeps one value throughout a fit."""
        return not varies(e) and set(self.free).isdisjoint(names(e, "input"))

    def radial_power(self, coordinate: str) -> int:
        """m in the volume element r^m dr."""
        return ("slab", "cylinder", "sphere").index(self.geometry) if coordinate == "r" else 0

    def on_axis(self, coordinate: str) -> bool:
        """Whether this coordinate begins at the axis of a cylinder or the centre of a sphere."""
        low = self.regions[0].ends[coordinate][0]
        return self.radial_power(coordinate) > 0 and self.is_known(low) and self.at_start(low) == 0

    def error(self, key: str, message: str) -> InputError:
        return InputError(message, key, self.file)


SPATIAL = ("field", "coordinate", "by_region", "d", "div")
NONLOCAL = ("at", "integral")


def varies(e: Expr) -> bool:
    """Whether `e` is more than an expression of constants and parameters."""
    return e.has("time", "span", "dt", "state", "variable", *SPATIAL, *NONLOCAL)


def local_parts(e: Expr, *ops: str) -> list[Expr]:
    """The outermost subexpressions of these kinds that are not inside `at` or `integral`."""
    return [part for part in outermost(e, *ops, *NONLOCAL) if part.op in ops]


def depends_on_position(e: Expr) -> bool:
    return bool(local_parts(e, *SPATIAL))


def follows_unknowns(e: Expr) -> bool:
    """Whether `e` is an `at` whose position depends on the unknowns."""
    return e.op == "at" and any(x.has("field", "state") for x in e.args[1:])


def has_moving_probe(e: Expr) -> bool:
    return e.has("at") and any(map(follows_unknowns, walk([e])))


def in_region(e: Expr, index: int) -> Expr:
    """`e` with the choice of each table by region made."""

    def choose(part: Expr) -> Expr | None:
        if part.op == "by_region":
            return in_region(part.args[index], index)
        return part if part.op in NONLOCAL or not part.has("by_region") else None

    return rewrite(e, choose)
