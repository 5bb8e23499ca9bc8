"""One experiment of a fit, and one prediction with its derivatives."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.failure import Failure
from fieldfit.base.parameters import typical_size
from fieldfit.fitting.measured import measured
from fieldfit.fitting.method import Method
from fieldfit.model.model import Constraint, Observable
from fieldfit.model.problem import Experiment
from fieldfit.simulation.integrator import Integrator
from fieldfit.simulation.prediction import Prediction
from fieldfit.simulation.provider import SensitivityProvider
from fieldfit.simulation.readout import Request
from fieldfit.simulation.simulation import Simulation


def typical_sizes(simulation: Simulation, values: Array) -> Array:
    """A size for each parameter that is not zero, to scale its sensitivities by."""
    starts = np.array([typical_size(p) for p in simulation.parameters])
    return np.where(values != 0, np.maximum(np.abs(values), 1e-6 * starts), starts)


def predict(
    simulation: Simulation, integrator: Integrator, provider: SensitivityProvider | None, values: Array
) -> Prediction | Failure:
    """One simulation. With a provider, it has the derivatives by each free parameter."""
    if provider is None or not len(values):
        return simulation.run(integrator, values)
    sizes = typical_sizes(simulation, values)
    prediction = provider.predict(simulation, integrator, values, np.diag(sizes))
    return (
        prediction
        if isinstance(prediction, Failure)
        else replace(prediction, derivatives=prediction.derivatives / sizes)
    )


class ExperimentResiduals:
    """One experiment. Its simulation returns the measured values first, then the constraints."""

    def __init__(
        self, experiment: Experiment, method: Method, free: Sequence[str], constraints: Sequence[Constraint]
    ) -> None:
        self.experiment, self.measured = experiment, measured(experiment)
        model, requests = self.measured.model, dict(self.measured.requests)
        requests |= {c.key: Request(np.array(c.times or [model.t_start])) for c in constraints}
        model = replace(
            model,
            observables={**model.observables, **{c.key: Observable(c.value, c.key) for c in constraints}},
        )
        self.simulation = method.create_simulation(model, requests)
        self.columns = [free.index(experiment.parameter_names[name]) for name in model.free]
        self.is_equality = [c.equality for c in constraints for _ in c.times or [0]]

    def widened(self, prediction: Prediction, parameters: int) -> Prediction:
        """With a column of derivatives for each free parameter of the whole problem."""
        jacobian = np.zeros((len(prediction.values), parameters))
        jacobian[:, self.columns] = prediction.derivatives
        return replace(prediction, derivatives=jacobian)

    def name_experiment(self, failure: Failure) -> Failure:
        """The failure, with the name of the experiment if it has one."""
        name = self.experiment.name
        return replace(failure, message=f"in the experiment '{name}', {failure.message}") if name else failure
