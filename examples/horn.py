"""Fit the shape of a corrugated horn antenna to the waves that should leave it.

    python examples/horn.py

After section 4.8 of Schittkowski, Data fitting in partial differential algebraic equations. The horn is a row
of circular waveguides, ridges and slots in turn. In each, the field is a sum of the modes TE(1,p) and
TM(1,p). A mode with the incident amplitude a, the outgoing amplitude b and the impedance Z has the voltage
U = √Z (a + b) and the current I = (a - b)/√Z. At a step from a narrow guide 1 to a wide guide 2, the
tangential fields match if

    U2 = X U1,    I1 = -Xᵀ I2,

where X holds the overlaps of the modes. That gives the step's scattering matrix, and the horn's is the
cascade of them all. No wave returns from the aperture.

Lengths are in wavelengths. We chose the dimensions. The target is simulated, with more modes and with noise.
"""

from dataclasses import dataclass
from functools import cache, reduce
from itertools import pairwise

import numpy as np
from scipy.special import j0, j1, jn_zeros, jnp_zeros

import fieldfit

WAVENUMBER = 2 * np.pi
FEED_RADIUS = 0.45
SLOTS, PITCH = 15, 0.25
MODES = 20  # of each kind
TRUTH = {"cone_slope": 0.27, "end_slope": 0.1, "first_depth": 0.42, "depth": 0.27}
START = {"cone_slope": 0.26, "end_slope": 0.15, "first_depth": 0.45, "depth": 0.25}
BOUNDS = {"cone_slope": (0.2, 0.35), "end_slope": (0, 0.3), "first_depth": (0.3, 0.5), "depth": (0.2, 0.35)}
RADIATED = 4  # TE11, TM11, TE12 and TM12 propagate at the aperture
NOISE = 0.003
RETURN_WEIGHT = 0.01  # the paper's μ


@dataclass(frozen=True)
class Scattering:
    """(b1, b2) = [[s11, s12], [s21, s22]] (a1, a2), with port 1 towards the feed."""

    s11: np.ndarray
    s12: np.ndarray
    s21: np.ndarray
    s22: np.ndarray

    def reversed(self):
        return Scattering(self.s22, self.s21, self.s12, self.s11)

    def extended(self, phases):
        """With a length of guide at port 2, which multiplies each mode by its entry of `phases`."""
        column = phases[:, None]
        return Scattering(self.s11, self.s12 * phases, column * self.s21, column * self.s22 * phases)

    def then(self, other):
        """Redheffer's star product, which sums the echoes between the two."""
        echoes = np.linalg.inv(np.eye(len(self.s22)) - self.s22 @ other.s11)
        from_left, from_right = echoes @ self.s21, echoes @ self.s22 @ other.s12
        return Scattering(
            self.s11 + self.s12 @ other.s11 @ from_left,
            self.s12 @ (other.s12 + other.s11 @ from_right),
            other.s21 @ from_left,
            other.s22 + other.s21 @ from_right,
        )


@cache
def cutoffs(modes):
    """The cutoff wavenumbers in a guide of radius 1. They rise, with TE and TM in turn."""
    return np.column_stack([jnp_zeros(1, modes), jn_zeros(1, modes)]).ravel()


def electric_fields(radii, modes):
    """The modes' radial and azimuthal parts in a guide of radius 1, less their factors sin φ and cos φ."""
    cutoff, is_te = cutoffs(modes)[:, None], (np.arange(2 * modes) % 2 == 0)[:, None]
    x = cutoff * radii
    quotient, slope = j1(x) / x, j0(x) - j1(x) / x
    norm = np.where(is_te, np.sqrt(1 - cutoff**-2) * j1(cutoff), j0(cutoff)) / np.sqrt(2)
    return np.array([np.where(is_te, quotient, slope), np.where(is_te, slope, quotient)]) / norm


@cache
def quadrature(modes):
    """Gauss points on the narrow guide, and its modes there times the weights."""
    points, weights = np.polynomial.legendre.leggauss(3 * modes + 10)
    radii = (points + 1) / 2
    return radii, electric_fields(radii, modes) * radii * weights / 2


def overlaps(ratio, modes):
    """X, for a narrow guide with `ratio` times the radius of the wide one."""
    radii, narrow = quadrature(modes)
    return ratio * (electric_fields(ratio * radii, modes) @ narrow.transpose(0, 2, 1)).sum(axis=0)


def axial_wavenumbers(radius, modes):
    """β in exp(-iβz). A mode below its cutoff decays."""
    return np.sqrt(WAVENUMBER**2 - (cutoffs(modes) / radius) ** 2 + 0j).conj()


def root_impedances(radius, modes):
    return np.sqrt(axial_wavenumbers(radius, modes) / WAVENUMBER) ** np.tile([-1, 1], modes)


def step(left, right, modes):
    """The junction of two guides with these radii."""
    if left > right:
        return step(right, left, modes).reversed()
    m = overlaps(left / right, modes) * root_impedances(left, modes) / root_impedances(right, modes)[:, None]
    identity = np.eye(2 * modes)
    passing = 2 * np.linalg.inv(identity + m.T @ m)
    return Scattering(passing - identity, passing @ m.T, m @ passing, m @ passing @ m.T - identity)


def cascade(radii, length, modes):
    """Guides in a row. Each has this `length`, but for the first, at whose end port 1 lies."""
    parts = (
        step(left, right, modes).extended(np.exp(-1j * length * axial_wavenumbers(right, modes)))
        for left, right in pairwise(radii)
    )
    return reduce(Scattering.then, parts)


def wall(shape):
    """The radii of the feed, and of each slot and ridge.

    The ridges follow a parabola in the first third, a cone in the second, and a parabola in the last. The
    slots reach their final depth within the first third.
    """
    thirds = 3 * (np.arange(SLOTS) + 0.5) / SLOTS
    slopes = np.interp(thirds, range(4), [0, shape["cone_slope"], shape["cone_slope"], shape["end_slope"]])
    ridges = FEED_RADIUS + PITCH * slopes.cumsum()
    depths = shape["depth"] + (shape["first_depth"] - shape["depth"]) * (1 - thirds).clip(0) ** 2
    return np.append(FEED_RADIUS, np.column_stack([ridges + depths, ridges]))


def response(shape, modes=MODES):
    """The amplitudes that leave the aperture, and the one reflected, when TE11 is fed in."""
    horn = cascade(wall(shape), PITCH / 2, modes)
    return horn.s21[:RADIATED, 0], horn.s11[0, 0]


def fit_horn():
    noise = np.random.default_rng(0).normal(0, NOISE, (RADIATED, 2)) @ [1, 1j]
    target = response(TRUTH, 2 * MODES)[0] + noise

    def residuals(shape):
        radiated, reflected = response(shape)
        return np.append(radiated - target, np.sqrt(RETURN_WEIGHT) * reflected) / NOISE

    return fieldfit.least_squares(residuals, START, bounds=BOUNDS, sigma_known=True)


if __name__ == "__main__":
    result = fit_horn()
    print(result.status, *result.warnings, sep="\n")
    for name, found in result.parameters.items():
        print(f"{name:12} {found.value:.4f} ± {found.std_error:.4f}   (simulated at {TRUTH[name]})")
    print(f"return loss  {-20 * np.log10(abs(response(result.values)[1])):.1f} dB")
