"""What the points of a table say of it: their spacing, their gaps, and whether they are a record.

A record, such as a gauge's, says nothing of the time after its end or in its gaps. A schedule is written by
hand and is complete: its last value is meant to hold. Only a record draws warnings.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fieldfit.base.arrays import Array, Mask

LONG = 12
"""Hardly anyone types a schedule of more points."""
_JITTER = 0.15  # of the spacing: months differ by a tenth


@dataclass(frozen=True)
class Layout:
    x: Array
    """In rising order."""
    y: Array
    """NaN where a value is missing."""
    kind: str
    from_file: bool
    stated_spacing: float | None

    @property
    def is_step(self) -> bool:
        return self.kind in ("step", "step-end")

    @cached_property
    def spacing(self) -> float:
        """The usual distance of two points. Gaps are longer, and a stray reading makes two shorter ones."""
        distances = np.diff(self.x) if len(self.x) > 1 else [0.0]
        return self.stated_spacing or float(np.quantile(distances, 0.25, method="lower"))

    @cached_property
    def _usual(self) -> Mask:
        return np.abs(np.diff(self.x) - self.spacing) <= _JITTER * self.spacing

    @property
    def is_even(self) -> bool:
        return bool(self.stated_spacing or self._usual.all())

    @property
    def is_logged(self) -> bool:
        """Whether the points follow a clock, but for gaps."""
        return bool(self.stated_spacing or (self._usual.sum() >= 4 and self._usual.mean() >= 0.6))

    def extent(self) -> tuple[float, float]:
        """What the values cover. The step at an open end lasts one spacing, or as long as its neighbour."""
        x, distances = self.x[~np.isnan(self.y)], np.diff(self.x)
        first, last = (self.spacing,) * 2 if self.is_even or self.is_logged else distances[[0, -1]]
        return float(x[0] - first * (self.kind == "step-end")), float(x[-1] + last * (self.kind == "step"))

    def gaps(self) -> Array:
        """A row of two ends for each stretch between values in which cells are empty or rows are absent."""
        known = np.flatnonzero(~np.isnan(self.y))
        left, right = known[:-1], known[1:]
        low, high = self.x[left], self.x[right]
        if self.is_step:
            distances = np.diff(self.x)
            lengths = np.where(distances > 1.5 * self.spacing, self.spacing, distances)
            if self.kind == "step":
                low = np.where(lengths == distances, self.x[1:], self.x[:-1] + lengths)[left]
            else:
                high = np.where(lengths == distances, self.x[:-1], self.x[1:] - lengths)[right - 1]
        return np.column_stack([low, high])[
            (right > left + 1) | (self.x[right] - self.x[left] > 1.5 * self.spacing)
        ]

    def closed(self, period: float) -> "Layout":
        """With the nearest value of the neighbouring cycle, so that the way round can be a gap too."""
        known = np.flatnonzero(~np.isnan(self.y))
        end, shift = (known[-1], -period) if self.kind == "step-end" else (known[0], period)
        x, y = np.append(self.x, self.x[end] + shift), np.append(self.y, self.y[end])
        order = np.argsort(x, kind="stable")
        return replace(self, x=x[order], y=y[order], stated_spacing=self.spacing)

    def beyond(self) -> Array:
        """The two stretches outside the extent, as rows like those of `gaps`."""
        return np.array([-np.inf, *self.extent(), np.inf]).reshape(2, 2)

    def doubtful_gaps(self) -> Array:
        """Those of a record. A line across a short one does no harm, and a slower clock makes none."""
        gaps, known = self.gaps(), self.x[~np.isnan(self.y)]
        missing, ticks = self.x[np.isnan(self.y)], self.x[:-1][self._usual]
        empty = missing.searchsorted(gaps[:, 1], "right") > missing.searchsorted(gaps[:, 0])
        absent = (gaps[:, 0] > ticks.min(initial=np.inf)) & (gaps[:, 0] < ticks.max(initial=-np.inf))
        absent &= self.is_logged and (self.from_file or len(self.x) > LONG)
        if self.is_step:  # a record may well leave out a run of zeros
            held = self.y[~np.isnan(self.y)][known.searchsorted(gaps.mean(axis=1)) - (self.kind == "step")]
            ends = self.beyond().clip(self.x[0] - self.spacing, self.x[-1] + self.spacing)
            return np.vstack([gaps[empty | (absent & (held != 0))], ends[np.isnan(self.y[[0, -1]])]])
        usual = np.median(np.diff(known)) if len(gaps) else 0.0
        wide: Array = gaps[(empty | absent) & (gaps[:, 1] - gaps[:, 0] > 3.5 * usual)]
        return wide

    def is_open(self, end: int, of_time: bool) -> bool:
        """Whether the value at this end (0 or -1) is just where the points stop, and not meant to hold."""
        y = self.y[~np.isnan(self.y)]
        if len(y) < 4:
            return False
        if (self.from_file or len(y) > LONG) and of_time and (self.is_logged or len(y) > LONG):
            return True
        settled = y[end] in (0, y[-2 if end else 1])
        return not settled and (not of_time or self.is_logged or (self.from_file and not self.is_step))
