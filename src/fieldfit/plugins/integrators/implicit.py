"""The equations of the joint vector of `one_step`: F = 0, followed by J s + M s' + P = 0."""

from typing import NamedTuple

import numpy as np

from fieldfit.core import Array, compiled
from fieldfit.plugins.integrators.one_step import Ends, combine, dense_factors, magnitude
from fieldfit.plugins.integrators.staleness import is_stale
from fieldfit.plugins.integrators.stepping import Progress, Run
from fieldfit.plugins.shared.norms import norm

NARROW = 16
"""Up to this bandwidth a factorization is cheaper than further iterations with an old one."""


class Scratch(NamedTuple):
    """Three vectors, each as long as the joint one."""

    error: Array
    """A residual, or the correction that it gives."""
    point: Array
    rate: Array


@compiled.inner
def new_scratch(size: int) -> Scratch:
    return Scratch(np.zeros(size), np.zeros(size), np.zeros(size))


@compiled.lean
def reuse_limits(machine: int) -> tuple[float, float]:
    """The slowest rate of convergence, and the largest step ratio, at which the factors are kept.

    The more a factorization costs, the more we put up with.
    """
    return (0.003, 1.1) if compiled.bandwidth(machine) <= NARROW else (0.1, 1.5)


@compiled.inner
def variation(machine: int, s: Array, rate: Array, out: Array, columns: int) -> None:
    """out = J s + M s' + P at the last linearization."""
    for i in range(len(out)):
        out[i] = 0.0
    compiled.add_jacobian_times(machine, 1.0, s, out, columns)
    compiled.add_mass_times(machine, 1.0, rate, out, columns)
    compiled.add_forcing(machine, 1.0, out, columns)


@compiled.inner
def evaluate(machine: int, t: float, w: Array, rate: Array, out: Array, n: int, linearize: bool) -> bool:
    """Fill `out`, which is as long as the state or as the joint vector. False if F is not finite."""
    if len(out) == n and not linearize:
        return compiled.residual(machine, t, w, rate, out)
    finite = compiled.linearize(machine, t, w, rate, out)
    if len(out) > n:
        variation(machine, w[n:], rate[n:], out[n:], len(out) // n - 1)
    return finite


@compiled.inner
def solve(machine: int, b: Array, n: int) -> None:
    compiled.solve(machine, b, compiled.word(1))
    if len(b) > n:
        compiled.solve(machine, b[n:], len(b) // n - 1)


@compiled.inner
def dense_error(
    run: Run, progress: Progress, fraction: float, ends: Ends, table: Array, rows: Array, scratch: Scratch
) -> float:
    """The size of the Newton correction to the dense output at a fraction of the step.

    For stiff and algebraic unknowns this is the error there, of which the end of a step shows nothing.
    For the others it is the defect times a part of the step. A short `scratch` leaves out the sensitivities.
    """
    values, rates, n = np.empty(table.shape[1]), np.empty(table.shape[1]), len(ends.weights)
    error, point, rate = scratch
    dense_factors(table, fraction, values, rates)
    combine(1.0, ends.old, 1.0, values, rows, point)
    combine(0.0, ends.old, 1 / progress.h, rates, rows, rate)
    if not evaluate(run.machine, progress.t + fraction * progress.h, point, rate, error, n, len(error) > n):
        return np.inf
    solve(run.machine, error, n)
    return magnitude(error, point, ends.weights, run.rtol)


@compiled.lean
def filtered_error(run: Run, ends: Ends, scratch: Scratch) -> float:
    """The size of the Newton correction for the error in the rate that `scratch.rate` holds."""
    n, rate, out = len(ends.weights), scratch.rate, scratch.error
    for i in range(len(out)):
        out[i] = 0.0
    compiled.add_mass_times(run.machine, 1.0, rate, out, compiled.word(1))
    if len(out) > n:
        compiled.add_mass_times(run.machine, 1.0, rate[n:], out[n:], len(out) // n - 1)
    solve(run.machine, out, n)
    return magnitude(out, ends.new, ends.weights, run.rtol)


@compiled.inner
def hidden_error(
    run: Run, progress: Progress, shift: float, ends: Ends, table: Array, rows: Array, scratch: Scratch
) -> float:
    """What stale factors hid: the size of the Newton correction at the step's end, with fresh ones.

    It is 0 if the factors, which have this shift, still fit there. Otherwise they are replaced.
    """
    machine, n = run.machine, len(ends.weights)
    values, rates = np.empty(table.shape[1]), np.empty(table.shape[1])
    dense_factors(table, 1.0, values, rates)
    combine(0.0, ends.old, 1 / progress.h, rates, rows, scratch.rate[:n])
    correction = scratch.error[:n]
    if not compiled.linearize(machine, progress.t_new, ends.new, scratch.rate, correction):
        return np.inf
    if not is_stale(machine, shift, ends.weights, scratch.point, scratch.rate):
        return 0.0
    if not compiled.factor(machine, shift):
        return np.inf
    compiled.solve(machine, correction, compiled.word(1))
    return max(norm(correction, ends.weights), 1e-10)
