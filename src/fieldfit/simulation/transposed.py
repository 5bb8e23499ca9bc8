"""The transposes of a machine's derivatives, for sweeps backward in time."""

import copy

import numpy as np

from fieldfit.kernels import slots
from fieldfit.kernels.machine import Entries, Machine


class Transposed:
    """Two more machines that read the last linearization of the given one, and so need none of their own."""

    def __init__(self, machine: Machine) -> None:
        program, n = copy.copy(machine.program), machine.program.unknowns
        rows, columns, at = program.entries[:, program.entries[1] < 2 * n]
        entries = np.stack([columns % n, rows + n * (columns >= n), at])
        program.entries = entries[:, np.argsort(entries[0], kind="stable")]
        self._mirror = mirror = Machine(program, machine.matrix.border)
        mirror.derivatives = machine.derivatives
        mirror.table[slots.DERIVATIVE_WORK] = machine.derivatives.ctypes.data
        mirror.matrix.specialize(mirror.jacobian, mirror.mass, program.zero)
        p = machine.parameters
        self._entries, self._table = Entries(p.columns, p.rows, p.slots, p.places), mirror.table.copy()
        self._table[slots.JACOBIAN] = self._entries.packed.ctypes.data
        self.matrices: int = mirror.address
        """Its J and M are Jᵀ and Mᵀ."""
        self.forcing: int = self._table.ctypes.data
        """Its J is Pᵀ."""

    def expect(self, columns: int) -> None:
        self._mirror.matrix.expect(columns)
