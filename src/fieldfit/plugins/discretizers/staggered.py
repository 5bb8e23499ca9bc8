"""Vertex-centred finite volumes, the base of the conservative discretizers.

Each node has a cell that reaches to the faces midway to its neighbours, with half cells at the ends. A
derivative at a node is the balance of its argument over the cell: (A F)(right) - (A F)(left), over the
volume V, where A = r^m is the area of a face. At a face, a derivative is the difference of the two nodes,
and a coefficient is the mean of its values there. So coefficients are evaluated once a node, and whatever
leaves one cell enters the next. See Hundsdorfer and Verwer, Numerical Solution of Time-Dependent
Advection-Diffusion-Reaction Equations (2003), section I.4.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from fieldfit.core import Array, Expr, Patch, Place, Scheme, Site, symbolic
from fieldfit.plugins.discretizers.fractions import cell_average

NODES, FACES, LOW, HIGH = Site.NODES, Site.FACES, Site.LOW, Site.HIGH


class StaggeredScheme(Scheme):
    def translate(self, e: Expr, place: Place | None) -> Expr | None:
        if place is None:
            return super().translate(e, place)
        for axis, site in enumerate(place.sites):
            if site is FACES and self.order(e, axis) == 0 and not self._jumps_in_space(e):
                return self.face_value(e, axis, place)
            if site.is_end and e.has("d", "div") and (flux := self._end_flux(e, axis, place)) is not None:
                return flux
        return cell_average(self, e, place) or super().translate(e, place)

    @staticmethod
    def _jumps_in_space(e: Expr) -> bool:
        return e.op == "where" and e.args[0].has("coordinate") and not e.args[0].has("field")

    def face_value(self, e: Expr, axis: int, faces: Place) -> Expr:
        """An expression of the fields, but not of their derivatives along the axis, at the faces."""
        nodes = faces.moved(axis, NODES)
        mean = faces.patch.axes[axis].to_faces(0.5, 0.5)
        return symbolic.apply(nodes.along(axis, mean), self.value(e, nodes))

    def face_flux(self, e: Expr, axis: int, faces: Place) -> Expr:
        """The argument of a derivative at the faces: what passes from one cell to the next."""
        return self.value(e, faces)

    def derivative(self, e: Expr, axis: int, place: Place, power: int) -> Expr:
        site, nodes, grid = place.sites[axis], place.moved(axis, NODES), place.patch.axes[axis]
        if site is NODES:
            return self._balance(e, axis, place, power)
        if site is FACES:
            difference = grid.to_faces(-1 / grid.spacing, 1 / grid.spacing)
            slope = symbolic.apply(nodes.along(axis, difference), self.value(e, nodes))
            radius = place.spread(axis, grid.coordinate(grid.points(FACES)))
            curvature = power * self.value(e, place) / radius if power else symbolic.ZERO
            return symbolic.scaled(1 / grid.length, slope) + curvature
        if power or self.order(e, axis) > 0:
            return symbolic.apply(nodes.end_selection(axis, site), self._balance(e, axis, nodes, power))
        return self._extrapolated(self.derivative(e, axis, place.moved(axis, FACES), 0), axis, place)

    def _balance(self, e: Expr, axis: int, nodes: Place, power: int) -> Expr:
        grid = nodes.patch.axes[axis]
        count = len(grid.nodes)
        volumes = grid.volumes(power)
        outflows = {FACES: grid.to_faces(1.0, -1.0).T}
        if not grid.periodic:
            outflows |= {
                LOW: -symbolic.selection([0], count).T,
                HIGH: symbolic.selection([count - 1], count).T,
            }
        terms = []
        for site, outflow in outflows.items():
            place = nodes.moved(axis, site)
            area = place.spread(axis, grid.coordinate(grid.points(site)) ** power)
            if area is not symbolic.ZERO:
                flux = self.face_flux(e, axis, place) if site is FACES else self.value(e, place)
                terms.append(symbolic.weighted(nodes.along(axis, outflow.tocsr()), area, flux))
        return symbolic.scaled(nodes.spread(axis, 1 / volumes), symbolic.combine(terms))

    def _end_flux(self, e: Expr, axis: int, end: Place) -> Expr | None:
        """A flux at an end as a whole, so that it is exactly the one in the cells' balances."""
        patch, site = end.patch, end.sites[axis]
        closure = self.closure(patch, axis, site)
        if not any(self.order(e, axis, field) > 0 for field in closure.gradients):
            if any(e in self._fluxes(field, patch, axis) for field in closure.rows):
                return self._extrapolated(self.face_flux(e, axis, end.moved(axis, FACES)), axis, end)
            return None
        for field in closure.gradients:
            condition = self.model.fields[field].boundary.get(f"{patch.axes[axis].name}_{site.value}")
            if condition is not None and self.order(e, axis, field) > 0:
                sides = [symbolic.in_region(side, patch.index) for side in (condition.left, condition.right)]
                for flux, given in (sides, sides[::-1]):
                    if e in (flux, -flux) and self.order(given, axis, field) <= 0:
                        return self.value(given if e is flux else -given, end)
        return None

    def _fluxes(self, field: str, patch: Patch, axis: int) -> Iterator[Expr]:
        for term in symbolic.local_parts(self.equation(field, patch), "d", "div"):
            flux = term.args[axis if term.op == "div" else 0]
            if self.order(term, axis, field) == 2 and self.order(flux, axis, field) == 1:
                yield flux

    def _extrapolated(self, at_faces: Expr, axis: int, end: Place) -> Expr:
        """The flux through an end for which the half cell changes as fast as its neighbour does."""
        grid, faces = end.patch.axes[axis], end.moved(axis, FACES)
        inward = slice(None) if end.sites[axis] is LOW else slice(None, None, -1)
        count, edges = len(grid.nodes), grid.edges[inward]
        power = 0 if self.model.on_axis(grid.name) and edges[0] == 0 and end.patch.index == 0 else grid.power
        volumes = grid.volumes(power)
        v0, v1 = (
            symbolic.apply(symbolic.selection([i], count), volumes) for i in np.arange(count)[inward][:2]
        )
        a0, a1, a2 = (grid.coordinate(x) ** power for x in edges[:3])
        picks = (
            faces.along(axis, symbolic.selection([i], count - 1)) for i in np.arange(count - 1)[inward][:2]
        )
        f1, f2 = (symbolic.apply(pick, at_faces) for pick in picks)
        return (1 + v0 / v1) * a1 / a0 * f1 - v0 / v1 * a2 / a0 * f2

    def quadrature(self, e: Expr, patch: Patch, axis: int) -> Expr:
        """A half cell with an extrapolated flux counts with its neighbour's value. Then balances close."""
        count = len(patch.axes[axis].nodes)
        owners = np.arange(count)
        for site, end, neighbour in ((LOW, 0, 1), (HIGH, -1, count - 2)):
            rows = self.closure(patch, axis, site).rows
            held = [field for field, row in rows.items() if symbolic.local_parts(row, "field")]
            if any(self.order(e, axis, f) == 0 and any(self._fluxes(f, patch, axis)) for f in held):
                owners[end] = neighbour
        return symbolic.apply(symbolic.selection(owners, count).T, super().quadrature(e, patch, axis))

    def samples(self, e: Expr, patch: Patch) -> tuple[Expr, list[Array]]:
        staggered = [i for i in range(len(patch.axes)) if self.order(e, i) == 1]
        points = [
            axis.edges[axis.periodic :] if i in staggered else axis.nodes for i, axis in enumerate(patch.axes)
        ]
        shape = [len(axis) for axis in points]
        indices = np.arange(np.prod(shape)).reshape(shape)
        parts = [(patch.nodes, indices)]
        for i in staggered:
            cuts = [(LOW, range(1)), (FACES, range(1, shape[i] - 1)), (HIGH, range(-1, 0))]
            if patch.axes[i].periodic:
                cuts = [(FACES, range(shape[i]))]
            parts = [
                (place.moved(i, site), at.take(cut, axis=i)) for place, at in parts for site, cut in cuts
            ]
        terms = (
            (symbolic.selection(at.ravel(), indices.size).T, self.value(e, place)) for place, at in parts
        )
        return symbolic.combine(terms) if staggered else self.value(e, patch.nodes), points

    def across(self, condition: Expr, left: Place, right: Place) -> Expr:
        """The slopes on each side are those that balance its half cell, so the interface conserves too."""
        name = left.patch.axes[0].name
        sides = symbolic.outermost(condition, "before", "after")
        ends = {side: left if side.op == "before" else right for side in sides}
        marked = {
            side: symbolic.with_slopes(self.model, symbolic.in_region(side.args[0], end.patch.index), name)
            for side, end in ends.items()
        }
        whole = symbolic.substitute(
            condition, {side: symbolic.node(side.op, e) for side, e in marked.items()}
        )
        # These slopes hold rates, in which the system must stay linear.
        if whole.has("slope") and symbolic.is_affine(whole, symbolic.outermost(whole, "slope")):
            slopes = {end: self._balancing_slopes(end) for end in (left, right)}
            inner = {side: symbolic.substitute(marked[side], slopes[end]) for side, end in ends.items()}
            condition = symbolic.substitute(
                condition,
                {side: symbolic.node(side.op, symbolic.without_slopes(e, name)) for side, e in inner.items()},
            )
        elif whole.has("slope"):
            for field, end in product(self.model.fields, (left, right)):
                self.refuse_source_at(end, 0, field)
        return super().across(condition, left, right)

    def _balancing_slopes(self, end: Place) -> dict[Expr, Expr]:
        patch, site, grid = end.patch, end.sites[0], end.patch.axes[0]
        faces, outward = end.moved(0, FACES), 1 if site is HIGH else -1
        x_end, x_face = (grid.coordinate(x) for x in grid.edges[::-outward][:2])

        def balance(term: Expr) -> Expr | None:
            if term.op not in ("d", "div"):
                return term if term.op in ("at", "integral") else None
            power = grid.power if term.op == "div" else 0
            inner = symbolic.apply(faces.end_selection(0, site), self.face_flux(term.args[0], 0, faces))
            volume = symbolic.apply(patch.nodes.end_selection(0, site), grid.volumes(power))
            return outward * (x_end**power * term.args[0] - x_face**power * inner) / volume

        equations = {
            u.equation.gradient_of or f: self.equation(f, patch) for f, u in self.model.fields.items()
        }
        balances = {f: symbolic.rewrite(e, balance) for f, e in equations.items() if self.order(e, 0, f) == 2}
        return symbolic.solved_slopes(self.model, balances, grid.name)
