"""Stopping conditions on the solution, for any integrator.

While an integrator runs, F is not finite at a state that meets a condition. A trial step that merely
overshoots is therefore repeated with a shorter one. If the solution itself gets there, the steps close in
on that moment. Once a refused state is within the tolerance of an allowed one, all further states are
refused unseen, so that the integrator gives up at little cost.
"""

from collections.abc import Mapping

import numpy as np

from fieldfit.base.arrays import Array, Indices
from fieldfit.base.failure import Failure
from fieldfit.kernels.runtime import interpreter, stop_conditions
from fieldfit.kernels.runtime.compiled_system import CompiledSystem
from fieldfit.kernels.runtime.outputs import Outputs
from fieldfit.kernels.runtime.stop_conditions import StopRecord
from fieldfit.simulation.integrator import Integrator, Task, Trajectory
from fieldfit.simulation.system import System
from fieldfit.symbolic.expression import Expr

_LOOSEST = 1e-4  # the relative tolerance to which a limit is found, however loose the integrator's is


class StopConditions:
    def __init__(self, compiled: CompiledSystem, conditions: Mapping[str, Expr], places: Indices) -> None:
        self._compiled, n = compiled, compiled.program.unknowns
        self._keys = np.repeat(list(conditions), [e.size for e in conditions.values()])
        self.conditions = Outputs.stacked([(e, e.size) for e in conditions.values()], n, [], places)
        program, system = self.conditions.program, compiled.record
        self._allowed = np.zeros(n)
        self._stop = stop = StopRecord(residual=system.residual, linearize=system.linearize)
        stop.run, stop.clock, stop.result_count = interpreter.run.address, program.clock, len(program.results)
        stop.point_at(
            work=self.conditions.work, code=program.value_code, results=program.results, allowed=self._allowed
        )
        system.point_at(stop_conditions=stop)

    def integrate(self, integrator: Integrator, system: System, task: Task) -> Trajectory | Failure:
        """The integrator's result, unless the solution meets a condition."""
        routines, stop = self._compiled.record, self._stop
        if failure := self._first_met(np.zeros(1), task.state[None]):
            return failure
        self._allowed[:] = task.state
        stop.rtol, stop.atol = min(integrator.rtol, _LOOSEST), integrator.atol
        stop.met, stop.final = -1, False
        routines.residual = stop_conditions.residual.address
        routines.linearize = stop_conditions.linearize.address
        try:
            result = integrator.integrate(system, task)
        finally:
            routines.residual, routines.linearize = stop.residual, stop.linearize
        if stop.final or (isinstance(result, Failure) and stop.met >= 0):
            return self._failure(stop.met_at, stop.met)
        # F need not have been evaluated at the states that are returned.
        return result if isinstance(result, Failure) else self._first_met(task.times, result.states) or result

    def _first_met(self, times: Array, states: Array) -> Failure | None:
        """It also leaves the inner time, which decides the switches, for the compiled routines."""
        compiled = self._compiled
        times, inner_time = compiled.origin + times, compiled.inner_time
        met = np.argwhere(self.conditions.values(times, inner_time, states) > 0)
        return self._failure(times[met[0, 0]], met[0, 1]) if len(met) else None

    def _failure(self, t: float, result: int) -> Failure:
        return Failure(
            f"the simulation stopped at t = {t:.4g}, where the solution meets this condition. "
            "Choose other parameter values, or relax the condition.",
            str(self._keys[result]),
        )
