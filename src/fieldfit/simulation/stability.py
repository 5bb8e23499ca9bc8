"""Whether a steady state is stable.

A disturbance v exp(μt) has (J + μM) v = 0. Then v is an eigenvector of σ (J + σM)⁻¹ M with the eigenvalue
σ / (σ - μ), and Arnoldi's method finds those with μ near σ. It is run for shifts σ across all time scales.
See Meerbergen and Roose, Matrix transformations for computing rightmost eigenvalues of large sparse
non-symmetric eigenvalue problems (1996).
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from fieldfit.base.arrays import Array, Indices
from fieldfit.simulation.system import System
from fieldfit.symbolic.linear import Matrix

_SHIFTS = 1.234 * 0.01 ** np.arange(5)  # as shares of the fastest rate
_DIMENSION = 30


def fastest_rate(system: System, state: Array, rate: Array) -> float:
    """Roughly the largest |μ|, from the diagonal and from pairs of unknowns that drive each other.

    No unknown's unit enters those. The system is left linearized at this state.
    """
    system.linearize(0.0, state, rate)
    masses, jacobian = abs(system.mass()), abs(system.jacobian())
    if not np.where(masses.sum(axis=1) > 0, masses.diagonal(), jacobian.diagonal()).all():
        rows = _matched_rows(masses, jacobian)
        masses, jacobian = masses[rows], jacobian[rows]
    mass = masses.diagonal()
    rates = sparse.diags_array(np.divide(1, mass, out=0 * mass, where=mass > 0)) @ jacobian
    # An algebraic unknown passes on what it is given, as the curvature does in a beam.
    pivots = jacobian.diagonal() * (mass == 0)
    passed = sparse.diags_array(np.divide(1, pivots, out=0 * mass, where=pivots > 0)) @ jacobian
    rates = rates + rates @ passed
    pairs = rates.multiply(rates.T).data
    return float(np.sqrt(pairs[np.isfinite(pairs)].max(initial=0.0)))


def _matched_rows(mass: Matrix, jacobian: Matrix) -> Indices:
    """For each unknown an equation that determines it: its own if that will do, and first by the rates."""
    from scipy.sparse.csgraph import maximum_bipartite_matching

    own = np.where(mass.sum(axis=1) > 0, mass.diagonal(), jacobian.diagonal() * (mass.sum(axis=0) == 0)) > 0
    rows = np.where(own, np.arange(len(own)), -1)
    for matrix in (mass, jacobian, None):
        free, columns = np.setdiff1d(np.arange(len(own)), rows), np.flatnonzero(rows < 0)
        if matrix is None or not len(free):
            rows[columns] = free
            break
        part = sparse.csr_array(matrix[free][:, columns] > 0)
        part.indices, part.indptr = part.indices.astype(np.int32), part.indptr.astype(np.int32)
        found = maximum_bipartite_matching(part, perm_type="row")
        rows[columns[found >= 0]] = free[found[found >= 0]]
    return rows


def growing_disturbance(system: System, sizes: Array, fastest: float) -> Array | None:
    """One at the last linearization, as a multiple of the `sizes` with 1 for its largest entry, or None.

    An unknown of size 0 is not disturbed.
    """
    weights = np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 0)

    def modes(shift: float, start: Array) -> tuple[Array, Array]:
        def step(v: Array) -> Array:
            return np.asarray(weights * system.solve(shift * system.mass_times(sizes * v)))

        values, vectors = _eigenpairs(step, step(start) if system.factor(shift) else 0 * start)
        near = np.abs(values) > 1e-3
        return shift * (1 - 1 / values[near]), vectors[:, near]

    for shift in fastest * _SHIFTS:
        rates, vectors = modes(shift, 1.5 + np.cos(2.4 * np.arange(len(sizes)) ** 2))
        growth = np.where(rates.real > 1e-4 * shift + 1e-6 * np.abs(rates), rates.real, 0.0)
        if growth.any():
            rate, vector = rates[growth.argmax()], vectors[:, growth.argmax()]
            vector = (vector / vector[np.abs(vector).argmax()]).real
            # Rounding splits a cluster of neutral modes, but in another way for each shift.
            if (np.abs(modes(1.7 * abs(rate), vector)[0] - rate) < 0.1 * rate.real).any():
                return np.asarray(vector)
    return None


def _eigenpairs(operator: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
    """The Ritz values and vectors that have converged."""
    basis, hessenberg = np.zeros((_DIMENSION + 1, len(start))), np.zeros((_DIMENSION + 1, _DIMENSION))
    if not 0 < (size := np.linalg.norm(start)) < np.inf:
        return np.zeros(0), np.zeros((len(start), 0))
    basis[0] = start / size
    for k in range(1, _DIMENSION + 1):
        new = operator(basis[k - 1])
        for _ in range(2):  # Gram and Schmidt's method needs a second pass
            hessenberg[:k, k - 1] += (shares := basis[:k] @ new)
            new = new - shares @ basis[:k]
        hessenberg[k, k - 1] = rest = np.linalg.norm(new)
        if not rest > 1e-12:
            break
        basis[k] = new / rest
    values, vectors = np.linalg.eig(np.nan_to_num(hessenberg[:k, :k]))
    converged = np.abs(rest * vectors[-1]) < 1e-8 * np.abs(values)
    return values[converged], basis[:k].T @ vectors[:, converged]
