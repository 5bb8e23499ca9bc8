"""Derivatives of the polynomial through the nearest w nodes, of order w - 1.

The formulas act on subexpressions without derivatives; nested derivatives follow from the product rule.
Where the gradient g at an end x_0 is prescribed, the polynomial L is raised by one degree to match it:

    u''(x_0) = L''(x_0) + (g - L'(x_0)) sum_j 2/(x_0 - x_j),    j = 1 ... w - 1.

At an interface, one condition gives such a gradient to the side on its left-hand side, by default `after`.
The other condition is the row of the other side's node. See Schittkowski, Parameter estimation in
one-dimensional time-dependent partial differential equations (1997), section 3.1. The biased upwind formula
is that of Carver and Hinds, from Table A.2 of Dienes (2000): three points upstream and one downstream.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from fieldfit.core import (
    CodedWarning,
    Expr,
    Matrix,
    Model,
    Patch,
    Place,
    Scheme,
    Site,
    stencil_matrix,
    symbolic,
)

_UPWIND = {"backward": (1, 2), "forward": (0, 2), "biased_backward": (3, 5), "biased_forward": (1, 5)}
"""The points before the node, and all points."""


class DifferenceScheme(Scheme):
    def __init__(
        self, model: Model, patches: Sequence[Patch], width: int, upwind: Mapping[tuple[str, int], str]
    ) -> None:
        super().__init__(model, patches)
        self.width = self.interpolation_points = width
        self.upwind = upwind
        """The direction by field and axis."""
        self.upwinded: set[str] = set()
        self.warnings: dict[str, str] = {}
        self._interfaces = {pair: self._interface(*(patches[i] for i in pair)) for pair in model.interfaces}

    def residual(self, field: str, patch: Patch) -> Expr:
        """Only the equations are upwinded. Conditions and observables keep the central formulas."""

        def differenced(term: Expr) -> Expr | None:
            if term.op not in ("d", "div"):
                return term if term.op in ("at", "integral") else None
            parts = symbolic.components(self.model, term)
            if any(self.order(e, axis) > 0 and self._jumps(e) for e, axis, _ in parts):
                self.warnings[self.model.fields[field].equation.key] = CodedWarning(
                    "discontinuous-flux",
                    "the flux holds a condition, and the product rule is wrong where it jumps. Set "
                    "conservative = true, or put a jump at a fixed position between two regions.",
                )
            return symbolic.total(
                self._derivative(e, i, home, power)
                if home.sites[i].is_end
                else self._derived(e, i, home, power, field)
                for e, i, power in parts
            )

        home = self.home(field, patch)
        return self.value(symbolic.rewrite(self.equation(field, patch), differenced), home)

    def _jumps(self, e: Expr) -> bool:
        tests = symbolic.local_parts(e, "lt", "le")
        return self.has_front(e) or any(test.has("coordinate") and not test.has("field") for test in tests)

    def derivative(self, e: Expr, axis: int, place: Place, power: int) -> Expr:
        nodes = place.moved(axis, Site.NODES)
        if place == nodes:
            return self._derived(e, axis, nodes, power)
        plain = power == 0 and self.order(e, axis) <= 0
        values = self._formula(e, axis, nodes, 1) if plain else self._derived(e, axis, nodes, power)
        return symbolic.apply(nodes.end_selection(axis, place.sites[axis]), values)

    def _derived(self, e: Expr, axis: int, nodes: Place, power: int, equation: str | None = None) -> Expr:
        """The derivative at the nodes. It is upwinded if it is a term of a field's `equation`."""
        grid, pieces = nodes.patch.axes[axis], self._product_rule(e, axis)
        slope = symbolic.total(
            self.value(factor, nodes) * self._piece(piece, factor, axis, nodes, equation)
            for piece, factor in pieces.items()
        )
        if grid.periodic and equation and self._leaks(pieces, axis, nodes, equation):
            return self._telescoped(slope, self.value(e, nodes), axis, nodes)
        if not power:
            return slope
        on_axis = (grid.nodes == 0) * float(nodes.patch.index == 0 and self.model.on_axis(grid.name))
        mask = nodes.spread(axis, symbolic.constant(on_axis))
        radius = nodes.spread(axis, grid.coordinate(grid.nodes)) + mask
        # On the axis, e/r tends to the slope of e.
        return (1 + power * mask) * slope + power * (1 - mask) / radius * self.value(e, nodes)

    def _leaks(self, pieces: Mapping[Expr, Expr], axis: int, nodes: Place, equation: str) -> bool:
        """Whether central formulas fail to sum to zero around a ring. Upwind ones must stay as they are."""
        plain = (pair for pair in pieces.items() if self.order(pair[0], axis) <= 0)
        if any(self._direction(*pair, axis, equation) for pair in plain):
            return False
        is_graded = bool(np.ptp(nodes.patch.axes[axis].spacing))
        return is_graded or any(symbolic.local_parts(e, "field", "coordinate") for e in pieces.values())

    def _telescoped(self, slope: Expr, flux: Expr, axis: int, nodes: Place) -> Expr:
        """The slope of a flux around a ring, changed within its own error so that its integral is zero.

        Between two nodes, the flux's difference and the slope's integral differ by a defect. Each node is
        handed half of it. Then the slope's integral is a sum of differences, which cancel.
        """
        grid, integrals = nodes.patch.axes[axis], self._integrals(nodes.patch, axis)
        handed = sparse.diags_array(1 / integrals.sum(axis=0)) @ grid.to_faces(0.5, 0.5).T
        differences = symbolic.apply(nodes.along(axis, handed @ grid.to_faces(-1.0, 1.0)), flux)
        kept = sparse.eye_array(len(grid.nodes)) - handed @ integrals
        return symbolic.apply(nodes.along(axis, kept), slope) + symbolic.scaled(1 / grid.length, differences)

    def _product_rule(self, e: Expr, axis: int) -> dict[Expr, Expr]:
        """The largest pieces of `e` that one formula can differentiate, each with its factor."""
        pieces: list[Expr] = []

        def is_piece(part: Expr) -> bool:
            return part.op in ("d", "div", "dt") or self.order(part, axis) <= 0

        def note(part: Expr) -> Expr | None:
            if is_piece(part) and symbolic.local_parts(part, "field", "coordinate"):
                pieces.append(part)
            return part if is_piece(part) else None

        def factor(piece: Expr) -> Expr:
            return symbolic.tangent(e, lambda x: symbolic.constant(x is piece) if is_piece(x) else None)

        symbolic.rewrite(e, note)
        return {piece: factor(piece) for piece in pieces}

    def _piece(self, e: Expr, factor: Expr, axis: int, nodes: Place, equation: str | None) -> Expr:
        name = self.model.coordinates[axis]
        if self.order(e, axis) <= 0:
            direction = self._direction(e, factor, axis, equation) if equation else None
            return self._closed(e, axis, nodes, 1, direction)
        if e.op == "div":
            return self._derived(symbolic.expanded(self.model, e), axis, nodes, 0)
        if e.op == "dt" or e.value != name:
            inner = symbolic.node("d", e.args[0], value=name)
            return self.value(symbolic.node(e.op, inner, value=e.value), nodes)
        if self.order(e, axis) > 1:
            raise self.model.error("", "derivatives above the second need a field of their own.")
        return self._closed(e.args[0], axis, nodes, 2)

    def _direction(self, e: Expr, factor: Expr, axis: int, equation: str) -> str | None:
        """A field is advected unless its own gradient multiplies it, as in a diffusion coefficient."""
        advected = {
            field: direction
            for (field, along), direction in self.upwind.items()
            if along == axis and self.order(e, axis, field) == 0 and self.order(factor, axis, field) < 1
        }
        self.upwinded.update(advected)
        if equation not in advected and len(set(advected.values())) > 1:
            raise self.model.error(
                "",
                f"one derivative holds {' and '.join(advected)}, whose `upwind` directions differ. "
                "Write a derivative for each.",
            )
        return advected.get(equation) or next(iter(advected.values()), None)

    def _formula(self, e: Expr, axis: int, nodes: Place, degree: int, direction: str | None = None) -> Expr:
        grid = nodes.patch.axes[axis]
        before, width = _UPWIND[direction] if direction else (self.width // 2, self.width)
        first = np.arange(len(grid.nodes)) - before
        matrix = stencil_matrix(grid.nodes, grid.nodes, first, width, degree, grid.periodic)
        differences = symbolic.apply(nodes.along(axis, matrix), self.value(e, nodes))
        return symbolic.scaled(1 / grid.length**degree, differences)

    def _closed(self, e: Expr, axis: int, nodes: Place, degree: int, direction: str | None = None) -> Expr:
        """A first or second derivative that respects the prescribed gradients."""
        grid, plain = nodes.patch.axes[axis], self._formula(e, axis, nodes, degree, direction)
        kept, terms = sparse.eye_array(nodes.size, format="csr"), []
        for site, x in ((Site.LOW, grid.nodes), (Site.HIGH, grid.nodes[::-1])):
            if not any(self.order(e, axis, f) == 0 for f in self.closure(nodes.patch, axis, site).gradients):
                continue
            pick: Matrix = nodes.end_selection(axis, site)
            given = self.value(symbolic.node("d", e, value=grid.name), nodes.moved(axis, site))
            if degree == 1:
                kept = kept - pick.T @ pick
                terms.append((pick.T, given))
            else:
                misfit = given - symbolic.apply(pick, self._formula(e, axis, nodes, 1))
                weight = float(np.sum(2 / (x[0] - x[1 : self.width])))
                terms.append(symbolic.weighted(pick.T, weight / grid.length, misfit))
        return symbolic.combine([(kept, plain), *terms]) if terms else plain

    def translate(self, e: Expr, place: Place | None) -> Expr | None:
        if e.op == "at" and isinstance(e.value, Place):  # the other side of an interface
            return self.value(e.args[0], e.value)
        return super().translate(e, place)

    def closure(self, patch: Patch, axis: int, site: Site) -> symbolic.Closure:
        for pair, (end, gradients, _) in self._interfaces.items():
            if pair[site is Site.LOW] == patch.index:
                return symbolic.Closure(gradients if end.patch is patch else {}, {})
        return super().closure(patch, axis, site)

    def interface_rows(self, left: Place, right: Place) -> dict[tuple[str, Place], Expr]:
        rows = super().interface_rows(left, right)
        end, _, others = self._interfaces[left.patch.index, right.patch.index]
        for field, condition in others.items():
            rows[field, right if end == left else left] = self.across(condition, left, right)
            del rows[field, end]
        return rows

    def _interface(self, first: Patch, second: Patch) -> tuple[Place, dict[str, Expr], dict[str, Expr]]:
        """The end that keeps its equations, its gradients, and for those fields the other condition."""
        name, region = first.axes[0].name, self.model.regions[second.index].name
        ends = {"before": first.nodes.moved(0, Site.HIGH), "after": second.nodes.moved(0, Site.LOW)}
        conditions = {
            field: unknown.interface.get(region, ()) for field, unknown in self.model.fields.items()
        }
        stated = (c.left for each in conditions.values() for c in each if self.order(c.left, 0) == 1)
        leading = next(stated, None)
        near, far = ("before", "after") if leading and not leading.has("after") else ("after", "before")
        patch = ends[near].patch

        def seen_from_patch(e: Expr) -> Expr | None:
            if e.op == far:
                return symbolic.node("at", e.args[0], value=ends[far])
            return e.args[0] if e.op == near else None

        equations, others = {}, {}
        for field, pair in conditions.items():
            of = self.model.fields[field].equation.gradient_of or field
            if len(pair) == 2 and self.order(self.equation(field, patch), 0, of) == 2:
                for one, other in (pair, pair[::-1]):
                    local = symbolic.in_region(symbolic.rewrite(one.residual, seen_from_patch), patch.index)
                    if self.order(local, 0, of) == 1 and other.residual.has(far):
                        equations[of], others[of] = local, (field, other.residual)
        solved = symbolic.solved_slopes(self.model, equations, name)
        gradients = {slope.value: symbolic.without_slopes(e, name) for slope, e in solved.items()}
        return ends[near], gradients, dict(others[of] for of in gradients)

    def quadrature(self, e: Expr, patch: Patch, axis: int) -> Expr:
        grid, weights = patch.axes[axis], self._integrals(patch, axis).sum(axis=0)
        return grid.length * symbolic.constant(weights) * grid.coordinate(grid.nodes) ** grid.power

    def _integrals(self, patch: Patch, axis: int) -> Matrix:
        """Each cell integrates a polynomial through the nodes around it. Three points give Simpson's rule.

        A ring needs no more than the scheme's order, and three points give the trapezoidal rule there.
        """
        grid = patch.axes[axis]
        cells = np.arange(len(grid.spacing))
        first, width = (
            (cells - cells % 2, 3) if self.width == 3 else (cells - self.width // 2, self.width + 1)
        )
        if grid.periodic:
            first, width = cells + 1 - self.width // 2, self.width - 1
        return sum(
            sparse.diags_array(grid.spacing * weight / 2)
            @ stencil_matrix(
                grid.nodes, grid.nodes[cells] + grid.spacing * (1 + x) / 2, first, width, 0, grid.periodic
            )
            for x, weight in zip(*np.polynomial.legendre.leggauss(width // 2 + 1), strict=True)
        )
