"""Gauss-Newton steps within a radius, which follows how well the linear model predicted the last step."""

import numpy as np

from fieldfit.core import Failure, LinearModel, Solution, Stop, norm


class TrustRegion:
    def __init__(self, options):
        pass  # the problem enforces max_iterations

    def solve(self, problem):
        point, radius = problem.start, 1.0
        while True:
            step = LinearModel.at(problem, point, np.ones(point.x.size)).step(radius).d
            predicted = point.cost - norm(point.residuals + point.jacobian @ step) ** 2
            if norm(step) < 1e-9 or predicted <= 0:
                return Solution(point, Stop.STALLED)  # "converged" if the point proves stationary
            trial = problem.evaluate(point.x + step, derivatives=True)
            gain = -1 if isinstance(trial, Failure) else (point.cost - trial.cost) / predicted
            if gain > 0:
                point = trial
                problem.accept(point)
            radius = norm(step) / 4 if gain < 0.25 else max(radius, 2 * norm(step))
