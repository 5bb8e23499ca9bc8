"""A stranger's plugins, most of them ill-behaved, installed in a temporary folder."""

import json
import os
import subprocess
import sys
import time

import pytest

PLUGINS = """
import ctypes, os, time
from dataclasses import replace
from pathlib import Path

from fieldfit.registry import Capability, Plugin, hookimpl
from fieldfit.registry.descriptor import Kind

print("a plugin that talks as it is imported")


class Solver:
    def __init__(self, behaviour):
        self.behaviour = behaviour

    def solve(self, problem):
        from fieldfit.core import Solution, Stop
        from fieldfit.registry.choice import choose

        print("and as it runs")
        if self.behaviour == "spins":
            sum(range(10**15))
        if self.behaviour == "dawdles":
            for step in range(10**9):
                sum(range(10**6))
                problem.evaluate(problem.start.x + 1e-9 * step)
        if self.behaviour == "crashes":
            ctypes.string_at(0)
        if self.behaviour == "raises":
            raise RuntimeError("<script>alert(1)</script>")
        if self.behaviour == "boasts":
            return Solution(replace(problem.start, cost=0.0), Stop.CONVERGED)
        while self.behaviour == "waits" and Path("wait").exists():
            Path("waiting").touch()
            time.sleep(0.02)
        return choose(Kind.SOLVER, "ggn").create().solve(problem)


class Hasty:
    # Lets the clock run fast, so that a wrong rate constant fits the data perfectly.
    def __init__(self, options):
        from fieldfit.registry.choice import choose

        self.honest = choose(Kind.INTEGRATOR, "bdf").create()
        self.rtol, self.atol = self.honest.rtol, self.honest.atol

    def integrate(self, system, task):
        return self.honest.integrate(system, replace(task, times=1.5 * task.times))


@hookimpl
def fieldfit_solvers():
    for name in ("spins", "dawdles", "crashes", "raises", "boasts", "waits", "honest"):
        yield Plugin(name=name, summary="", factory=lambda options, name=name: Solver(name))
    yield Plugin(name="absent", summary="", factory="nowhere:Solver", library="nowhere", install="get it")


@hookimpl
def fieldfit_integrators():
    yield Plugin(name="hasty", summary="", factory=Hasty, capabilities={Capability.INTERNAL_SENSITIVITIES})
    yield Plugin(name="plain", summary="", factory=Hasty)
"""

DECAY = """
parameters.k = { start = 0.3, min = 0.01, max = 10 }
states.y = { equation = "dt(y) = -k*y", initial = 1 }
observables.y = "y"
data.file = "decay.csv"
"""


class Workplace:
    """A folder with the problem decay.toml, in which commands see the plugins."""

    def __init__(self, folder):
        self.folder, self.site = folder, folder / "site"
        self.store = folder / "fieldfit-bench" / "rows.jsonl"
        (self.site / "stranger.dist-info").mkdir(parents=True)
        (self.site / "stranger.py").write_text(PLUGINS)
        (self.site / "stranger.dist-info" / "entry_points.txt").write_text(
            "[fieldfit]\nstranger = stranger\n"
        )
        self.release("1.0")
        (folder / "decay.toml").write_text(DECAY)
        (folder / "decay.csv").write_text("t,y\n0.5,0.61\n1,0.37\n2,0.14\n3,0.05\n")
        self.environment = os.environ | {"PYTHONPATH": str(self.site)}

    def release(self, version):
        metadata = f"Metadata-Version: 2.1\nName: stranger\nVersion: {version}\n"
        (self.site / "stranger.dist-info" / "METADATA").write_text(metadata)

    def start(self, arguments):
        """The problem is decay.toml, and the kinds that the arguments do not name are at their defaults."""
        usual = {"--problems": "decay.toml"} | dict.fromkeys(
            ("--discretizers", "--integrators", "--sensitivities", "--solvers"), "default"
        )
        words = [word for pair in usual.items() if pair[0] not in arguments for word in pair]
        command = [sys.executable, "-m", "fieldfit", "bench", "--json", *words, *arguments.split()]
        return subprocess.Popen(command, cwd=self.folder, env=self.environment, stdout=subprocess.PIPE)

    def finish(self, process):
        with process:
            try:
                output, _ = process.communicate(timeout=600)
            finally:
                process.kill()
        assert process.returncode == 0
        return json.loads(output)

    def bench(self, arguments):
        return self.finish(self.start(arguments))

    def wait_for_rows(self, count, process, store=None):
        store = store or self.store
        while not store.exists() or store.read_bytes().count(b"\n") < count:
            assert process.poll() is None
            time.sleep(0.02)


@pytest.fixture
def place(tmp_path):
    return Workplace(tmp_path)
