"""The quantities e inside dt(e) that are not linear, and how steep they are.

An integrator sees dt(e) as de/dy y', and so sees the capacity de/dy only where a step lands. That will do
while e is smooth on the scale of the solution's range. After each run, e is therefore sampled across all
values that the integrator has tried. A peak of the capacity may lie between two samples, but its content
shows in their difference, as does any kink in the higher differences.
"""

from typing import NamedTuple

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.discretization.discretizer import Discretization
from fieldfit.kernels.runtime.outputs import Outputs
from fieldfit.model.model import Model
from fieldfit.simulation.extent import Extent
from fieldfit.simulation.roots import Root
from fieldfit.simulation.sentinels import sentinel_of
from fieldfit.symbolic.calculus import is_affine, time_derivative
from fieldfit.symbolic.expression import TIME, Expr, outermost, walk

_SAMPLES = np.linspace(0, 1, 65)[:, None]
_ENDS = np.array([0, 1e-4, 1 - 1e-4, 1])[:, None]
_ROUGH = 2e-3  # a fourth difference, as a share of the range of e
_NARROW = 0.5  # the same for a sentinel, which has only to be noticed
_ZOOMS = 9


class Survey(NamedTuple):
    steep: bool
    jumping: str | None = None
    """The key of an equation whose stored quantity jumps."""
    capacity: float = 1.0
    """The least slope of one at an end of the range, over its mean slope. In saturated soil it is near 0."""


class Storage:
    """`outputs` computes the `quantities` in turn: those that are `stored`, `sentinels` and `roots`.

    Each comes with the key of an equation that holds it.
    """

    def __init__(
        self, stored: dict[Expr, str], sentinels: dict[Expr, str], unknowns: int, model: Model
    ) -> None:
        self.stored, self.sentinels, free = stored, sentinels, model.free
        self.roots: dict[Expr, Root] = {}
        quantities = stored | sentinels
        for e, key in stored.items():
            for part in walk([e], lambda x: not x.has("unknown")):
                if root := Root.of(part, model):
                    self.roots[part], quantities[root.value] = root, key
        self.quantities = quantities
        self.outputs = Outputs.stacked([(e, e.size) for e in quantities], unknowns, free)
        self._counts = [e.size for e in quantities]
        self._firsts = np.cumsum([0, *self._counts[:-1]])
        self.keys = np.repeat(list(quantities.values()), self._counts)
        self._may_jump = np.repeat(
            [e in stored and e.has("lt", "le", "sign", "table") for e in quantities], self._counts
        )
        self._limits = np.repeat([_NARROW if e in sentinels else _ROUGH for e in quantities], self._counts)
        self.timed = any(e.has("time", "span") for e in quantities)
        self.switched = any(e.has("span") for e in quantities)

    @classmethod
    def of(cls, discretization: Discretization, unknowns: int, model: Model) -> "Storage | None":
        rates = {
            time_derivative(e): e
            for e in discretization.stored
            if not e.has("rate") and (e.has("span") or not is_affine(e, [*outermost(e, "unknown"), TIME]))
        }
        stored: dict[Expr, str] = {}
        sentinels: dict[Expr, str] = {}
        for block in (block for block in discretization.blocks if not block.passive):
            for part in walk([block.residual], lambda e: e in rates or not e.has("unknown", "rate")):
                if part in rates and part.has("rate"):
                    stored.setdefault(rates[part], block.key)
                elif sentinel := sentinel_of(part):
                    sentinels.setdefault(sentinel, block.key)
        sentinels = {e: key for e, key in sentinels.items() if e not in stored}
        return cls(stored, sentinels, unknowns, model) if stored or sentinels else None

    def largest(self, values: Array) -> Array:
        """For each entry, the largest value of its quantity."""
        return np.repeat(np.maximum.reduceat(values, self._firsts), self._counts)

    def survey(self, tried: Array, extent: Extent, t: float, inner_time: float) -> Survey:
        """What the quantities do over the values that were `tried`, which has a row for each extreme.

        A rejected step may have gone far astray, so the range is narrowed in stages to the solution's own.
        """
        solved = tried if extent.start is None else extent.extremes()
        with np.errstate(all="ignore"):
            beyond = np.where(np.isfinite(tried), tried - solved, 0.0)
            excess = np.abs(beyond).max() / (solved[1] - solved[0]).max()
            stages = int(min(np.log2(excess) / 3, 8)) if excess > 1 else 0
            for share in [0.0] * bool(stages) + [8.0**-k for k in range(stages, -1, -1)]:
                lowest, highest = solved + share * beyond
                if (found := self._survey(lowest, highest, t, inner_time)).steep:
                    break
        return found

    def _survey(self, lowest: Array, highest: Array, t: float, inner_time: float) -> Survey:
        times = np.full(len(_SAMPLES), t)
        values = self.outputs.values(times, inner_time, lowest + _SAMPLES * (highest - lowest))
        top, bottom = np.fmax.reduce(values), np.fmin.reduce(values)
        extent = self.largest(np.fmax(top - bottom + 1e-9 * np.abs(top), 0.0)) + 1e-300
        roughness = np.fmax(np.fmax.reduce(np.abs(np.diff(values, 4, axis=0))) / extent, 0.0)
        if not (roughness > self._limits).any():
            return Survey(False)
        ends = self.outputs.values(times[:4], inner_time, lowest + _ENDS * (highest - lowest))
        slopes = np.fmin(np.abs(ends[1] - ends[0]), np.abs(ends[3] - ends[2])) / (_ENDS[1] * (top - bottom))
        slopes = np.where(top - bottom > _ROUGH * extent, slopes, 1.0)[: sum(e.size for e in self.stored)]
        capacity = float(np.fmin.reduce(slopes, initial=1.0))
        entry = int((roughness * self._may_jump).argmax())
        # A kink or a steep stretch fades under magnification, and a jump does not.
        for _ in range(_ZOOMS if self._may_jump[entry] else 0):
            middle = int(np.nan_to_num(np.abs(np.diff(values[:, entry], 2))).argmax()) + 1
            lowest, highest = lowest + _SAMPLES[[middle - 1, middle + 1]] * (highest - lowest)
            values = self.outputs.values(times, inner_time, lowest + _SAMPLES * (highest - lowest))
        jumps = self._may_jump[entry] and np.abs(np.diff(values[:, entry])).max() > _ROUGH * extent[entry]
        return Survey(True, str(self.keys[entry]) if jumps else None, capacity)
