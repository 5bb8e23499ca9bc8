"""The options that the two central discretizers share."""

from fieldfit.core import Discretization, Scheme, assemble
from fieldfit.plugins.discretizers import CentralOptions


def assemble_central(scheme: Scheme, options: CentralOptions) -> Discretization:
    # A monotone cubic has second order at an extremum, which would spoil a wider stencil.
    suits = len(scheme.model.coordinates) > 1 and scheme.interpolation_points < 5
    scheme.monotone = options.interpolation == "monotone" if options.interpolation else suits
    return assemble(scheme, artificial_diffusion=float(options.artificial_diffusion))
