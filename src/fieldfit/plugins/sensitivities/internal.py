"""Internal numerical differentiation: the derivative of the steps that the integrator actually took.

With step sizes and orders held, the computed solution is a smooth function of the parameters, and its
derivative needs only the matrices that the steps have factorized already. Each integrator that declares
the capability differentiates its own formulas. See Dienes (2000), sections 3.1 to 3.3.
"""

from fieldfit.core import Array, Failure, Integrator, Prediction, Simulation


class Internal:
    def __init__(self, options: object) -> None:
        pass

    def predict(
        self, simulation: Simulation, integrator: Integrator, parameters: Array, directions: Array
    ) -> Prediction | Failure:
        return simulation.run(integrator, parameters, directions)

    def accuracy(self, integrator: Integrator) -> float:
        return 10 * integrator.rtol
