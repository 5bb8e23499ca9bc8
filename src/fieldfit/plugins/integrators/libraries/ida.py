"""IDA through scikit-sundae: BDF of orders 1 to 5 in fixed-leading-coefficient form, for F(t, y, y') = 0.

See Hindmarsh et al., SUNDIALS: Suite of Nonlinear and Differential/Algebraic Equation Solvers (2005).
"""

from sksundae.ida import IDA, IDAPrecond

from fieldfit.core import Array, Task
from fieldfit.plugins.integrators.libraries import sundae
from fieldfit.plugins.integrators.libraries.adapter import LibraryIntegrator
from fieldfit.plugins.integrators.libraries.callbacks import Residual


class Ida(LibraryIntegrator):
    view = Residual

    def states(self, callbacks: Residual, task: Task) -> Array:
        def residual(t: float, y: Array, rate: Array, out: Array) -> None:
            sundae.answer(callbacks, callbacks.residual(t, y, rate), out)

        def jacobian(t: float, y: Array, rate: Array, _f: Array, shift: float, out: Array) -> None:
            sundae.fill(out, callbacks.jacobian(t, y, rate, shift))

        def factor(t: float, y: Array, rate: Array, _f: Array, shift: float) -> None:
            callbacks.factor(t, y, rate, shift)

        def solve(
            _t: float, _y: Array, _r: Array, _f: Array, b: Array, x: Array, _c: float, _d: float
        ) -> None:
            x[:] = callbacks.precondition(b)

        linear = sundae.linear_solver(callbacks, jacobian, IDAPrecond(factor, solve))
        solver = IDA(residual, atol=callbacks.atol, **sundae.settings(self), **linear)
        solver.init_step(0.0, task.state, task.rate)
        return sundae.advance(solver, task)
