"""The falling film of `fieldfit identify`, against the figures of Karalashvili et al.

python benchmarks/film.py run FOLDER [NOISE ...]   the whole identification, by default with noise 0 and 0.1
python benchmarks/film.py solvers                  ways to solve the time steps; needs pyamg
python benchmarks/film.py derivatives              the dot-product and Taylor tests at full size

All times are processor time.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy.sparse.linalg import LinearOperator, bicgstab

from fieldfit.identify.case import Trial
from fieldfit.identify.correction import AllSteps
from fieldfit.identify.elements import Elements
from fieldfit.identify.experiment import Experiment
from fieldfit.identify.krylov import StepSolver, factorized
from fieldfit.identify.record import Record
from fieldfit.identify.run import load_case

TRUE = np.array([1.1, 1, np.pi, 0.02, 0.2, 0.02])
PAPER = {0: (1.116, 0.923, 3.315, -0.015, 0.378, 0.045), 0.1: (1.104, 0.723, 4.069, -0.149, 0.826, 0.186)}


def run(folder, *noises):
    for noise in map(float, noises or PAPER):
        out = Path(folder) / f"noise_{noise:g}"
        command = ["identify", "film", "--noise", str(noise), "--out", str(out), "--overwrite"]
        child = subprocess.Popen([sys.executable, "-m", "fieldfit", *command], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            sys.exit(f"fieldfit {' '.join(command)} failed.")
        print(f"noise {noise:g}: {usage.ru_utime + usage.ru_stime:.0f} s, {usage.ru_maxrss / 1e6:.2f} GB")
        describe(json.loads((out / "result.json").read_text()), PAPER.get(noise))


def describe(result, published):
    stages = result["stages"]
    for title, ranking in (
        ("step BFT", stages["coefficient"]["candidates"]),
        ("corrected", stages["correction"]["candidates"]),
        ("final", result["candidates"]),
    ):
        gaps = (f"{c['name']} {c['aic'] - ranking[0]['aic']:.0f} ({c['rms']:.4g})" for c in ranking)
        print(f"  {title}, AIC above the best (rms):", ", ".join(gaps))
    print(
        "  error of the coefficient:",
        ", ".join(f"{k} {s['error']:.3f}" for k, s in stages.items() if "error" in s),
    )
    final = next(c for c in result["candidates"] if c["name"] == "f1")["parameters"].values()
    regressed = next(c for c in stages["correction"]["candidates"] if c["name"] == "f1")["parameters"]
    estimates = {
        "regressed": list(regressed.values()),
        "final": [p["value"] for p in final],
        "paper": published,
    }
    for title, values in estimates.items():
        if values:
            print(f"  {title}: {np.round(values, 4).tolist()}, off by {np.linalg.norm(values - TRUE):.3f}")
    for key in ("std_error", "numerical_error"):
        print(f"  {key}: {[round(p[key], 4) for p in final]}", flush=True)


def film(rtol):
    """The film's equation with blank measurements, and its true coefficient."""
    case = load_case("film", changes={"method": {"rtol": rtol}})
    assert isinstance(case.data, Trial)
    points, times = case.domain.points, case.data.times[1:]
    record = Record(case.coordinates, times, points, np.zeros((len(times), len(points))))
    a = case.physics.molecular + case.data.coefficient({}, points, times[:, None], 0)
    return Experiment(case, record, Elements(case.domain, case.physics)), a


def solvers():
    import pyamg

    experiment, a = film(1e-9)
    matrices = [experiment.transport.matrix(k, a[k]) for k in range(0, len(a), 5)]
    constant = experiment.transport.matrix(0, np.full(a.shape[1], a.mean()))
    for matrix in (constant, *matrices):
        matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    right = np.random.default_rng(0).standard_normal(constant.shape[0])

    def preconditioned(operator):
        return lambda matrix: bicgstab(matrix, right, rtol=1e-9, M=operator)[0]

    first = LinearOperator(constant.shape, factorized(matrices[0]).solve)
    ways = {
        "BiCGStab, incomplete LU of each step": lambda matrix: StepSolver(matrix, 1e-9).solve(
            right, 0 * right
        ),
        "BiCGStab, classical AMG of the first step": preconditioned(
            pyamg.ruge_stuben_solver(matrices[0]).aspreconditioner()
        ),
        "BiCGStab, aggregation AMG of the first step": preconditioned(
            pyamg.smoothed_aggregation_solver(matrices[0]).aspreconditioner()
        ),
        "BiCGStab, sparse LU of the first step": preconditioned(first),
        "BiCGStab, sparse LU for a constant coefficient": preconditioned(
            LinearOperator(constant.shape, factorized(constant).solve)
        ),
        "sparse LU of each step": lambda matrix: factorized(matrix).solve(right),
    }
    for name, solve in ways.items():
        solve(matrices[0])
        began = time.process_time()
        left = max(np.linalg.norm(matrix @ solve(matrix) - right) for matrix in matrices) / np.linalg.norm(
            right
        )
        print(f"{name}: {1000 * (time.process_time() - began) / len(matrices):.1f} ms, residual {left:.0e}")


def derivatives():
    for rtol in (1e-9, 1e-13):
        experiment, a = film(rtol)
        direction, weights = np.random.default_rng(0).standard_normal((2, *a.shape))
        at = AllSteps(experiment, np.ones((len(a), 1)), a)
        forward, backward = (
            np.vdot(at.product(direction), weights),
            np.vdot(direction, at.transposed(weights)),
        )
        print(f"rtol {rtol:g}: the dot products differ by {abs(forward / backward - 1):.1e}")
    slope, sizes = -2 * np.vdot(at.transposed(at.residual), direction), 0.4 / 2 ** np.arange(4)
    moved = (AllSteps(experiment, np.ones((len(a), 1)), a + h * direction).residual for h in sizes)
    left = [np.vdot(r - at.residual, r + at.residual) - h * slope for h, r in zip(sizes, moved, strict=True)]
    print("orders of the Taylor remainder:", np.round(-np.diff(np.log2(np.abs(left))), 3))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["run", folder, *noises]:
            run(folder, *noises)
        case ["solvers"]:
            solvers()
        case ["derivatives"]:
            derivatives()
        case _:
            sys.exit(__doc__)
