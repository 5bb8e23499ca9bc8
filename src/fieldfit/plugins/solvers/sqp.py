"""Sequential quadratic programming on the reformulation of DFNLP (Schittkowski 1988; 1997, section 3.2).

The residuals become variables z:   minimize zᵀz / 2   subject to   r(x) - z = 0   and the constraints.

The Hessian of this problem's Lagrangian is diag(B, I), where B = Σ uᵢ ∇²rᵢ - Σ λᵢ ∇²cᵢ and the multipliers
u of the new equations equal z. B is approximated by damped BFGS updates from a small multiple of the
identity. Eliminating the step in z from the quadratic subproblem leaves

    minimize |r + J d|² + dᵀ B d   subject to the linearized constraints,

so the method starts like Gauss-Newton and ends like a quasi-Newton one. The line search moves x and z
together. The augmented Lagrangian of r - z = 0 with multipliers z and weight 1 is |r|² / 2, so that is the
merit function, with an exact penalty for the other constraints.
"""

from dataclasses import replace

import numpy as np

from fieldfit.core import Array, LinearModel, Solution, SolverProblem, Stop, norm
from fieldfit.plugins.solvers import SolverOptions
from fieldfit.plugins.solvers.common import is_solved, penalty_for, relative_units
from fieldfit.plugins.solvers.curvature import sized
from fieldfit.plugins.solvers.line_search import line_search


class Sqp:
    def __init__(self, options: SolverOptions) -> None:
        self.options = options

    def solve(self, problem: SolverProblem) -> Solution:
        point, z, penalty, reach = problem.start, problem.start.residuals, 0.0, 0.5
        hessian, fresh = 1e-4 * point.cost * np.eye(point.x.size), True
        violations: list[float] = []
        while True:
            unit = relative_units(problem, point)
            plain = LinearModel.at(problem, point, unit)
            if is_solved(problem, point, plain, plain.step().d, self.options.tolerance):
                return Solution(point, Stop.CONVERGED)
            model = _subproblem(plain, hessian * np.outer(unit, unit))
            step = model.step(reach)
            restored = point.violation - model.violation(step.d)
            penalty = penalty_for(point, penalty, model.gain(step.d), restored, step.multipliers)
            found = line_search(problem, point, unit, model, step, penalty)
            if not found:
                if fresh or problem.is_stationary(point):
                    return Solution(point, Stop.STALLED)
                hessian, fresh = np.diag(1e-4 * point.cost / unit**2), True
                continue
            new, fraction = found
            z = z + fraction * (point.residuals + point.jacobian @ (unit * step.d) - z)
            change = z @ new.jacobian - z @ point.jacobian
            change -= step.multipliers @ (new.constraint_jacobian - point.constraint_jacobian)
            hessian, fresh = _bfgs(hessian, new.x - point.x, change), False
            # A limit on the step keeps the line search from starting absurdly far away.
            reach = max(reach, 2 * norm(step.d)) if fraction == 1 else max(fraction * norm(step.d), 1e-6)
            problem.accept(point := new)
            violations.append(0.0 if problem.is_feasible(point) else point.violation)
            if len(violations) > 20 and min(violations[-20:]) > 0.99 * violations[-21] > 0:
                return Solution(point, Stop.INFEASIBLE)


def _subproblem(model: LinearModel, hessian: Array) -> LinearModel:
    """The model with dᵀ B d added, as further rows."""
    eigenvalues, vectors = np.linalg.eigh(hessian)
    rows = np.sqrt(np.maximum(eigenvalues, 0.0))[:, None] * vectors.T
    vector = np.concatenate((model.vector, np.zeros(len(rows))))
    return replace(model, matrix=np.vstack((model.matrix, rows)), vector=vector)


def _bfgs(hessian: Array, step: Array, change: Array) -> Array:
    """The BFGS update, sized, and with Powell's damping to keep it positive definite."""
    hessian = sized(hessian, step, change)
    image = hessian @ step
    old, new = float(step @ image), float(step @ change)
    if new < 0.2 * old:
        # Powell's blend of `change` and `image`, taken all the way: the former blows B up if repeated.
        change, new = 0.2 * image, 0.2 * old
    if old > 0:
        hessian = hessian - np.outer(image, image / old)
    if new > 1e-4 * norm(step) * norm(change):
        hessian = hessian + np.outer(change, change / new)
    return hessian if np.isfinite(hessian).all() else np.zeros_like(hessian)
