"""Whether the derivatives at an estimate are right, where a jump may not have been located.

The variational equations see each side of a switch, but not that its place moves with the parameters. Most
switches are located or resolved within the cell. A few are not, and a stranger's discretizer may resolve
none. So the Jacobian is compared with a central difference along one mixture of the parameters.
"""

from collections.abc import Iterator

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.failure import Failure
from fieldfit.base.findings import Code, CodedWarning
from fieldfit.fitting.method import Method
from fieldfit.model.model import depends_on_position
from fieldfit.model.rewriting import equations_of
from fieldfit.optimize.algebra import norm
from fieldfit.simulation.simulation import Simulation
from fieldfit.symbolic.calculus import is_affine
from fieldfit.symbolic.comparisons import COMPARISONS
from fieldfit.symbolic.expression import TIME, Expr, walk
from fieldfit.symbolic.piecewise import is_step_table

_TOLERATED = 0.05  # of the change in the residuals
_NOISE_FACTOR = 30  # integration errors add up to many times the tolerance


def jump_warnings(simulation: Simulation, method: Method, values: Array) -> list[CodedWarning]:
    """At these values of the free parameters. It takes three simulations, and none without such a switch."""
    keys = dict.fromkeys(unlocated_switches(simulation))
    if not (keys and len(values) and (miss := _miss(simulation, method, values))):
        return []
    return [
        CodedWarning(
            Code.WRONG_DERIVATIVES,
            f"The derivatives are wrong by {miss:.0%}, so what rests on them, such as standard errors, "
            f"cannot be trusted. An expression probably jumps: see {', '.join(keys)}. Smooth the jump, as "
            "with tanh, "
            'or set sensitivity = "finite-difference".',
            keys,
        )
    ]


def unlocated_switches(simulation: Simulation) -> Iterator[str]:
    """The keys of the expressions that have a switch which is no break point."""
    if simulation.dynamics:
        model = simulation.dynamics.prepared.model
        written = [(e.key, e.residual) for e in equations_of(model)]
        written += [
            (o.key, o.value) for o in model.observables.values() if o.average or o.value.has("integral")
        ]
        yield from (key for key, e in written if any(map(_is_unlocated_switch, walk([e]))))


def _is_unlocated_switch(e: Expr) -> bool:
    if e.op == "atan2" or is_step_table(e):
        return e.has("field", "state")
    return e.op in (*COMPARISONS, "floor") and (
        depends_on_position(e) and (e.has("field") or not all(is_affine(arg, [TIME]) for arg in e.args))
    )


def _miss(simulation: Simulation, method: Method, values: Array) -> float:
    """The largest relative error of an observable's derivative, or 0 if all are small or cannot be told."""
    integrator, provider = method.create_integrator(), method.sensitivity.create()
    room = np.array(
        [min(v - p.lower, p.upper - v) for v, p in zip(values, simulation.parameters, strict=True)]
    )
    mixture = np.cos(1 + 2.4 * np.arange(len(values)))  # without a pattern, so that no two parameters cancel
    share = min(integrator.rtol**0.5, 0.01)
    step = share * np.abs(values) * np.copysign(0.5 + np.abs(mixture), mixture)
    step[np.abs(step) > room] = 0.0
    ahead, behind = simulation.run(integrator, values + step), simulation.run(integrator, values - step)
    here = provider.predict(simulation, integrator, values, step[:, None] / share)
    if isinstance(ahead, Failure) or isinstance(behind, Failure) or isinstance(here, Failure):
        return 0.0
    assert ahead.noise is not None
    actual, predicted = (ahead.values - behind.values) / 2, share * here.derivatives[:, 0]
    bend, worst = ahead.values + behind.values - 2 * here.values, 0.0
    for rows in simulation.slices.values():
        miss, size = norm((actual - predicted)[rows]), max(norm(actual[rows]), norm(predicted[rows]))
        noise = norm(ahead.noise[rows] + integrator.rtol * np.abs(here.values[rows]))
        allowed = (_TOLERATED + 10 * provider.accuracy(integrator)) * size + norm(bend[rows])
        worst = max(worst, miss / size) if miss > allowed + _NOISE_FACTOR * noise else worst
    return worst
