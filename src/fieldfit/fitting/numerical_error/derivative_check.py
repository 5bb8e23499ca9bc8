"""Whether the derivatives at an estimate are right, where an equation may jump.

The variational equations see each side of a switch, but not that its moment moves with the parameters. That
is harmless if the equation is continuous there, which its text cannot tell. So the Jacobian is compared with
a central difference along one mixture of the parameters.
"""

import copy
from collections.abc import Iterator

import numpy as np

from fieldfit.base.failure import Failure
from fieldfit.base.findings import Code, CodedWarning, has_code
from fieldfit.fitting.objective import Objective
from fieldfit.model.model import Model
from fieldfit.optimize.algebra import norm
from fieldfit.optimize.estimation import Estimation
from fieldfit.symbolic.calculus import is_affine
from fieldfit.symbolic.expression import TIME, Expr, walk

_TOLERATED = 0.05  # of the change in the residuals
_NOISE_FACTOR = 30  # integration errors add up to many times the tolerance


def jump_warnings(objective: Objective, result: Estimation) -> list[CodedWarning]:
    """It takes two simulations, and none if no equation has a switch that is left to the integrator."""
    keys = dict.fromkeys(key for part in objective.parts for key in _switching(part.experiment.model))
    if not keys or has_code(result.warnings, Code.UNSTABLE_MODEL) or not (miss := _miss(objective, result)):
        return []
    return [
        CodedWarning(
            Code.WRONG_DERIVATIVES,
            f"The derivatives are wrong by {miss:.0%}, so the estimates and their errors cannot be trusted. "
            f"An equation probably jumps at a condition: see {', '.join(keys)}. Smooth the jump, "
            'as with tanh, or set sensitivity = "finite-difference".',
            keys,
        )
    ]


def _switching(model: Model) -> Iterator[str]:
    for unknown in (*model.fields.values(), *model.states.values()):
        at_interfaces = (condition for each in unknown.interface.values() for condition in each)
        for equation in (unknown.equation, *unknown.boundary.values(), *at_interfaces):
            if any(map(_is_unlocated_switch, walk([equation.residual]))):
                yield equation.key


def _is_unlocated_switch(e: Expr) -> bool:
    if e.op not in ("lt", "le", "sign") and (e.op != "table" or e.value.coefficients[:, 1:].any()):
        return False
    return e.has("field", "state") or (
        e.has("coordinate") and not all(is_affine(arg, [TIME]) for arg in e.args)
    )


def _miss(objective: Objective, result: Estimation) -> float:
    """The relative error of the derivative, or 0 if it is small or cannot be told."""
    if result.jacobian is None or result.residuals is None:
        return 0.0
    parameters = [objective.problem.parameters[name] for name in objective.free]
    values = np.array([result.values[p.name] for p in parameters])
    room = np.array(
        [min(value - p.lower, p.upper - value) for value, p in zip(values, parameters, strict=True)]
    )
    mixture = np.cos(1 + 2.4 * np.arange(len(values)))  # without a pattern, so that no two parameters cancel
    mixture = np.copysign(0.5 + np.abs(mixture), mixture)
    step = min(objective.integrator.rtol**0.5, 0.01) * np.abs(values) * mixture
    step[np.abs(step) > room] = 0.0
    probe = copy.copy(objective)  # the objective's last point stays the estimate
    ahead, behind = probe(values + step, False), probe(values - step, False)
    if isinstance(ahead, Failure) or isinstance(behind, Failure):
        return 0.0
    actual, predicted = (ahead.residuals - behind.residuals) / 2, result.jacobian @ step
    bend = norm(ahead.residuals + behind.residuals - 2 * result.residuals)
    miss, size = norm(actual - predicted), max(norm(actual), norm(predicted))
    allowed = (_TOLERATED + 10 * objective.accuracy) * size + bend + _NOISE_FACTOR * ahead.noise
    return miss / size if miss > allowed else 0.0
