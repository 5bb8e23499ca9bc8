"""SciPy's trust-region reflective method (Branch, Coleman and Li 1999): the baseline."""

import numpy as np
from scipy.optimize import least_squares

from fieldfit.core import Array, Failure, Point, Solution, SolverProblem, Stop
from fieldfit.plugins.solvers import TrfOptions


class _End(Exception):
    """Leaves SciPy's loop where it cannot go on. The arguments are a `Stop` and a message."""


class ScipyTrf:
    def __init__(self, options: TrfOptions) -> None:
        self.options = options

    def solve(self, problem: SolverProblem) -> Solution:
        iterate: Point | None = None

        def residuals(x: Array) -> Array:
            # The first point is the start, nudged off any bound. Its derivatives are needed next.
            point = problem.evaluate(x, iterate is None)
            if isinstance(point, Failure):
                if iterate is None:
                    raise _End(Stop.FAILED, f"An evaluation failed: {point}")
                return np.full(problem.start.residuals.size, np.nan)  # SciPy then shortens its step
            return point.residuals

        def jacobian(x: Array) -> Array:
            nonlocal iterate
            point = problem.evaluate(x, True)
            if isinstance(point, Failure):
                raise _End(Stop.FAILED, f"An evaluation failed: {point}")
            if iterate is not None:
                problem.accept(point)
            iterate = point
            if not (point.residuals @ point.jacobian).any():
                raise _End(Stop.CONVERGED, "")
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
        except _End as end:
            return Solution(iterate or problem.start, *end.args)
        return Solution(iterate or problem.start, Stop.CONVERGED)
