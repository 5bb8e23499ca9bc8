"""Conditions on a coordinate, such as `where(x < a, ...)`, as the share of each cell in which they hold.

Sampled at the nodes, a jump would be placed only to first order, and a fitted `a` would have no derivative.
"""

import math

from fieldfit.core import Expr, Place, Scheme, Site, symbolic

_LOGICAL = ("lt", "le", "and", "or", "not")
_OPAQUE = ("field", "by_region", "d", "div", "at", "integral")


def cell_average(scheme: Scheme, e: Expr, place: Place) -> Expr | None:
    """The value of a condition on the coordinates, or of a `where` on one. None for all else."""
    condition = e.args[0] if e.op == "where" else e
    if condition.op not in _LOGICAL or not condition.has("coordinate") or condition.has(*_OPAQUE):
        return None
    if e.op == "where":
        share, yes, no = (scheme.value(arg, place) for arg in e.args)
        blend = share * yes + (1 - share) * no
        sampled = symbolic.where(_at_points(scheme, condition, place), yes, no)
        # A branch may be undefined outside its own range.
        return symbolic.where(symbolic.call("lt", symbolic.call("abs", blend), math.inf), blend, sampled)
    if e.op in ("lt", "le"):
        return _share(scheme, e, place)
    a, b = (_truth(scheme, arg, place) for arg in (e.args[0], e.args[-1]))
    if e.op == "not":
        return 1 - a
    if symbolic.names(e.args[0], "coordinate") == symbolic.names(e.args[1], "coordinate"):
        # Two jumps in one cell are taken as the two ends of a narrow interval.
        return symbolic.call("max", a + b - 1, 0) if e.op == "and" else symbolic.call("min", a + b, 1)
    return a * b if e.op == "and" else a + b - a * b


def _truth(scheme: Scheme, e: Expr, place: Place) -> Expr:
    value = scheme.value(e, place)
    return value if e.op in _LOGICAL else symbolic.call("and", value, 1)


def _at_points(scheme: Scheme, e: Expr, place: Place, **moved: Expr) -> Expr:
    coordinates = {
        x: moved.get(x.value) or scheme.value(x, place) for x in symbolic.outermost(e, "coordinate")
    }
    return scheme.value(symbolic.substitute(e, coordinates), place)


def _share(scheme: Scheme, comparison: Expr, place: Place) -> Expr:
    """The part of each cell in which a < b, with a - b taken as linear across the cell."""
    names = symbolic.names(comparison, "coordinate")
    at_points = _at_points(scheme, comparison, place)
    if len(names) != 1:
        return at_points
    axis = scheme.model.coordinates.index(names[0])
    grid, site = place.patch.axes[axis], place.sites[axis]
    if site.is_end:
        return at_points
    edges, gap = grid.edges if site is Site.NODES else grid.nodes, comparison.args[0] - comparison.args[1]
    left, right = (
        _at_points(scheme, gap, place, **{grid.name: place.spread(axis, grid.coordinate(x))})
        for x in (edges[:-1], edges[1:])
    )
    low, high = symbolic.call("min", left, right), symbolic.call("max", left, right)
    # Half open, so that a jump on the edge between two cells moves exactly one of them.
    crossed = symbolic.call("and", symbolic.call("le", low, 0), symbolic.call("lt", 0, high))
    return symbolic.where(crossed, low / (low - high), at_points)
