"""What the three adapters to Assimulo share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from assimulo.exception import AssimuloRecoverableError
from assimulo.solvers.radau5 import Radau5Error
from assimulo.solvers.sundials import CVodeError, IDAError

from fieldfit.core import Array, Task
from fieldfit.plugins.integrators.libraries.adapter import LibraryIntegrator
from fieldfit.plugins.integrators.libraries.callbacks import TOO_MUCH_WORK, Stopped

_QUIET = 50
_RADAU_TOO_MUCH_WORK = -5


def answering(callback: Callable[..., Array | None]) -> Callable[..., Array]:
    """Without a value, ask for a shorter step. The library gives up when that has not helped ten times."""

    def answer(*arguments: Any) -> Array:
        result = callback(*arguments)
        if result is None:
            raise AssimuloRecoverableError
        return result

    return answer


def advance(solver: Any, integrator: LibraryIntegrator, atol: Array, task: Task) -> Array:
    solver.verbosity, solver.rtol, solver.atol = _QUIET, integrator.rtol, atol
    solver.maxsteps = integrator.max_steps
    solver.report_continuously = False
    try:
        times, states, *_ = solver.simulate(task.times[-1], 0, task.times)
    except (CVodeError, IDAError) as error:
        raise Stopped(error.t, error.value, error.msg.get(error.value, error.value)) from None
    except Radau5Error as error:
        flag = TOO_MUCH_WORK if error.value == _RADAU_TOO_MUCH_WORK else 0
        raise Stopped(error.t, flag, error.err_msg) from None
    # It adds the start, and may repeat or round the end.
    rows = np.minimum(np.searchsorted(times, task.times), len(times) - 1)
    return np.asarray(states[rows], dtype=float)
