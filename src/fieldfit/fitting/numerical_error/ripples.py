"""Leaving a minimum that only the grid has made.

A front that passes one node after the other puts ripples into the residual, and each has a minimum. The
second opinion has other ripples, so it points along the trend.
"""

import copy

import numpy as np

from fieldfit.base.failure import Failure
from fieldfit.fitting.objective import Objective
from fieldfit.fitting.replay import replays
from fieldfit.optimize.estimation import Estimation

_MULTIPLES = (1, 2, 4)  # of the numerical error


def beyond_ripple(objective: Objective, checked: Estimation) -> dict[str, float] | None:
    """A point on the same grid that is better than the estimate by more than one measurement's share."""
    check = checked.numerical_check
    if not (check and check.too_large and _is_plain_least_squares(objective)):
        return None
    parameters, probe = [objective.problem.parameters[name] for name in objective.free], copy.copy(objective)
    values = np.array([checked.values[p.name] for p in parameters])
    errors = np.array([sum(source.errors.get(p.name, 0.0) for source in check.sources) for p in parameters])
    lower, upper = [p.lower for p in parameters], [p.upper for p in parameters]
    least, best = checked.residual * (1 - 1 / max(checked.degrees_of_freedom, 2)), None
    for multiple in _MULTIPLES:
        found = probe(point := (values - multiple * errors).clip(lower, upper), False)
        squares = np.inf if isinstance(found, Failure) else float(found.residuals @ found.residuals)
        if squares < least:
            least, best = squares, checked.values | dict(zip(objective.free, point.tolist(), strict=True))
    return best


def _is_plain_least_squares(objective: Objective) -> bool:
    """Only then does one simulation tell which of two points is better."""
    constrained = objective.equalities + objective.inequalities
    priors = any(p.prior for p in objective.problem.parameters.values())
    return not (constrained or priors or objective.loss or objective.method.shooting or replays(objective))
