"""Write the simulated data of the industrial case studies.

    python scripts/application_data.py [NAME ...]

The paper prints no data. Ours come from a grid four times as fine as the fit's, so that a fit cannot profit
from sharing the grid's error. The noise is the `sigma` that each problem file states.
"""

import sys
import tomllib
from typing import Any

import numpy as np
from simulated_data import PROBLEMS, Truth, measured, write

SEED = 2004
MATERIAL = {"D_r": 1e-10, "P1": 40, "C2": 100, "T_r": 50}
TRUTHS = {
    "transdermal": {"D1s": 0.02, "D2s": 0.05, "D1m": 0.03, "D2m": 0.06, "Ps": 0.1, "Pm": 0.05, "Y0": 107},
    "groundwater": {"p_m": 10, "p_im": 5, "Dm": 200},
    "strip_mill": {"alpha_w": 1000, "alpha_a": 60},
    "drying": MATERIAL | {"M0": 1.2},
    "drying_experiments": MATERIAL | {"cool.M0": 1.2, "hot.M0": 1.6, "dry.M0": 0.8, "humid.M0": 1},
    "acetylene": {"methane": 0.14, "oxygen": 0.11},
    "channel": {"u1_mid": 0.8, "u1_end": 0.5, "u2_mid": 0.7, "u2_end": 0.65},
    "fuel_cell": {"phi_a": 0.5, "phi_c": 0.7, "phi_e": 1.5},
}
TIMES = {
    "transdermal": [2, 5, 10, 20, 30, 45, 60, 90, 120, 160, 200, 300, 400, 600, 800, 1000],
    "groundwater": np.arange(1, 61) * 0.04,
    "strip_mill": np.arange(1, 41),
    "drying": [120, 300, 600, *range(900, 10801, 900)],
    "acetylene": np.arange(0, 201, 10),
    "channel": np.arange(1, 31) * 60,
    "fuel_cell": np.arange(1, 21) * 0.05,
}


def document(name: str) -> dict[str, Any]:
    return tomllib.loads((PROBLEMS / "applications" / f"{name}.toml").read_text(encoding="utf-8"))


def columns(name: str, values: dict[str, float], random: np.random.Generator) -> dict[str, np.ndarray]:
    stated = document(name)
    sigmas = {key: observable["sigma"] for key, observable in stated["observables"].items()}
    points = 4 * stated["method"]["discretizer"]["points"] - 3
    truth = Truth(values, list(sigmas), TIMES[name], sigma=list(sigmas.values()), points=points)
    return measured(f"applications/{name}", truth, random, rtol=1e-8)


def write_data(name: str) -> None:
    random, truth = np.random.default_rng([SEED, *name.encode()]), TRUTHS[name]
    runs = document(name).get("experiments", {})
    for run, own in runs.items():
        values = MATERIAL | own["constants"] | {"M0": truth[f"{run}.M0"]}
        write(f"applications/drying_{run}", columns("drying", values, random))
    if not runs:
        write(f"applications/{name}", columns(name, truth, random))


if __name__ == "__main__":
    for case in sys.argv[1:] or TRUTHS:
        write_data(case)
