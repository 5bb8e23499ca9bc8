"""IDA through scikits.odes.

The library takes our Jacobian only as a dense matrix, and its preconditioner interface does not work.
So a large system is renumbered to a band, which the library fills by differences of F.
"""

from typing import Any

import numpy as np
from scikits_odes_sundials.ida import IDA
from scipy.sparse.csgraph import reverse_cuthill_mckee

from fieldfit.core import Array, Task
from fieldfit.plugins.integrators.libraries import odes
from fieldfit.plugins.integrators.libraries.adapter import LibraryIntegrator, require_dense
from fieldfit.plugins.integrators.libraries.callbacks import SMALL, Residual, half_widths


class OdesIda(LibraryIntegrator):
    view = Residual

    def states(self, callbacks: Residual, task: Task) -> Array:
        def residual(t: float, y: Array, rate: Array, out: Array) -> int:
            result = callbacks.residual(t, y[back], rate[back])
            return odes.answer(callbacks, None if result is None else result[order], out)

        def jacobian(t: float, y: Array, rate: Array, _f: Array, shift: float, out: Array) -> None:
            out[:] = callbacks.jacobian(t, y, rate, shift).toarray()

        order, linear = self._band(callbacks) or (np.arange(callbacks.size), {"jacfn": jacobian})
        if "jacfn" in linear:
            require_dense(callbacks.size, self.options.max_dense)
        back = np.argsort(order)
        solver = IDA(residual, atol=callbacks.atol[order], **odes.settings(self, task), **linear)
        solver.init_step(0.0, task.state[order], task.rate[order])
        return np.ascontiguousarray(odes.advance(solver, task)[:, back])

    def _band(self, callbacks: Residual) -> tuple[Any, dict[str, Any]] | None:
        """The numbering with the narrower band, and the library's options for it, unless it is too wide."""
        n = callbacks.size
        if n <= min(SMALL, self.options.max_dense):
            return None
        pattern = callbacks.system.pattern()
        orders = (np.arange(n), reverse_cuthill_mckee(pattern, symmetric_mode=False))
        order, (lower, upper) = min(
            ((o, half_widths(pattern[o][:, o])) for o in orders), key=lambda x: sum(x[1])
        )
        if 4 * (lower + upper) > n or n * (lower + upper) > 4 * self.options.max_dense**2:
            return None
        return order, {"linsolver": "band", "lband": lower, "uband": upper}
