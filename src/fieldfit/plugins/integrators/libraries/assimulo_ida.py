"""IDA through Assimulo, which takes our Jacobian only as a dense matrix, and no preconditioner."""

from assimulo.problem import Implicit_Problem
from assimulo.solvers.sundials import IDA

from fieldfit.core import Array, Task
from fieldfit.plugins.integrators.libraries import DenseOptions
from fieldfit.plugins.integrators.libraries.adapter import LibraryIntegrator, require_dense
from fieldfit.plugins.integrators.libraries.assimulo_shared import advance
from fieldfit.plugins.integrators.libraries.callbacks import Residual


class AssimuloIda(LibraryIntegrator):
    view = Residual

    def __init__(self, options: DenseOptions) -> None:
        super().__init__(options)
        self._max_dense = options.max_dense

    def states(self, callbacks: Residual, task: Task) -> Array:
        require_dense(callbacks.size, self._max_dense)
        problem = Implicit_Problem(callbacks.residual, task.state.copy(), task.rate.copy())
        problem.jac = lambda shift, t, y, rate: callbacks.jacobian(t, y, rate, shift).toarray(order="C")
        return advance(IDA(problem), self, callbacks.atol, task)
