"""CVODE through scikits.odes, with its band solver, or with GMRES where the matrix is no narrow band."""

from typing import Any

from scikits_odes_sundials.cvode import CVODE

from fieldfit.core import Array, Task
from fieldfit.plugins.integrators.libraries import odes
from fieldfit.plugins.integrators.libraries.adapter import LibraryIntegrator
from fieldfit.plugins.integrators.libraries.callbacks import Slope


class OdesCvode(LibraryIntegrator):
    view = Slope

    def states(self, callbacks: Slope, task: Task) -> Array:
        widths = callbacks.half_widths()
        lower, upper = widths or (0, 0)

        def slope(t: float, y: Array, out: Array) -> int:
            return odes.answer(callbacks, callbacks.slope(t, y), out)

        def jacobian(t: float, y: Array, _f: Array, out: Array) -> None:
            entries = callbacks.jacobian(t, y).tocoo()
            diagonals = entries.row - entries.col + upper
            inside = (diagonals >= 0) & (diagonals <= lower + upper)
            out[:] = 0
            out[diagonals[inside], entries.col[inside]] = entries.data[inside]

        def factor(t: float, y: Array, _reuse: bool, renewed: Any, gamma: float) -> None:
            callbacks.factor(t, y, gamma)
            renewed.value = True

        def solve(_t: float, _y: Array, b: Array, x: Array, _gamma: float, _delta: float, _side: int) -> None:
            x[:] = callbacks.precondition(b)

        linear: dict[str, Any] = (
            {"linsolver": "band", "lband": lower, "uband": upper, "jacfn": jacobian}
            if widths
            else {"linsolver": "spgmr", "precond_type": "left", "prec_setupfn": factor, "prec_solvefn": solve}
        )
        solver = CVODE(
            slope, atol=callbacks.atol, bdf_stability_detection=True, **odes.settings(self, task), **linear
        )
        solver.init_step(0.0, task.state.copy())
        return odes.advance(solver, task)
