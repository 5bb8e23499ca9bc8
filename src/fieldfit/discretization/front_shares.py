"""The share φ of each cell in which a switching function g of the fields is positive.

At a face φ is the share of the edge on which the linear interpolant of g is positive.
At a node it is that share weighted with the node's hat function, as in finite elements, so it sums to the
length behind the front and has a continuous derivative. Compare Tornberg, Multi-dimensional quadrature of
singular and discontinuous functions (2002).

A field may also cross its threshold everywhere at once. So φ passes into a narrow ramp where the field is
flat. That lies beyond the threshold as seen from the initial values: nothing changes before it is reached.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fieldfit.base.arrays import Array
from fieldfit.discretization.grid import Place, Site
from fieldfit.discretization.stencils import stencil_matrix
from fieldfit.model.model import Model, local_parts
from fieldfit.symbolic.calculus import solve_affine, substitute
from fieldfit.symbolic.evaluate import evaluate
from fieldfit.symbolic.expression import (
    ZERO,
    Expr,
    call,
    constant,
    outermost,
    total,
)
from fieldfit.symbolic.linear import apply

_RAMP = 1e-4  # of the field's distance from the threshold
_FLAT = 100.0  # in widths of the ramp: across an edge that is steeper, the ramp fades out
_STEEPEST = 100.0  # times the slope of the chord, at most


@dataclass(frozen=True)
class Front:
    function: Expr
    holds: Expr
    at_zero: float
    """H, and its value where the function is 0, as the user's comparison has it."""
    spreads: bool
    """Whether its fields are coupled in space. If not, each node crosses the threshold on its own."""


class Shares:
    """`value` puts an expression of the model on the grid."""

    def __init__(self, model: Model, value: Callable[[Expr, Place], Expr]) -> None:
        self._model, self._value = model, value
        self._ramps: dict[tuple[Front, Place], tuple[float, Array]] = {}

    def of(self, front: Front, place: Place, spreads: bool, measured: bool = False) -> Expr:
        """φ. Each axis gives one, and they count by the square of the field's slope along them.

        The zero of a chord is off by the order of the spacing where the field has a kink, and its derivatives
        are even where it has none. In an equation that averages out. If the front is `measured`, each end of
        an edge is extrapolated with the slopes on its own side (Harten's subcell resolution, 1989).
        """
        if len(place.sites) == 1 and place.sites[0].is_end:  # the balance of a half cell is taken there
            nodes = place.patch.nodes
            return apply(nodes.end_selection(0, place.sites[0]), self.of(front, nodes, spreads))
        nodes = _nodes_of(place)
        width, side = self._ramp(front, nodes)
        g = self._value(front.function, nodes)
        ramp = call("min", 1, call("max", 0, g / width + constant(side)))
        axes = [i for i, site in enumerate(place.sites) if site is Site.FACES][:1]
        axes = axes or [i for i, site in enumerate(place.sites) if site is Site.NODES and spreads]
        shares, weights = [], []
        for i in axes:
            axis = place.patch.axes[i]
            ends = nodes.along(i, axis.to_faces(1.0, 0.0)), nodes.along(i, axis.to_faces(0.0, 1.0))
            a, b = (apply(end, g) for end in ends)
            if measured and len(axis.spacing) > 1:
                a, b = _over_own_slopes(a, b, width, i, place.moved(i, Site.FACES))
            # A front passes the ramp within one time step, where the sensitivities would miss its part.
            flat = width * (_FLAT * width / (_FLAT * width + call("abs", a - b))) ** 2
            size = call("abs", a) + call("abs", b) + flat
            edge = (
                call("max", a, 0) + call("max", b, 0) + flat * apply((ends[0] + ends[1]) / 2, ramp)
            ) / size
            if place.sites[i] is Site.FACES:
                return edge
            lengths = axis.to_faces(axis.spacing, axis.spacing).sum(axis=0)
            back = [
                place.moved(i, Site.FACES).along(i, (sparse.diags_array(1 / lengths) @ part.T).tocsr())
                for part in (axis.to_faces(axis.spacing, 0.0), axis.to_faces(0.0, axis.spacing))
            ]
            tilt = edge * (1 - edge) * (a - b) / size
            shares.append(apply(back[0], edge + tilt) + apply(back[1], edge - tilt))
            weights.append(1 + apply(back[0] + back[1], ((a - b) / max(width, 1e-60)) ** 2))
        if len(shares) < 2:
            return shares[0] if shares else ramp
        return total(w * share for w, share in zip(weights, shares, strict=True)) / total(weights)

    def _ramp(self, front: Front, nodes: Place) -> tuple[float, Array]:
        """Its width, and its value on the threshold at each node."""
        if (front, nodes) not in self._ramps:
            model, function = self._model, front.function
            unknowns = {x: model.unknowns[x.value] for x in outermost(function, "field", "state")}
            initial = {x: unknown.initial for x, unknown in unknowns.items()}

            def at_start(e: Expr, values: dict[Expr, Expr]) -> Array:
                on_grid = self._value(substitute(e, initial | values), nodes)
                found = evaluate(on_grid, model.inputs, model.t_start) + np.zeros(nodes.size)
                return np.where(np.isfinite(found), found, 0.0)

            given = [
                solve_affine({x: condition.residual})
                for x, unknown in unknowns.items()
                for condition in unknown.boundary.values()
                if not condition.residual.has("d", "div", "dt")
            ]
            with np.errstate(all="ignore"):
                first = at_start(function, {})
                distance = max(
                    np.abs(each).max() for each in (first, *(at_start(function, v) for v in given))
                )
                level = np.abs(at_start(function, dict.fromkeys(local_parts(function, "field"), ZERO))).max()
            width = _RAMP * min([each for each in (distance, level) if each] or [1e-140])
            side = np.where(first == 0, front.at_zero, first > 0)
            self._ramps[front, nodes] = float(width), side
        return self._ramps[front, nodes]


def _over_own_slopes(a: Expr, b: Expr, width: float, i: int, faces: Place) -> tuple[Expr, Expr]:
    """The values at the two ends of each edge, each divided by its side's slope as a share of the chord's."""
    axis, rise = faces.patch.axes[i], b - a
    points, numbers = axis.points(Site.FACES), np.arange(len(axis.spacing))
    scaled = []
    for value, side, first in ((a, -1, numbers - 2), (b, 1, numbers + 1)):
        slopes = stencil_matrix(points, points + side * axis.spacing / 4, first, 2, periodic=axis.periodic)
        rises = sparse.diags_array(axis.spacing) @ slopes @ sparse.diags_array(1 / axis.spacing)
        share = 1 + (apply(faces.along(i, rises.tocsr()), rise) - rise) * call("sign", rise) / (
            call("abs", rise) + width
        )
        scaled.append(value / call("min", _STEEPEST, call("max", 1 / _STEEPEST, share)))
    return scaled[0], scaled[1]


def _nodes_of(place: Place) -> Place:
    return Place(place.patch, tuple(Site.NODES if site is Site.FACES else site for site in place.sites))
