"""What the explicit methods share: the right-hand side for `one_step`, and the test for stiffness.

Two points at one time, and their rates, give an estimate of the largest eigenvalue (Hairer and Wanner,
Solving Ordinary Differential Equations II, 1996, section IV.2). A step near the edge of the stability region
is no reason to stop while the end is within reach: a mildly stiff problem is often quickest this way.
"""

import numpy as np

from fieldfit.core import Array, Failure, System, Task, Trajectory, compiled
from fieldfit.plugins.integrators import one_step
from fieldfit.plugins.integrators.one_step import Ends
from fieldfit.plugins.integrators.stepping import CompiledIntegrator, Progress, Run

_CALM_STEPS = 10


class ExplicitIntegrator(CompiledIntegrator):
    def integrate(self, system: System, task: Task) -> Trajectory | Failure:
        system.enable_explicit(self.atol)
        return super().integrate(system, task)


@compiled.inner
def rhs(machine: int, t: float, w: Array, out: Array, n: int) -> bool:
    """Move `w` onto the constraints and set `out` to w'."""
    if len(w) == n:
        return compiled.slope(machine, t, w, out)
    return compiled.slope_and_sensitivities(machine, t, w, w[n:], out, out[n:], len(w) // n - 1)


@compiled.lean
def write_outputs(run: Run, progress: Progress, ends: Ends, table: Array, rates: Array, work: Array) -> bool:
    """As in `one_step`, and each is moved onto the constraints. False if that fails."""
    first, n = progress.written, len(ends.weights)
    one_step.write_outputs(run, progress, ends, progress.h, table, rates)
    if compiled.constrained(run.machine):
        for i in range(first, progress.written):
            y, s = run.states[i], run.sensitivities[i]
            if not compiled.slope_and_sensitivities(
                run.machine, run.times[i], y, s, work, work[n:], len(s) // n
            ):
                return False
    return True


@compiled.lean
def eigenvalue(run: Run, ends: Ends, rate: Array, other: Array, other_rate: Array) -> float:
    """The size of the one that governs how a point differs from the step's end. Overwrites that point."""
    for i in range(len(other)):
        other[i] -= ends.new[i]
        other_rate[i] -= rate[i]
    distance = one_step.magnitude(other, ends.new, ends.weights, run.rtol)
    change = one_step.magnitude(other_rate, ends.new, ends.weights, run.rtol)
    return change / distance if 0 < distance < np.inf else 0.0


class Stiffness:
    """A count of the steps that are too short to reach the end within the limit."""

    limited: int
    """Those that stability limited."""
    calm: int
    """The others since the last of them."""


@compiled.lean
def is_too_stiff(run: Run, stiffness: Stiffness, limited: bool) -> bool:
    """Count such a step. A stiff phase may pass, so it gets a fiftieth of the allowed steps to do so."""
    if limited:
        stiffness.limited, stiffness.calm = stiffness.limited + 1, 0
    else:
        stiffness.calm += 1
        if stiffness.calm >= _CALM_STEPS:
            stiffness.limited = 0
    return stiffness.limited >= max(15, run.max_steps // 50)
