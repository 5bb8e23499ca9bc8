"""Coordinate searches that alternate with Gauss-Newton steps, after DSLMDF (Schittkowski 1997, 3.2).

A cycle searches along each variable in turn by comparing costs alone, which rough or misleading
derivatives cannot disturb. A few Gauss-Newton steps with a line search then follow the valleys in which
coordinate searches crawl. A cycle that moves counts as one iteration, and so does each of those steps.
"""

import numpy as np

from fieldfit.core import Array, LinearModel, Point, Solution, SolverProblem, Stop, norm
from fieldfit.plugins.solvers import DirectSearchOptions
from fieldfit.plugins.solvers.common import is_solved, move, relative_units
from fieldfit.plugins.solvers.line_search import line_search

SHORTEST_SEARCH = 1e-7


class DirectSearch:
    def __init__(self, options: DirectSearchOptions) -> None:
        self.options = options

    def solve(self, problem: SolverProblem) -> Solution:
        point, reach = problem.start, 0.5
        steps = np.full(point.x.size, float(self.options.step))
        while True:
            before = point
            for k in range(steps.size):
                point = self._search(problem, point, steps, k)
            if point is not before:
                problem.accept(point)
            for _ in range(self.options.gauss_newton_steps):
                if not isinstance(full := problem.evaluate(point.x, True), Point):
                    break
                point, unit = full, relative_units(problem, full)
                model = LinearModel.at(problem, point, unit)
                if is_solved(problem, point, model, model.step().d, self.options.tolerance):
                    return Solution(point, Stop.CONVERGED)
                step = model.step(reach)
                if not (found := line_search(problem, point, unit, model, step)):
                    break
                point, fraction = found
                reach = max(reach, 2 * norm(step.d)) if fraction == 1 else max(fraction * norm(step.d), 1e-6)
                problem.accept(point)
            if point.cost >= before.cost and (
                np.abs(steps).max() < SHORTEST_SEARCH or problem.is_stationary(point)
            ):
                return Solution(point, Stop.STALLED)

    def _search(self, problem: SolverProblem, point: Point, steps: Array, k: int) -> Point:
        """The best point found along variable k. Leaves in `steps[k]` the step to try first next time."""
        direction = np.zeros(steps.size)
        direction[k] = relative_units(problem, point)[k]
        best, step, tried = point, float(steps[k]), 0
        for _ in range(self.options.search_evaluations):
            trial = problem.evaluate(move(problem, point, step * direction))
            if isinstance(trial, Point) and trial.cost < best.cost - best.cost_noise:
                best, steps[k], step = trial, step, 2 * step
            elif best is not point:
                break
            else:
                tried += 1
                step = -step if tried % 2 else -step / 2
        if best is point:
            steps[k] = step / 2 if abs(step) > 0.1 * SHORTEST_SEARCH else step
        return best
