"""Finite volumes whose advective fluxes follow the waves: the base of `tvd` and `eno`.

A subclass reconstructs the states U_L and U_R on the two sides of each face. With s- <= 0 <= s+ bounding
the speeds of the waves there, the flux is that of Harten, Lax and van Leer (1983):

    F = w F(U_L) + (1 - w) F(U_R) - d M (U_R - U_L),    w = s+/(s+ - s-),    d = -w s-.

It is plain upwinding where all waves go one way. With -s- = s+ it is the local Lax-Friedrichs flux. A term
such as v*dx(c) is v times the balance of the flux c. Diffusive parts of a flux stay central.
"""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import reduce
from typing import Any, Literal, TypeVar

import numpy as np

from fieldfit.core import Expr, Model, Patch, Place, Site, symbolic
from fieldfit.plugins.discretizers.staggered import StaggeredScheme
from fieldfit.plugins.discretizers.waves import Family, families

T = TypeVar("T")
Side = Literal["lower", "left", "middle", "right", "upper"]
"""Around a face: the two nodes, the two reconstructed states, and the mean of the nodes."""


def shifted(e: Expr, axis: int, place: Place, indices: Any) -> Expr:
    """These entries of `e` along an axis. They count on around a ring."""
    count = place.shape[axis]
    return symbolic.apply(place.along(axis, symbolic.selection(np.mod(indices, count), count)), e)


def minmod(first: Expr, *others: Expr) -> Expr:
    """The argument that is nearest to zero if all have one sign, and else zero."""
    least, most = (_extreme(op, [first, *others]) for op in ("min", "max"))
    return symbolic.call("max", 0, least) + symbolic.call("min", 0, most)


def _extreme(op: str, values: Sequence[Expr]) -> Expr:
    return reduce(lambda a, b: symbolic.call(op, a, b), dict.fromkeys(values))


