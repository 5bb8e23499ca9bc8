"""The discretized equations in one choice of unknowns, compiled and ready for an integrator."""

from collections.abc import Callable, Mapping, Sequence

from fieldfit.base.arrays import Array, Indices
from fieldfit.base.failure import Failure
from fieldfit.kernels.codegen.program import Program
from fieldfit.kernels.runtime.compiled_system import CompiledSystem
from fieldfit.simulation.integrator import Integrator, Task, Trajectory
from fieldfit.simulation.structure import Structure
from fieldfit.simulation.system import System
from fieldfit.symbolic.expression import Expr


class Form:
    """`parts` are the residuals and their rows. The expressions' unknown i is entry `places[i]` of y."""

    def __init__(
        self,
        parts: Sequence[tuple[Expr, Indices]],
        places: Indices,
        free: Sequence[str],
        border: int,
        stops: Mapping[str, Expr],
        key_of: Callable[[int], str],
    ) -> None:
        self.parts, self.places, self.key_of = parts, places, key_of
        self.compiled = compiled = CompiledSystem(Program(parts, len(places), free, places), border)
        compiled.equations, compiled.free = [residual for residual, _ in parts], free
        compiled.matrix.specialize(compiled.jacobian, compiled.mass, compiled.program.zero)
        compiled.matrix.expect(len(free))
        self.system = System(compiled, key_of)
        self._stop_conditions = None
        if stops:
            from fieldfit.simulation.stop_conditions import StopConditions  # importing it compiles

            self._stop_conditions = StopConditions(compiled, stops, places)

    @property
    def evaluations(self) -> int:
        return self.compiled.record.residual_count + self.compiled.record.linearization_count

    def adopt(self, structure: Structure) -> None:
        self.compiled.controlled[structure.rate_like] = 0
        self.compiled.rate_rows = structure.rate_rows

    def prepare(self, inputs: Mapping[str, float], directions: Array) -> None:
        self.compiled.set_inputs(inputs)
        self.compiled.set_directions(directions)
        if self._stop_conditions:
            self._stop_conditions.conditions.prepare(inputs)

    def integrate(self, integrator: Integrator, task: Task) -> Trajectory | Failure:
        if self._stop_conditions:
            return self._stop_conditions.integrate(integrator, self.system, task)
        return integrator.integrate(self.system, task)
