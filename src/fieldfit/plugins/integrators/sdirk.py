"""A singly diagonally implicit Runge-Kutta method of order 4, L-stable and stiffly accurate.

The increments Z_i of its five stages solve, one after the other and with one matrix J + 4 / h * M,

    F(t + c_i h, y + Z_i, (D Z)_i / h) = 0,    D the inverse of the method's matrix A.

The last stage is the new point. The sensitivities solve the derivative of each stage's equation: directly
where the band is narrow, and otherwise by iteration with the old factors.

The error estimate is the difference from an embedded formula of order 3, with its stiff part filtered out.
The dense output has order 3, and order 2 for stiff and algebraic unknowns, so its defect is controlled too.
See Hairer and Wanner, Solving Ordinary Differential Equations II (1996), section IV.6, table 6.5.
"""

from typing import NamedTuple

import numpy as np

from fieldfit.core import Array, compiled
from fieldfit.plugins.integrators import Tolerances, implicit, one_step
from fieldfit.plugins.integrators.one_step import Ends
from fieldfit.plugins.integrators.stepping import (
    DONE,
    NOT_FINITE,
    SINGULAR,
    STEP_TOO_SMALL,
    TOO_MANY_STEPS,
    CompiledIntegrator,
    Ending,
    Newton,
    Progress,
    Run,
    attempt,
    failed,
    finished,
)
from fieldfit.plugins.shared.norms import copy

