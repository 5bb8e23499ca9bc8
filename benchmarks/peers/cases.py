"""The test problems as ODEs, on exactly the finite volumes that fieldfit's `fv` makes of them.

The formulas take `m`, a namespace of array operations, so that every tool can evaluate them its own way.
"""

from dataclasses import dataclass

import numpy as np

RTOL, ATOL = 1e-6, 1e-8


@dataclass
class Case:
    """Two fields on `n` nodes. Predictions go by field, then by probe, then by time."""

    n: int

    def __post_init__(self):
        self.x, self.h = np.linspace(0, self.length, self.n, retstep=True)
        self.widths = self.h * np.r_[0.5, np.ones(self.n - 2), 0.5]
        self.probed = [(field, round(x / self.h)) for field in self.observed for x in self.probes]

    def spans(self):
        """The smooth stretches: beginning, output times, and whether it rains."""
        for begin, end in zip(self.breaks, self.breaks[1:], strict=False):
            yield begin, self.times[(begin < self.times) & (self.times <= end)], float(begin == 0)


class Soil(Case):
    length, observed, probes, stiff = 20, [1], [2, 7, 12, 17], True
    times, breaks = np.arange(1.0, 12), [0.0, 6.0, 11.0]
    true, start = np.array([10, 5, 0.2, 1]), np.array([17, 2, 0.1, 0.5])
    lower, upper = np.full(4, 1e-6), np.full(4, np.inf)

    def initial(self, m, p):
        return m.full(-670.0), m.full(0.0)

    def rates(self, m, psi, c, p, raining):
        suction = -0.0102 * psi
        power = suction**1.2
        saturation = (1 + power) ** (-1 / 6)
        theta, pores = 0.05 + 0.35 * saturation, power / suction * saturation
        conductivity = 10 * m.sqrt(saturation) * (1 - pores) * (1 - pores)
        dispersion = 0.0046 * m.exp(p[0] * theta) + theta * p[1]
        water = m.mean(conductivity) * (1 - m.slope(psi))
        solute = water * m.mean(c) - m.mean(dispersion) * m.slope(c)
        wetting = m.inflow(0.2 * raining, water, m.last(conductivity))
        gain = m.inflow(2 * raining, solute, m.last(conductivity) * m.last(c))
        return wetting * (1 + power) / (0.000714 * pores), (gain - c * wetting) / theta - p[2] * c / (
            c + p[3]
        )


class Brusselator(Case):
    length, observed, probes, stiff = 1, [0, 1], [0.2, 0.4, 0.6, 0.8, 1], False
    times, breaks = np.arange(1.0, 13), [0.0, 12.0]
    true, start = np.array([4.4, 3.4, 20]), np.array([3.0, 3, 10])
    lower, upper = np.array([0.0, 0, 1]), np.array([10.0, 10, 100])

    def initial(self, m, p):
        return m.full(0.5), 1 + 5 * m.x + 0.25 * (m.tanh(p[2] * (1 - m.x)) - m.tanh(p[2] * m.x))

    def rates(self, m, u, v, p, raining):
        du, dv = (m.inflow(0.0, -0.002 * m.slope(w), 0.0) for w in (u, v))
        reaction = u * u * v
        return du + reaction - p[0] * u + 1, dv - reaction + p[1] * u


CASES = {"soil-961": (Soil, 961), "soil-41": (Soil, 41), "brusselator-21": (Brusselator, 21)}


def make(name):
    kind, points = CASES[name]
    return kind(points)


class Slices:
    """The operations, for a library whose arrays can be sliced. `join` puts three parts end to end."""

    def __init__(self, case, library, join):
        self.case, self.x, self.join = case, case.x, join
        self.sqrt, self.exp, self.tanh = library.sqrt, library.exp, library.tanh

    def full(self, value):
        return np.full(self.case.n, value)

    def mean(self, v):
        return 0.5 * (v[:-1] + v[1:])

    def slope(self, v):
        return (v[1:] - v[:-1]) / self.case.h

    def last(self, v):
        return v[-1]

    def inflow(self, first, inner, last):
        fluxes = self.join(first, inner, last)
        return (fluxes[:-1] - fluxes[1:]) / self.case.widths
