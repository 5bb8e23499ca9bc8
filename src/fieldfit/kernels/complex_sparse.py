"""The sparse routines for a complex shift. Only an integrator that needs them pays for compiling them."""

from fieldfit.kernels import band, slots
from fieldfit.kernels.jit import complexes, integers, routine
from fieldfit.kernels.sparse_lu import BAND, ENTRIES, FACTORS, WORK, assemble, decompose, substitute


@routine
def factor(machine: int, _: float, shift: int, _b: int, _c: int) -> int:
    m = integers(machine)
    d = integers(m[slots.COMPLEX_FACTORS])
    m[slots.FACTORIZATION_COUNT] += 1
    assemble(m, d, complexes(d[ENTRIES]), complexes(shift)[0])
    banded = complexes(integers(d[BAND])[band.STORAGE])
    return int(decompose(d, complexes(d[ENTRIES]), complexes(d[FACTORS]), complexes(d[WORK]), banded))


@routine
def solve(machine: int, _: float, _a: int, b: int, columns: int) -> int:
    d = integers(integers(machine)[slots.COMPLEX_FACTORS])
    substitute(d, complexes(d[FACTORS]), complexes(integers(d[BAND])[band.STORAGE]), complexes(b), columns)
    return 1
