"""Multiple against single shooting: the answer, and the processor time of an iteration.

python -m benchmarks.shooting [INTERVALS] [PROBLEM ...]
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


def compare(name, points, intervals):
    """Whole fits, from the problem's start, without compiling. The least time of three counts."""
    objectives = [objective_of(name, points, each) for each in (1, intervals)]
    results, seconds = [None, None], [np.inf, np.inf]
    for _ in range(3):
        for k, objective in enumerate(objectives):
            began = time.process_time()
            results[k] = solve(objective)
            seconds[k] = min(seconds[k], time.process_time() - began)
    single, multiple = results
    assert single.converged, single.message
    assert multiple.converged, multiple.message
    iterations = [result.counts["iterations"] for result in results]
    each = [1e3 * total / count for total, count in zip(seconds, iterations, strict=True)]
    pairs = [(a, b) for a, b in zip(*(r.parameters.values() for r in results), strict=True) if a.std_error]
    values = max(abs(b.value / a.value - 1) for a, b in pairs)
    errors = max(abs(b.std_error / a.std_error - 1) for a, b in pairs)
    correlation = np.nanmax(np.abs(multiple.correlation - single.correlation))
    unknowns = sum(part.simulation.unknowns for part in objectives[0].parts)
    print(
        f"| `{name}` | {unknowns} | {iterations[0]}, {iterations[1]} | {each[0]:.1f}, {each[1]:.1f} "
        f"| {each[1] / each[0]:.2f} | {values:.0e} | {errors:.0e} | {correlation:.0e} |",
        flush=True,
    )


if __name__ == "__main__":
    print("| problem | unknowns | iterations | ms each | ratio | estimates | std. errors | correlations |")
    print("|---" * 8 + "|")
    for case in [(name, None) for name in sys.argv[2:]] or CASES:
        compare(*case, int(sys.argv[1]) if sys.argv[1:] else 8)
