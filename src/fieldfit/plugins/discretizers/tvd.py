"""MUSCL reconstruction with a limited slope (van Leer 1979, Sweby 1984). `upwind` explains the fluxes.

The state beside a face is its node's value plus half of phi(a, b), where b is the difference across the
face and a that on the node's other side. Each limiter keeps phi between 0 and twice the smaller of the two,
so a scalar law gets no new extrema. The differences are undivided, which keeps that bound on graded grids.
"""

from collections.abc import Callable, Sequence

import numpy as np

from fieldfit.core import Discretization, Expr, Model, Patch, Place, Site, assemble, make_patches, symbolic
from fieldfit.plugins.discretizers import TvdOptions
from fieldfit.plugins.discretizers.upwind import UpwindScheme, minmod, shifted


def _if_monotone(a: Expr, b: Expr, slope: Expr) -> Expr:
    # The threshold keeps the quotients and their derivatives finite on flat data.
    return symbolic.where(symbolic.call("lt", 1e-200, a * b), slope, 0)


def _superbee(a: Expr, b: Expr) -> Expr:
    larger = symbolic.where(symbolic.call("lt", a * a, b * b), b, a)
    return minmod(2 * a, larger, 2 * b)


_LIMITERS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "van_leer": lambda a, b: _if_monotone(a, b, 2 * a * b / (a + b)),
    "van_albada": lambda a, b: _if_monotone(a, b, a * b / (a * a + b * b) * (a + b)),
    "minmod": minmod,
    "mc": lambda a, b: minmod(2 * a, (a + b) / 2, 2 * b),
    "koren": lambda a, b: minmod(2 * a, (a + 2 * b) / 3, 2 * b),
    "superbee": _superbee,
}


class Tvd:
    def __init__(self, options: TvdOptions) -> None:
        self.options = options

    def discretize(self, model: Model) -> Discretization:
        patches = make_patches(model, self.options.points, self.options.grading)
        return assemble(_LimitedScheme(model, patches, self.options))


class _LimitedScheme(UpwindScheme):
    interpolation_points = 2

    def __init__(self, model: Model, patches: Sequence[Patch], options: TvdOptions) -> None:
        super().__init__(model, patches, options.flux == "lax_friedrichs")
        self._limiter = _LIMITERS[options.limiter]

    def is_flat(self, field: str, patch: Patch, axis: int, site: Site) -> bool:
        """So is the half cell where a single wave leaves: its slope would only enter the damping."""
        alone = any(family.fields == [field] for family in self.families(patch, axis))
        leaves = alone and field not in self.closure(patch, axis, site).rows
        return leaves or super().is_flat(field, patch, axis, site)

    def reconstructed(self, field: str, axis: int, faces: Place) -> tuple[Expr, Expr]:
        lower, upper = self.neighbours(symbolic.node("field", value=field), axis, faces)
        count, across = faces.shape[axis], upper - lower
        slopes = []
        for site, step, end in ((Site.LOW, -1, 0), (Site.HIGH, 1, count - 1)):
            others, kept = np.arange(count) + step, np.ones(count)
            if not faces.patch.axes[axis].periodic:
                others[end] = end - step  # an end node has no other side, so the next difference stands in
                kept[end] = not self.is_flat(field, faces.patch, axis, site)
            other = symbolic.scaled(
                faces.spread(axis, symbolic.constant(kept)), shifted(across, axis, faces, others)
            )
            slopes.append(self._limiter(other, across))
        return lower + slopes[0] / 2, upper - slopes[1] / 2
