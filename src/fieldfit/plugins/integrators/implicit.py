"""The equations of the joint vector of `one_step`: F = 0, followed by J s + M s' + P = 0."""

import numpy as np

from fieldfit.core import Array, compiled
from fieldfit.plugins.integrators.one_step import combine, dense_factors, magnitude

NARROW = 16
"""Up to this bandwidth a factorization is cheaper than further iterations with an old one."""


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
    machine: int,
    t: float,
    h: float,
    fraction: float,
    w: Array,
    table: Array,
    rows: Array,
    weights: Array,
    rtol: float,
    work: Array,
) -> float:
    """The size of the Newton correction to the dense output at a fraction of the step. It is left in work[0].

    For stiff and algebraic unknowns this is the error there, of which the end of a step shows nothing.
    For the others it is the defect times a part of the step.
    """
    values, slopes, n = np.empty(table.shape[1]), np.empty(table.shape[1]), len(weights)
    dense_factors(table, fraction, values, slopes)
    combine(1.0, w, 1.0, values, rows, work[1])
    combine(0.0, w, 1 / h, slopes, rows, work[2])
    if not evaluate(machine, t + fraction * h, work[1], work[2], work[0], n, len(w) > n):
        return np.inf
    solve(machine, work[0], n)
    return magnitude(work[0], work[1], weights, rtol)


@compiled.inner
def filtered_error(machine: int, rate: Array, w: Array, weights: Array, rtol: float, out: Array) -> float:
    """The size of the Newton correction for an error in the rate, which is left in `out`."""
    n = len(weights)
    for i in range(len(out)):
        out[i] = 0.0
    compiled.add_mass_times(machine, 1.0, rate, out, compiled.word(1))
    if len(out) > n:
        compiled.add_mass_times(machine, 1.0, rate[n:], out[n:], len(out) // n - 1)
    solve(machine, out, n)
    return magnitude(out, w, weights, rtol)
