"""A change of integrator, for a problem on which the default one runs out of steps."""

from collections.abc import Callable

from fieldfit.base.failure import Failure
from fieldfit.simulation.integrator import Integrator, Task, Trajectory
from fieldfit.simulation.system import System


class Relay:
    """Takes the `first` integrator until that runs out of steps where the `second` does not."""

    def __init__(self, first: Integrator, second: Callable[[], Integrator]) -> None:
        self.rtol, self.atol = first.rtol, first.atol
        self._present, self._second = first, second
        self.changed = False

    def integrate(self, system: System, task: Task) -> Trajectory | Failure:
        changed, result = self.changed, self._present.integrate(system, task)
        if changed or not (isinstance(result, Failure) and result.out_of_steps):
            return result
        second = self._second()
        system.linearize(0.0, task.state, task.rate)
        if isinstance(other := second.integrate(system, task), Failure):
            return result
        self._present, self.changed = second, True
        return other
