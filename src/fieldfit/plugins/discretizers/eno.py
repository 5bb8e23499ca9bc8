"""Essentially non-oscillatory differences of third order. `upwind` explains the fluxes.

Node values are taken as the cell means of a function whose differences between faces are their exact
derivatives (Shu and Osher 1989). `eno_stencils` reconstructs it by node number, a pair of fields in the
characteristic variables of each face. Three things keep the order, and each is limited at a shock:

- A nonlinear flux F gets the correction -(F(U_i) - 2 F(mean) + F(U_i+1))/6.
- Beyond an end, the data continue as a parabola.
- The end cells have the widths 5/12 and 13/12 of Gregory's rule, and the flux between them is moved to match.
  This needs a slab without diffusion. Other axes keep the half cells of `staggered`, and second order.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from fieldfit.core import (
    Array,
    CodedWarning,
    Discretization,
    Expr,
    Model,
    Patch,
    Place,
    Site,
    assemble,
    make_patches,
    stencil_matrix,
    symbolic,
)
from fieldfit.plugins.discretizers import EnoOptions, eno_stencils
from fieldfit.plugins.discretizers.upwind import Side, UpwindScheme, minmod, shifted
from fieldfit.plugins.discretizers.waves import Family

_FEWEST_POINTS = 5
_NOISE = 1e-6  # of a field's value
_NEAR = 1e-3  # of a cell's width


class Eno:
    def __init__(self, options: EnoOptions) -> None:
        self.options = options

    def discretize(self, model: Model) -> Discretization:
        patches = make_patches(model, self.options.points, self.options.grading)
        for region, patch in zip(model.regions, patches, strict=True):
            if min(patch.opened.nodes.shape, default=_FEWEST_POINTS) < _FEWEST_POINTS:
                key = "method.discretizer" if region.points is None else region.key
                raise model.error(f"{key}.points", f"eno needs at least {_FEWEST_POINTS} points. Use more.")
        scheme = _EnoScheme(model, patches, self.options)
        discretization = assemble(scheme)
        warnings = {
            model.fields[family.fields[0]].equation.key: (
                CodedWarning(
                    "coupled-waves",
                    f"{', '.join(family.fields)} carry waves together, and eno finds characteristic "
                    "variables for pairs only. It treats these one by one, so look for small wiggles "
                    "behind shocks.",
                    family.fields,
                )
            )
            for patch in patches
            for axis in range(len(patch.axes))
            for family in scheme.families(patch, axis)
            if len(family.fields) > 2
        }
        return replace(discretization, review=lambda *state: {**discretization.review(*state), **warnings})


class _EnoScheme(UpwindScheme):
    def __init__(self, model: Model, patches: Sequence[Patch], options: EnoOptions) -> None:
        super().__init__(model, patches, options.flux == "lax_friedrichs")
        self._increment = eno_stencils.weighted if options.weighted else eno_stencils.selected

    def reconstructed(self, field: str, axis: int, faces: Place) -> tuple[Expr, Expr]:
        for family in self.families(faces.patch, axis):
            if field in family.fields and len(family.fields) == 2:
                return self.once(self._by_waves, family, axis, faces)[family.fields.index(field)]
        return self._by_itself(symbolic.node("field", value=field), axis, faces)

    def _by_itself(self, e: Expr, axis: int, faces: Place) -> tuple[Expr, Expr]:
        lower, upper = self.neighbours(e, axis, faces)
        rise, fall = self._increments(
            self._differences(e, axis, faces), symbolic.call("abs", lower + upper) / 2
        )
        return lower + rise, upper - fall

    def _increments(self, differences: Sequence[Expr], level: Expr) -> tuple[Expr, Expr]:
        a, b, c, d, e = differences
        return self._increment(a, b, c, d, _NOISE * level), self._increment(e, d, c, b, _NOISE * level)

    def _by_waves(self, family: Family, axis: int, faces: Place) -> list[tuple[Expr, Expr]]:
        """The left eigenvectors of B are (1, p) and (-q, 1). Where they coincide, the fields are used."""
        (b11, b12), (b21, b22) = (
            [self.seen("middle", e, family, axis, faces) for e in row] for row in family.matrix
        )
        half = (b11 - b22) / 2
        square = half * half + b12 * b21
        gap = half + symbolic.where(symbolic.call("lt", half, 0), -(square**0.5), square**0.5)
        distinct = symbolic.call("lt", 1e-8 * half * half + 1e-100, square)
        p, q = (symbolic.where(distinct, b / gap, 0) for b in (b12, b21))
        fields = [symbolic.node("field", value=name) for name in family.fields]
        pairs = list(zip(*(self._differences(e, axis, faces) for e in fields), strict=True))
        identity = sparse.eye_array(faces.size, format="csr")  # ends a kernel: small ones compile faster
        u0, v0 = (self.value(e, faces) for e in fields)
        waves = (
            [*(u + p * v for u, v in pairs), symbolic.call("abs", u0) + symbolic.call("abs", p * v0)],
            [*(v - q * u for u, v in pairs), symbolic.call("abs", v0) + symbolic.call("abs", q * u0)],
        )
        first, second = (
            [symbolic.apply(identity, e) for e in self._increments(differences, level)]
            for *differences, level in ([symbolic.apply(identity, e) for e in wave] for wave in waves)
        )
        changes = (
            [(a - p * b) / (1 + p * q) for a, b in zip(first, second, strict=True)],
            [(b + q * a) / (1 + p * q) for a, b in zip(first, second, strict=True)],
        )
        nodes = (self.neighbours(e, axis, faces) for e in fields)
        return [
            (lower + rise, upper - fall) for (lower, upper), (rise, fall) in zip(nodes, changes, strict=True)
        ]

    def _differences(self, e: Expr, axis: int, faces: Place) -> list[Expr]:
        """For each face the differences across the two faces before it, itself, and the two after it."""
        lower, upper = self.neighbours(e, axis, faces)
        count, across = faces.shape[axis], upper - lower
        if faces.patch.axes[axis].periodic:
            return [shifted(across, axis, faces, np.arange(count) + step) for step in range(-2, 3)]
        parts = [(np.arange(count), across)]
        for site, inward, outward in (
            (Site.LOW, [0, 1, 2], [-1, -2]),
            (Site.HIGH, count - np.arange(1, 4), [count, count + 1]),
        ):
            if e.op != "field" or not self.is_flat(e.value, faces.patch, axis, site):
                a, b, c = (shifted(across, axis, faces, [i]) for i in inward)
                bend, bound = minmod(a - b, b - c), 3 * symbolic.call("abs", a)
                bend = symbolic.call("max", -bound, symbolic.call("min", bend, bound))
                parts += [(np.array([i]), a + steps * bend) for steps, i in enumerate(outward, 1)]
        return [
            symbolic.combine(
                (faces.along(axis, symbolic.selection(at + 2, count + 4).T.tocsr()[k : k + count]), values)
                for at, values in parts
            )
            for k in range(5)
        ]

    def advective_flux(self, family: Family, e: Expr, axis: int, faces: Place) -> Expr:
        flux = super().advective_flux(family, e, axis, faces)
        if symbolic.is_affine(e, symbolic.local_parts(e, "field", "coordinate")):
            return flux
        sides: Sequence[Side] = ("lower", "middle", "upper")
        lower, middle, upper = (self.seen(side, e, family, axis, faces) for side in sides)
        bend, last = lower - 2 * middle + upper, faces.shape[axis] - 1
        beside = [np.arange(last + 1) + step for step in (-1, 1)]
        if not faces.patch.axes[axis].periodic:
            beside = [last - abs(last - abs(each)) for each in beside]
        return flux - minmod(bend, *(2 * shifted(bend, axis, faces, each) for each in beside)) / 6

    def plain_flux(self, e: Expr, axis: int, faces: Place) -> Expr:
        if self.once(self._widths, faces.patch, axis) is None or e.op == "inner" or self.order(e, axis) > 0:
            return super().plain_flux(e, axis, faces)
        return symbolic.total(self._by_itself(e, axis, faces)) / 2

    def _widths(self, patch: Patch, axis: int) -> Array | None:
        """The cells' widths over those of `staggered`, or None for an axis that keeps those."""
        grid, equations = patch.axes[axis], (self.equation(field, patch) for field in self.model.fields)
        if grid.power or max((self.order(e, axis) for e in equations), default=0) != 1:
            return None
        h = grid.spacing
        if grid.periodic:
            moves = np.clip((np.roll(h, -1) - np.roll(h, 1)) / 12, -h / 6, h / 6)
            return 1 - (moves - np.roll(moves, 1)) / np.diff(grid.edges)
        faces = grid.points(Site.FACES) - np.clip(np.gradient(h) / 6, -h / 6, h / 6)
        for end, inner in ((0, 1), (-1, -2)):
            faces[end] += np.clip((faces[end] - faces[inner]) / 12, -h[end] / 6, h[end] / 6)
        return np.diff(faces, prepend=0, append=1) / np.diff(grid.edges)

    def face_flux(self, e: Expr, axis: int, faces: Place) -> Expr:
        flux, count = super().face_flux(e, axis, faces), faces.shape[axis]
        if faces.patch.axes[axis].periodic or self.once(self._widths, faces.patch, axis) is None:
            return flux
        moves = []
        for site, end, inner in ((Site.LOW, 0, 1), (Site.HIGH, count - 1, count - 2)):
            first, second = (shifted(flux, axis, faces, [i]) for i in (end, inner))
            outer = self.value(e, faces.moved(axis, site))
            moves.append(
                (faces.end_selection(axis, site).T, minmod(first - second, 4 * (outer - first)) / 12)
            )
        return flux + symbolic.combine(moves)

    def derivative(self, e: Expr, axis: int, place: Place, power: int) -> Expr:
        balance, widths = (
            super().derivative(e, axis, place, power),
            self.once(self._widths, place.patch, axis),
        )
        if widths is None or place.sites[axis] is not Site.NODES:
            return balance
        return symbolic.scaled(place.spread(axis, symbolic.constant(1 / widths)), balance)

    def quadrature(self, e: Expr, patch: Patch, axis: int) -> Expr:
        widths = self.once(self._widths, patch, axis)
        return super().quadrature(e, patch, axis) * symbolic.constant(1.0 if widths is None else widths)

    def samples(self, e: Expr, patch: Patch) -> tuple[Expr, list[Array]]:
        return self.once(self._hermite_samples, e, patch)

    def _hermite_samples(self, e: Expr, patch: Patch) -> tuple[Expr, list[Array]]:
        """Samples close beside each node, on a limited slope, make `at` a monotone Hermite cubic."""
        values, points = super().samples(e, patch)
        for axis, x in enumerate(points):
            shape, nodes, ring = [len(each) for each in points], np.arange(len(x)), patch.axes[axis].periodic
            central, behind, ahead = (
                symbolic.apply(
                    symbolic.along(stencil_matrix(x, x, nodes + first, width, 1, ring), axis, shape), values
                )
                for first, width in ((-1, 3), (-1, 2), (0, 2))
            )
            h, kept = np.diff(x, append=x[0] + 1), slice(None) if ring else slice(1, -1)
            owners = np.repeat(nodes, 3)[kept]
            offsets = _NEAR * np.column_stack([-np.roll(h, 1), 0 * h, h]).ravel()[kept]
            repeat = symbolic.selection(owners, len(x))
            terms = [
                (repeat, values),
                (sparse.diags_array(offsets) @ repeat, minmod(central, 3 * behind, 3 * ahead)),
            ]
            values = symbolic.combine((symbolic.along(matrix, axis, shape), part) for matrix, part in terms)
            points[axis] = x[owners] + offsets
        return values, points
