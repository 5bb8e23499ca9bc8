"""A model's equations compiled for sweeps forward and backward in time, with any number of parameters."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.kernels.codegen.program import JacobianEntries
from fieldfit.kernels.runtime import parameter_products
from fieldfit.kernels.runtime.compiled_system import CompiledSystem
from fieldfit.simulation.form import Form
from fieldfit.simulation.system import System

_COUNTS = ("residual_count", "linearization_count", "factorization_count")


class Sweeper:
    """Two systems on one linearization. `transposed` has Jᵀ and Mᵀ, and collects products with Pᵀ."""

    def __init__(self, form: Form) -> None:
        self._original = original = form.compiled
        n, border = form.system.size, original.matrix.border
        self._program = parameter_products.GraphProgram(form.parts, n, original.free, form.places)
        flipped = copy.copy(self._program)
        rows, columns, at = flipped.entries.selected(flipped.entries.columns < 2 * n)
        flipped.entries = JacobianEntries(columns % n, rows + n * (columns >= n), at).by_rows()
        self._compiled, self.transposed = compiled, transposed = (
            CompiledSystem(self._program, border),
            CompiledSystem(flipped, border),
        )
        compiled.controlled[:] = original.controlled
        transposed.values, transposed.derivatives = compiled.values, compiled.derivatives
        transposed.record.point_at(value_work=compiled.values, derivative_work=compiled.derivatives)
        for each, forcing in (
            (compiled, parameter_products.add_forcing),
            (transposed, parameter_products.collect_forcing),
        ):
            each.matrix.specialize(each.jacobian, each.mass, flipped.zero)
            each.record.add_forcing = forcing.address
        self.system = System(compiled, form.key_of)
        self._inputs: Mapping[str, float] | None = None
        self.direct(np.zeros((len(original.free), 0)))
        self.begin_collecting(0)

    def load(self, inputs: Mapping[str, float], scales: tuple[Array, Array]) -> None:
        if inputs is not self._inputs:
            self._compiled.set_inputs(inputs)
            self._compiled.sizes[:], self._compiled.origins[:] = scales
            self._inputs = inputs

    def direct(self, directions: Array) -> None:
        """Make the forcing P @ directions, for the inputs that are loaded."""
        self._pushed = self._new_sweep(self._compiled, directions.shape[1])
        self._pushed.nodes[: len(directions)], self._compiled.directions = directions, directions.shape[1]
        self._pushed.pass_constant_edges(backward=False)

    def begin_collecting(self, columns: int) -> None:
        self._pulled = self._new_sweep(self.transposed, columns)

    def end_collecting(self) -> Array:
        self._pulled.pass_constant_edges(backward=True)
        return self._pulled.nodes[: len(self._original.free)]

    @contextmanager
    def clock(self, origin: float, inner_time: float) -> Iterator[None]:
        """As `CompiledSystem.set_clock`. The work done meanwhile is counted as the simulation's."""
        self._compiled.set_clock(origin, inner_time)
        yield
        total, own = self._original.record, self._compiled.record
        for name in _COUNTS:
            setattr(total, name, getattr(total, name) + getattr(own, name))
            setattr(own, name, 0)

    def _new_sweep(self, compiled: CompiledSystem, columns: int) -> parameter_products.GraphSweep:
        sweep = parameter_products.GraphSweep(self._program, compiled.derivatives, columns)
        compiled.record.point_at(forcing=sweep.record)
        compiled.matrix.expect(columns)
        return sweep
