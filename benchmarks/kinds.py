"""How often a problem drawn at random is answered rightly with no option given. All data are simulated.

python benchmarks/kinds.py [COUNT] [--integrator NAME] [--first SEED] [--workers N]
python benchmarks/kinds.py --show GENERATOR SEED      prints one problem as a Python program

Half of the problems come from each generator in tests/support/kinds. `--plain --rtol 1e-10 --atol 1e-13`
checks the references themselves, on the same models left well scaled.
"""

import argparse
import itertools
import multiprocessing
import sys
import time
from collections import Counter, deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))

from kinds import invariance, manufactured
from kinds.verdict import VERDICTS, Verdict, judge

GENERATORS = {"manufactured": manufactured, "invariance": invariance}
COLUMNS = [*VERDICTS, "timeout"]


class Worker:
    """Judges in a process of its own, since nothing else can stop compiled code at a time limit."""

    def __init__(self, method):
        self.method, self.process = method, None

    def judge(self, case, limit):
        try:
            if self.process is None:
                self._start()
            self.pipe.send(case)
            if self.pipe.poll(limit):
                return self.pipe.recv()
            verdict = Verdict("timeout", f"no answer in {limit:g} s")
        except (EOFError, ConnectionError):
            verdict = Verdict("crash", "the process died")
        self.process.kill()
        self.process.join()
        self.process = None
        return verdict

    def _start(self):
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=serve, args=(far_end, self.method), daemon=True)
        self.process.start()
        far_end.close()
        self.pipe.recv()


def serve(pipe, method):
    for seed in (0, 3):  # a state and a field, so that compiling the solvers counts against no case
        judge(invariance.draw(seed, plain=True), **method)
    pipe.send("ready")
    with suppress(EOFError):
        while True:
            pipe.send(judge(pipe.recv(), **method))


def run(options):
    """The generator, seed, case and verdict of each problem."""
    method = {name: vars(options)[name] for name in ("integrator", "rtol", "atol") if vars(options)[name]}
    names = [
        name
        for name, generator in GENERATORS.items()
        if not options.only or any({kind, f.__name__} & {*options.only} for kind, f in generator.FAMILIES)
    ]
    idle = deque(Worker(method) for _ in range(options.workers))

    def seeds(families):
        for seed in itertools.count(options.first):
            kind, family = families[seed % len(families)]
            if not options.only or {kind, family.__name__} & {*options.only}:
                yield seed

    def row(name, seed):
        case, worker = GENERATORS[name].draw(seed, options.plain), idle.pop()
        verdict = worker.judge(case, options.limit)
        idle.append(worker)
        return name, seed, case, verdict

    drawn = [zip(itertools.repeat(name), seeds(GENERATORS[name].FAMILIES)) for name in names]
    problems = itertools.islice(itertools.chain.from_iterable(zip(*drawn, strict=True)), options.count)
    with ThreadPoolExecutor(options.workers) as threads:
        return list(threads.map(lambda problem: row(*problem), problems))


def report(rows):
    counts = {}
    for name, _, case, verdict in sorted(rows, key=lambda row: (row[0], row[2].kind)):
        counts.setdefault((name, case.kind), Counter())[verdict.name] += 1
    counts["all", ""] = Counter(verdict.name for *_, verdict in rows)
    print("| generator | kind | " + " | ".join(COLUMNS) + " |\n|---|---|" + "--:|" * len(COLUMNS))
    for group, count in counts.items():
        print("| " + " | ".join([*group, *(str(count[column]) for column in COLUMNS)]) + " |")
    print()
    for name, seed, case, verdict in sorted(rows, key=lambda row: COLUMNS.index(row[3].name)):
        if verdict.name != "right":
            print(f"- {verdict.name}: {name} {seed} ({case.label}): {' '.join(verdict.detail.split())[:200]}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("count", type=int, nargs="?", default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed of each generator")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="the kinds or families to draw")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--limit", type=float, default=20, help="the seconds that one problem may take")
    parser.add_argument("--integrator")
    parser.add_argument("--rtol", type=float)
    parser.add_argument("--atol", type=float)
    parser.add_argument("--plain", action="store_true", help="leave the models well scaled")
    parser.add_argument("--show", nargs=2, metavar=("GENERATOR", "SEED"))
    options = parser.parse_args()
    if options.show:
        name, seed = options.show
        print(GENERATORS[name].draw(int(seed), options.plain).python())
        return
    began = time.perf_counter()
    report(run(options))
    print(f"\n{options.count} problems took {time.perf_counter() - began:.0f} s.")


if __name__ == "__main__":
    main()
