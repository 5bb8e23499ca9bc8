"""The numbering of the unknowns: fields node by node, which keeps the band narrow, then the border.

A ring is folded: its nodes are numbered from both ends in turn. Neighbours are then at most two apart, so
the band is twice as wide and has no corners.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fieldfit.base.arrays import Indices
from fieldfit.discretization.discretizer import unknowns_at
from fieldfit.discretization.grid import Patch, Place, Site
from fieldfit.model.model import Model
from fieldfit.symbolic.expression import Expr

_LAYERS = {Site.NODES: slice(None), Site.LOW: slice(1), Site.HIGH: slice(-1, None)}


def _folded(count: int) -> Indices:
    """The number of each node of a ring: 0, 2, 4, ..., 5, 3, 1."""
    nodes = np.arange(count)
    return np.minimum(2 * nodes, 2 * (count - nodes) - 1)


class Unknowns:
    def __init__(self, model: Model, patches: Sequence[Patch]) -> None:
        self.fields: dict[str, list[Expr]] = {name: [] for name in model.fields}
        """By field, its values at the nodes of each patch. One on a boundary repeats across the domain."""
        self.own: dict[str, list[Expr]] = {name: [] for name in model.fields}
        """The same without repetitions: the values at the field's `home`."""
        self.size = 0
        if model.periodic and len(patches) > 1:
            self._number_ring_of_regions(patches)
        else:
            for patch in patches:
                self._number(patch, {name: patch.home(field.on) for name, field in model.fields.items()})
        self.band = self.size
        self.states = {name: self.added(1) for name in model.states}
        self.auxiliary: dict[Expr, Expr] = {}
        """By expression, the unknown that is set equal to it. The expression may need that very unknown."""

    def _number(self, patch: Patch, homes: Mapping[str, Place]) -> None:
        shape = patch.nodes.shape
        layers = [tuple(_LAYERS[site] for site in home.sites) for home in homes.values()]
        present = np.zeros((*shape, len(homes)), dtype=np.int64)
        for k, layer in enumerate(layers):
            present[..., k][layer] = 1
        lengths = np.array([len(axis.nodes) / (1 + axis.periodic) for axis in patch.axes])
        longest_first = [*np.argsort(-lengths, kind="stable"), len(shape)]
        ordered = present.transpose(longest_first)
        numbers = (
            (self.size - 1 + ordered.cumsum()).reshape(ordered.shape).transpose(np.argsort(longest_first))
        )
        for i, axis in enumerate(patch.axes):
            if axis.periodic:  # no field lives on its ends, so all its layers are alike
                numbers = numbers.take(_folded(shape[i]), axis=i)
        for k, (name, layer) in enumerate(zip(homes, layers, strict=True)):
            own = numbers[..., k][layer]
            self.own[name].append(unknowns_at(own))
            repeated = self.own[name][-1] if own.shape == shape else unknowns_at(np.broadcast_to(own, shape))
            self.fields[name].append(repeated)
        self.size += int(present.sum())

    def _number_ring_of_regions(self, patches: Sequence[Patch]) -> None:
        ends = np.cumsum([patch.nodes.size for patch in patches])
        for ranks in np.split(_folded(ends[-1]), ends[:-1]):
            for k, name in enumerate(self.fields):
                self.own[name].append(unknowns_at(ranks * len(self.fields) + k))
                self.fields[name].append(self.own[name][-1])
        self.size = int(ends[-1]) * len(self.fields)

    def added(self, count: int) -> Expr:
        """New unknowns in the border."""
        self.size += count
        return unknowns_at(np.arange(self.size - count, self.size))

    def standing_for(self, e: Expr) -> Expr:
        if e not in self.auxiliary:
            self.auxiliary[e] = self.added(e.size)
        return self.auxiliary[e]