MATRIX = np.array(
    [
        [1 / 4, 0, 0, 0, 0],
        [1 / 2, 1 / 4, 0, 0, 0],
        [17 / 50, -1 / 25, 1 / 4, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
    ]
)
EMBEDDED = np.array([59 / 48, -17 / 96, 225 / 32, -85 / 12, 0])

_NODES = np.array([1 / 4, 3 / 4, 11 / 20, 1 / 2, 1])
_SHIFT = 4.0
_PROBE = 0.21  # where the dense output of an algebraic unknown is worst
_AT_START = 0.05  # the weight of the jump in slope between steps, which shows a kink before the first node
_NEWTON_TOLERANCE = 3e-4  # later stages multiply an error by up to 31
_WARY = 20  # steps with a new Jacobian in each iteration, after one a step was too few, as at a kink
_ROUGH = 0.05  # enough for the sensitivities to join in, or if rounding stops the iteration


class Tables(NamedTuple):
    """The factors of the rows Z_1 to Z_5 and h y'."""

    rates: Array
    predictors: Array
    estimators: Array
    dense: Array


class Work(NamedTuple):
    z: Array
    """The rows Z_1 to Z_5, and h y'."""
    first_rate: Array
    rate: Array
    """That of the latest stage."""
    scratch: implicit.Scratch


def _tables() -> Tables:
    a, c = MATRIX, _NODES
    d = np.tril(np.linalg.inv(a))
    # What each row holds of the first terms of the solution's series; c² is that of a stiff unknown.
    terms = np.column_stack([[c, c**2, a @ c, a @ c**2, a @ a @ c], [1, 0, 0, 0, 0]])
    exact = np.array([[0, 0, 0, 0, 0], [1, 0, 0, 0, 0], [0, 1, 1 / 2, 0, 0], [0, 0, 0, 1 / 3, 1 / 6]])
    predictors, weighted = np.zeros((5, 6)), terms * np.array([[1e4], [1], [1], [0.01], [0.01]])
    for stage in range(5):
        known = [*range(stage), 5]
        predictors[stage, known] = np.linalg.lstsq(weighted[:, known], weighted[:, stage])[0]
    dense = np.linalg.solve(terms[:, :5], exact.T).T
    estimators = np.array([[*(a[4] - EMBEDDED) @ d, 0], _AT_START * np.append(dense[1], -1)])
    return Tables(d, predictors, estimators, one_step.centred(dense))


@compiled.lean
def _solve_stage(
    machine: int,
    t: float,
    shift: float,
    point: Array,
    rate: Array,
    weights: Array,
    rtol: float,
    work: Array,
    newton: Newton,
) -> int:
    """Newton's method from the predictor in `point` and `rate`, first for the state alone."""
    n, previous = len(weights), 0.0
    live = n
    for iteration in range(8):
        direct = live > n and compiled.bandwidth(machine) <= implicit.NARROW
        fresh, out = direct or newton.age < 0 or abs(newton.shift / shift - 1) > 1e-6, work[:live]
        if not implicit.evaluate(machine, t, point, rate, out, n, fresh):
            return NOT_FINITE
        if fresh:
            newton.shift = shift
            if not compiled.factor(machine, shift):
                return SINGULAR
        implicit.solve(machine, out, n)
        for i in range(live):
            point[i] -= out[i]
            rate[i] -= shift * out[i]
        size = one_step.magnitude(out, point, weights, rtol)
        if size == np.inf:
            return NOT_FINITE
        if direct:
            return DONE
        if previous > _NEWTON_TOLERANCE:
            if size > 0.9 * previous:
                # The second correction may grow: a forward sensitivity learns of the first only then.
                if size > _ROUGH and iteration > 1:
                    break
                if size <= _ROUGH and live == len(point):
                    return DONE
            newton.rate = min(0.5, max(size / previous, 1e-5))
        else:  # an old rate is trusted less each time
            newton.rate = min(0.5, 2 * newton.rate)
        remaining, previous = size * newton.rate / (1 - newton.rate), size
        if live < len(point):
            if remaining < _ROUGH:
                live, previous = len(point), 0.0
        elif remaining < _NEWTON_TOLERANCE:
            return DONE
    return STEP_TOO_SMALL


@compiled.jit
def _steps(run: Run, progress: Progress, newton: Newton, tables: Tables) -> Ending:
    ends = one_step.start(run, progress)
    size = len(ends.old)
    work = Work(np.zeros((6, size)), np.zeros(size), np.zeros(size), implicit.new_scratch(size))
    copy(run.rate, work.first_rate)
    newton.rate = 0.5
    outcome, (slow, idle) = STEP_TOO_SMALL, implicit.reuse_limits(run.machine)
    while attempt(run, progress):
        if not one_step.aim(run, progress):
            return failed(outcome, progress, work.scratch.error, ends.weights)
        renew = abs(newton.shift * progress.h / _SHIFT - 1) > 1e-6
        outcome = _take_stages(run, progress, newton, tables, ends, work)
        if outcome != DONE:  # old factors are renewed first, and only with new ones is the step to blame
            progress.h, progress.rejections = progress.h * (0.4 if renew else 1.0), int(renew)
            newton.shift, newton.rate = 0.0, 0.5
            if renew and compiled.bandwidth(run.machine) <= implicit.NARROW:
                newton.age = -_WARY
            continue

        outcome = STEP_TOO_SMALL
        error, between = _estimate_errors(run, progress, tables, ends, work)
        if max(error, between) <= 1:
            shift = _SHIFT / progress.h
            hidden = implicit.hidden_error(run, progress, shift, ends, tables.dense, work.z, work.scratch)
            if hidden:
                error, newton.shift = max(error, hidden), 0.0
        ratio = 0.85 * min((error + 1e-10) ** -0.25, (between + 1e-10) ** (-1 / 3))
        if max(error, between) > 1:
            one_step.reject(progress, 0.1 if progress.steps == 0 else max(ratio, 0.2))
            continue

        one_step.write_outputs(run, progress, ends, 1.0, tables.dense, work.z)
        one_step.accept(progress, ends)
        newton.age += 1
        if progress.t == run.times[-1]:
            return finished(progress)
        copy(work.rate, work.first_rate)
        ratio = min(ratio, 1.0 if progress.rejections else 8.0)
        if newton.rate > slow or not 0.95 <= ratio <= idle:
            newton.shift = 0.0
        else:  # an unchanged step keeps the factors right
            ratio = 1.0
        one_step.resize(progress, ratio)
    return failed(TOO_MANY_STEPS, progress, work.scratch.error, ends.weights)


@compiled.lean
def _take_stages(run: Run, progress: Progress, newton: Newton, tables: Tables, ends: Ends, work: Work) -> int:
    """Returns the outcome. The last stage is left as the step's end."""
    h, z, (old, point, weights) = progress.h, work.z, ends
    for i in range(len(old)):
        z[5, i] = h * work.first_rate[i]
        point[i] = old[i] + z[5, i]
    one_step.weigh(run, ends)
    for stage in range(5):
        one_step.combine(0.0, old, 1.0, tables.predictors[stage], z, z[stage])
        one_step.combine(0.0, old, 1 / h, tables.rates[stage], z, work.rate)
        for i in range(len(old)):
            point[i] = old[i] + z[stage, i]
        time = progress.t + _NODES[stage] * h
        outcome = _solve_stage(
            run.machine, time, _SHIFT / h, point, work.rate, weights, run.rtol, work.scratch.error, newton
        )
        if outcome != DONE:
            return outcome
        for i in range(len(old)):
            z[stage, i] = point[i] - old[i]
    return DONE


@compiled.lean
def _estimate_errors(
    run: Run, progress: Progress, tables: Tables, ends: Ends, work: Work
) -> tuple[float, float]:
    """At the end of the step, and within it."""
    one_step.weigh(run, ends)
    error, between = (
        0.0,
        implicit.dense_error(run, progress, _PROBE, ends, tables.dense, work.z, work.scratch),
    )
    for which in range(min(progress.steps + 1, 2)):  # the first step lacks the rate of the sensitivities
        if max(error, between) <= 1:
            one_step.combine(
                0.0, ends.old, _SHIFT / progress.h, tables.estimators[which], work.z, work.scratch.rate
            )
            error = max(error, implicit.filtered_error(run, ends, work.scratch))
    return error, between


class Sdirk(CompiledIntegrator):
    steps, records = _steps, (Newton,)

    def __init__(self, options: Tolerances) -> None:
        super().__init__(options, _tables())
