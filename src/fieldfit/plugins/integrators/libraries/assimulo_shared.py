"""What the three adapters to Assimulo share."""

from typing import Any

import numpy as np
from assimulo.exception import AssimuloException
from assimulo.solvers.sundials import CVodeError, IDAError

from fieldfit.core import Array, Task
from fieldfit.plugins.integrators.libraries.adapter import LibraryIntegrator
from fieldfit.plugins.integrators.libraries.callbacks import Stopped

_QUIET = 50


def advance(solver: Any, integrator: LibraryIntegrator, atol: Array, task: Task) -> Array:
    solver.verbosity, solver.rtol, solver.atol = _QUIET, integrator.rtol, atol
    solver.maxsteps = min(integrator.max_steps, 2**31 - 1)
    solver.report_continuously = False
    try:
        times, states, *_ = solver.simulate(task.times[-1], 0, task.times)
    except (CVodeError, IDAError) as error:
        raise Stopped(error.t, error.value, error.msg.get(error.value, error.value)) from None
    except AssimuloException as error:
        if not hasattr(error, "err_msg"):
            raise
        raise Stopped(error.t, 0, error.err_msg) from None
    # It adds the start, and may repeat or round the end.
    rows = np.minimum(np.searchsorted(times, task.times), len(times) - 1)
    return np.asarray(states[rows], dtype=float)