class UpwindScheme(StaggeredScheme):
    central = False

    def __init__(self, model: Model, patches: Sequence[Patch], lax_friedrichs: bool) -> None:
        super().__init__(model, patches)
        self._lax_friedrichs = lax_friedrichs
        self._built: dict[Hashable, Any] = {}

    @abstractmethod
    def reconstructed(self, field: str, axis: int, faces: Place) -> tuple[Expr, Expr]:
        """A field on the left and on the right of each face."""

    def once(self, build: Callable[..., T], *arguments: Hashable) -> T:
        """`build(*arguments)`, remembered. Equal matrices are not one node, so they would run twice."""
        if (build, arguments) not in self._built:
            self._built[build, arguments] = build(*arguments)
        result: T = self._built[build, arguments]
        return result

    def families(self, patch: Patch, axis: int) -> list[Family]:
        return self.once(families, self, patch, axis)

    def is_flat(self, field: str, patch: Patch, axis: int, site: Site) -> bool:
        """Whether a flux feeds the half cell at an end. A slope in such a cell would make it overshoot."""
        at_interface = any(pair[site is Site.LOW] == patch.index for pair in self.model.interfaces)
        return at_interface or field in self.closure(patch, axis, site).gradients

    def residual(self, field: str, patch: Patch) -> Expr:
        """An equation that is not in conservation form gets its damping as a term of its own."""
        residual, home = super().residual(field, patch), self.home(field, patch)
        for axis, grid in enumerate(patch.axes):
            for family in () if home.sites[axis].is_end else self.families(patch, axis):
                if field in family.fields and all(field != f for f, _ in family.carriers.values()):
                    damping = self._damping(family, field, axis, home.moved(axis, Site.FACES))
                    residual -= self.derivative(symbolic.node("inner", damping), axis, home, grid.power)
        return residual

    def translate(self, e: Expr, place: Place | None) -> Expr | None:
        if e.op == "inner":  # a flux between cells, which does not pass through the ends
            return e.args[0] if place and Site.FACES in place.sites else symbolic.ZERO
        return super().translate(e, place)

    def face_flux(self, e: Expr, axis: int, faces: Place) -> Expr:
        for family in self.families(faces.patch, axis):
            if e in family.fluxes:
                return self.once(self._flux, family, e, axis, faces)
        return self.plain_flux(e, axis, faces)

    def plain_flux(self, e: Expr, axis: int, faces: Place) -> Expr:
        """A flux that advects nothing."""
        return self.value(e, faces)

    def advective_flux(self, family: Family, e: Expr, axis: int, faces: Place) -> Expr:
        weight, _ = self.once(self._weights, family, axis, faces)
        left, right = self.seen("left", e, family, axis, faces), self.seen("right", e, family, axis, faces)
        return weight * left + (1 - weight) * right

    def _flux(self, family: Family, e: Expr, axis: int, faces: Place) -> Expr:
        advective, rest = family.fluxes[e]
        flux = self.advective_flux(family, advective, axis, faces) + self.value(rest, faces)
        if e not in family.carriers:
            return flux
        field, factor = family.carriers[e]
        factor = self.value(factor, faces)
        return flux - symbolic.where(factor, 1 / factor, 0) * self._damping(family, field, axis, faces)

    def _damping(self, family: Family, field: str, axis: int, faces: Place) -> Expr:
        jumps = []
        for other, storage in zip(family.fields, family.storage[family.fields.index(field)], strict=True):
            left, right = self.once(self.reconstructed, other, axis, faces)
            jumps.append(self.seen("middle", storage, family, axis, faces) * (right - left))
        return self.once(self._weights, family, axis, faces)[1] * symbolic.total(jumps)

    def _weights(self, family: Family, axis: int, faces: Place) -> tuple[Expr, Expr]:
        """w and d. The speed in the middle counts too, since a flux need not be convex."""
        sides: Sequence[Side] = ("lower", "middle", "upper")
        slowest, fastest = (
            _extreme(op, [symbolic.ZERO, *(self.seen(side, speed, family, axis, faces) for side in sides)])
            for op, speed in zip(("min", "max"), family.speeds, strict=True)
        )
        if self._lax_friedrichs:
            return symbolic.constant(0.5), symbolic.call("max", fastest, -slowest) / 2
        spread = fastest - slowest
        weight = symbolic.where(symbolic.call("lt", 1e-150, spread), fastest / spread, 0.5)
        return weight, -weight * slowest

    def seen(self, side: Side, e: Expr, family: Family, axis: int, faces: Place) -> Expr:
        """An expression at the faces, with the fields taken from one side."""

        def replace(part: Expr) -> Expr | None:
            for other in family.upstream:
                # A solute moves with the very flux that moves the water, so that a uniform one stays uniform.
                if part in other.fluxes:
                    return self.once(self._flux, other, part, axis, faces)
            fields = {leaf.value for leaf in symbolic.local_parts(part, "field")}
            derivatives = symbolic.local_parts(part, "d", "div", "dt")
            if part in derivatives or (derivatives and fields.isdisjoint(family.fields)):
                return self.value(part, faces)
            return (
                self.once(self._leaf, side, part, axis, faces) if part.op == "field" or not fields else None
            )

        return symbolic.rewrite(e, replace)

    def _leaf(self, side: Side, e: Expr, axis: int, faces: Place) -> Expr:
        if side in ("left", "right") and e.op == "field":
            return self.once(self.reconstructed, e.value, axis, faces)[side == "right"]
        if side in ("lower", "upper") and symbolic.local_parts(e, "field", "coordinate"):
            nodes = faces.moved(axis, Site.NODES)
            return shifted(
                self.value(e, nodes), axis, nodes, np.arange(faces.shape[axis]) + (side == "upper")
            )
        return self.value(e, faces)

    def neighbours(self, e: Expr, axis: int, faces: Place) -> tuple[Expr, Expr]:
        """An expression without derivatives at the nodes before and after each face."""
        return self.once(self._leaf, "lower", e, axis, faces), self.once(self._leaf, "upper", e, axis, faces)
