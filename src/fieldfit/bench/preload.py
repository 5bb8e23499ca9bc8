"""Loading code in the parent, so that forked workers, and those that replace killed ones, begin warm.

Only fieldfit's own code is loaded: a stranger's plugin must never get the chance to harm the parent.
"""

import sys
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress

import numpy as np

from fieldfit.bench.judge import INTEGRATOR, PROVIDER
from fieldfit.bench.plan import Run
from fieldfit.bench.trial import judge_of
from fieldfit.errors import InputError
from fieldfit.fitting.method import method_of
from fieldfit.fitting.objective import Objective
from fieldfit.model.documents import BUILT_IN
from fieldfit.model.problem import load
from fieldfit.registry.choice import choose
from fieldfit.registry.descriptor import Capability, Kind
from fieldfit.registry.discovery import installed


def preload_plugins(runs: Sequence[Run]) -> None:
    """Import the built-in plugins of these runs, and load the machine code of the compiled integrators."""
    used = {(kind, run.description[kind]) for run in runs for kind in Kind} | {(Kind.INTEGRATOR, INTEGRATOR)}
    for kind, name in sorted(used):
        with suppress(InputError), redirect_stdout(sys.stderr):
            choice = choose(kind, name)
            if choice.entry.provider != "fieldfit":
                continue
            choice.create()
            if Capability.INTERNAL_SENSITIVITIES in choice.capabilities:
                problem = load(BUILT_IN / "heat.toml").changed(
                    method={"integrator": name, "sensitivity": PROVIDER}
                )
                Objective(problem, method_of(problem))(np.array([0.01, 2.0]), True)


def preload_grid(run: Run) -> None:
    """Compile the kernels of a run's problem."""
    if installed().find(Kind.DISCRETIZER, run.description[Kind.DISCRETIZER]).provider == "fieldfit":
        with suppress(Exception):  # the worker will meet the same error, and make a row of it
            judge_of(run)
