"""The damped Gauss-Newton method of Deuflhard (Nowak, Grah and Schreier 2005, section 3.3).

Progress is measured by corrections, not residuals. With Δ = -J⁺ r(x), the trial x + λΔ passes the natural
monotonicity test if its simplified correction Δ̄ = -J⁺ r(x + λΔ), with the old Jacobian, is shorter than Δ.
The deviation of Δ̄ from (1 - λ) Δ estimates the nonlinearity h, and the best damping factor is 1 / h.

Here J⁺ stands for the linear problem with bounds. Where Δ is far longer than the parameters themselves, J⁺
is regularized, in place of the original's rank reduction. The test cannot see residuals outside the range of
J, so a step that more than doubles the cost is refused as well.
"""

import math
from dataclasses import replace

import numpy as np

from fieldfit.core import Array, LinearModel, Point, Solution, SolverProblem, Stop, norm
from fieldfit.plugins.solvers import DampedOptions
from fieldfit.plugins.solvers.common import SHORTEST_STEP, is_solved, move, relative_units

LONGEST_CORRECTION = 10.0


class _Inverse:
    """J⁺ at one point, applied to the residuals of others."""

    def __init__(self, problem: SolverProblem, point: Point) -> None:
        self.unit = relative_units(problem, point)
        self.model = LinearModel.at(problem, point, self.unit)
        self._problem = problem
        ridge = math.sqrt(self.model.step(LONGEST_CORRECTION).damping) * np.eye(point.x.size)
        basis, self._triangle = np.linalg.qr(np.vstack((point.jacobian * self.unit, ridge)))
        self._basis = basis[: point.residuals.size]

    def correction(self, point: Point) -> Array:
        lower, upper = ((bound - point.x) / self.unit for bound in (self._problem.lower, self._problem.upper))
        vector = point.residuals @ self._basis
        return replace(self.model, matrix=self._triangle, vector=vector, lower=lower, upper=upper).step().d


class DampedGaussNewton:
    def __init__(self, options: DampedOptions) -> None:
        self.options = options

    def solve(self, problem: SolverProblem) -> Solution:
        point, damping = problem.start, self.options.damping
        last: tuple[Array, Array] | None = None  # the last step, and the simplified correction after it
        while True:
            inverse = _Inverse(problem, point)
            if is_solved(problem, point, inverse.model, inverse.model.step().d, self.options.tolerance):
                return Solution(point, Stop.CONVERGED)
            correction = inverse.correction(point)
            if last:
                taken, simplified = (vector / inverse.unit for vector in last)
                h = (
                    norm(simplified - correction)
                    * norm(correction)
                    / (norm(taken) * norm(simplified) + 1e-300)
                )
                damping = min(max(1 / max(h, 1.0), 0.1 * damping), 10 * damping)
            found = self._damp(problem, point, inverse, correction, damping)
            if not found:
                return Solution(point, Stop.STALLED)
            new, simplified, damping = found
            last = new.x - point.x, simplified * inverse.unit
            settled = abs(new.cost - point.cost) <= 1e-3 * max(point.cost_noise, 1e-10 * point.cost)
            problem.accept(point := new)
            if settled and problem.is_stationary(point):
                return Solution(point, Stop.CONVERGED)

    def _damp(
        self, problem: SolverProblem, point: Point, inverse: _Inverse, correction: Array, damping: float
    ) -> tuple[Point, Array, float] | None:
        """The first trial that passes, its simplified correction and its damping factor."""
        length = norm(correction)
        while damping * length > SHORTEST_STEP:
            x = move(problem, point, damping * inverse.unit * correction)
            trial, shorter = problem.evaluate(x), damping / 2
            if isinstance(trial, Point):
                simplified = inverse.correction(trial)
                if norm(simplified) < length and trial.cost <= 2 * point.cost:
                    if isinstance(accepted := problem.evaluate(x, True), Point):
                        return accepted, simplified, damping
                elif inverse.model.gain(damping * correction) < point.cost_noise and problem.is_stationary(
                    point
                ):
                    break
                h = 2 * norm(simplified - (1 - damping) * correction) / (damping**2 * length)
                shorter = max(1 / max(h, 2 / damping), damping / 10)
            damping = shorter
        return None
