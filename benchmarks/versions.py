"""This checkout against another, side by side: the collection's results and times, and the peer benchmark's.

python -m benchmarks.versions OTHER_CHECKOUT [ROUNDS]

Both run in this environment, by turns. A time is the least of all rounds, and a ratio above 1 is a loss.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.peers import with_fieldfit
from benchmarks.peers.__main__ import ONE_THREAD
from benchmarks.peers.cases import CASES, make

HERE = Path(__file__).resolve().parents[1]
COLLECTION = """
import json, fieldfit
from fieldfit.model.documents import built_in_problems

found = {}
for name in built_in_problems():
    if name.startswith("paper/") or "/" not in name:
        fits = [fieldfit.fit(name, numerical_error=False)]
        while len(fits) < 10 and sum(fit.seconds["fit"] for fit in fits) < 0.3:
            fits.append(fieldfit.fit(name, numerical_error=False))
        found[name] = fits[0].status, fits[0].residual, min(fit.seconds["fit"] for fit in fits)
print(json.dumps(found))
"""


def run(checkout, *arguments, request=None, **environment):
    """What a Python process prints with that checkout's fieldfit, and how long it takes."""
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(checkout / "src")} | environment
    began = time.perf_counter()
    printed = subprocess.run(
        [sys.executable, *arguments],
        input=json.dumps(request),
        cwd=checkout,
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    return printed, time.perf_counter() - began


def times(checkout, request):
    measure = "-m", "benchmarks.peers.measure"
    found = json.loads(run(checkout, *measure, request=request | {"outer": None, "once": False})[0])
    process = run(checkout, *measure, request=request | {"outer": "ggn", "once": True})[1]
    return [found["solve"], found["sensitivities"], found["fits"]["ggn"]["seconds"], found["setup"], process]


def first_run(checkout):
    with tempfile.TemporaryDirectory() as empty:
        return [run(checkout, "-m", "fieldfit", "fit", "heat", NUMBA_CACHE_DIR=empty)[1]]


def ratios(other, rounds, measure, *arguments):
    both = [[measure(checkout, *arguments) for checkout in (HERE, other)] for _ in range(rounds)]
    ours, theirs = (map(min, zip(*each, strict=True)) for each in zip(*both, strict=True))
    return " | ".join(f"{a / b:.2f}" for a, b in zip(ours, theirs, strict=True))


def compare_collection(other, rounds):
    both = [
        [json.loads(run(checkout, "-c", COLLECTION)[0]) for checkout in (HERE, other)] for _ in range(rounds)
    ]
    ours, theirs = both[0]
    worse = [
        n
        for n, (status, residual, _) in theirs.items()
        if ours[n][0] != status or ours[n][1] > 1.001 * residual
    ]
    print(f"Of {len(theirs)} fits, these end otherwise, or 0.1% higher: {worse}")
    least = {name: [min(each[k][name][2] for each in both) for k in (0, 1)] for name in theirs}
    total = sum(a for a, _ in least.values()) / sum(b for _, b in least.values())
    each = sorted((a / b, name) for name, (a, b) in least.items())
    print(f"Their time in all: {total:.2f}. The median fit: {each[len(each) // 2][0]:.2f}.")
    print(", ".join(f"{name} {ratio:.2f}" for ratio, name in each), end="\n\n", flush=True)


if __name__ == "__main__":
    other, rounds = Path(sys.argv[1]).resolve(), int(sys.argv[2]) if sys.argv[2:] else 7
    compare_collection(other, min(rounds, 7))
    print("| problem | integrator | solve | with derivatives | fit | set-up | process |\n" + "|---" * 7 + "|")
    for name in CASES:
        case = make(name)
        data = with_fieldfit.build(case, "radau", rtol=1e-11, atol=1e-13)[0](case.true).tolist()
        for variant in with_fieldfit.variants(case):
            request = {"name": name, "tool": "fieldfit", "variant": variant, "data": data}
            times(HERE, request), times(other, request)  # so that neither compiles while it is timed
            print(f"| {name} | `{variant}` | {ratios(other, rounds, times, request)} |", flush=True)
    print(f"\nThe first run, which compiles: {ratios(other, min(rounds, 5), first_run)}")
