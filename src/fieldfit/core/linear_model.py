"""The linearized problem that Gauss-Newton methods and the stationarity test solve.

    minimize |b + R d|²   subject to   lower <= d <= upper,   |d| <= radius,   c + A d = 0 or >= 0

Bounds are handled by an active-set method around the SVD form of the Levenberg-Marquardt step, so RᵀR is
never formed. General constraints go to DAQP, a dual active-set method. If they cannot be met within the
radius they are relaxed to the least violation that can, as in the method of Byrd and Omojokun.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from fieldfit.core.solver import Point, SolverProblem, column_norms, norm, shortfall
from fieldfit.core.values import Array

RIDGE = np.array([1e-10, 1e-6])
"""The least and most damping of a constrained step, relative to the largest singular value."""


@dataclass(frozen=True)
class Step:
    """A solution of the linear model."""

    d: Array
    damping: float
    """The Levenberg-Marquardt parameter: positive if the radius held the step back."""
    multipliers: Array
    """λ in the Lagrangian |r|²/2 - λᵀc."""


@dataclass(frozen=True)
class LinearModel:
    """R is `matrix`, b is `vector`, c is `constraints` and A is `normals`. The bounds admit d = 0."""

    matrix: Array
    vector: Array
    lower: Array
    upper: Array
    constraints: Array
    normals: Array
    equalities: int
    accuracy: float
    """The relative error of a column of R. No step is taken in a direction that this error could explain."""
    _spectra: dict[bytes, tuple[Array, Array, Array]] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def at(cls, problem: SolverProblem, point: Point, unit: Array) -> "LinearModel":
        """The model of a step from `point.x` to `point.x + unit * d`."""
        matrix, vector = point.reduced
        lower, upper = (problem.lower - point.x) / unit, (problem.upper - point.x) / unit
        normals = point.constraint_jacobian * unit
        return cls(
            matrix * unit,
            vector,
            lower,
            upper,
            point.constraints,
            normals,
            problem.equalities,
            problem.accuracy,
        )

    def gain(self, d: Array) -> float:
        """The decrease in the sum of squares that the model predicts."""
        change = self.matrix @ d
        return -float(change @ (2 * self.vector + change))

    def violation(self, d: Array) -> float:
        """The violation of the constraints that the model predicts."""
        if not self.constraints.size:
            return 0.0
        return norm(shortfall(self.constraints + self.normals @ d, self.equalities))

    def step(self, radius: float = math.inf) -> Step:
        """The best step, and the shortest of equally good ones. Where constraints bind, the ball is a box."""
        d, damping = self._bounded_step(radius)
        if self.violation(d) == 0 and not self.equalities:
            return Step(d, damping, np.zeros(self.constraints.size))
        return self._constrained_step(min(radius, 1e6))

    def _bounded_step(self, radius: float) -> tuple[Array, float]:
        lower, upper = self.lower, self.upper
        gradient = self.vector @ self.matrix
        held = np.where(gradient > 0, lower, upper) == 0
        d, damping = np.zeros(lower.size), 0.0
        for _ in range(3 * d.size + 3):
            target, damping = self._step_with_held(d, held, radius)
            outside = (target < lower) | (target > upper)
            if outside.any():
                limit = target.clip(lower, upper)
                fractions = np.where(outside, (limit - d) / np.where(outside, target - d, 1.0), np.inf)
                first = fractions.argmin()
                d = (d + fractions[first] * (target - d)).clip(lower, upper)
                d[first], held[first] = limit[first], True
                continue
            d = target
            if not held.any():
                break
            remaining = self.vector + self.matrix @ d
            slope = remaining @ self.matrix + damping * d
            rounding = 1e-13 * norm(self.vector) * column_norms(self.matrix)
            pull = np.where(held, np.where(d == lower, -slope, slope) - rounding, 0.0)
            if pull.max() <= 0:
                break
            held[pull.argmax()] = False
        return d, damping

    def _step_with_held(self, d: Array, held: Array, radius: float) -> tuple[Array, float]:
        """The best step in the ball that agrees with `d` in the held variables."""
        if held.all():
            return d, 0.0
        fixed = d * held
        left, singular, right = self._spectrum(held)
        slopes = singular * ((self.vector + self.matrix @ fixed) @ left)
        room = math.sqrt(max(radius * radius - fixed @ fixed, 1e-6 * radius * radius))
        squares, damping = singular * singular, 0.0
        z = slopes / squares
        # Newton's method on 1/|z| rises to the root without overshooting (Hebden's iteration).
        for _ in range(50):
            length = norm(z)
            if length <= 1.01 * room:
                break
            direction = z / length
            damping += (length / room - 1) / float(direction @ (direction / (squares + damping)))
            z = slopes / (squares + damping)
        fixed[~held] = -(z @ right)
        return fixed, damping

    def _spectrum(self, held: Array) -> tuple[Array, Array, Array]:
        """The SVD of the free columns, without the directions that are lost in their error."""
        key = held.tobytes()
        if key not in self._spectra:
            self._spectra[key] = _truncated_svd(self.matrix[:, ~held], self.accuracy)
        return self._spectra[key]

    def _constrained_step(self, radius: float) -> Step:
        size = self.lower.size
        lower, upper = np.maximum(self.lower, -radius), np.minimum(self.upper, radius)
        left, singular, right = self._spectrum(np.zeros(size, bool))
        # A little damping makes the problem strictly convex, as DAQP needs.
        ridge = np.clip(1e-3 * singular[-1], *(singular[0] * RIDGE)) if singular.size else 1.0
        basis, triangle = np.linalg.qr(np.vstack((singular[:, None] * right, ridge * np.eye(size))))
        vector = (self.vector @ left) @ basis[: singular.size]
        fallback, constraints = np.zeros(size), self.constraints
        if self.violation(fallback) > 0:
            fallback = self._restoring_step(0.8 * radius)
            constraints = constraints - shortfall(constraints + self.normals @ fallback, self.equalities)
        found = _solve_qp(triangle, vector, lower, upper, constraints, self.normals, self.equalities)
        d, multipliers = found or (fallback, np.zeros(constraints.size))
        return Step(d, ridge**2 if np.abs(d).max() > 0.99 * radius else 0.0, multipliers)

    def _restoring_step(self, radius: float) -> Array:
        """The step of least violation: a bounded problem in d and a slack for each inequality."""
        size, count = self.lower.size, self.constraints.size
        # Slacks are measured in large units, so that they take up none of the radius.
        unit = 1e4 * (np.abs(self.normals).max() or 1.0)
        slack = np.maximum(self.constraints[self.equalities :], 0.0)
        model = LinearModel(
            np.hstack((self.normals, -unit * np.eye(count)[:, self.equalities :])),
            shortfall(self.constraints, self.equalities),
            np.concatenate((self.lower, -slack / unit)),
            np.concatenate((self.upper, np.full(slack.size, np.inf))),
            np.zeros(0),
            np.zeros((0, size + slack.size)),
            0,
            self.accuracy,
        )
        return model.step(radius).d[:size]


def _truncated_svd(columns: Array, accuracy: float) -> tuple[Array, Array, Array]:
    left, singular, right = np.linalg.svd(columns, full_matrices=False)
    if singular.size and singular[-1] > max(accuracy * singular[0], 1e-100):
        return left, singular, right
    # The error of a column is relative to its own length, so the rank is decided on unit columns.
    lengths = column_norms(columns)
    lengths[lengths == 0] = 1.0
    basis, singular, right = np.linalg.svd(columns / lengths, full_matrices=False)
    keep = singular > accuracy
    left, singular, right = np.linalg.svd(singular[keep, None] * right[keep] * lengths, full_matrices=False)
    rank = int((singular > max(1e-20 * singular.max(initial=0.0), 1e-100)).sum())
    return basis[:, keep] @ left[:, :rank], singular[:rank], right[:rank]


def _solve_qp(
    triangle: Array, vector: Array, lower: Array, upper: Array, values: Array, normals: Array, equalities: int
) -> tuple[Array, Array] | None:
    """Minimize |vector + triangle d|² in z = triangle d, whose Hessian is the identity. None on failure."""
    import daqp

    size, inverse = lower.size, np.linalg.inv(triangle)
    rows = np.vstack((inverse, normals @ inverse))
    lengths = column_norms(rows.T)
    lengths[lengths == 0] = 1.0
    low = np.concatenate((lower, -values))
    high = np.concatenate((upper, -values[:equalities], np.full(values.size - equalities, np.inf)))
    unit = max(norm(vector), float(np.maximum(low / lengths, -high / lengths).max())) or 1.0
    low, high = low / (lengths * unit), np.minimum(high / (lengths * unit), 1e30)
    # Equalities are two-sided inequalities here, so that redundant ones do no harm.
    for tolerance in (1e-14, 1e-10, 1e-7):
        z, _, flag, info = daqp.solve(
            np.eye(size),
            vector / unit,
            rows / lengths[:, None],
            high + 0.1 * tolerance,
            low - 0.1 * tolerance,
            np.zeros(low.size, np.intc),
            primal_tol=tolerance,
            sing_tol=1e-14,
        )
        if flag > 0:
            multipliers = -unit * info["lam"] / lengths
            d = np.where(
                multipliers[:size] > 0, lower, np.where(multipliers[:size] < 0, upper, inverse @ z * unit)
            )
            return d.clip(lower, upper), multipliers[size:]
    return None
