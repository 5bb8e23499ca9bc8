"""IDA through Assimulo, which takes our Jacobian only as a dense matrix, and no preconditioner."""

from assimulo.problem import Implicit_Problem
from assimulo.solvers.sundials import IDA

from fieldfit.core import Array, Task
from fieldfit.plugins.integrators.libraries.adapter import LibraryIntegrator, require_dense
from fieldfit.plugins.integrators.libraries.assimulo_shared import advance, answering
from fieldfit.plugins.integrators.libraries.callbacks import Residual


class AssimuloIda(LibraryIntegrator):
    view = Residual

    def states(self, callbacks: Residual, task: Task) -> Array:
        require_dense(callbacks.size, self.options.max_dense)
        problem = Implicit_Problem(answering(callbacks.residual), task.state.copy(), task.rate.copy())
        problem.jac = lambda shift, t, y, rate: callbacks.jacobian(t, y, rate, shift).toarray(order="C")
        solver = IDA(problem)
        solver.maxord = self.options.max_order
        return advance(solver, self, callbacks.atol, task)
