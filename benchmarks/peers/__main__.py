"""Print the table of docs/performance.md. Needs casadi, pydiffsol and pybamm, and an idle machine.

python -m benchmarks.peers [CASE ...] [TOOL ...]
"""

import json
import os
import resource
import subprocess
import sys
from importlib import import_module

import numpy as np

from benchmarks.peers import with_fieldfit
from benchmarks.peers.cases import CASES, make
from benchmarks.peers.measure import RECOVERED

TOOLS = ["fieldfit", "diffsol", "pybamm", "casadi", "scipy"]
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"], "1")


def child(**request):
    """The figures of one measuring process, and all the processor time that it took."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, "-m", "benchmarks.peers.measure"]
    done = subprocess.run(
        command,
        input=json.dumps(request),
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | ONE_THREAD,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1]), sum(
        resource.getrusage(resource.RUSAGE_CHILDREN)[:2]
    ) - before


def best_of(name, tool, data):
    """The figures of the variant and the outer solver that recover the parameters soonest."""
    runs = []
    for variant in import_module(f"benchmarks.peers.with_{tool}").variants(make(name)):
        request = {"name": name, "tool": tool, "variant": variant, "data": data}
        figures, _ = child(**request, outer=None, once=False)
        for outer, fit in figures["fits"].items():
            runs.append((fit["error"] > RECOVERED, fit["seconds"], len(runs), outer, request, figures))
    *_, outer, request, figures = min(runs)
    repeats = 3 if figures["fits"][outer]["seconds"] < 1 else 1
    process = min(child(**request, outer=outer, once=True)[1] for _ in range(repeats))
    return figures | {"variant": request["variant"], "outer": outer, "process": process}


def compare(name, tools):
    case = make(name)
    predict, jacobian = with_fieldfit.build(case, "radau", rtol=1e-11, atol=1e-13)
    values, derivatives = predict(case.true), jacobian(case.true) * case.true
    print(f"\n{name}\n")
    print(
        "| tool | solve | with derivatives | fit, `trf` | best fit | set-up | process | errors | settings |"
    )
    print("|---|---|---|---|---|---|---|---|---|")
    ours = None
    for tool in tools:
        found = best_of(name, tool, values.tolist())
        best = found["fits"][found["outer"]]
        usual = found["fits"].get("trf", best if tool == "fieldfit" else {"seconds": np.nan})
        times = [
            found["solve"],
            found["sensitivities"],
            usual["seconds"],
            best["seconds"],
            found["setup"],
            found["process"],
        ]
        cells = (
            [f"{t / own:.3g}×" for t, own in zip(times, ours, strict=True)]
            if ours
            else [f"{1e3 * t:.3g} ms" if t < 1 else f"{t:.2f} s" for t in times]
        )
        ours = ours or times
        errors = [
            np.abs(found["values"] - values).max() / np.abs(values).max(),
            np.abs(found["derivatives"] * case.true - derivatives).max() / np.abs(derivatives).max(),
            best["error"],
        ]
        settings = f"{found['variant']}, {found['outer']}, {best['jacobians']} Jacobians"
        print(
            "|", " | ".join([tool, *cells, ", ".join(f"{e:.0e}" for e in errors), settings]), "|", flush=True
        )


if __name__ == "__main__":
    for name in [name for name in CASES if name in sys.argv] or CASES:
        compare(name, ["fieldfit", *([tool for tool in TOOLS[1:] if tool in sys.argv] or TOOLS[1:])])
