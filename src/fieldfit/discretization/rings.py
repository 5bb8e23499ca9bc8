"""What a periodic coordinate needs beyond formulas that wrap around.

The first node of a ring is its seam, where the coordinate is both its lowest and its highest value. Its cell
is two half cells. So an expression of the coordinate is evaluated on the opened patch, and the seam gets the
mean of the two halves. A jump there, as that of `x < a` or of `x*u`, then costs no order.
"""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
from scipy import sparse

from fieldfit.base.arrays import Array
from fieldfit.discretization.grid import Patch, Place, Site, within
from fieldfit.model.model import Model, local_parts
from fieldfit.symbolic.expression import Expr, call, where
from fieldfit.symbolic.linear import Matrix, apply, selection


def across_seam(value: Callable[[Expr, Place], Expr], e: Expr, place: Place) -> Expr | None:
    """The value of `e` by way of the opened or the closed patch. None if it is computed where it is."""
    ring = place.patch.closed or place.patch
    names = {axis.name for axis in ring.axes if axis.periodic}

    def is_two_valued(x: Expr) -> bool:
        parts = local_parts(x, "coordinate", "d", "div", "dt", "delta") if x.has("coordinate") else ()
        return any(part.op == "coordinate" and part.value in names for part in parts)

    closed, opened = Place(ring, place.sites), Place(ring.opened, place.sites)
    if place.patch.closed:
        stays = is_two_valued(e) or e.size > closed.size  # the latter holds arrays of the opened patch
        return None if stays else _mapped(closed, value(e, closed), to_open=True)
    if not is_two_valued(e) or e.op in ("add", "sub", "neg"):
        return None
    if e.op in ("mul", "truediv") and not all(map(is_two_valued, e.args[e.op == "truediv" :])):
        return None  # linear in what has two values, so its mean will do
    return _mapped(closed, value(e, opened), to_open=False)


def _mapped(closed: Place, values: Expr, to_open: bool) -> Expr:
    matrices = []
    for axis, site, count in zip(closed.patch.axes, closed.sites, closed.shape, strict=True):
        matrix = sparse.eye_array(count, format="csr")
        if axis.periodic and site is Site.NODES:
            matrix, halves = selection(np.arange(count + 1) % count, count), axis.spacing[[0, -1]]
            if not to_open:
                matrix = matrix.T @ sparse.diags_array(
                    np.insert(halves / halves.sum(), 1, np.ones(count - 1))
                )
        matrices.append(matrix)
    return values if values.size == 1 else apply(_product(matrices), values)


def _product(matrices: Sequence[Matrix]) -> Matrix:
    return reduce(lambda a, b: sparse.kron(a, b, format="csr"), matrices)


def continued(points: Array, count: int) -> tuple[Matrix, Array]:
    """The points of a ring with `count` more at each end, and the matrix that takes values to them."""
    turns, indices = np.divmod(np.arange(-count, len(points) + count), len(points))
    return selection(indices, len(points)), points[indices] + turns


def unrolled(patch: Patch, points: Sequence[Array], width: int) -> tuple[Matrix, list[Array]]:
    """A grid of samples, continued around each ring far enough to interpolate between `width` of them."""
    each = [
        continued(x, (width // 2 + 2) * axis.periodic) for x, axis in zip(points, patch.axes, strict=True)
    ]
    return _product([matrix for matrix, _ in each]), [x for _, x in each]


def wrapped(model: Model, coordinate: str, position: Expr) -> Expr:
    """A position, moved by whole periods into the domain if the coordinate is periodic."""
    if coordinate not in model.periodic:
        return position
    low, high = model.ends(coordinate)
    turns = (position - low) / (high - low)
    return position - (high - low) * where(within(turns), 0, call("floor", turns))
