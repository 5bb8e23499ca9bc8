"""Expressions of the state, evaluated with their derivatives for many times at once."""

from collections.abc import Mapping, Sequence
from itertools import accumulate

import numpy as np
from scipy import sparse

from fieldfit.core.values import Array, Indices
from fieldfit.kernels import interpreter
from fieldfit.kernels.machine import load_inputs, routine_at
from fieldfit.kernels.program import Program
from fieldfit.symbolic.expression import Expr


class Outputs:
    """g(t, y, p). `parts` are expressions and the rows of g that they fill."""

    def __init__(self, parts: Sequence[tuple[Expr, Indices]], unknowns: int, free: Sequence[str]) -> None:
        self._program = program = Program(parts, unknowns, free)
        self._work = program.memory.new_work()
        self.size = len(program.results)
        rows, self._columns, slots = program.entries
        self._wanted = np.concatenate([program.results, slots])
        self.width = len(self._wanted)
        """How many numbers one time takes, for each direction."""
        count = len(rows)
        self._row_sums = sparse.csr_array(
            (np.ones(count), (rows, np.arange(count))), shape=(self.size, count)
        )

    @classmethod
    def stacked(cls, parts: Sequence[tuple[Expr, int]], unknowns: int, free: Sequence[str]) -> "Outputs":
        """Outputs from expressions and their lengths, one after the other."""
        ends = accumulate(length for _, length in parts)
        rows = [np.arange(end - length, end) for (_, length), end in zip(parts, ends, strict=True)]
        return cls([(e, each) for (e, _), each in zip(parts, rows, strict=True)], unknowns, free)

    def prepare(self, values: Mapping[str, float]) -> None:
        load_inputs(self._program, self._work, values)

    def values(self, times: Array, span_time: float, states: Array) -> Array:
        """A row of g for each time and row of `states`."""
        return self._run(self._program.value_code, self.size, times, span_time, states)

    def tangents(
        self,
        times: Array,
        span_time: float,
        states: Array,
        sensitivities: Array,
        directions: Array,
        time_directions: Array | float = 0.0,
    ) -> tuple[Array, Array]:
        """g, and its derivatives by (time, row, direction) when y, p and t move in the given directions."""
        n, columns = self._program.unknowns, self._columns
        both = self._run(self._program.derivative_code, self.width, times, span_time, states)
        moves = np.empty((len(columns), len(times), directions.shape[1]))
        of_state = columns < n
        moves[of_state] = sensitivities[:, columns[of_state]].swapaxes(0, 1)
        others = np.vstack([directions, np.broadcast_to(time_directions, directions.shape[1])])
        moves[~of_state] = others[columns[~of_state] - 2 * n, None]
        with np.errstate(all="ignore"):
            moves = np.where(moves != 0, moves * both[:, self.size :].T[:, :, None], 0)
        sums = self._row_sums @ moves.reshape(len(columns), len(times) * directions.shape[1])
        return both[:, : self.size], sums.reshape(self.size, *moves.shape[1:]).swapaxes(0, 1)

    def _run(self, code: Indices, width: int, times: Array, span_time: float, states: Array) -> Array:
        program, work = self._program, self._work
        times, states = np.ascontiguousarray(times, dtype=float), np.ascontiguousarray(states)
        out = np.empty((len(times), width))
        work[program.clock + 1] = span_time
        sizes = [program.unknowns, program.clock, len(times), width]
        batch = np.array([work.ctypes.data, code.ctypes.data, *sizes, self._wanted.ctypes.data])
        arrays = (times.ctypes.data, states.ctypes.data, out.ctypes.data)
        routine_at(interpreter.run_batch.address)(batch.ctypes.data, 0.0, *arrays)
        return out
