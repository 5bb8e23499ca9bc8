"""Whether the derivatives at an estimate are right, where a jump may not have been located.

The variational equations see each side of a switch, but not that its place moves with the parameters. Most
switches are located or resolved within the cell. A few are not, and a stranger's discretizer may resolve
none. So the Jacobian is compared with a central difference along one mixture of the parameters.
"""

import copy
from collections.abc import Iterator

import numpy as np

from fieldfit.base.failure import Failure
from fieldfit.base.findings import Code, CodedWarning, has_code
from fieldfit.fitting.objective import Objective
from fieldfit.model.model import depends_on_position
from fieldfit.model.rewriting import equations_of
from fieldfit.optimize.algebra import norm
from fieldfit.optimize.estimation import Estimation
from fieldfit.simulation.simulation import Simulation
from fieldfit.symbolic.calculus import is_affine
from fieldfit.symbolic.comparisons import COMPARISONS
from fieldfit.symbolic.expression import TIME, Expr, walk

_TOLERATED = 0.05  # of the change in the residuals
_NOISE_FACTOR = 30  # integration errors add up to many times the tolerance


def jump_warnings(objective: Objective, result: Estimation) -> list[CodedWarning]:
    """It takes two simulations, and none if no equation has a switch that is left to the integrator."""
    keys = dict.fromkeys(key for part in objective.parts for key in _switching(part.simulation))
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


def _switching(simulation: Simulation) -> Iterator[str]:
    if simulation.dynamics:
        model = simulation.dynamics.prepared.model
        written = [(e.key, e.residual) for e in equations_of(model)]
        written += [
            (o.key, o.value) for o in model.observables.values() if o.average or o.value.has("integral")
        ]
        yield from (key for key, e in written if any(map(_is_unlocated_switch, walk([e]))))


def _is_unlocated_switch(e: Expr) -> bool:
    if e.op == "atan2" or (e.op == "table" and not e.value.coefficients[:, 1:].any()):
        return e.has("field", "state")
    return e.op in (*COMPARISONS, "floor") and (
        e.has("before", "after")
        or (depends_on_position(e) and (e.has("field") or not all(is_affine(arg, [TIME]) for arg in e.args)))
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
