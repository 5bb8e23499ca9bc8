"""Conservative finite volumes of second order, with central fluxes. `staggered` explains the scheme."""

from fieldfit.core import Discretization, Model, assemble, make_patches
from fieldfit.plugins.discretizers import GridOptions
from fieldfit.plugins.discretizers.staggered import StaggeredScheme


class FiniteVolumes:
    def __init__(self, options: GridOptions) -> None:
        self.options = options

    def discretize(self, model: Model) -> Discretization:
        return assemble(
            StaggeredScheme(model, make_patches(model, self.options.points, self.options.grading))
        )
