"""Tensor grids. Each axis is the image of [0, 1], so that its ends can depend on parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np
from scipy import sparse

from fieldfit.base.arrays import Array
from fieldfit.discretization.stencils import along
from fieldfit.model.model import Grading, Model, Region
from fieldfit.symbolic.expression import Expr, call, constant, constant_value
from fieldfit.symbolic.linear import Matrix, apply, selection

MAX_UNKNOWNS = 2_000_000
DEFAULT_POINTS = {1: 101, 2: 31, 3: 11}
SLACK = 1e-9  # of a region's length: a position this near to an end is on it


def within(reference: Expr) -> Expr:
    """Whether a position lies in [0, 1]."""
    return call("le", call("abs", reference - 0.5), 0.5 + SLACK)


class Site(Enum):
    """Where along one axis an expression is evaluated. Faces lie midway between nodes."""

    NODES = "nodes"
    FACES = "faces"
    LOW = "min"
    HIGH = "max"

    @property
    def is_end(self) -> bool:
        return self in (Site.LOW, Site.HIGH)


@dataclass(frozen=True, eq=False)
class Axis:
    name: str
    nodes: Array
    """In [0, 1]. The coordinate is `low + length * nodes`."""
    spacing: Array
    low: Expr
    length: Expr
    power: int
    """m in the volume element r^m dr."""
    periodic: bool = False
    """Whether it is a ring. That has no ends and no node at 1: its last face lies before the first node."""

    def points(self, site: Site) -> Array:
        if site is Site.FACES:
            return self.nodes[: len(self.spacing)] + self.spacing / 2
        return self.nodes if site is Site.NODES else np.array([float(site is Site.HIGH)])

    @cached_property
    def edges(self) -> Array:
        """The ends and the faces: the edges of the cells around the nodes. On a ring the first is below 0."""
        faces = self.points(Site.FACES)
        return np.append(faces[-1] - 1, faces) if self.periodic else np.concatenate([[0], faces, [1]])

    def to_faces(self, before: Array | float, after: Array | float) -> Matrix:
        """The matrix that gives each face these multiples of the node before it and of the node after it."""
        faces, count = np.arange(len(self.spacing)), len(self.nodes)
        weights = np.concatenate([np.broadcast_to(each, len(faces)) for each in (before, after)])
        places = np.tile(faces, 2), np.append(faces, (faces + 1) % count)
        return sparse.csr_array((weights, places), shape=(len(faces), count))

    def coordinate(self, points: Array | float) -> Expr:
        return self.low + self.length * constant(points)

    def volumes(self, power: int) -> Expr:
        """The integral of r^power over each cell."""
        h = self.spacing
        widths = (np.roll(h, 1) + h if self.periodic else np.append(0, h) + np.append(h, 0)) / 2
        a, b = self.coordinate(self.edges[:-1]), self.coordinate(self.edges[1:])
        mean = (constant(1), (a + b) / 2, (a * a + a * b + b * b) / 3)[power]
        return self.length * constant(widths) * mean


@dataclass(frozen=True, eq=False)
class Patch:
    """The grid of one region."""

    index: int
    axes: Sequence[Axis]
    closed: Patch | None = None
    """The patch that this one was `opened` from."""

    @cached_property
    def opened(self) -> Patch:
        """The same with each ring cut open at its first node, which then lies at both ends."""
        axes = [
            replace(a, nodes=np.append(a.nodes, 1), periodic=False) if a.periodic else a for a in self.axes
        ]
        return Patch(self.index, axes, self) if any(a.periodic for a in self.axes) else self

    @property
    def nodes(self) -> Place:
        return Place(self, (Site.NODES,) * len(self.axes))

    def home(self, side: str | None) -> Place:
        """The nodes on a side such as "r_max", or else all nodes."""
        name, _, end = (side or "").rpartition("_")
        return Place(self, tuple(Site(end) if axis.name == name else Site.NODES for axis in self.axes))


@dataclass(frozen=True)
class Place:
    """A set of points of a patch. An expression there is an array in C order."""

    patch: Patch
    sites: tuple[Site, ...]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.points(site)) for axis, site in zip(self.patch.axes, self.sites, strict=True))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def moved(self, axis: int, site: Site) -> Place:
        return Place(self.patch, (*self.sites[:axis], site, *self.sites[axis + 1 :]))

    def along(self, axis: int, matrix: Matrix) -> Matrix:
        """A matrix for one axis, extended to the other axes of this place."""
        return along(matrix, axis, self.shape)

    def end_selection(self, axis: int, site: Site) -> Matrix:
        """Picks the first or the last layer of this place along an axis."""
        count = self.shape[axis]
        return self.along(axis, selection([0 if site is Site.LOW else count - 1], count))

    def spread(self, axis: int, e: Expr) -> Expr:
        """An array along one axis, repeated along the others."""
        if e.size == 1 or len(self.sites) == 1:
            return e
        repeated = np.indices(self.shape)[axis].ravel()
        return (
            constant(constant_value(e)[repeated])
            if e.op == "vector"
            else apply(selection(repeated, e.size), e)
        )


def make_patches(
    model: Model, points: int | Sequence[int] | None, grading: Grading | Mapping[str, Grading] | None
) -> list[Patch]:
    """The grids of all regions. A region's own `points` and `grading` come before these."""
    dimensions = len(model.coordinates)
    key = "method.discretizer"
    if not dimensions:
        if points is not None or grading is not None:
            raise model.error(
                key, "this model has no coordinate, and so no grid. Leave out points and grading."
            )
        return []
    points = DEFAULT_POINTS[dimensions] if points is None else points
    counts = [points] * dimensions if isinstance(points, int) else list(points)
    if len(counts) != dimensions:
        raise model.error(
            f"{key}.points", f"give one number, or one for each of the {dimensions} coordinate(s)."
        )
    gradings = grading if isinstance(grading, Mapping) else dict.fromkeys(model.coordinates, grading)
    for name in gradings.keys() - set(model.coordinates):
        raise model.error(f"{key}.grading.{name}", f"there is no coordinate '{name}'. Remove this key.")
    patches, total = [], 0
    for index, region in enumerate(model.regions):
        sizes = counts if region.points is None else [region.points]
        total += math.prod(sizes) * max(1, len(model.fields))
        if min(sizes) < 3 or total > MAX_UNKNOWNS:
            message = f"use at least 3 points, and at most {MAX_UNKNOWNS:,} unknowns (points times fields)."
            raise model.error(f"{key if region.points is None else region.key}.points", message)
        axes = [
            _axis(
                model, region, name, count, gradings.get(name) if region.grading is None else region.grading
            )
            for name, count in zip(model.coordinates, sizes, strict=True)
        ]
        patches.append(Patch(index, axes))
    return patches


