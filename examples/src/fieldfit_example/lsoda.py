"""SciPy's LSODA. It knows only y' = f(t, y), a view that every system offers."""

import numpy as np
from scipy.integrate import LSODA

from fieldfit.core import Trajectory


class Lsoda:
    def __init__(self, options):
        self.rtol, self.atol, self.max_steps = options.rtol, options.atol, options.max_steps

    def integrate(self, system, task):
        def jacobian(t, y):
            return system.slope_jacobian(t, y).toarray()

        system.enable_explicit(self.atol)
        solver = LSODA(
            system.slope, 0, task.state.copy(), task.times[-1], rtol=self.rtol, atol=self.atol, jac=jacobian
        )
        states = []
        for step in range(1, self.max_steps + 1):
            complaint = solver.step()
            if complaint or not np.isfinite(solver.y).all():
                return system.failure(solver.t, complaint or "the equations stop being finite")
            for t in task.times[len(states) : task.times.searchsorted(solver.t, "right")]:
                states.append(system.project(t, solver.dense_output()(t)))
            if solver.status == "finished":
                return Trajectory(np.array(states), steps=step)
        return system.failure(solver.t, "it needs more steps than max_steps")
