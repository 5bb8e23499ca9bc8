"""Tables as piecewise polynomials, which keep their end values outside their range."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.symbolic.expression import ZERO, Expr, node


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Piece i holds from `knots[i - 1]` on. Row i of `coefficients` is a cubic in the distance from there."""

    knots: Array
    coefficients: Array
    corners: Array
    """The knots that an integrator must not step across unawares."""

    @classmethod
    def through(cls, x: Array, y: Array, kind: str) -> Piecewise:
        coefficients = np.zeros((len(x) + 1, 4))
        coefficients[:, 0] = np.r_[y[0], y]
        if kind == "step-end":
            coefficients[:, 0] = np.r_[y, y[-1]]
            return cls(np.nextafter(x, np.inf), coefficients, x[np.diff(coefficients[:, 0]) != 0])
        if kind == "step":
            return cls(x, coefficients, x[np.diff(coefficients[:, 0]) != 0])
        slopes = np.r_[0, np.diff(y) / np.diff(x), 0]
        if kind == "linear" or len(x) < 3:
            coefficients[:, 1] = slopes
            return cls(x, coefficients, x[~np.isclose(slopes[1:], slopes[:-1], rtol=1e-9, atol=0)])
        from scipy.interpolate import PchipInterpolator

        coefficients[1:-1] = PchipInterpolator(x, y).c[::-1].T
        # A smooth pulse between two flat stretches could be missed as well.
        return cls(x, coefficients, x[(slopes[1:] == 0) != (slopes[:-1] == 0)])

    def without(self, blanks: Array, kind: str) -> Piecewise:
        """With 0 between the two ends in each row of `blanks`. A curve must have its knots at those ends."""
        if not len(blanks):
            return self
        # A value that was given at an end stays.
        low = blanks[:, 0] if kind == "step" else np.nextafter(blanks[:, 0], np.inf)
        high = np.nextafter(blanks[:, 1], np.inf) if kind == "step-end" else blanks[:, 1]
        edges = np.column_stack([np.where(np.isinf(blanks[:, 0]), -np.inf, low), high]).ravel()
        knots = np.union1d(self.knots, edges[np.isfinite(edges)])
        begins = np.append(-np.inf, knots)
        coefficients = self.coefficients[self.knots.searchsorted(begins, "right")]
        coefficients[np.sort(edges).searchsorted(begins, "right") % 2 == 1] = 0.0
        return Piecewise(knots, coefficients, np.union1d(self.corners, blanks[np.isfinite(blanks)]))

    @cached_property
    def origins(self) -> Array:
        return np.concatenate([self.knots[:1], self.knots])

    @cached_property
    def derivative(self) -> Piecewise:
        coefficients = np.zeros_like(self.coefficients)
        coefficients[:, :3] = self.coefficients[:, 1:] * [1, 2, 3]
        return Piecewise(self.knots, coefficients, self.corners)

    @cached_property
    def turning_points(self) -> tuple[Array, Array]:
        """Places, in order, between which a table or its derivative is monotone, and its values there."""
        c = self.coefficients[1:-1]
        with np.errstate(all="ignore"):
            vertices = (self.knots[:-1] - c[:, 1] / (2 * c[:, 2]))[c[:, 3] == 0]
        places = np.sort(
            np.concatenate([self.knots, np.nextafter(self.knots, -np.inf), vertices[np.isfinite(vertices)]])
        )
        return places, self(places, places)

    def of(self, x: Expr, selector: Expr | None = None) -> Expr:
        """The table at `x`, on the piece that `selector` lies in."""
        return node("table", x, selector or x, value=self) if self.coefficients.any() else ZERO

    def __call__(self, x: Any, selector: Any) -> Any:
        piece = np.searchsorted(self.knots, selector, side="right")
        c, distance = self.coefficients[piece].T, x - self.origins[piece]
        return c[0] + distance * (c[1] + distance * (c[2] + distance * c[3]))


def is_step_table(e: Expr) -> bool:
    return e.op == "table" and not e.value.coefficients[:, 1:].any()
