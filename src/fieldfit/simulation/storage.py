"""The quantities e inside dt(e) that are not linear, and how steep they are.

An integrator sees dt(e) as de/dy y', and so sees the capacity de/dy only where a step lands. That will do
while e is smooth on the scale of the solution's range. After each run, e is therefore sampled across all
values that the integrator has tried. A peak of the capacity may lie between two samples, but its content
shows in their difference, as does any kink in the higher differences.
"""

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.discretization.discretizer import Discretization
from fieldfit.kernels.runtime.outputs import Outputs
from fieldfit.model.model import Model
from fieldfit.simulation.extent import Extent
from fieldfit.simulation.roots import Root
from fieldfit.symbolic.calculus import is_affine, time_derivative
from fieldfit.symbolic.expression import TIME, Expr, outermost, walk

_SAMPLES = np.linspace(0, 1, 65)[:, None]
_ROUGH = 2e-3  # a fourth difference, as a share of the range of e
_ZOOMS = 9


class Storage:
    """`outputs` computes the `quantities`, one after the other: those that are `stored`, and their roots.

    Each comes with the key of an equation that holds it.
    """

    def __init__(self, stored: dict[Expr, str], unknowns: int, model: Model) -> None:
        self.stored, free = stored, model.free
        self.roots: dict[Expr, Root] = {}
        quantities = dict(stored)
        for e, key in stored.items():
            for part in walk([e], lambda x: not x.has("unknown")):
                if root := Root.of(part, model):
                    self.roots[part], quantities[root.value] = root, key
        self.quantities = quantities
        self.outputs = Outputs.stacked([(e, e.size) for e in quantities], unknowns, free)
        self._counts = [e.size for e in quantities]
        self._firsts = np.cumsum([0, *self._counts[:-1]])
        self.keys = np.repeat(list(quantities.values()), self._counts)
        self._may_jump = np.repeat([e.has("lt", "le", "sign", "table") for e in quantities], self._counts)
        self.timed = any(e.has("time", "span") for e in quantities)
        self.switched = any(e.has("span") for e in quantities)

    @classmethod
    def of(cls, discretization: Discretization, unknowns: int, model: Model) -> "Storage | None":
        rates = {
            time_derivative(e): e
            for e in discretization.stored
            if not e.has("rate") and (e.has("span") or not is_affine(e, [*outermost(e, "unknown"), TIME]))
        }
        quantities: dict[Expr, str] = {}
        for block in discretization.blocks if rates else ():
            for part in () if block.passive else walk([block.residual], lambda e: not e.has("rate")):
                if part in rates and part.has("rate"):
                    quantities.setdefault(rates[part], block.key)
        return cls(quantities, unknowns, model) if quantities else None

    def largest(self, values: Array) -> Array:
        """For each entry, the largest value of its quantity."""
        return np.repeat(np.maximum.reduceat(values, self._firsts), self._counts)

    def survey(self, tried: Array, extent: Extent, t: float, inner_time: float) -> tuple[bool, str | None]:
        """Whether a quantity is steep, and the key of one that jumps. `tried` has a row for each extreme.

        A rejected step may have gone far astray, so the range is narrowed in stages to the solution's own.
        """
        solved = tried if extent.start is None else np.array([extent.lowest, extent.highest])
        with np.errstate(all="ignore"):
            beyond = np.nan_to_num(tried - solved, posinf=0.0, neginf=0.0)
            excess = np.abs(beyond).max() / (solved[1] - solved[0]).max()
            stages = int(np.nan_to_num(np.log2(excess) / 3).clip(0, 8))
            for share in [0.0] * bool(stages) + [8.0**-k for k in range(stages, -1, -1)]:
                lowest, highest = solved + share * beyond
                if (found := self._survey(lowest, highest, t, inner_time))[0]:
                    break
        return found

    def _survey(self, lowest: Array, highest: Array, t: float, inner_time: float) -> tuple[bool, str | None]:
        times = np.full(len(_SAMPLES), t)
        values = self.outputs.values(times, inner_time, lowest + _SAMPLES * (highest - lowest))
        top, bottom = np.fmax.reduce(values), np.fmin.reduce(values)
        extent = self.largest(np.nan_to_num(top - bottom + 1e-9 * np.abs(top))) + 1e-300
        roughness = np.nan_to_num(np.abs(np.diff(values, 4, axis=0)) / extent)
        if not roughness.max() > _ROUGH:
            return False, None
        entry = int((roughness.max(axis=0) * self._may_jump).argmax())
        # A kink or a steep stretch fades under magnification, and a jump does not.
        for _ in range(_ZOOMS if self._may_jump[entry] else 0):
            middle = int(np.nan_to_num(np.abs(np.diff(values[:, entry], 2))).argmax()) + 1
            lowest, highest = lowest + _SAMPLES[[middle - 1, middle + 1]] * (highest - lowest)
            values = self.outputs.values(times, inner_time, lowest + _SAMPLES * (highest - lowest))
        jumps = self._may_jump[entry] and np.abs(np.diff(values[:, entry])).max() > _ROUGH * extent[entry]
        return True, str(self.keys[entry]) if jumps else None
