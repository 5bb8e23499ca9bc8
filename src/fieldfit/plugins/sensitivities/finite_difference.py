"""External numerical differentiation: difference quotients of whole simulations, taken as a black box.

A simulation has an error of about rtol that is no smooth function of the parameters, since the integrator
chooses other steps for each. A quotient of order q with the relative step h is then wrong by about
h^q + rtol / h, which is least for h = rtol^(1 / (q + 1)). Next to a bound, or where a simulation fails,
the points are taken on the other side, with the same order. This is the approach of Schittkowski,
Parameter estimation in one-dimensional time-dependent partial differential equations (1997).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from fieldfit.core import Array, Failure, Integrator, Prediction, Simulation
from fieldfit.plugins.sensitivities import DifferenceOptions

# The points beside the centre in units of the step, best first.
_STENCILS: dict[str, list[tuple[int, ...]]] = {
    "forward": [(1,), (-1,)],
    "central": [(1, -1), (1, 2), (-1, -2)],
}
_ROUNDING = 1e-15


class FiniteDifference:
    def __init__(self, options: DifferenceOptions) -> None:
        self._stencils, self._given_step = _STENCILS[options.scheme], options.step
        self._order = len(self._stencils[0])

    def predict(
        self, simulation: Simulation, integrator: Integrator, parameters: Array, directions: Array
    ) -> Prediction | Failure:
        centre = simulation.run(integrator, parameters)
        if isinstance(centre, Failure):
            return centre
        step = self._step(integrator.rtol if simulation.unknowns else _ROUNDING)
        derivatives = np.zeros((len(centre.values), directions.shape[1]))
        # One parameter at a time: at a corner of the bounds, a mixed direction has no room either way.
        for index in np.flatnonzero(directions.any(axis=1)).tolist():
            parameter, value = simulation.parameters[index], parameters[index]

            def run(offset: float, index: int = index) -> Prediction | Failure:
                moved, bounds = parameters.copy(), simulation.parameters[index]
                moved[index] = min(max(moved[index] + offset, bounds.lower), bounds.upper)
                return simulation.run(integrator, moved)

            room = (value - parameter.lower, parameter.upper - value)
            h = min(step * np.abs(directions[index]).max(), max(room) / self._order)
            slope = self._quotient(cache(run), centre.values, h, room)
            if isinstance(slope, Failure):
                return replace(
                    slope, message=f"for a difference quotient by {parameter.name}, {slope.message}"
                )
            derivatives += np.outer(slope, directions[index])
        return replace(centre, derivatives=derivatives)

    def accuracy(self, integrator: Integrator) -> float:
        step = self._step(integrator.rtol)
        return float(step**self._order + integrator.rtol / step)

    def _step(self, noise: float) -> float:
        return self._given_step or float(noise ** (1 / (self._order + 1)))

    def _quotient(
        self, run: Callable[[float], Prediction | Failure], centre: Array, h: float, room: tuple[float, float]
    ) -> Array | Failure:
        failure = Failure("the bounds leave no room. Widen them.")
        for stencil in self._stencils:
            if not all(-room[0] <= point * h <= room[1] for point in stencil):
                continue
            slope = np.zeros_like(centre)
            for point in stencil:
                result = run(point * h)
                if isinstance(result, Failure):
                    failure = result
                    break
                # The one-sided quotients, extrapolated to the step 0.
                weight = np.prod([other / (other - point) for other in stencil if other != point])
                slope += weight * (result.values - centre) / (point * h)
            else:
                return slope
        return failure
