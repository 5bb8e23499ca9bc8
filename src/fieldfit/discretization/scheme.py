"""The base of a discretizer on tensor grids: it carries a model's expressions over to the grid."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from fieldfit.base.arrays import Array
from fieldfit.discretization.fronts import Fronts
from fieldfit.discretization.gradients import slope, solved_slopes, without_slopes
from fieldfit.discretization.grid import Patch, Place, Site
from fieldfit.discretization.outside import clipped, is_inside
from fieldfit.discretization.point_sources import density
from fieldfit.discretization.probes import probe
from fieldfit.discretization.rings import across_seam
from fieldfit.discretization.unknowns import Unknowns
from fieldfit.model.derivatives import expanded, order_in
from fieldfit.model.model import NONLOCAL, SPATIAL, Model, follows_unknowns, in_region, local_parts, varies
from fieldfit.model.point_sources import point_source
from fieldfit.symbolic.calculus import time_derivative
from fieldfit.symbolic.evaluate import evaluate
from fieldfit.symbolic.expression import ZERO, Expr, node, rewrite, total, where
from fieldfit.symbolic.linear import apply, combine, weighted


@dataclass(frozen=True)
class Closure:
    """The boundary conditions at one end of a patch. Its expressions are those of the model."""

    gradients: Mapping[str, Expr]
    """By field, the derivative along the axis, where its condition could be solved for that."""
    rows: Mapping[str, Expr]
    """By field, the other conditions. Each takes the place of the field's equation at the end nodes."""


