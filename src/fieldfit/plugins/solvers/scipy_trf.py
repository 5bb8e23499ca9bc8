"""SciPy's trust-region reflective method (Branch, Coleman and Li 1999): the baseline."""

import numpy as np
from scipy.optimize import least_squares

from fieldfit.core import Array, Failure, Point, Solution, SolverProblem, Stop
from fieldfit.plugins.solvers import TrfOptions


class _NoDerivatives(Exception):
    """SciPy has no way to step back from a point that it has accepted."""


class ScipyTrf:
    def __init__(self, options: TrfOptions) -> None:
        self.options = options

    def solve(self, problem: SolverProblem) -> Solution:
        if not (problem.start.residuals @ problem.start.jacobian).any():
            return Solution(problem.start, Stop.CONVERGED)  # SciPy would divide by this gradient
        iterate: Point | None = None

        def residuals(x: Array) -> Array:
            # The first point is the start, nudged off any bound. Its derivatives are needed next.
            point = problem.evaluate(x, iterate is None)
            if isinstance(point, Failure):
                if iterate is None:
                    raise _NoDerivatives(point)
                return np.full(problem.start.residuals.size, np.nan)  # SciPy then shortens its step
            return point.residuals

        def jacobian(x: Array) -> Array:
            nonlocal iterate
            point = problem.evaluate(x, True)
            if isinstance(point, Failure):
                raise _NoDerivatives(point)
            if iterate is not None:
                problem.accept(point)
            iterate = point
            return point.jacobian

        try:
            least_squares(
                residuals,
                problem.start.x,
                jacobian,
                (problem.lower, problem.upper),
                ftol=self.options.ftol,
                xtol=self.options.xtol,
                gtol=None,  # an absolute test, which would depend on the units of the data
                max_nfev=100 * self.options.max_iterations,
            )
        except _NoDerivatives as error:
            return Solution(iterate or problem.start, Stop.FAILED, f"An evaluation failed: {error}")
        return Solution(iterate or problem.start, Stop.CONVERGED)
