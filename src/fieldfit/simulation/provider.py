"""What a fit calls on a sensitivity provider. `fieldfit.core.sensitivity` states the contract."""

from typing import Protocol

from fieldfit.base.arrays import Array
from fieldfit.base.failure import Failure
from fieldfit.optimize.products import Products
from fieldfit.simulation.integrator import Integrator
from fieldfit.simulation.prediction import Prediction
from fieldfit.simulation.simulation import Simulation


class SensitivityProvider(Protocol):
    def predict(
        self, simulation: Simulation, integrator: Integrator, parameters: Array, directions: Array
    ) -> Prediction | Failure: ...

    def accuracy(self, integrator: Integrator) -> float: ...


class ProductProvider(Protocol):
    def products(
        self, simulation: Simulation, integrator: Integrator, parameters: Array, sizes: Array
    ) -> tuple[Prediction, Products] | Failure: ...
