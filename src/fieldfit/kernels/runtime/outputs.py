"""Expressions of the state, evaluated with their derivatives for many times at once."""

from collections.abc import Mapping, Sequence
from itertools import accumulate

import numpy as np

from fieldfit.base.arrays import Array, Indices
from fieldfit.kernels.codegen.program import Program
from fieldfit.kernels.codegen.tape import Instructions
from fieldfit.kernels.jit import jit
from fieldfit.kernels.runtime import interpreter
from fieldfit.kernels.runtime.compiled_system import load_inputs, routine_at
from fieldfit.kernels.runtime.interpreter import Batch
from fieldfit.symbolic.expression import Expr


@jit
def _chain(
    rows: Indices, columns: Indices, results: Array, sensitivities: Array, others: Array, out: Array
) -> None:
    """Each row of `results` ends with the Jacobian's entries. One that nothing moves may be infinite."""
    n, size = sensitivities.shape[1], out.shape[1]
    for moment in range(len(out)):
        for e in range(len(rows)):
            row, column, derivative = rows[e], columns[e], results[moment, size + e]
            for j in range(out.shape[2]):
                move = sensitivities[moment, column, j] if column < n else others[column - 2 * n, j]
                if move != 0:
                    out[moment, row, j] += derivative * move


class Outputs:
    """g(t, y, p). `parts` are expressions and the rows of g that they fill, as for `Program`."""

    def __init__(
        self,
        parts: Sequence[tuple[Expr, Indices]],
        unknowns: int,
        free: Sequence[str],
        places: Indices | None = None,
    ) -> None:
        self.program = program = Program(parts, unknowns, free, places)
        self.work = program.memory.new_work()
        self.size = len(program.results)
        self.entries = program.entries.rows, program.entries.columns
        """The row and the column of each entry of the Jacobian, numbered as in `Program`."""
        self._wanted = np.concatenate([program.results, program.entries.slots])
        self.width = len(self._wanted)
        """How many numbers one time takes, for each direction."""
        self._batches = [
            self._batch(program.value_code, self.size),
            self._batch(program.derivative_code, self.width),
        ]

    @classmethod
    def stacked(
        cls,
        parts: Sequence[tuple[Expr, int]],
        unknowns: int,
        free: Sequence[str],
        places: Indices | None = None,
    ) -> "Outputs":
        """Outputs from expressions and their lengths, one after the other."""
        ends = accumulate(length for _, length in parts)
        rows = [np.arange(end - length, end) for (_, length), end in zip(parts, ends, strict=True)]
        return cls([(e, each) for (e, _), each in zip(parts, rows, strict=True)], unknowns, free, places)

    def prepare(self, values: Mapping[str, float]) -> None:
        load_inputs(self.program, self.work, values)

    def values(self, times: Array, inner_time: float, states: Array) -> Array:
        """A row of g for each time and row of `states`."""
        return self._run(self._batches[0], times, inner_time, states)

    def jacobian(self, times: Array, inner_time: float, states: Array) -> tuple[Array, Array]:
        """As `values`, and a row of the Jacobian's `entries` for each time."""
        both = self._run(self._batches[1], times, inner_time, states)
        return both[:, : self.size], both[:, self.size :]

    def tangents(
        self,
        times: Array,
        inner_time: float,
        states: Array,
        sensitivities: Array,
        directions: Array,
        time_directions: Array | float = 0.0,
    ) -> tuple[Array, Array]:
        """g, and its derivatives by (time, row, direction) when y, p and t move in the given directions."""
        both = self._run(self._batches[1], times, inner_time, states)
        others = np.empty((len(directions) + 1, directions.shape[1]))
        others[:-1], others[-1] = directions, time_directions
        out = np.zeros((len(times), self.size, directions.shape[1]))
        _chain(*self.entries, both, np.ascontiguousarray(sensitivities, dtype=float), others, out)
        return both[:, : self.size], out

    def _batch(self, code: Instructions, width: int) -> Batch:
        batch = Batch(unknowns=self.program.unknowns, clock=self.program.clock, width=width)
        batch.point_at(work=self.work, code=code, wanted=self._wanted)
        return batch

    def _run(self, batch: Batch, times: Array, inner_time: float, states: Array) -> Array:
        times, states = np.ascontiguousarray(times, dtype=float), np.ascontiguousarray(states)
        out, batch.count = np.empty((len(times), batch.width)), len(times)
        self.work[batch.clock + 1] = inner_time
        arrays = (times.ctypes.data, states.ctypes.data, out.ctypes.data)
        routine_at(interpreter.run_batch.address)(batch.address, 0.0, *arrays)
        return out
