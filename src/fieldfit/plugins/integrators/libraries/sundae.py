"""What the two adapters to scikit-sundae share."""

from typing import Any

import numpy as np

from fieldfit.core import Array, Matrix, Task
from fieldfit.plugins.integrators.libraries.adapter import LibraryIntegrator
from fieldfit.plugins.integrators.libraries.callbacks import Callbacks, Stopped

_LARGEST_BAND = 2000  # the library hands a band Jacobian a full square array to fill


def settings(integrator: LibraryIntegrator) -> dict[str, Any]:
    order = integrator.options.max_order
    return {"rtol": integrator.rtol, "max_num_steps": integrator.max_steps, "max_order": order}


def linear_solver(callbacks: Callbacks, jacobian: Any, preconditioner: Any) -> dict[str, Any]:
    widths = callbacks.half_widths() if callbacks.size <= _LARGEST_BAND else None
    if widths is None:
        return {"linsolver": "gmres", "precond": preconditioner}
    return {"linsolver": "band", "lband": widths[0], "uband": widths[1], "jacfn": jacobian}


def answer(callbacks: Callbacks, result: Array | None, out: Array) -> None:
    """The library has no flag for a failed evaluation, but a huge value makes it reject the step."""
    if callbacks.stopping:
        raise callbacks.stopped()
    out[:] = 1e100 if result is None else result


def fill(out: Array, matrix: Matrix) -> None:
    out[:] = 0
    out[np.repeat(np.arange(len(out)), np.diff(matrix.indptr)), matrix.indices] = matrix.data


def advance(solver: Any, task: Task) -> Array:
    states, end = np.empty((len(task.times), len(task.state))), float(task.times[-1])
    for index, t in enumerate(task.times):
        result = solver.step(t, tstop=end)
        if not result.success:
            raise Stopped(result.t, result.status, result.message)
        states[index] = result.y
    return states
