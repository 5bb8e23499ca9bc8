"""RADAU5 through Assimulo: the Radau IIA method of order 5 for y' = f(t, y).

Its Newton matrices are sparse if the library was built with SuperLU, and dense otherwise. See Hairer and
Wanner, Solving Ordinary Differential Equations II (1996), section IV.8.
"""

from functools import cache

import numpy as np
from assimulo.lib.radau5ode import RadauMemory
from assimulo.problem import Explicit_Problem
from assimulo.solvers.radau5 import Radau5ODE
from scipy import sparse

from fieldfit.core import Array, Matrix, Task
from fieldfit.plugins.integrators.libraries.adapter import LibraryIntegrator, require_dense
from fieldfit.plugins.integrators.libraries.assimulo_shared import advance, answering
from fieldfit.plugins.integrators.libraries.callbacks import SMALL, Slope


@cache
def _has_superlu() -> bool:
    memory = RadauMemory()
    status = memory.initialize(1, 1, 1, 1)
    memory.finalize()
    return bool(status >= 0)


class AssimuloRadau5(LibraryIntegrator):
    view = Slope

    def states(self, callbacks: Slope, task: Task) -> Array:
        n, problem = callbacks.size, Explicit_Problem(answering(callbacks.slope), task.state.copy())
        is_sparse = (
            n > min(SMALL, self.options.max_dense) and callbacks.pattern is not None and _has_superlu()
        )
        if is_sparse:
            # SuperLU reuses its analysis of the first matrix, so every one must have the same pattern.
            pattern = sparse.csc_matrix(callbacks.pattern + sparse.eye_array(n)).sorted_indices()
            columns = np.repeat(np.arange(n), np.diff(pattern.indptr))

            def jacobian(t: float, y: Array) -> Matrix:
                pattern.data[:] = callbacks.jacobian(t, y)[pattern.indices, columns]
                return pattern

            indices = (pattern.indices.astype(np.int32), pattern.indptr.astype(np.int32))
            pattern.indices, pattern.indptr = indices
            problem.jac, problem.jac_nnz = jacobian, int(pattern.nnz)
        else:
            require_dense(n, self.options.max_dense)
            problem.jac = lambda t, y: callbacks.jacobian(t, y).toarray()
        solver = Radau5ODE(problem)
        solver.linear_solver, solver.inith = "SPARSE" if is_sparse else "DENSE", 1e-6 * callbacks.end
        callbacks.times_a_step = 30  # three for each of its Newton iterations, at most
        states = advance(solver, self, callbacks.atol, task)
        callbacks.steps = solver.statistics["nsteps"]
        return states
