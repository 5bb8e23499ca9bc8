"""The interface of sensitivity providers: derivatives of a simulation's outputs."""

from typing import Protocol

from fieldfit.base.arrays import Array
from fieldfit.base.failure import Failure
from fieldfit.optimize.products import Products
from fieldfit.simulation import provider
from fieldfit.simulation.integrator import Integrator
from fieldfit.simulation.prediction import Prediction
from fieldfit.simulation.simulation import Simulation


class SensitivityProvider(provider.SensitivityProvider, Protocol):
    """Made by `factory(options)`."""

    def predict(
        self, simulation: Simulation, integrator: Integrator, parameters: Array, directions: Array
    ) -> Prediction | Failure:
        """The outputs, and their derivatives along each column of `directions`.

        The length of a direction is a typical size of the parameters that it moves.
        """

    def accuracy(self, integrator: Integrator) -> float:
        """Roughly the relative error of those derivatives."""


class ProductProvider(SensitivityProvider, provider.ProductProvider, Protocol):
    """A provider with the capability `products`."""

    def products(
        self, simulation: Simulation, integrator: Integrator, parameters: Array, sizes: Array
    ) -> tuple[Prediction, Products] | Failure:
        """The outputs, and their Jacobian with respect to the parameters, whose typical `sizes` are given.

        The products must stay right while the simulation is run at other parameters in between.
        """
