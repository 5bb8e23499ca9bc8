"""Conservative finite volumes of second order, with central fluxes. `staggered` explains the scheme."""

from fieldfit.core import Discretization, Model, make_patches
from fieldfit.plugins.discretizers import CentralOptions
from fieldfit.plugins.discretizers.central import assemble_central
from fieldfit.plugins.discretizers.staggered import StaggeredScheme


class FiniteVolumes:
    def __init__(self, options: CentralOptions) -> None:
        self.options = options

    def discretize(self, model: Model) -> Discretization:
        patches = make_patches(model, self.options.points, self.options.grading)
        return assemble_central(StaggeredScheme(model, patches), self.options)
