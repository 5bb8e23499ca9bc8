"""Whether the factors of Newton's matrix still fit the system.

With old factors A and the present matrix B, a correction is A⁻¹ B times what it should be. Where stiffness
has faded, as in a reaction that freezes on cooling, it is far too small and passes for convergence. The rate
of convergence does not show that, since in a norm the other unknowns hide it. So A⁻¹ B is applied to a
probe, and must leave every entry of it nearly as it was.
"""

from fieldfit.core import Array, compiled

_CHANGE = 0.3  # in tolerances. The probe's entries are 0.5 to 1.4 of them, and their mean is 0.46
_GOLDEN = 0.6180339887498949


@compiled.lean
def is_stale(machine: int, shift: float, weights: Array, probe: Array, image: Array) -> bool:
    """Compare the factors, which have this shift, with the last linearization. Two arrays are overwritten."""
    share = 0.0
    for i in range(len(weights)):
        share += _GOLDEN - (share + _GOLDEN >= 1)  # without a pattern, so that it holds every mode
        entry = 0.4 + share if share > 0.35 else -0.5 - share
        probe[i], image[i] = entry / weights[i] if weights[i] else 0.0, 0.0
    compiled.add_jacobian_times(machine, 1.0, probe, image, compiled.word(1))
    compiled.add_mass_times(machine, shift, probe, image, compiled.word(1))
    compiled.solve(machine, image, compiled.word(1))
    fits = True
    for i in range(len(weights)):
        fits &= abs(image[i] - probe[i]) * weights[i] <= _CHANGE
    return not fits
