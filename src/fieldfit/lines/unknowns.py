"""The numbering of the unknowns: fields node by node, which keeps the band narrow, then the border."""

from collections.abc import Sequence

import numpy as np

from fieldfit.core.discretizer import unknowns_at
from fieldfit.lines.grid import Patch
from fieldfit.model.model import Model
from fieldfit.symbolic.expression import Expr


class Unknowns:
    def __init__(self, model: Model, patches: Sequence[Patch]) -> None:
        self.fields: dict[str, list[Expr]] = {name: [] for name in model.fields}
        """By field, its values at the nodes of each patch."""
        self.size = 0
        for patch in patches:
            shape = patch.nodes.shape
            longest_first = np.argsort(-np.array(shape), kind="stable")
            numbers = np.arange(patch.nodes.size).reshape([shape[i] for i in longest_first])
            numbers = numbers.transpose(np.argsort(longest_first))
            for offset, each in enumerate(self.fields.values()):
                each.append(unknowns_at(self.size + numbers * len(self.fields) + offset))
            self.size += patch.nodes.size * len(self.fields)
        self.band = self.size
        self.states = {name: self.added(1) for name in model.states}
        self.auxiliary: dict[Expr, Expr] = {}
        """By expression, the unknown that is set equal to it. The expression may need that very unknown."""

    def added(self, count: int) -> Expr:
        """New unknowns in the border."""
        self.size += count
        return unknowns_at(np.arange(self.size - count, self.size))

    def standing_for(self, e: Expr) -> Expr:
        if e not in self.auxiliary:
            self.auxiliary[e] = self.added(e.size)
        return self.auxiliary[e]
