"""CVODE through Assimulo, which has no band solver: dense for a small system, and GMRES otherwise."""

from typing import Any

from assimulo.problem import Explicit_Problem
from assimulo.solvers.sundials import CVode

from fieldfit.core import Array, Task
from fieldfit.plugins.integrators.libraries.adapter import LibraryIntegrator
from fieldfit.plugins.integrators.libraries.assimulo_shared import advance, answering
from fieldfit.plugins.integrators.libraries.callbacks import SMALL, Slope


class AssimuloCvode(LibraryIntegrator):
    view = Slope

    def states(self, callbacks: Slope, task: Task) -> Array:
        def factor(t: float, y: Array, _f: Array, _reuse: bool, gamma: float, _data: Any) -> list[Any]:
            callbacks.factor(t, y, gamma)
            return [True, None]

        problem = Explicit_Problem(answering(callbacks.slope), task.state.copy())
        if callbacks.size <= SMALL:
            problem.jac = lambda t, y: callbacks.jacobian(t, y).toarray()
            solver = CVode(problem)
        else:
            problem.prec_setup = factor
            problem.prec_solve = lambda t, y, f, b, gamma, delta, data: callbacks.precondition(b)
            solver = CVode(problem)
            solver.linear_solver, solver.precond = "SPGMR", "PREC_LEFT"
        solver.maxord, solver.stablimit = self.options.max_order, True
        return advance(solver, self, callbacks.atol, task)
