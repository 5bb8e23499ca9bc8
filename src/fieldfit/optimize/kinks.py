"""A minimum on a kink of the sum of squares, as where an event falls on the time of a measurement.

No gradient vanishes there, but a blend of those on the two sides does (Clarke, Optimization and Nonsmooth
Analysis, 1983). Solvers creep along a kink, so what remains to be gained is held against the scatter of the
data: the point must be within a tenth of a standard error of the minimum.
"""

from dataclasses import replace

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.failure import Failure
from fieldfit.optimize.linear_model import LinearModel
from fieldfit.optimize.point import Point
from fieldfit.optimize.scaled_problem import ScaledProblem
from fieldfit.optimize.stationarity import REACH

_HALVINGS = 14
_NEGLIGIBLE = 0.01  # of the mean squared residual


def is_minimum_on_kink(problem: ScaledProblem, point: Point) -> bool:
    """For a feasible point that has derivatives and is not stationary. It costs one more Jacobian."""
    unit = np.maximum(problem.scaling.magnitudes(point.x), 1.0)
    negligible = _NEGLIGIBLE * point.cost / len(point.residuals)

    def step(jacobian: Array) -> tuple[Array, float]:
        """With the reduction that it promises."""
        blended = replace(point, derivatives=(jacobian, point.constraint_jacobian))
        model = LinearModel.at(problem, blended, unit)
        d = model.step(REACH).d
        return d * unit, model.gain(d)

    forth, promised = step(point.jacobian)
    if not promised > 0:
        return False
    found = problem.lookup(point.x + min(0.1, 0.2 * negligible / promised) * forth, True)
    if isinstance(found, Failure) or found[0].cost < point.cost - point.cost_noise:
        return False
    change = found[0].jacobian - point.jacobian
    if not point.residuals @ found[0].jacobian @ forth > 0:  # no kink has been passed
        return False
    share = 0.5
    for halving in range(2, _HALVINGS):  # towards the blend whose step runs along the kink
        along, promised = step(point.jacobian + share * change)
        if promised <= negligible:
            return True
        share += np.sign(point.residuals @ change @ along) / 2**halving
    return False
