"""From a weight for each feasible sample, 1 if it is taken and 0 if not, to the measurements that result.

Weights in between relax the choice (Dienes 2000, section 4.2.1): a sample counts with the share w of its
information. An average reaches back to the previous sample that is taken, so leaving one out lengthens the
next. Read the weights as independent chances. The interval from time i to time j is then measured with the
chance w_i w_j prod(1 - w_k, i < k < j), and counts with that share. This is exact for weights of 0 and 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fieldfit.base.arrays import Array, Indices
from fieldfit.design.samples import Budget, Schedule


@dataclass(frozen=True)
class _Chain:
    """The averages of one observable at one place. Its rows are the pairs i < j, with 0 for the start."""

    samples: Indices
    rows: Indices
    pairs: tuple[Indices, ...]

    def ends(self, weights: Array) -> tuple[Array, Array]:
        """The chance of each end, and by (i, j) the chance that no sample is taken between the two."""
        w = np.r_[1.0, weights[self.samples]]
        later = np.arange(len(w))[:, None] < np.arange(len(w))
        none_up_to = np.cumprod(np.where(later, 1 - w, 1.0), axis=1).astype(float)
        return w, np.where(later, np.roll(none_up_to, 1, axis=1), 0.0)


class Sampling:
    """A row is a measurement that some choice of samples leads to."""

    def __init__(self, schedules: Sequence[Schedule], budgets: Sequence[Budget], t_start: float) -> None:
        self.schedules, self.budgets = schedules, budgets
        self.size = sum(schedule.indices.size for schedule in schedules)
        self.optional: Indices = np.array([i for b in budgets for i in b.samples], dtype=np.int64)
        self._chains: list[_Chain] = []
        self._t_start = t_start
        rows: list[Array] = []
        for schedule in schedules:
            for samples in schedule.indices.T:
                rows.append(self._rows(schedule, samples, sum(each.shape[1] for each in rows)))
        before, last, lengths, self.absolute, self.relative = np.hstack(rows)
        self.last: Indices = last.astype(np.int64)
        """The sample that each row ends with."""
        self._pooled = np.flatnonzero(lengths)
        self._before, self._lengths = before.astype(np.int64)[self._pooled], lengths[self._pooled]
        self._steps = np.concatenate([np.repeat(np.diff(self._ends(s)), s.places) for s in schedules])

    def measurements(self, simulated: Array) -> Array:
        """The rows, from the simulated samples along the first axis. Each average there has one interval."""
        flat = simulated.reshape(self.size, -1)
        rows, totals = flat[self.last], np.zeros((self.size + 1, flat.shape[1]))
        for chain in self._chains:
            totals[chain.samples] = np.cumsum(self._steps[chain.samples, None] * flat[chain.samples], axis=0)
        rows[self._pooled] = (totals[self.last[self._pooled]] - totals[self._before]) / self._lengths[:, None]
        return rows.reshape(len(rows), *simulated.shape[1:])

    def shares(self, weights: Array) -> Array:
        """How much each row counts."""
        shares = weights[self.last]
        for chain in self._chains:
            w, between = chain.ends(weights)
            shares[chain.rows] = (w[:, None] * between * w)[chain.pairs]
        return shares

    def gradient(self, weights: Array, by_share: Array) -> Array:
        """A function's derivatives by the weights, from those by the shares."""
        gradient = np.zeros(self.size)
        gradient[self.last] = by_share
        for chain in self._chains:
            w, between = chain.ends(weights)
            gains = np.zeros_like(between)
            gains[chain.pairs] = by_share[chain.rows]
            since, until = w[:, None] * between, between * w
            split = ((since.T @ gains) * until).sum(axis=1)  # what the intervals across each time would give
            gradient[chain.samples] = ((since * gains).sum(axis=0) + (until * gains).sum(axis=1) - split)[1:]
        return gradient

    def even(self) -> Array:
        """The relaxed weights that favour no sample."""
        weights = np.ones(self.size)
        for budget in self.budgets:
            weights[budget.samples] = budget.count / len(budget.samples)
        return weights

    def spread(self, weights: Array) -> Array:
        """Rounded by taking a sample wherever the running sum of the weights reaches a whole number."""
        reached = np.zeros(self.size)
        for budget in self.budgets:
            sums = np.floor(np.cumsum(weights[budget.samples]) + 1e-6)
            reached[budget.samples] = np.diff(sums, prepend=0)
        return self.largest(reached + weights / 2)

    def largest(self, weights: Array) -> Array:
        """Rounded by taking the samples with the largest weights."""
        taken = np.ones(self.size)
        for budget in self.budgets:
            taken[budget.samples[np.argsort(-weights[budget.samples], kind="stable")[budget.count :]]] = 0
        return taken

    def _ends(self, schedule: Schedule) -> Array:
        """Those of the intervals of an average. Other samples have none, and may be at an infinite time."""
        times: Array = np.r_[self._t_start, schedule.times]
        return times if schedule.observable.average else np.zeros(len(times))

    def _rows(self, schedule: Schedule, samples: Indices, first: int) -> Array:
        """By row: the sample before it (or -1), its last sample, a pooled length (or 0), and its noise."""
        observable, times = schedule.observable, self._ends(schedule)
        pooled = observable.average and samples[0] in self.optional
        i, j = np.triu_indices(len(times), 1) if pooled else (np.arange(len(samples)) + k for k in (0, 1))
        if pooled:
            self._chains.append(_Chain(samples, first + np.arange(len(i)), (i, j)))
        ends, lengths, relative = np.r_[-1, samples], times[j] - times[i], observable.relative_sigma or 0.0
        absolute = observable.sigma or (0.0 if relative else 1.0)
        noise = schedule.total_sigma / lengths if schedule.total_sigma else absolute
        return np.array(np.broadcast_arrays(ends[i], ends[j], lengths * pooled, noise, relative), dtype=float)
