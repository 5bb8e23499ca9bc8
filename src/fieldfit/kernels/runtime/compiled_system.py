"""A program and its linear algebra, laid out so that compiled code can drive them."""

import copy
import ctypes
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from fieldfit.base.arrays import Array, Indices
from fieldfit.kernels.codegen.program import Program
from fieldfit.kernels.layout import Entry, SystemRecord
from fieldfit.kernels.linalg.factors import cheapest_matrix
from fieldfit.kernels.records import table_of
from fieldfit.kernels.runtime import interpreter, products
from fieldfit.kernels.runtime.products import ForcingEntry
from fieldfit.symbolic.expression import Expr

_MOST_VISITS = 1_000_000
_WORD = ctypes.c_int64
_ROUTINE = ctypes.CFUNCTYPE(_WORD, _WORD, ctypes.c_double, _WORD, _WORD, _WORD)


@cache
def routine_at(address: int) -> Any:
    """A routine as a Python function of (handle, number, a, b, c)."""
    return _ROUTINE(address)


def load_inputs(program: Program, work: Array, values: Mapping[str, float]) -> None:
    """Store the constants and parameters, and compute all that depends on them alone."""
    for name, slot in program.inputs.items():
        work[slot] = values[name]
    routine_at(interpreter.run.address)(work.ctypes.data, 0.0, program.static_code.ctypes.data, 0, 0)


class Entries:
    """Some entries of a program's Jacobian, as arrays and as a table for the routines."""

    def __init__(self, rows: Indices, columns: Indices, slots: Indices, places: Indices) -> None:
        self.rows, self.columns, self.slots, self.places = rows, columns, slots, places
        self.table = table_of(Entry, len(rows), row=rows, column=columns, slot=slots, place=places)


class CompiledSystem:
    """F(t, y, y', p) and its derivatives J = dF/dy, M = dF/dy' and P = dF/dp. Not for two threads at once."""

    def __init__(self, program: Program, border: int) -> None:
        self.program, n = program, program.unknowns
        self.values, self.derivatives = program.memory.new_work(), program.memory.new_work()
        rows, columns, at = program.entries
        in_matrix = columns < 2 * n
        self.matrix = cheapest_matrix(rows[in_matrix], columns[in_matrix] % max(n, 1), n, border)

        def block(first: int, end: int) -> Entries:
            inside = (first <= columns) & (columns < end)
            i, j = rows[inside], columns[inside] - first
            return Entries(i, j, at[inside], self.matrix.places(i, j))

        self.jacobian, self.mass = block(0, n), block(n, 2 * n)
        self.parameters, self.time = block(2 * n, program.clock), block(program.clock, program.clock + 1)
        self.controlled, self.sizes, self.origins = np.ones(n), np.ones(n), np.zeros(n)
        self.rate_rows: Any = None
        """A mask of the equations that determine the uncontrolled unknowns, if not those of the same rows."""
        self.equations: Sequence[Expr] = ()
        self.free: Sequence[str] = ()
        """The parts of F and the parameters of P. Without them M is taken to depend on everything."""
        self.record = record = SystemRecord(size=n, clock=program.clock, bandwidth=self.matrix.width)
        record.residual, record.linearize = interpreter.residual.address, interpreter.linearize.address
        record.factor, record.solve = self.matrix.routines()
        record.add_jacobian_times = products.add_jacobian_times.address
        record.add_mass_times = products.add_mass_times.address
        record.add_forcing = products.add_forcing.address
        record.add_time_derivative = products.add_time_derivative.address
        record.point_at(
            controlled=self.controlled,
            sizes=self.sizes,
            origins=self.origins,
            value_work=self.values,
            value_code=program.value_code,
            derivative_work=self.derivatives,
            derivative_code=program.derivative_code,
            result_slots=program.results,
            jacobian=self.jacobian.table,
            mass=self.mass.table,
            time_derivative=self.time.table,
            factors=self.matrix.record,
        )
        self.address = record.address
        self.set_directions(np.zeros((program.clock - 2 * n, 0)))

    def watch_extremes(self) -> Array:
        """Two rows that hold the lowest and highest value of each unknown in all evaluations from now on."""
        extremes = np.repeat([[np.inf], [-np.inf]], len(self.controlled), axis=1)
        self.record.point_at(lowest=extremes[0], highest=extremes[1])
        return extremes

    @contextmanager
    def noting_times(self) -> Iterator[Callable[[], Array]]:
        """Gives a function that returns 0 and the times of the evaluations so far, up to a million."""
        record, times = self.record, np.empty(_MOST_VISITS + 1)
        record.point_at(visits=times)
        times[0], record.visit_count, record.visit_room = 0.0, 0, _MOST_VISITS
        try:
            yield lambda: times[: record.visit_count + 1].copy()
        finally:
            record.visit_room = 0

    def enable_complex(self) -> None:
        if not self.record.complex_factors:
            matrix = copy.copy(self.matrix)
            matrix.allocate(complex)
            self.record.factor_complex, self.record.solve_complex = matrix.routines()
            self.record.point_at(complex_factors=matrix.record)

    def set_inputs(self, values: Mapping[str, float]) -> None:
        for work in (self.values, self.derivatives):
            load_inputs(self.program, work, values)

    def set_clock(self, origin: float, inner_time: float) -> None:
        """Count time from `origin`, and decide the switches as at `inner_time`."""
        self.record.origin = origin
        self.values[self.program.clock + 1] = self.derivatives[self.program.clock + 1] = inner_time

    @property
    def origin(self) -> float:
        return self.record.origin

    @property
    def inner_time(self) -> float:
        return float(self.values[self.program.clock + 1])

    def set_directions(self, directions: Array) -> None:
        """Make the forcing P @ directions."""
        entries, self.directions = self.parameters, directions.shape[1]
        which, columns = np.nonzero((directions != 0)[entries.columns])
        rows = entries.rows[which]
        slots = entries.slots[which]
        weights = directions[entries.columns[which], columns]
        self.record.point_at(
            forcing=table_of(ForcingEntry, len(rows), row=rows, direction=columns, slot=slots, weight=weights)
        )
        self.matrix.expect(self.directions)