class Scheme(ABC):
    """A subclass supplies `derivative`. The other methods are sound defaults of second order."""

    interpolation_points = 4
    """How many points along each axis `at` interpolates between."""
    monotone = False
    """Whether `at` takes monotone cubics instead."""
    central = True
    """Whether advection is differenced centrally, so that a large cell Péclet number deserves a warning."""

    def __init__(self, model: Model, patches: Sequence[Patch]) -> None:
        self.model, self.patches = model, patches
        self.unknowns = Unknowns(model, patches)
        self.stored: dict[Expr, None] = {}
        """The arguments of dt() that have been put on the grid."""
        self._memo: dict[Place | None, dict[Expr, Expr]] = defaultdict(dict)
        self._fronts = Fronts(model, self.value)
        self._closures: dict[tuple[Patch, int, Site], Closure] = {}

    @abstractmethod
    def derivative(self, e: Expr, axis: int, place: Place, power: int) -> Expr:
        """r^-power d(r^power e)/dr along an axis, on the grid. `e` is the model's: use `value` on it.

        Use `closure(...).gradients` at the ends of second derivatives, or those conditions are not imposed.
        """

    def value(self, e: Expr, place: Place | None) -> Expr:
        """An expression of the model at a place, or at none if it does not depend on position."""

        def replace(part: Expr) -> Expr | None:
            joined = across_seam(self.value, part, place) if place and self.model.periodic else None
            return joined or (place and self._fronts.resolved(part, place)) or self.translate(part, place)

        return rewrite(e, replace, self._memo[place])

    def has_front(self, e: Expr) -> bool:
        """Whether `e` holds a condition on a field at which something jumps."""
        return self._fronts.sharp(e) is not e

    def sharp_value(self, e: Expr, place: Place | None) -> Expr:
        """As `value`, but a condition on a field is taken at the points, and not resolved within the cell."""
        return self.value(self._fronts.sharp(e), place)

    def translate(self, e: Expr, place: Place | None) -> Expr | None:
        """The value of one node, or None to have it built from the values of its arguments."""
        if not e.has(*SPATIAL, *NONLOCAL, "state", "dt"):
            return e
        if e.op == "state":
            return self.unknowns.states[e.value]
        if e.op == "dt":
            self.stored[stored := self.sharp_value(e.args[0], place)] = None
            return time_derivative(stored)
        if e.op in NONLOCAL:
            return self._nonlocal(e, place)
        if e.op == "delta" and place:
            return self._point_source(e, place)
        return None if place is None or e.op not in SPATIAL else self._local(e, place)

    def _nonlocal(self, e: Expr, place: Place | None) -> Expr:
        inner, *position = e.args
        if place is None:
            return (
                probe(self, inner, [self.value(x, None) for x in position])
                if position
                else self._integral(inner)
            )
        if not e.has("field", "state"):
            return self.value(e, None)
        # Through an unknown of its own, a far point does not widen the band.
        if not follows_unknowns(e):
            return self.unknowns.standing_for(e)
        # That unknown stays finite, so that a `where` can guard a position that leaves the domain.
        within = self.unknowns.standing_for(node("at", inner, *clipped(self.model, position)))
        return where(is_inside(self.model, [self.value(x, place) for x in position]), within, math.nan)

    def _point_source(self, e: Expr, place: Place) -> Expr:
        source = point_source(e.args[0])
        axis = self.model.coordinates.index(source.coordinate)
        position, strength = self.value(source.position, place), self.value(source.strength, place)
        cells = self.quadrature(ZERO, place.patch, axis)
        return strength * density(self.model, position, cells, axis, place)

    def refuse_source_at(self, end: Place, axis: int, field: str) -> None:
        """For an end whose cell is not balanced, so that a point source in that cell would be lost."""
        name = self.model.coordinates[axis]
        for delta in local_parts(self.equation(field, end.patch), "delta"):
            source = point_source(delta.args[0])
            if source.coordinate != name or varies(source.position):
                continue
            if np.any(evaluate(self.value(delta, end), self.model.inputs)):
                raise self.model.error(
                    self.model.fields[field].equation.key,
                    "a point source lies in the cell of a condition that cannot be solved for the gradient, "
                    "and would be lost. Add it to the flux in that condition, or if it lies only near, use "
                    "more points.",
                )

    def _local(self, e: Expr, place: Place) -> Expr:
        patch = place.patch
        if e.op == "by_region":
            return self.value(e.args[patch.index], place)
        if e.op == "div":
            parts = enumerate(zip(e.args, patch.axes, strict=True))
            return total(self._derivative(part, i, place, axis.power) for i, (part, axis) in parts)
        if e.op == "field":
            ends = [i for i, site in enumerate(place.sites) if site.is_end]
            return self.picked(e, ends[0], place) if ends else self.unknowns.fields[e.value][patch.index]
        i = self.model.coordinates.index(e.value)
        if e.op == "d":
            return self._derivative(e.args[0], i, place, 0)
        return place.spread(i, patch.axes[i].coordinate(patch.axes[i].points(place.sites[i])))

    def _derivative(self, e: Expr, axis: int, place: Place, power: int) -> Expr:
        e = in_region(e, place.patch.index)
        site, name = place.sites[axis], self.model.coordinates[axis]
        if site.is_end and power == 0 and self.order(e, axis) <= 0:
            known = self.closure(place.patch, axis, site).gradients
            if e.op == "field" and e.value in known:
                return self.value(known[e.value], place)
            if e.op not in ("field", "d") and any(self.order(e, axis, field) == 0 for field in known):
                return self.value(expanded(self.model, node("d", e, value=name)), place)
        return self.derivative(e, axis, place, power)

    def picked(self, e: Expr, axis: int, place: Place) -> Expr:
        """The value of `e` at an end, taken from its values at the nodes."""
        nodes = place.moved(axis, Site.NODES)
        return apply(nodes.end_selection(axis, place.sites[axis]), self.value(e, nodes))

    def order(self, e: Expr, axis: int, field: str | None = None) -> int:
        """How many derivatives along the axis act on a field in `e`; -1 if it holds none."""
        return order_in(self.model, e, self.model.coordinates[axis], field)

    def equation(self, field: str, patch: Patch) -> Expr:
        """The residual of a field's equation in one region, as an expression of the model."""
        return in_region(self.model.fields[field].equation.residual, patch.index)

    def home(self, field: str, patch: Patch) -> Place:
        """The nodes at which a field has unknowns: all, or those of one boundary."""
        return patch.home(self.model.fields[field].on)

    def residual(self, field: str, patch: Patch) -> Expr:
        """A field's equation at its `home`, before conditions replace any of its rows."""
        return self.value(self.equation(field, patch), self.home(field, patch))

    def closure(self, patch: Patch, axis: int, site: Site) -> Closure:
        """The conditions at an end. At an interface there are none."""
        if (patch, axis, site) not in self._closures:
            self._closures[patch, axis, site] = self._close(patch, axis, site)
        return self._closures[patch, axis, site]

    def _close(self, patch: Patch, axis: int, site: Site) -> Closure:
        model, name = self.model, self.model.coordinates[axis]
        if patch.index != self.patches[0 if site is Site.LOW else -1].index:
            return Closure({}, {})
        conditions = {
            field: in_region(unknown.boundary[side].residual, patch.index)
            for field, unknown in model.fields.items()
            if (side := f"{name}_{site.value}") in unknown.boundary
        }
        equations = [self.equation(field, patch) for field in model.fields]
        extended = [field for field, unknown in model.fields.items() if unknown.varies_along(name)]
        diffusing = [f for f in extended if any(self.order(e, axis, f) == 2 for e in equations)]
        of = {f: f if (g := model.fields[f].boundary[side].gradient_of) is None else g for f in conditions}
        solvable = {
            of[f]: e for f, e in conditions.items() if of[f] in diffusing and self.order(e, axis) == 1
        }
        solved = solved_slopes(model, solvable, name)
        gradients = {f: without_slopes(solved[slope(f)], name) for f in diffusing if slope(f) in solved}
        rows = {field: e for field, e in conditions.items() if of[field] not in gradients}
        if site is Site.LOW and model.on_axis(name):
            gradients = dict.fromkeys(diffusing, ZERO)
        return Closure(gradients, rows)

    def interface_rows(self, left: Place, right: Place) -> dict[tuple[str, Place], Expr]:
        """The rows that take the place of the fields' equations at the two nodes of an interface."""
        rows: dict[tuple[str, Place], Expr] = {}
        for field, unknown in self.model.fields.items():
            region = self.model.regions[right.patch.index].name
            conditions = [self.across(c.residual, left, right) for c in unknown.interface.get(region, ())]
            orders = [self.order(self.equation(field, end.patch), 0, field) for end in (left, right)]
            if len(conditions) == 1 and orders[0] == orders[1]:
                # The flow may go either way, so the two half cells are balanced together.
                conditions.append(total(self._half_cell(field, end) for end in (left, right)))
            ends = (left, right) if orders[0] >= orders[1] else (right, left)
            rows |= {(field, end): row for end, row in zip(ends, conditions, strict=False)}
        return rows

    def _half_cell(self, field: str, end: Place) -> Expr:
        pick, volumes = end.patch.nodes.end_selection(0, end.sites[0]), self.quadrature(ZERO, end.patch, 0)
        return apply(pick, volumes) * apply(pick, self.residual(field, end.patch))

    def across(self, condition: Expr, left: Place, right: Place) -> Expr:
        """An interface condition on the grid."""

        def side(e: Expr) -> Expr | None:
            if e.op in ("before", "after"):
                return self.value(e.args[0], left if e.op == "before" else right)
            return None if e.has("before", "after") else e

        return self.value(rewrite(condition, side), left)

    def samples(self, e: Expr, patch: Patch) -> tuple[Expr, list[Array]]:
        """The values of `e` that `at` interpolates, and where along each axis they are in [0, 1]."""
        return self.value(e, patch.nodes), [axis.nodes for axis in patch.axes]

    def quadrature(self, e: Expr, patch: Patch, axis: int) -> Expr:
        """The weights of the nodes along one axis in the integral of `e`, the geometry's included."""
        return patch.axes[axis].volumes(patch.axes[axis].power)

    def _integral(self, e: Expr) -> Expr:
        parts = []
        for patch in self.patches:
            nodes, local = patch.nodes, in_region(e, patch.index)
            # A point source is weighed with the very cells that it was spread over.
            weighed = ZERO if local_parts(local, "delta") else local
            front = self._fronts.resolved(local, nodes, measured=True)
            # A front takes the volumes: weights that alternate, as Simpson's do, would move it in jerks.
            rule = Scheme.quadrature if front and weighed is local else type(self).quadrature
            each = (nodes.spread(i, rule(self, weighed, patch, i)) for i in range(len(patch.axes)))
            weights, values = reduce(lambda a, b: a * b, each), front or self.value(local, nodes)
            parts.append(combine([weighted(sparse.csr_array(np.ones((1, nodes.size))), weights, values)]))
        return total(parts)
