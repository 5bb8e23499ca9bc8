"""The solver interface: minimize |r(x)|² within bounds, subject to constraints c(x) = 0 and c(x) >= 0.

A solver only proposes points. Scaling, transforms, priors, robust losses, counting, limits on work and the
verdict on convergence are the business of `fieldfit.core.optimize`.
"""

import math
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Protocol

import numpy as np

from fieldfit.core.products import Products
from fieldfit.core.values import Array, Failure


class Stop(StrEnum):
    """Why a fit ended. The value is the status of its result."""

    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"
    STALLED = "stalled"
    INFEASIBLE = "infeasible"
    FAILED = "failed"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True, eq=False)
class Point:
    """The problem's functions at `x`. All entries are finite. The arrays are shared: do not write to them."""

    x: Array
    residuals: Array
    cost: float
    """The sum of the squared residuals, with no factor 1/2."""
    constraints: Array
    """First the equalities (= 0), then the inequalities (>= 0)."""
    violation: float
    """The Euclidean distance of `constraints` from the values allowed."""
    noise: float
    """Roughly the norm of the numerical error in `residuals`, rounding included."""
    derivatives: tuple[Array, Array] | None = None
    """The Jacobians of the residuals and of the constraints, if they were asked for."""

    @property
    def jacobian(self) -> Array:
        return self._derivative(0)

    @property
    def constraint_jacobian(self) -> Array:
        return self._derivative(1)

    @property
    def cost_noise(self) -> float:
        """A difference in `cost` below this may be numerical error."""
        return float(self.noise * (2 * self.cost**0.5 + self.noise))

    @cached_property
    def reduced(self) -> tuple[Array, Array]:
        """R and b, with no more rows than variables, such that |r + J d|² = |b + R d|² + constant."""
        return triangularize(self.jacobian, self.residuals)

    def _derivative(self, which: int) -> Array:
        if self.derivatives is None:
            raise ValueError("this point was evaluated without derivatives")
        return self.derivatives[which]


class SolverProblem(Protocol):
    """What a solver is handed. The variables are scaled so that a change of 1 is a large one."""

    start: Point
    """Already evaluated, with derivatives."""
    lower: Array
    upper: Array
    equalities: int
    inequalities: int
    accuracy: float
    """Roughly the relative error of a column of the Jacobian."""

    def evaluate(self, x: Array, derivatives: bool = False) -> Point | Failure:
        """The point `x`, moved into the bounds. Asking again for a recent point is free.

        With `derivatives` it costs about twice as much. Once the work allowed is spent or the user has
        stopped the fit, this and `accept` end the solver with an exception, which it must let pass.
        """

    def products(self, point: Point) -> Products | Failure:
        """The Jacobian of the residuals at `point`. It is never formed if the provider has products."""

    def prior_jacobian(self, point: Point) -> Array:
        """The last rows of that Jacobian, which belong to the priors. They cost nothing."""

    def accept(self, point: Point) -> None:
        """Report a new iterate. Each call is one iteration."""

    def is_feasible(self, point: Point) -> bool:
        """Whether the constraints hold, to the tolerance of the final verdict."""

    def is_stationary(self, point: Point) -> bool:
        """The test of the final verdict. It is a lenient one: aim for more accuracy than it demands."""


@dataclass(frozen=True)
class Solution:
    """Where a solver ended and why. CONVERGED and STALLED are both subject to the stationarity test."""

    point: Point
    stop: Stop
    message: str = ""


class Solver(Protocol):
    """Made by `factory(options)`. If the options have `max_iterations`, the problem enforces it."""

    def solve(self, problem: SolverProblem) -> Solution:
        """Iterate from `problem.start`. Answer a `Failure` with a shorter step."""


def triangularize(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """R and Qᵀ vector of matrix = Q R, without forming Q."""
    rows, columns = matrix.shape
    if rows <= columns:
        return matrix, vector
    both = np.empty((rows, columns + 1), order="F")
    both[:, :columns], both[:, columns] = matrix, vector
    triangle = np.asarray(np.linalg.qr(both, mode="r"))
    return triangle[:columns, :columns], triangle[:columns, columns]


def shortfall(constraints: Array, equalities: int) -> Array:
    """The part of each constraint's value that is not allowed."""
    return np.concatenate((constraints[:equalities], np.minimum(constraints[equalities:], 0.0)))


def norm(vector: Array) -> float:
    """The Euclidean norm, at a fraction of the overhead of numpy's."""
    return math.sqrt(vector @ vector)


def column_norms(matrix: Array) -> Array:
    norms: Array = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    return norms
