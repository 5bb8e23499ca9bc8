"""What the two adapters to scikits.odes share."""

from typing import Any

import numpy as np

from fieldfit.core import Array, Task
from fieldfit.plugins.integrators.libraries.adapter import LibraryIntegrator
from fieldfit.plugins.integrators.libraries.callbacks import Callbacks, Stopped


def _ignore(code: int, module: str, function: str, message: str) -> None:
    """The flag that a step returns says all that these messages do."""


def answer(callbacks: Callbacks, result: Array | None, out: Array) -> int:
    """A callback's flag: 0 for success, 1 to ask for a shorter step, and -2 to end the integration."""
    if result is None:
        return -2 if callbacks.stopping else 1
    out[:] = result
    return 0


def settings(integrator: LibraryIntegrator, task: Task) -> dict[str, Any]:
    # Some versions round tstop to single precision, so it is rounded up. The callbacks hold t at the end.
    stop = np.float32(task.times[-1])
    if float(stop) < task.times[-1]:
        stop = np.nextafter(stop, np.float32(np.inf))
    return {
        "rtol": integrator.rtol,
        "max_steps": integrator.max_steps,
        "tstop": float(stop),
        "order": integrator.options.max_order,
        "err_handler": _ignore,
        "old_api": False,
    }


def advance(solver: Any, task: Task) -> Array:
    states = np.empty((len(task.times), len(task.state)))
    for index, t in enumerate(task.times):
        result = solver.step(t)
        if result.flag < 0:
            raise Stopped(result.errors.t, result.flag, result.message)
        states[index] = result.values.y
    return states
