"""The band routines for a complex shift. Only an integrator that needs them pays for compiling them."""

from fieldfit.kernels import slots
from fieldfit.kernels.band import STORAGE, assemble, decompose_bordered, solve_bordered
from fieldfit.kernels.jit import complexes, integers, routine


@routine
def factor(machine: int, _: float, shift: int, _b: int, _c: int) -> int:
    m = integers(machine)
    d = integers(m[slots.COMPLEX_FACTORS])
    m[slots.FACTORIZATION_COUNT] += 1
    assemble(m, d, complexes(d[STORAGE]), complexes(shift)[0])
    return int(decompose_bordered(d, complexes(d[STORAGE])))


@routine
def solve(machine: int, _: float, _a: int, b: int, columns: int) -> int:
    d = integers(integers(machine)[slots.COMPLEX_FACTORS])
    solve_bordered(d, complexes(d[STORAGE]), complexes(b), columns)
    return 1
