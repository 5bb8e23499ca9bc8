"""Forward sensitivities: the variational equations, integrated together with the model.

The derivative s of the solution along a direction d of the parameters solves J s + M s' + P d = 0. The
integrator is handed the model and these equations as one system, so it needs to know nothing of
sensitivities, and it controls their error as it does the state's. See Dienes (2000), section 3.
"""

from fieldfit.core import (
    Array,
    Failure,
    Integrator,
    Prediction,
    Simulation,
    System,
    Task,
    Trajectory,
    VariationalSystem,
)


class _WithVariations:
    """Makes any integrator one that returns sensitivities."""

    def __init__(self, integrator: Integrator) -> None:
        self._integrator, self.rtol, self.atol = integrator, integrator.rtol, integrator.atol

    def integrate(self, system: System, task: Task) -> Trajectory | Failure:
        if not task.sensitivities.size:
            return self._integrator.integrate(system, task)
        variational = VariationalSystem(system)
        joined = variational.joined(task, self.atol)
        result = joined if isinstance(joined, Failure) else self._integrator.integrate(variational, joined)
        return result if isinstance(result, Failure) else variational.split(result)


class Forward:
    def __init__(self, options: object) -> None:
        pass

    def predict(
        self, simulation: Simulation, integrator: Integrator, parameters: Array, directions: Array
    ) -> Prediction | Failure:
        return simulation.run(_WithVariations(integrator), parameters, directions)

    def accuracy(self, integrator: Integrator) -> float:
        return 10 * integrator.rtol
