"""The two scenarios of the soil column: criteria, standard deviations and processor time.

python benchmarks/soil_design.py [FOLDER]      FOLDER keeps the plans and their reports
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import fieldfit

SCENARIOS = ("column_design", "column_design_sampling")
DEPTHS = [4.5, 9, 13.5, 18, 22.5, 27]
FINE = {"points": 721, "integrator": "radau", "rtol": 1e-7, "atol": 1e-7}


def confirmed(folder, design):
    """The A-criterion once more, from the saved plan, on a finer grid and with another integrator."""
    rows = []
    for name in ("leachate", "resident"):
        samples = [s for s in design.samples if s["observable"] == name]
        times = sorted({s["t"] for s in samples})
        data = {"t": [12] * 6, "z": DEPTHS, "resident": [0] * 6}  # only gives the positions
        found = fieldfit.simulate(
            folder, times, data=data, sensitivities=True, numerical_error=False, **FINE
        ).sensitivities[name]
        columns = [found[key].ravel() * p["value"] for key, p in design.parameters.items()]
        rows.append((np.array(columns) / [s["sigma"] for s in samples]).T)
    jacobian = np.vstack(rows)
    return np.linalg.inv(jacobian.T @ jacobian).diagonal().mean()


def row(label, design, key, *more):
    deviations = [p["std_error"][key] / p["value"] for p in design.parameters.values()]
    figures = [f"{figure:.3g}" for figure in (design.criterion[key], *deviations)]
    print(f"| {' | '.join([label, *figures, *more])} |", flush=True)


def table(folder):
    print(f"| design | A | n | alpha | Ks | k | b | Dm | A, confirmed | seconds |\n{'|---' * 10}|")
    for number, name in enumerate(SCENARIOS, 1):
        began = time.process_time()
        design = fieldfit.design_experiment(f"soil/{name}", out=folder / name, overwrite=True)
        seconds = time.process_time() - began
        if number == 1:
            row("start", design, "start", "", "")
        label = f"scenario {number}" + ("" if design.status == "converged" else f" ({design.status})")
        row(label, design, "optimum", f"{confirmed(folder / name, design):.3g}", f"{seconds:.0f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        table(Path(sys.argv[1] if sys.argv[1:] else scratch))
