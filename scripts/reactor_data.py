"""Write the simulated data of the built-in reactor problems.

    python scripts/reactor_data.py

They come from a grid four times as fine as the fit's, so that a fit cannot profit from sharing its error.
"""

from itertools import product
from pathlib import Path

import numpy as np

import fieldfit

FOLDER = Path(__file__).resolve().parents[1] / "src" / "fieldfit" / "problems" / "reactor"
SEED = 2005
FINE = {"discretizer": {"points": [121, 61]}, "integrator": {"rtol": 1e-7, "atol": 1e-10}}


def write(name, truth, times, sensors, sigma=0.0, relative_sigma=0.0):
    """`sensors` has each observable's positions (z, r)."""
    rows = [(t, z, r, observable) for t in times for observable in sensors for z, r in sensors[observable]]
    columns = dict(zip(("t", "z", "r", "observable"), map(list, zip(*rows, strict=True)), strict=True))
    layout = columns | {"value": [1.0] * len(rows)}
    found = fieldfit.simulate(f"reactor/{name}", parameters=truth, data=layout, numerical_error=False, **FINE)
    exact = {
        (t, z, r, observable): value
        for observable, at in found.positions.items()
        for t, values in zip(found.times, found.observables[observable], strict=True)
        for z, r, value in zip(at["z"], at["r"], values, strict=True)
    }
    noise = np.random.default_rng(SEED).standard_normal(len(rows))
    lines = [
        f"{','.join(map(str, row))},{exact[row] + (sigma + relative_sigma * exact[row]) * error:.5g}\n"
        for row, error in zip(rows, noise, strict=True)
    ]
    (FOLDER / f"{name}.csv").write_text("t,z,r,observable,value\n" + "".join(lines))


def main():
    bed = list(product([0.025, 0.065, 0.105, 0.145], [0, 0.02, 0.03, 0.035, 0.038]))
    write(
        "heat",
        {"lambda_r": 0.8, "alpha_w": 100, "delta": 0.004},
        range(1200, 14401, 1200),
        {"T": bed, "T_wall": [(z, 0.04) for z in (0.025, 0.085, 0.145)]},
        sigma=0.5,
    )
    radii = [0, 0.015, 0.03, 0.045, 0.055]
    write(
        "co_oxidation",
        {"lambda_r": 0.8, "lambda_z": 0.18, "D_r": 1e-3, "D_z": 5e-6},
        range(360, 3601, 360),
        {
            "T": list(product([0.009, 0.017, 0.025, 0.037, 0.051], radii)),
            "CO": list(product([0.005, 0.013, 0.021, 0.033, 0.047], radii)),
        },
        relative_sigma=0.02,
    )


if __name__ == "__main__":
    main()
