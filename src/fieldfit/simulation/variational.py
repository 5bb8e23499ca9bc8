"""A system joined with its variational equations, which any integrator can take for one larger system.

    F(t, y, y') = 0,    J s + M s' + P d = 0 for each direction d.

Its own J and M are block-diagonal, with the inner system's in every block, so one factorization of the inner
size serves. They leave out how the later equations depend on y. That part is strictly triangular, and costs
Newton's method one more iteration at most (Maly and Petzold, Numerical methods and software for
sensitivity analysis of differential-algebraic systems, 1996).
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from fieldfit.base.arrays import Array
from fieldfit.base.failure import Failure
from fieldfit.base.internal import internal
from fieldfit.kernels.layout import SystemRecord
from fieldfit.kernels.runtime import variational
from fieldfit.kernels.runtime.compiled_system import CompiledSystem
from fieldfit.simulation.integrator import Task, Trajectory
from fieldfit.simulation.system import System
from fieldfit.symbolic.linear import Matrix


class _CompiledVariations(CompiledSystem):
    """Shares all with the inner system but its record."""

    def __init__(self, inner: CompiledSystem) -> None:
        vars(self).update(vars(inner))
        self._inner, count = inner, 1 + inner.directions
        self.directions, self.controlled = 0, np.tile(inner.controlled, count)
        self.sizes = np.tile(inner.sizes, count)
        self.origins = np.append(inner.origins, np.zeros(len(inner.origins) * inner.directions))
        size, spare = len(self.controlled), inner.program.memory.new_work()
        spare[:] = inner.derivatives
        self.record = SystemRecord(
            size=size,
            bandwidth=inner.record.bandwidth // count,
            inner=inner.address,
            directions=inner.directions,
            residual=variational.residual.address,
            linearize=variational.linearize.address,
            factor=variational.factor.address,
            solve=variational.solve.address,
            add_jacobian_times=variational.add_jacobian_times.address,
            add_mass_times=variational.add_mass_times.address,
            add_forcing=variational.add_forcing.address,
            add_time_derivative=variational.add_time_derivative.address,
            factor_complex=variational.factor_complex.address,
            solve_complex=variational.solve_complex.address,
            rhs=variational.rhs.address,
        )
        wide = np.empty(2 * size)  # it may hold complex numbers
        self.record.point_at(
            controlled=self.controlled, scratch_in=wide, scratch_out=np.empty(size), spare_work=spare
        )
        self.record.point_at(sizes=self.sizes, origins=self.origins)
        self.address = self.record.address
        inner.matrix.expect(count)

    @property
    def origin(self) -> float:
        return self._inner.origin


class VariationalSystem(System):
    """Made for one task that has sensitivities. The unknowns are y, and then one s after the other.

    Like J and M, `time_derivative` has only what a Newton matrix needs: zeros for the variational equations.
    """

    def __init__(self, system: System) -> None:
        own = internal(system)
        self._inner, self._count = system, 1 + own.compiled.directions
        super().__init__(_CompiledVariations(own.compiled), lambda row: own.key_of(row % system.size))

    def joined(self, task: Task, atol: float) -> Task | Failure:
        """The inner system's task as one for this system, which has no sensitivities of its own."""
        self.enable_explicit(atol)
        given = np.concatenate([task.state, task.sensitivities.T.ravel()])
        with internal(self._inner).explicit_view.curved():
            state, rate = (array.copy() for array in self._move(0.0, given))
        if not np.isfinite(rate).all():
            reason = "the derivative of the equation by a parameter is not finite. Check the start values"
            rest = self.residual(0.0, given, np.zeros(self.size))
            return self.failure(0.0, reason, int(np.isfinite(rest).argmin()))
        self.linearize(0.0, state, rate)
        return Task(task.times, state, rate, np.zeros((self.size, 0)))

    def split(self, trajectory: Trajectory) -> Trajectory:
        """This system's trajectory as the inner system's, with sensitivities."""
        blocks: Array = trajectory.states.reshape(-1, self._count, self._inner.size)
        sensitivities = np.ascontiguousarray(blocks[:, 1:].transpose(0, 2, 1))
        return Trajectory(np.ascontiguousarray(blocks[:, 0]), sensitivities, trajectory.steps)

    def jacobian(self) -> Matrix:
        return self._blocks(self._inner.jacobian())

    def mass(self) -> Matrix:
        return self._blocks(self._inner.mass())

    def enable_complex(self) -> None:
        self._inner.enable_complex()

    def enable_explicit(self, atol: float) -> None:
        self._inner.enable_explicit(atol)
        self._routines.constrained = internal(self._inner).compiled.record.constrained

    def pattern(self) -> Matrix:
        blocks = np.eye(self._count)
        blocks[:, 0] = 1
        return sparse.csr_array(sparse.kron(sparse.coo_array(blocks), self._inner.pattern(), format="coo"))

    def bandwidths(self) -> tuple[int, int, int]:
        lower, upper, border = self._inner.bandwidths()
        return (self._inner.size - 1, self._inner.size - 1, 0) if border else (lower, upper, 0)

    def slope_jacobian(self, t: float, state: Array) -> Matrix:
        return self._blocks(self._inner.slope_jacobian(t, state[: self._inner.size]))

    def slope_solver(self, t: float, state: Array, gamma: float) -> Callable[[Array], Array] | None:
        solve = self._inner.slope_solver(t, state[: self._inner.size], gamma)
        return None if solve is None else lambda b: solve(b.reshape(self._count, -1).T).T.ravel()

    def slope_pattern(self) -> Matrix | None:
        pattern = self._inner.slope_pattern()
        return None if pattern is None else self._blocks(pattern)

    def _blocks(self, block: Matrix) -> Matrix:
        copies = np.arange(self._count)[:, None]
        columns = (block.indices + copies * self._inner.size).ravel()
        starts = np.append(0, block.indptr[1:] + copies * block.nnz)
        return sparse.csr_array((np.tile(block.data, self._count), columns, starts), (self.size, self.size))
