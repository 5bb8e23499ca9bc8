"""Multiple against single shooting: the answer, and the processor time of an iteration.

python -m benchmarks.shooting [PROBLEM ...]
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", FIELDFIT_THREADS="1")

import sys
import time

import numpy as np

import fieldfit
from fieldfit.fitting.method import method_of, with_shooting
from fieldfit.fitting.objective import Objective
from fieldfit.fitting.solve import solve

INTERVALS = (1, 4, 8, 20)
CASES = [
    ("soil/example_2_1_1", None),
    ("soil/example_2_1_1", 961),
    ("soil/example_5_1_1", None),
    ("soil/example_5_1_1", 961),
    ("soil/example_5_1_2", None),
    ("soil/example_5_2", None),
    ("soil/example_5_4_1", None),
    ("brussel", None),
    ("heat", None),
]


def objective_of(name, points, intervals):
    problem = with_shooting(fieldfit.load(name), intervals)
    if points:
        problem = problem.changed(method={"discretizer": {"points": points}})
    return Objective(problem, method_of(problem))


def differences(single, multiple):
    """The largest relative ones of the estimates and their standard errors, and that of the correlations."""
    pairs = [(a, multiple.parameters[name]) for name, a in single.parameters.items() if a.std_error]
    return (
        max(abs(b.value / a.value - 1) for a, b in pairs),
        max(abs(b.std_error / a.std_error - 1) for a, b in pairs),
        np.nanmax(np.abs(multiple.correlation - single.correlation)),
    )


def compare(name, points):
    """Whole fits, from the problem's start, without compiling. The least time of three counts."""
    objectives = [objective_of(name, points, intervals) for intervals in INTERVALS]
    results, seconds = [None] * len(INTERVALS), np.full(len(INTERVALS), np.inf)
    for _ in range(3):
        for k, objective in enumerate(objectives):
            began = time.process_time()
            results[k] = solve(objective)
            seconds[k] = min(seconds[k], time.process_time() - began)
            assert results[k].converged, results[k].message
    iterations = [result.counts["iterations"] for result in results]
    each = seconds / iterations
    cells = [
        f"`{name}`",
        str(sum(part.simulation.unknowns for part in objectives[0].parts)),
        f"{1e3 * each[0]:.1f} ms ({iterations[0]})",
        *(f"{own / each[0]:.1f} ({count})" for own, count in zip(each[1:], iterations[1:], strict=True)),
        *(f"{worst:.0e}" for worst in np.max([differences(results[0], r) for r in results[1:]], axis=0)),
    ]
    print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    print("| problem | unknowns | single | 4 | 8 | 20 | estimates | std. errors | correlations |")
    print("|---" * 9 + "|")
    for case in [(name, None) for name in sys.argv[1:]] or CASES:
        compare(*case)
