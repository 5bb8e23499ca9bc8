"""delta(x - x0) on a grid: shares of the nodes around x0, each over the size of its cell.

The shares are the weights of linear interpolation, with the corner at each inner node rounded by a parabola.
On an even grid that is the quadratic B-spline. On any grid they are not negative, add up to 1 and have their
centre at x0, which gives second order away from the source (Tornberg and Engquist, Numerical approximations
of singular source terms in differential equations, 2004). Their slope in x0 is continuous within a region.
"""

import math

import numpy as np
from scipy import sparse

from fieldfit.base.arrays import Array
from fieldfit.discretization.grid import SLACK, Place, Site, within
from fieldfit.discretization.rings import continued, wrapped
from fieldfit.model.model import Model
from fieldfit.symbolic.expression import ONE, Expr, call, constant, where
from fieldfit.symbolic.linear import apply, combine, selection


def density(model: Model, position: Expr, cells: Expr, axis: int, place: Place) -> Expr:
    """A source of unit integral along one axis, whose nodes have the quadrature weights `cells`."""
    grid, site = place.patch.axes[axis], place.sites[axis]
    position = wrapped(model, grid.name, position)
    reference = (position - grid.low) / grid.length
    if grid.periodic:
        repeat, nodes = continued(grid.nodes, 3)
        shares = apply(repeat.T, _shares(nodes, reference))
    else:
        shares = where(
            _is_in_region(model, grid.name, place.patch.index, position), _shares(grid.nodes, reference), 0
        )
    if not position.has("time", "span", "unknown"):  # a moving source may leave, but a fit may not lose one
        low, high = model.ends(grid.name)
        shares = where(within((position - low) / (high - low)), shares, math.nan)
    values = shares / cells
    if site is Site.FACES:
        values = apply(grid.to_faces(0.5, 0.5), values)
    elif site.is_end:
        values = apply(selection([0 if site is Site.LOW else len(grid.nodes) - 1], len(grid.nodes)), values)
    return place.spread(axis, values)


def _is_in_region(model: Model, coordinate: str, index: int, position: Expr) -> Expr:
    """A source on an interface belongs to the region before it. Both regions decide that by one test."""

    def is_beyond(number: int, end: int) -> Expr:
        low, high = model.regions[number].ends[coordinate]
        return call("lt", (-SLACK, 1 + SLACK)[end], (position - low) / (high - low))

    return (is_beyond(index - 1, 1) if index else is_beyond(0, 0)) * (1 - is_beyond(index, 1))


def _shares(nodes: Array, position: Expr) -> Expr:
    h, count = np.diff(nodes), len(nodes)
    # Half the width of each parabola. The end nodes have no corner, and any width will do for them.
    reach = np.minimum(np.append(h[0], h), np.append(h, h[-1])) / 2

    def ramp(which: slice) -> Expr:
        """max(x0 - node, 0), rounded."""
        distance, half = position - constant(nodes[which]), constant(reach[which])
        parabola = where(call("lt", -half, distance), (distance + half) ** 2 / (4 * half), 0)
        return where(call("lt", distance, half), parabola, distance)

    faces = np.arange(count - 1)
    is_first, is_last = constant(faces == 0), constant(faces == count - 2)
    before = where(is_first, position - float(nodes[0]), ramp(slice(-1)))
    after = where(is_last, 0, ramp(slice(1, None)))
    is_past = call("le", constant(nodes[1:] + reach[1:]), position)
    beyond = where(is_past, 1, (before - after) / constant(h))  # the share of all nodes after each face
    difference = sparse.eye_array(count, count - 1, k=-1) - sparse.eye_array(count, count - 1)
    return combine([(selection([0], count).T, ONE), (difference, beyond)])
