"""Taking any integrator across a kink of a stored quantity, such as the end of a melting range.

There the capacity may change by a factor of thousands. A method that keeps one Jacobian for a whole step
can then fail at every step length. So the integration is repeated to just before the place, crosses it in one
tiny implicit Euler step with a new Jacobian in each iteration, and starts afresh.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.failure import Failure
from fieldfit.base.internal import internal
from fieldfit.simulation.integrator import Integrator, Task, Trajectory
from fieldfit.simulation.system import System

_WIDTH = 1e-6  # of the time elapsed
_ITERATIONS = 60
_MOST_IDLE = 20  # such steps in a row, with none of the integrator's between them
_STRAIGHT = 100.0  # tolerances by which the step may leave the tangent; beyond that, it is no mere kink


def across_kinks(
    integrate: Callable[[Task], Trajectory | Failure], system: System, integrator: Integrator, task: Task
) -> Trajectory | Failure:
    """What `integrate` gives for the task, if need be in several pieces. It leaves the clock anywhere."""
    compiled, times, result = internal(system).compiled, task.times, integrate(task)
    origin, inner_time, begin, steps = compiled.origin, compiled.inner_time, 0.0, 0
    pieces: list[tuple[Array, Array]] = []
    idle = 0
    for _ in range(100 + 5 * system.size):
        if isinstance(result, Trajectory) or result.time is None or result.out_of_steps:
            break
        width = _WIDTH * max(begin + result.time, _WIDTH * times[-1])
        near = max(result.time - width, 0.0)
        if (idle := 0 if near else idle + 1) > _MOST_IDLE:
            break
        state, moves = task.state, task.sensitivities
        if near:
            wanted = task.times[task.times < near]
            before = integrate(replace(task, times=np.append(wanted, near)))
            if isinstance(before, Failure):  # other steps have met an earlier kink
                result = before
                continue
            pieces.append((before.states[:-1], _sensitivities(before)[:-1]))
            state, moves, steps = before.states[-1], _sensitivities(before)[-1], steps + before.steps
        far = min(near + 2 * width, task.times[-1])
        if not (after := _euler_step(system, integrator, near, far, state, moves)):
            return result
        passed = int(((task.times >= near) & (task.times <= far)).sum())
        pieces.append((np.repeat([after[0]], passed, axis=0), np.repeat([after[2]], passed, axis=0)))
        begin, task = begin + far, Task(task.times[task.times > far] - far, *after, scouting=task.scouting)
        compiled.set_clock(origin + begin, inner_time)
        system.linearize(0.0, task.state, task.rate)
        result = integrate(task) if len(task.times) else Trajectory(pieces[-1][0][:0], pieces[-1][1][:0])
    if isinstance(result, Failure) or not pieces:
        return result
    states, sensitivities = map(
        np.concatenate, zip(*pieces, (result.states, _sensitivities(result)), strict=True)
    )
    return Trajectory(states, sensitivities, steps + result.steps)


def _sensitivities(trajectory: Trajectory) -> Array:
    return (
        np.zeros((*trajectory.states.shape, 0))
        if trajectory.sensitivities is None
        else trajectory.sensitivities
    )


@np.errstate(all="ignore")
def _euler_step(
    system: System, integrator: Integrator, begin: float, end: float, old: Array, moves: Array
) -> tuple[Array, Array, Array] | None:
    """The state, its rate and its sensitivities at the end, unless there is more to it than a kink."""
    h, state, (sizes, origins) = end - begin, old, system.scales()
    tolerance = integrator.atol * sizes + integrator.rtol * np.abs(old - origins)
    last, limit = np.zeros(len(old)), np.full(len(old), np.inf)
    for iteration in range(_ITERATIONS):
        residual = system.linearize(end, state, (state - old) / h)
        if not (np.isfinite(residual).all() and system.factor(1 / h)):
            return None
        step = system.solve(residual)
        if iteration and (np.abs(step) < 0.01 * tolerance)[system.controlled()].all():
            break
        # An unknown that leaps to and fro across a narrow range is caught by bisection.
        limit = np.where((step * last < 0) & (iteration > 3), np.minimum(limit, np.abs(last)), limit) / 2
        last = step.clip(-limit, limit)
        state = state - last
    else:
        return None
    rate = (state - old) / h
    if moves.size:
        moves = system.solve(system.mass_times(moves) / h - system.forcing(moves.shape[1]))
    # The explicit Euler step would have ended this far away.
    bend = system.solve(system.residual(begin, old, rate))[stored := ~system.algebraic()]
    return (state, rate, moves) if (np.abs(bend) <= _STRAIGHT * tolerance[stored]).all() else None
