"""What an integrator written in Numba calls. `machine` is `System.machine`, the compiled system's handle.

The system is F(t, y, y') = 0 with J = dF/dy, M = dF/dy' and P = dF/dp. Arrays are contiguous; those with
`columns` hold a row of that many numbers for each unknown. `slope` is the right-hand side f of the explicit
form y' = f(t, y). Decorate your function with `jit`, and those that only it calls with `inner`. Its machine
code is cached on disk until anything that was compiled into it changes.
"""

from typing import Any

from fieldfit.base.arrays import Array
from fieldfit.kernels.jit import doubles, inner, invoke, jit, lean, reduction, word
from fieldfit.kernels.layout import system_at

__all__ = [
    "add_forcing",
    "add_jacobian_times",
    "add_mass_times",
    "add_time_derivative",
    "bandwidth",
    "constrained",
    "controlled",
    "factor",
    "factor_complex",
    "inner",
    "jit",
    "lean",
    "linearize",
    "reduction",
    "residual",
    "scales",
    "slope",
    "slope_and_sensitivities",
    "solve",
    "solve_complex",
    "word",
]


@inner
def residual(machine: int, t: float, y: Array, rate: Array, out: Array) -> bool:
    """Set `out` to F. False if it is not finite."""
    address = system_at(machine).residual
    return invoke(address, machine, t, y.ctypes.data, rate.ctypes.data, out.ctypes.data) != 0


@inner
def linearize(machine: int, t: float, y: Array, rate: Array, out: Array) -> bool:
    """As `residual`, and keep J, M, P and dF/dt of this point for the calls below."""
    address = system_at(machine).linearize
    return invoke(address, machine, t, y.ctypes.data, rate.ctypes.data, out.ctypes.data) != 0


@inner
def factor(machine: int, shift: float) -> bool:
    """Factorize J + shift * M. False if it is singular or not finite."""
    return invoke(system_at(machine).factor, machine, shift, 0, 0, 0) != 0


@inner
def solve(machine: int, b: Array, columns: int) -> None:
    """Overwrite `b` with the solution for the last factorization."""
    invoke(system_at(machine).solve, machine, 0.0, 0, b.ctypes.data, columns)


@inner
def factor_complex(machine: int, shift: Any) -> bool:
    """As `factor` for `shift[0]`, a complex number in an array. The real factors are kept."""
    return invoke(system_at(machine).factor_complex, machine, 0.0, shift.ctypes.data, 0, 0) != 0


@inner
def solve_complex(machine: int, b: Any, columns: int) -> None:
    invoke(system_at(machine).solve_complex, machine, 0.0, 0, b.ctypes.data, columns)


@inner
def add_jacobian_times(machine: int, scale: float, x: Array, out: Array, columns: int) -> None:
    """out += scale * J x."""
    invoke(system_at(machine).add_jacobian_times, machine, scale, x.ctypes.data, out.ctypes.data, columns)


@inner
def add_mass_times(machine: int, scale: float, x: Array, out: Array, columns: int) -> None:
    """out += scale * M x."""
    invoke(system_at(machine).add_mass_times, machine, scale, x.ctypes.data, out.ctypes.data, columns)


@inner
def add_forcing(machine: int, scale: float, out: Array, columns: int) -> None:
    """out += scale * P d, with a column for each direction d of the task's sensitivities."""
    invoke(system_at(machine).add_forcing, machine, scale, 0, out.ctypes.data, columns)


@inner
def add_time_derivative(machine: int, scale: float, out: Array) -> None:
    """out += scale * dF/dt."""
    invoke(system_at(machine).add_time_derivative, machine, scale, 0, out.ctypes.data, 1)


@inner
def bandwidth(machine: int) -> int:
    """The larger half-width of the band. A factorization costs about as much as this many solutions."""
    return system_at(machine).bandwidth


@inner
def controlled(machine: int) -> Any:
    """For each unknown 1, or 0 if it is a rate of others and must be left out of error norms."""
    return doubles(system_at(machine).controlled)


@inner
def scales(machine: int) -> tuple[Any, Any]:
    """The sizes and origins of the unknowns, as `System.scales` explains them."""
    return doubles(system_at(machine).sizes), doubles(system_at(machine).origins)


@inner
def slope(machine: int, t: float, y: Array, out: Array) -> bool:
    """Move `y` onto the constraints along the null space of M, and set `out` to y'. False if that fails.

    Call `System.enable_explicit` first. The last linearization is lost, but not the last factorization.
    An unknown that is not `controlled` gets its value in `y` and the slope 0.
    """
    return invoke(system_at(machine).rhs, machine, t, y.ctypes.data, out.ctypes.data, 0) != 0


@inner
def slope_and_sensitivities(
    machine: int, t: float, y: Array, s: Array, out: Array, s_out: Array, columns: int
) -> bool:
    """As `slope`, and move `s` onto the linearized constraints and set `s_out` to s'.

    s' may be wrong along a fixed null space of M. The next such move removes that error.
    """
    system = system_at(machine)
    if invoke(system.rhs, machine, t, y.ctypes.data, out.ctypes.data, columns) == 0:
        return False
    address = system.sensitivity_rhs
    return columns == 0 or invoke(address, machine, t, s.ctypes.data, s_out.ctypes.data, columns) != 0


@inner
def constrained(machine: int) -> bool:
    """Whether `slope` moves anything, so that interpolated values must pass through it too.

    It turns true in the middle of a task if a storage term vanishes there.
    """
    return system_at(machine).constrained != 0
