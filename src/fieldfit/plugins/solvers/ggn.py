"""The generalized Gauss-Newton method (Bock; Dienes 2000, section 2.2), globalized by a trust region."""

from fieldfit.core import Failure, LinearModel, Solution, SolverProblem, Stop, norm
from fieldfit.plugins.solvers import TrustRegionOptions
from fieldfit.plugins.solvers.common import SHORTEST_STEP, is_solved, move, penalty_for, relative_units


class GeneralizedGaussNewton:
    def __init__(self, options: TrustRegionOptions) -> None:
        self.options = options

    def solve(self, problem: SolverProblem) -> Solution:
        point, radius, penalty = problem.start, self.options.radius, 0.0
        while radius > SHORTEST_STEP:
            unit = relative_units(point.x)
            model = LinearModel.at(problem, point, unit)
            if is_solved(problem, point, model, model.step().d, self.options.tolerance):
                return Solution(point, Stop.CONVERGED)
            step = model.step(radius)
            gain, restored = model.gain(step.d), point.violation - model.violation(step.d)
            penalty = penalty_for(penalty, gain, restored, step.multipliers)
            predicted = gain + penalty * restored
            if predicted <= 0:
                break
            trial = problem.evaluate(move(problem, point, unit * step.d), True)
            if isinstance(trial, Failure):
                radius = norm(step.d) / 4
                continue
            ratio = (point.cost - trial.cost + penalty * (point.violation - trial.violation)) / predicted
            if ratio < 0.25:
                radius = min(radius, norm(step.d)) / 3
                if predicted < point.cost_noise:
                    break
            elif ratio > 0.75:
                radius = max(radius, 2 * norm(step.d))
            if ratio > 1e-4:
                problem.accept(point := trial)
        return Solution(point, Stop.STALLED)
