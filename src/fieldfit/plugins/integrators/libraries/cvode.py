"""CVODE through scikit-sundae: BDF of orders 1 to 5 in fixed-leading-coefficient form, for y' = f(t, y).

See Hindmarsh et al., SUNDIALS: Suite of Nonlinear and Differential/Algebraic Equation Solvers (2005).
"""

from sksundae.cvode import CVODE, CVODEPrecond

from fieldfit.core import Array, Task
from fieldfit.plugins.integrators.libraries import sundae
from fieldfit.plugins.integrators.libraries.adapter import LibraryIntegrator
from fieldfit.plugins.integrators.libraries.callbacks import Slope


class Cvode(LibraryIntegrator):
    view = Slope

    def states(self, callbacks: Slope, task: Task) -> Array:
        def slope(t: float, y: Array, out: Array) -> None:
            sundae.answer(callbacks, callbacks.slope(t, y), out)

        def jacobian(t: float, y: Array, _f: Array, out: Array) -> None:
            sundae.fill(out, callbacks.jacobian(t, y))

        def factor(t: float, y: Array, _f: Array, _reuse: bool, renewed: list[int], gamma: float) -> None:
            callbacks.factor(t, y, gamma)
            renewed[0] = 1

        def solve(_t: float, _y: Array, _f: Array, b: Array, x: Array, _g: float, _d: float, _s: int) -> None:
            x[:] = callbacks.precondition(b)

        linear = sundae.linear_solver(callbacks, jacobian, CVODEPrecond(factor, solve))
        solver = CVODE(slope, atol=callbacks.atol, **sundae.settings(self), **linear)
        solver.init_step(0.0, task.state)
        return sundae.advance(solver, task)
