"""Stopping conditions on the solution, for any integrator.

While an integrator runs, F is not finite at a state that meets a condition. A trial step that merely
overshoots is therefore repeated with a shorter one. If the solution itself gets there, the steps close in
on that moment. Once a refused state is within the tolerance of an allowed one, all further states are
refused unseen, so that the integrator gives up at little cost.
"""

from collections.abc import Mapping

import numpy as np

from fieldfit.core.integrator import Integrator, Task, Trajectory
from fieldfit.core.values import Array, Failure
from fieldfit.kernels import guard, interpreter, slots
from fieldfit.kernels.machine import Machine
from fieldfit.kernels.outputs import Outputs
from fieldfit.simulation.system import System
from fieldfit.symbolic.expression import Expr

_LOOSEST = 1e-4  # the relative tolerance to which a limit is found, however loose the integrator's is


class Guard:
    def __init__(self, machine: Machine, conditions: Mapping[str, Expr]) -> None:
        self._machine, n = machine, machine.program.unknowns
        self._keys = np.repeat(list(conditions), [e.size for e in conditions.values()])
        self.conditions = Outputs.stacked([(e, e.size) for e in conditions.values()], n, [])
        program, table = self.conditions._program, machine.table
        self._allowed, self._numbers = np.zeros(n), np.zeros(3)
        self._description = description = np.zeros(guard.COUNT, dtype=np.int64)
        description[[guard.RESIDUAL, guard.LINEARIZE]] = table[[slots.RESIDUAL, slots.LINEARIZE]]
        description[guard.RUN] = interpreter.run.address
        description[[guard.CLOCK, guard.RESULT_COUNT]] = program.clock, len(program.results)
        for slot, array in {
            guard.WORK: self.conditions._work,
            guard.CODE: program.value_code,
            guard.RESULTS: program.results,
            guard.ALLOWED: self._allowed,
            guard.NUMBERS: self._numbers,
        }.items():
            description[slot] = array.ctypes.data
        table[slots.GUARD] = description.ctypes.data

    def integrate(self, integrator: Integrator, system: System, task: Task) -> Trajectory | Failure:
        """The integrator's result, unless the solution meets a condition."""
        table, description = self._machine.table, self._description
        if stop := self._first_met(np.zeros(1), task.state[None]):
            return stop
        self._allowed[:], self._numbers[:2] = task.state, (min(integrator.rtol, _LOOSEST), integrator.atol)
        description[[guard.MET, guard.FINAL]] = -1, 0
        routines = [slots.RESIDUAL, slots.LINEARIZE]
        table[routines] = guard.residual.address, guard.linearize.address
        try:
            result = integrator.integrate(system, task)
        finally:
            table[routines] = description[[guard.RESIDUAL, guard.LINEARIZE]]
        if description[guard.FINAL] or (isinstance(result, Failure) and description[guard.MET] >= 0):
            return self._failure(self._numbers[2], description[guard.MET])
        # F need not have been evaluated at the states that are returned.
        return result if isinstance(result, Failure) else self._first_met(task.times, result.states) or result

    def _first_met(self, times: Array, states: Array) -> Failure | None:
        """It also leaves the span time, which decides the switches, for the compiled routines."""
        machine = self._machine
        times, span_time = machine.origin + times, machine.span_time
        met = np.argwhere(self.conditions.values(times, span_time, states) > 0)
        return self._failure(times[met[0, 0]], met[0, 1]) if len(met) else None

    def _failure(self, t: float, result: int) -> Failure:
        return Failure(
            f"the simulation stopped at t = {t:.4g}, where the solution meets this condition. "
            "Choose other parameter values, or relax the condition.",
            str(self._keys[result]),
        )
