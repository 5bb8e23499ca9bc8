"""Sparse Jacobians of the arrays of a program, and the runs that carry them from one array to the next."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fieldfit.core.values import Indices
from fieldfit.kernels.tape import Memory, sums_of_products

_MOST_LAYERS = 100


@dataclass(frozen=True)
class Pattern:
    """A matrix in compressed rows whose entries are in the work array, at `slots`."""

    starts: Indices
    columns: Indices
    slots: Indices
    varying: bool
    """Whether the entries change with the time or the state."""

    @property
    def rows(self) -> Indices:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))


@dataclass(frozen=True)
class Link:
    """Entry `rows[i]` of an array depends on entry `sources[i]` of another, with the slope at `slots[i]`."""

    rows: Indices
    sources: Indices
    slots: Indices


def in_layers(rank: Indices) -> Indices:
    """The order that takes the first entry of each row, then each second one, and so on: long runs."""
    if rank.max(initial=0) >= _MOST_LAYERS:
        return np.arange(len(rank))
    return np.argsort(rank.astype(np.int8), kind="stable")


def chain(
    links: Sequence[tuple[Link, Pattern]], size: int, memory: Memory, one: int, varying: bool
) -> tuple[Pattern, Indices]:
    """The Jacobian of an array, from its links to others and their Jacobians; and the runs that fill it."""
    rows, columns, slopes, inherited = np.concatenate([_products(*pair) for pair in links], axis=1)
    width = columns.max(initial=0) + 1
    keys = rows * width + columns
    order = np.argsort(keys, kind="stable")  # it merges the sorted stretches that are there already
    is_new = np.diff(keys[order], prepend=-1) != 0
    entry = np.empty_like(order)
    entry[order] = np.cumsum(is_new) - 1
    entry_rows, entry_columns = rows[order[is_new]], columns[order[is_new]]
    starts = np.concatenate([[0], np.cumsum(np.bincount(entry_rows, minlength=size))])
    # An entry that is a single product with 1 needs no work: it is the other factor.
    direct = (np.bincount(entry)[entry] == 1) & ((slopes == one) | (inherited == one))
    slots = np.full(len(entry_rows), -1)
    slots[entry[direct]] = (slopes + inherited - one)[direct]
    computed = np.flatnonzero(slots < 0)
    computed = computed[in_layers(computed - starts[entry_rows[computed]])]
    slots[computed] = memory.reserve(len(computed)) + np.arange(len(computed))
    runs = sums_of_products(slots[entry[~direct]], slopes[~direct], inherited[~direct])
    return Pattern(starts, entry_columns, slots, varying), runs


def _products(link: Link, source: Pattern) -> Indices:
    first, counts = source.starts[link.sources], np.diff(source.starts)[link.sources]
    which = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(which)) - (np.cumsum(counts) - counts)[which]
    order = in_layers(rank)
    which = which[order]
    entries = first[which] + rank[order]
    return np.stack([link.rows[which], source.columns[entries], link.slots[which], source.slots[entries]])