def _axis(model: Model, region: Region, name: str, count: int, grading: Grading | None) -> Axis:
    low, high = (constant(model.at_start(e)) if model.is_known(e) else e for e in region.ends[name])
    ratios = np.atleast_1d(np.array(1.0 if grading is None else grading, dtype=float))
    if not (ratios.size and (ratios >= 1e-6).all() and (ratios <= 1e6).all()):
        key = "method.discretizer" if region.grading is None else region.key
        raise model.error(f"{key}.grading", "give ratios of cell widths between 1e-6 and 1e6; 1 is uniform.")
    # The logarithm of the cell width is piecewise linear in the cell's number.
    middles = (np.arange(count - 1) + 0.5) / (count - 1)
    logs = np.interp(middles, np.linspace(0, 1, len(ratios) + 1), np.append(0, np.cumsum(np.log(ratios))))
    spacing = np.exp(logs) / np.exp(logs).sum()
    nodes = (
        np.linspace(0, 1, count) if (ratios == 1).all() else np.concatenate([[0], spacing.cumsum()[:-1], [1]])
    )
    ring = name in model.periodic and len(model.regions) == 1  # several regions close it by an interface
    return Axis(name, nodes[:-1] if ring else nodes, spacing, low, high - low, model.radial_power(name), ring)
