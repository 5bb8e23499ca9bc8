"""Write the best known residual of the built-in problems, by which benchmarks judge a fit.

    python scripts/collection_best_known.py [NAME ...]

Simulated data are fitted from their true parameters, which leaves what the rounding caused. Measured data are
fitted from many seeded starts. None of this proves a minimum global.
"""

import csv
import sys

import numpy as np
from collection_data import FOLDER, RTOL, TRUTHS

import fieldfit

FILE = FOLDER / "best_known.csv"
STARTS = 40


def scattered(problem: fieldfit.Problem, random: np.random.Generator) -> dict[str, float]:
    """Each start times a factor between 0.1 and 10, within its bounds."""
    return {
        name: float(np.clip((p.start or 0.1) * 10 ** random.uniform(-1, 1), p.lower, p.upper))
        for name, p in problem.parameters.items()
    }


def best(name: str) -> tuple[float, str]:
    problem, truth = fieldfit.load(name), TRUTHS.get(name.removeprefix("paper/"))
    if truth is None:
        random = np.random.default_rng(0)
        starts = [{}, *(scattered(problem, random) for _ in range(STARTS))]
        residuals = [fieldfit.fit(problem.with_values(start)).residual for start in starts]
        return float(np.nanmin(residuals)), f"best of {len(starts)} starts"
    problem = problem.with_values(truth.parameters)
    if name == "flame":
        # Two parameters can absorb the one rounding error that these data have, so a fit would give zero.
        result = fieldfit.fit(problem, points=truth.points, rtol=RTOL, callback=lambda _: True)
        return result.residual, "rounding error of the data"
    return fieldfit.fit(problem).residual, "fit from the true parameters"


if __name__ == "__main__":
    with FILE.open(encoding="utf-8", newline="") as file:
        rows = {row[0]: row for row in csv.reader(file)}
    for name in sys.argv[1:] or list(rows)[1:]:
        residual, source = best(name)
        rows[name] = [name, f"{residual:.5g}", source]
        print(*rows[name], flush=True)
        with FILE.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows.values())
