"""What the explicit methods share: the slope of the joint vector of `one_step`, and the test for stiffness.

Two points at one time, and their slopes, give an estimate of the largest eigenvalue (Hairer and Wanner,
Solving Ordinary Differential Equations II, 1996, section IV.2). A step near the edge of the stability region
is no reason to stop while the end is within reach: a mildly stiff problem is often quickest this way.
"""

import numpy as np

from fieldfit.core import Array, Failure, System, Task, Trajectory, compiled
from fieldfit.plugins.integrators import one_step
from fieldfit.plugins.integrators.stepping import CompiledIntegrator

_CALM_STEPS = 10


class ExplicitIntegrator(CompiledIntegrator):
    def integrate(self, system: System, task: Task) -> Trajectory | Failure:
        system.enable_explicit(self.atol)
        return super().integrate(system, task)


@compiled.inner
def slope(machine: int, t: float, w: Array, out: Array, n: int) -> bool:
    """Move `w` onto the constraints and set `out` to w'."""
    if len(w) == n:
        return compiled.slope(machine, t, w, out)
    return compiled.slope_and_sensitivities(machine, t, w, w[n:], out, out[n:], len(w) // n - 1)


@compiled.inner
def constrain_outputs(
    machine: int, times: Array, first: int, end: int, states: Array, sensitivities: Array, work: Array
) -> bool:
    if compiled.constrained(machine):
        n = states.shape[1]
        for i in range(first, end):
            y, s = states[i], sensitivities[i]
            if not compiled.slope_and_sensitivities(machine, times[i], y, s, work, work[n:], len(s) // n):
                return False
    return True


@compiled.inner
def stiffness(
    w: Array, w_slope: Array, other: Array, other_slope: Array, weights: Array, rtol: float
) -> float:
    """The size of the eigenvalue that governs the difference of two points. Overwrites the second."""
    for i in range(len(w)):
        other[i] -= w[i]
        other_slope[i] -= w_slope[i]
    distance = one_step.magnitude(other, w, weights, rtol)
    return one_step.magnitude(other_slope, w, weights, rtol) / distance if 0 < distance < np.inf else 0.0


@compiled.inner
def too_stiff(limited: bool, max_steps: int, tally: Array) -> bool:
    """Record a step that is too short to reach the end within `max_steps`, and whether stability limited it.

    `tally` counts such limited steps, and the others since the last. A stiff phase may pass, so it gets a
    fiftieth of the allowed steps to do so.
    """
    if limited:
        tally[0], tally[1] = tally[0] + 1, 0
    else:
        tally[1] += 1
        if tally[1] >= _CALM_STEPS:
            tally[0] = 0
    return bool(tally[0] >= max(15, max_steps // 50))
