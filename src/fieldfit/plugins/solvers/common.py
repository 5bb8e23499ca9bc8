"""Mathematics that several solvers share."""

from dataclasses import replace

import numpy as np

from fieldfit.core import Array, LinearModel, Point, SolverProblem, norm

SHORTEST_STEP = 1e-14


def relative_units(x: Array) -> Array:
    """A change in each variable that counts as large at x."""
    return np.maximum(np.abs(x), 1.0)


def move(problem: SolverProblem, point: Point, change: Array) -> Array:
    """`point.x + change`, exactly on any bound that it reaches but for rounding."""
    x, slack = point.x + change, 1e-14 * np.abs(change)
    return np.where(
        x - slack <= problem.lower, problem.lower, np.where(x + slack >= problem.upper, problem.upper, x)
    )


def negligible_gain(point: Point, tolerance: float) -> float:
    """A decrease in the cost that is not worth an evaluation."""
    # Derivatives still find the way somewhat below the noise in the cost, hence the factor.
    return max(tolerance**2 * point.cost, point.noise**2, 0.005 * point.cost_noise)


def is_solved(problem: SolverProblem, point: Point, model: LinearModel, d: Array, tolerance: float) -> bool:
    """Whether `d`, the model's step with no limit on its length, is too small to be worth taking."""
    small = norm(model.matrix @ d) ** 2 <= negligible_gain(point, tolerance) or norm(d) <= 1e-13
    settled = point.violation == 0 or point.violation <= 1e-10 or problem.accuracy > 1e-8
    return small and settled and problem.is_feasible(point)


def penalty_for(penalty: float, gain: float, restored: float, multipliers: Array) -> float:
    """A weight of the violation in the merit function that makes a step a descent direction.

    `gain` and `restored` are the predicted decreases in cost and violation. The weight falls again, by
    Powell's rule, when the multipliers do.
    """
    needed = max(3 * norm(multipliers), -2 * gain / restored if restored > 0 else 0.0, 1e-12)
    return max(needed, (penalty + needed) / 2)


def secant_update(second: Array, step: Array, structured: Array, full: Array) -> Array:
    """The sized update of Dennis, Gay and Welsch for S ≈ Σ rᵢ ∇²rᵢ.

    Afterwards S `step` = `structured`, the change in Jᵀr that is due to J alone. `full` is its whole change.
    """
    if (along := abs(float(step @ second @ step))) > 0:
        second = second * min(1.0, abs(float(step @ structured)) / along)
    curvature = float(step @ full)
    if not curvature > 1e-8 * norm(step) * norm(full):
        return second
    miss, direction = structured - second @ step, full / curvature
    half = np.outer(miss - 0.5 * float(miss @ step) * direction, direction)
    updated: Array = second + half + half.T
    return updated if np.isfinite(updated).all() else np.zeros_like(second)


def augmented(model: LinearModel, second: Array, multipliers: Array) -> LinearModel:
    """The model with the Hessian RᵀR + `second`, made positive definite and put in least-squares form."""
    gradient = model.vector @ model.matrix
    free = np.where(gradient > 0, model.lower, model.upper) != 0
    if multipliers.any():
        free = (model.lower != 0) & (model.upper != 0)
    hessian = model.matrix.T @ model.matrix + second * np.outer(free, free)
    if (active := (multipliers != 0) & model.normals.any(axis=1)).any():
        # Only curvature along the active constraints matters. This term is zero on them and convex across.
        normals = model.normals[active]
        weighted = normals.T * (10 * np.abs(hessian).max() / (normals**2).sum(axis=1))
        hessian, gradient = hessian + weighted @ normals, gradient + weighted @ model.constraints[active]
    scale = np.sqrt(np.abs(np.diag(hessian)))
    scale[scale == 0] = 1.0
    eigenvalues, vectors = np.linalg.eigh(hessian / scale / scale[:, None])
    roots = np.sqrt(np.maximum(np.abs(eigenvalues), 1e-14))
    return replace(
        model, matrix=roots[:, None] * vectors.T * scale, vector=(gradient / scale) @ vectors / roots
    )
