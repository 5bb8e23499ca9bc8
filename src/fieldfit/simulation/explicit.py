"""The view y' = f(t, y) of a system of index 1: what f needs, and which short cuts it may take.

f(t, y) is the rate at the point to which y moves along the null space of M. So the solution of y' = f need
not stay on the constraints: moved onto them, it solves F = 0. `explicit_rhs` computes f.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from fieldfit.base.arrays import Array, Mask
from fieldfit.kernels.layout import SystemRecord
from fieldfit.kernels.linalg.factors import cheapest_matrix
from fieldfit.kernels.records import table_of
from fieldfit.kernels.runtime import explicit_rhs
from fieldfit.kernels.runtime.compiled_system import CompiledSystem
from fieldfit.kernels.runtime.explicit_rhs import LeadingEntry, ViewRecord
from fieldfit.symbolic.calculus import tangent
from fieldfit.symbolic.expression import names
from fieldfit.symbolic.linear import Matrix, ones_of

_LARGEST_GROUP = 32  # of unknowns that L couples, beyond which its inverse counts as dense


def _mass_dependence(compiled: CompiledSystem) -> tuple[bool, bool]:
    """Whether M depends on t or y, and whether on those or on a free parameter."""
    stored = [tangent(e, lambda x: x if x.op == "rate" else None, {}) for e in compiled.equations]
    varies = not stored or any(e.has("unknown", "time") for e in stored)
    return varies, varies or any(name in compiled.free for e in stored for name in names(e, "input"))


def _rows(matrix: Matrix, factors: Any) -> Matrix:
    """Each row times its factor."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _groups(matrix: Matrix) -> Any:
    """For each unknown a number, which it shares with all that the matrix couples it to."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(ones_of(matrix), directed=False)[1]


def _inverse(matrix: Matrix) -> Matrix:
    """NaN if it is singular. Groups of unknowns that do not touch each other share right-hand sides."""
    from scipy.sparse.linalg import splu

    n = matrix.shape[0]
    if matrix.nnz == np.count_nonzero(matrix.diagonal()) == n:
        return sparse.diags_array(1 / matrix.diagonal(), format="csr")
    labels = _groups(matrix)
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    firsts, ranks = (np.cumsum(sizes) - sizes)[labels], np.argsort(order)
    try:
        columns = splu(matrix.tocsc()).solve(np.eye(sizes.max())[ranks - firsts])
    except RuntimeError:
        return sparse.diags_array(np.full(n, np.nan), format="csr")
    rows, places = np.nonzero(columns * (np.arange(sizes.max()) < sizes[labels, None]))
    return sparse.csr_array((columns[rows, places], (rows, order[firsts[rows] + places])), shape=(n, n))


class ExplicitView:
    def __init__(self, compiled: CompiledSystem) -> None:
        self._compiled, n = compiled, len(compiled.controlled)
        self._rate_like = compiled.controlled == 0
        self._rate_rows = self._rate_like if compiled.rate_rows is None else compiled.rate_rows
        self._stored: Mask | None = None
        self._columns = -1
        self._view = view = ViewRecord(rate_like=bool(self._rate_like.any()))
        view.mass_varies, view.mass_moves = _mass_dependence(compiled)
        view.point_at(inverse=np.zeros(n), zeros=np.zeros(n), residual=np.zeros(n), work=np.zeros(n))
        view.point_at(last_step=np.zeros(n), step_limit=np.zeros(n))
        view.point_at(is_constraint=np.zeros(n, dtype=np.int64), rate_rows=self._rate_rows.astype(np.int64))
        compiled.record.rhs = explicit_rhs.rhs.address
        compiled.record.sensitivity_rhs = explicit_rhs.sensitivity_rhs.address
        compiled.record.point_at(explicit=view)

    def begin(self, atol: float) -> None:
        """Get ready for a task, at whose start the system has just been linearized."""
        compiled = self._compiled
        stored = compiled.derivatives[compiled.mass.slots] != 0
        if self._stored is None or not np.array_equal(stored, self._stored):
            self._stored, self._columns = stored, -1
            self._lay_out(stored)
        if self._columns != compiled.directions:
            self._columns = compiled.directions
            self._view.point_at(wide_work=np.zeros(len(self._rate_like) * self._columns))
            self._matrix.expect(self._columns)
        self._view.atol = atol
        self._view.current = self._view.factored = 0
        compiled.record.constrained = self._constrained

    @contextmanager
    def curved(self) -> Iterator[None]:
        """Within this, s' is right along the null space of M too."""
        needed, self._view.curved = self._view.curved, 1
        try:
            yield
        finally:
            self._view.curved = needed

    def jacobian(self, j: Matrix, m: Matrix) -> Matrix:
        """df/dy from J and M: move onto the linearized constraints, apply J, and solve with L."""
        constraints = self._constraints(m)
        return self._chain(j, _inverse(self._leading(j, m, constraints)), constraints, -1.0)

    def pattern(self, j: Matrix, m: Matrix) -> Matrix | None:
        constraints, j = self._constraints(m), ones_of(j)
        labels = _groups(self._leading(j, ones_of(m), constraints))
        if np.bincount(labels).max() > _LARGEST_GROUP:
            return None
        members = sparse.csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels)))
        return ones_of(self._chain(j, members @ members.T, constraints, 1.0))

    def null_part(self, j: Matrix, m: Matrix) -> Callable[[Array], Any] | None:
        """The part of a change in y that the move onto the constraints takes back. None if L is singular."""
        from scipy.sparse.linalg import splu

        if not self._compiled.record.constrained:
            return lambda b: 0.0
        constraints, kept = self._constraints(m), sparse.diags_array(1.0 * ~self._rate_like, format="csr")
        try:
            factors, gradients = splu(self._leading(j, m, constraints).tocsc()), _rows(j, constraints) @ kept
        except RuntimeError:
            return None
        return lambda b: b + kept @ (factors.solve(gradients @ b) - b)

    def _constraints(self, m: Matrix) -> Mask:
        return np.asarray(~self._rate_rows & (abs(m).sum(axis=1) == 0))

    def _leading(self, j: Matrix, m: Matrix, constraints: Mask) -> Matrix:
        """L."""
        rows = np.repeat(constraints, np.diff(j.indptr))
        return _rows(m, ~constraints) + sparse.csr_array(
            (np.where(rows | self._rate_like[j.indices], j.data, 0), j.indices, j.indptr), shape=j.shape
        )

    def _chain(self, j: Matrix, inverse: Matrix, constraints: Mask, sign: float) -> Matrix:
        inverse = _rows(inverse, sign * ~self._rate_like)
        if not (constraints.any() or self._rate_like.any()):
            return inverse @ j
        j = j @ sparse.diags_array(1.0 * ~self._rate_like)
        stored = _rows(j, ~constraints)
        return inverse @ (stored + stored @ (inverse @ _rows(j, constraints)))

    def _lay_out(self, stored: Mask) -> None:
        compiled, view, n = self._compiled, self._view, len(self._rate_like)
        mass, jacobian = compiled.mass, compiled.jacobian
        varies, rate_like = bool(view.mass_varies), bool(view.rate_like)
        constraints = ~self._rate_rows & (np.bincount(mass.rows[stored], minlength=n) == 0)
        self._constrained = rate_like or bool(constraints.any())
        # Constraints that are free of t and share no unknown with the rest hold those unknowns still.
        touched = np.unique(jacobian.columns[constraints[jacobian.rows]])
        driven = len(touched) > constraints.sum() or bool(constraints[compiled.time.rows].any())
        view.changing = bool(varies or rate_like or driven)
        coupled = len(np.unique(mass.columns)) > len(np.unique(mass.rows))
        view.curved = bool((varies and coupled) or (rate_like and driven))

        always = self._rate_like[jacobian.columns]
        possible = always | varies | constraints[jacobian.rows]
        rows, columns, at, used = (
            np.concatenate([of_mass, of_jacobian[possible]])
            for of_mass, of_jacobian in (
                (mass.rows, jacobian.rows),
                (mass.columns, jacobian.columns),
                (mass.slots, jacobian.slots),
                (np.ones_like(mass.rows), always),
            )
        )
        self._matrix = matrix = cheapest_matrix(rows, columns, n, compiled.matrix.border)
        places = matrix.places(rows, columns)
        entries = table_of(
            LeadingEntry, len(rows), row=rows, column=columns, slot=at, place=places, always=used
        )
        solver = SystemRecord.from_buffer_copy(compiled.record)  # the integrator's own factors are left alone
        solver.factor, solver.solve = matrix.routines()
        solver.point_at(factors=matrix.record)
        view.point_at(entries=entries, values=np.zeros(len(rows)), solver=solver, storage=matrix.storage)
        view.length = len(matrix.storage)
