"""How the built-in collection is judged, by the tests and by benchmarks/collection.py."""

import csv
from importlib.resources import files

import numpy as np

import fieldfit

PAPER_GRID_START = {
    "heat": 3.40,
    "richards": 0.117,
    "g_water": 0.0361,
    "skin_2a": 0.934,
    "skin_3a": 0.423,
    "kinetic": 3.37e4,
    "nag_1": 6.653,
    "nag_2": 169.26,
    "nitrogen": 1.72,
    "contamin": 0.693,
    "mill": 0.0112,
    "disret": 3.019,
    "shear": 1.13,
    "el_dyn": 8.032,
    "hot_spot": 1.787,
    "waves": 6.17,
    "flame": 0.614,
    "brussel": 6985,
    "pollutn": 0.519,
    "integ": 4.78,
}
"""Residuals at the start from an independent code on the paper's grids. But for shear and waves, they are
also within 3% of what Schittkowski (1997) prints."""
NAMES = list(PAPER_GRID_START)
PAPER_NAMES = [f"paper/{name}" for name in NAMES]

with (files("fieldfit") / "problems" / "best_known.csv").open(encoding="utf-8") as _file:
    BEST_KNOWN = {row["problem"]: float(row["residual"]) for row in csv.DictReader(_file)}


def grid_error(name, reference):
    """The largest error against converged values, as a share of each observable's largest value."""
    errors = []
    for case in (reference[key] for key in ("a", "start", "best") if key in reference):
        simulated = fieldfit.simulate(name, reference["times"], case["parameters"], numerical_error=False)
        values, converged = np.column_stack(list(simulated.observables.values())), np.array(case["values"])
        sizes = abs(converged).max(axis=0)
        # Some observables of waves and flame are zero throughout, and take the size of the others.
        sizes[sizes < 1e-8 * sizes.max()] = sizes.max()
        errors.append(abs(values - converged) / sizes)
    return np.max(errors)


def start_residual(name):
    return fieldfit.fit(name, callback=lambda _: True).history[0].residual


def is_solved(name, result):
    return result.converged and result.residual <= 1.05 * BEST_KNOWN[name]
