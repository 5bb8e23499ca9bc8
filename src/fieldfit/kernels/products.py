"""Products with the derivatives that the last linearization left in the work array.

An entry list is its length followed by four integers for each entry: row, column, slot, and the place
in the band matrix. In the forcing's list the last is instead the bits of the direction's weight.
"""

from typing import Any

from fieldfit.kernels import slots
from fieldfit.kernels.jit import doubles, inner, integers, routine


@inner
def _add_product(m: Any, which: int, scale: float, source: int, out: int, columns: int) -> int:
    entries, w, x, y = integers(m[which]), doubles(m[slots.DERIVATIVE_WORK]), doubles(source), doubles(out)
    if columns == 1:
        for e in range(1, 1 + 4 * entries[0], 4):
            y[entries[e]] += scale * w[entries[e + 2]] * x[entries[e + 1]]
        return 1
    for e in range(1, 1 + 4 * entries[0], 4):
        row, column, value = entries[e] * columns, entries[e + 1] * columns, scale * w[entries[e + 2]]
        for j in range(columns):
            y[row + j] += value * x[column + j]
    return 1


@routine
def add_jacobian_times(machine: int, scale: float, source: int, out: int, columns: int) -> int:
    return _add_product(integers(machine), slots.JACOBIAN, scale, source, out, columns)


@routine
def add_mass_times(machine: int, scale: float, source: int, out: int, columns: int) -> int:
    return _add_product(integers(machine), slots.MASS, scale, source, out, columns)


@routine
def add_forcing(machine: int, scale: float, _: int, out: int, columns: int) -> int:
    m = integers(machine)
    entries, weights = integers(m[slots.FORCING]), doubles(m[slots.FORCING])
    w, y = doubles(m[slots.DERIVATIVE_WORK]), doubles(out)
    for e in range(1, 1 + 4 * entries[0], 4):
        y[entries[e] * columns + entries[e + 1]] += scale * weights[e + 3] * w[entries[e + 2]]
    return 1


@routine
def add_time_derivative(machine: int, scale: float, _: int, out: int, _c: int) -> int:
    m = integers(machine)
    entries, w, y = integers(m[slots.TIME_DERIVATIVE]), doubles(m[slots.DERIVATIVE_WORK]), doubles(out)
    for e in range(1, 1 + 4 * entries[0], 4):
        y[entries[e]] += scale * w[entries[e + 2]]
    return 1
