"""Which numbers a simulation returns: a linear map from the outputs at each time to the requested values."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fieldfit.base.arrays import Array, Indices
from fieldfit.discretization.discretizer import Output
from fieldfit.symbolic.expression import Expr


@dataclass(frozen=True)
class Request:
    """Values of one observable: at each of `times`, and at the row `places` of its positions."""

    times: Array
    places: Indices | None = None
    """None asks for all positions at each time, position by position within a time."""


class Readout:
    """Term i is the entry `columns[i]` of the outputs at `times[moments[i]]`, and `sums` adds them up."""

    def __init__(self, outputs: Mapping[str, Output], requests: Mapping[str, Request], start: float) -> None:
        self.parts: list[tuple[Expr, int]] = []
        self.slices: dict[str, slice] = {}
        self._terms: list[tuple[Indices, Array, Indices, Array]] = []
        self.size = 0
        for name, request in requests.items():
            output, times, places = outputs[name], request.times, request.places
            if places is None:
                count = output.sampling.shape[0]
                times, places = np.repeat(times, count), np.tile(np.arange(count), len(times))
            self._add(output, times, places, start)
            self.slices[name] = slice(self.size, self.size + len(times))
            self.size += len(times)
        counts = np.array(
            [rows.stop - rows.start for rows in self.slices.values() if rows.stop > rows.start], np.int64
        )
        self._firsts, self._series = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
        rows, times, columns, weights = (np.concatenate(each) for each in zip(*self._terms, strict=True))
        del self._terms
        order = np.argsort(times, kind="stable")
        self.times, self.moments = np.unique(times[order], return_inverse=True)
        self.columns = columns[order]
        self.sums = sparse.csr_array(
            (weights[order], (rows[order], np.arange(len(order)))), (self.size, len(order))
        )

    def largest(self, values: Array) -> Array:
        """For each of the requested values, the largest one of its observable."""
        return np.maximum.reduceat(values, self._firsts)[self._series] if self.size else values

    def _part(self, e: Expr, length: int) -> int:
        self.parts.append((e, length))
        return sum(size for _, size in self.parts[:-1])

    def _add(self, output: Output, times: Array, places: Indices, start: float) -> None:
        rows = self.size + np.arange(len(times))
        if output.integral is not None:
            previous = _previous_times(times, places, start)
            spread = (times > previous) & (times < np.inf)  # the mean over all time is the steady value
            columns = self._part(output.integral, output.integral.size) + places[spread]
            weights = 1 / (times - previous)[spread]
            self._terms.append((rows[spread], times[spread], columns, weights))
            self._terms.append((rows[spread], previous[spread], columns, -weights))
            rows, times, places = (
                rows[~spread],
                times[~spread],
                places[~spread],
            )  # an empty interval: the value
        picked = sparse.csr_array(output.sampling)[places].tocoo()
        first = self._part(output.values, output.sampling.shape[1]) if len(rows) else 0
        self._terms.append((rows[picked.row], times[picked.row], first + picked.col, picked.data))


def _previous_times(times: Array, places: Indices, start: float) -> Array:
    """For each time the latest earlier one at the same place, or the start."""
    pairs, inverse = np.unique(np.column_stack([places, times]), axis=0, return_inverse=True)
    same_place = np.diff(pairs[:, 0], prepend=-1) == 0
    previous: Array = np.where(same_place, np.roll(pairs[:, 1], 1), start)[inverse.ravel()]
    return previous
