"""A compiled system F(t, y, y') = 0, as an integrator sees it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from fieldfit.base.arrays import Array, Mask
from fieldfit.base.failure import Failure
from fieldfit.kernels.records import Address
from fieldfit.kernels.runtime.compiled_system import CompiledSystem, Entries, routine_at
from fieldfit.symbolic.linear import Matrix, ones_of

if TYPE_CHECKING:
    from fieldfit.simulation.explicit import ExplicitView


@dataclass
class _Internals:
    compiled: CompiledSystem
    key_of: Callable[[int], str]
    """The key of an unknown's equation in the problem file."""

    @cached_property
    def explicit_view(self) -> "ExplicitView":
        from fieldfit.simulation.explicit import ExplicitView

        return ExplicitView(self.compiled)


class System:
    """F is linear in y' and of index 1 at most. J = dF/dy, M = dF/dy' and P = dF/dp.

    Compiled code calls the same routines through `machine`, the compiled system's handle; see
    `fieldfit.core.compiled`.
    """

    def __init__(self, machine: CompiledSystem, key_of: Callable[[int], str]) -> None:
        self._internal, self._routines = _Internals(machine, key_of), machine.record
        self.machine: int = machine.address
        self.size = machine.record.size
        # Asking an array for its address takes longer than a small system's residual.
        self._state, self._rate, self._out = buffers = np.empty((3, self.size))
        self._addresses = [buffer.ctypes.data for buffer in buffers]

    def residual(self, t: float, state: Array, rate: Array) -> Array:
        return self._evaluate(self._routines.residual, t, state, rate)

    def linearize(self, t: float, state: Array, rate: Array) -> Array:
        """F, as `residual` gives it. The methods below then refer to this point."""
        return self._evaluate(self._routines.linearize, t, state, rate)

    def jacobian(self) -> Matrix:
        """J. Its pattern is the same at every point, as is that of M."""
        return self._matrix(self._internal.compiled.jacobian)

    def mass(self) -> Matrix:
        return self._matrix(self._internal.compiled.mass)

    def jacobian_times(self, x: Array) -> Array:
        """J x, for a vector or a matrix x."""
        return self._product(self._routines.add_jacobian_times, x)

    def mass_times(self, x: Array) -> Array:
        return self._product(self._routines.add_mass_times, x)

    def forcing(self, directions: int) -> Array:
        """P d, with a column for each of the task's directions d."""
        if directions != self._internal.compiled.directions:
            raise ValueError(
                f"the task has {self._internal.compiled.directions} directions, not {directions}"
            )
        return self._product(self._routines.add_forcing, np.empty((self.size, directions)))

    def time_derivative(self) -> Array:
        return self._product(self._routines.add_time_derivative, np.empty(self.size))

    def factor(self, shift: float) -> bool:
        """Factorize J + shift * M. False if it is singular or not finite."""
        return self._call(self._routines.factor, shift, 0, 0, 0)

    def solve(self, b: Array) -> Array:
        """The solution for the last factorization, for a vector or a matrix b."""
        x = self._checked(np.array(b, dtype=float, order="C"))
        self._call(self._routines.solve, 0.0, 0, x.ctypes.data, x.size // self.size)
        return x

    def enable_complex(self) -> None:
        """Call this before compiled code uses `factor_complex`."""
        self._internal.compiled.enable_complex()

    def pattern(self) -> Matrix:
        """Ones wherever F may depend on y or y'."""
        return ones_of(ones_of(self.jacobian()) + ones_of(self.mass()))

    def bandwidths(self) -> tuple[int, int, int]:
        """The lower and upper half-widths of J and M, and how many last rows and columns are dense."""
        matrix = self._internal.compiled.matrix
        return matrix.lower, matrix.upper, matrix.border

    def algebraic(self) -> Mask:
        """The unknowns whose rate occurs in no equation."""
        mass = self.mass()
        return np.asarray(np.bincount(mass.indices[mass.data != 0], minlength=self.size) == 0)

    def controlled(self) -> Mask:
        """False for the unknowns that are rates of others and must be left out of error norms."""
        return np.asarray(self._internal.compiled.controlled != 0)

    def scales(self) -> tuple[Array, Array]:
        """Sizes and origins: unknown i has the tolerance atol * sizes[i] + rtol * |y[i] - origins[i]|.

        For the model's own unknowns they are 1 and 0, unless the integrator's option `scaled` is true.
        """
        return self._internal.compiled.sizes.copy(), self._internal.compiled.origins.copy()

    def enable_explicit(self, atol: float) -> None:
        """Call this at the beginning of each task that uses the view y' = f(t, y): the five methods below."""
        self._internal.explicit_view.begin(atol)

    def slope(self, t: float, state: Array) -> Array:
        """y' at `project(t, state)`, or NaN. The last linearization is lost, but not the factorization."""
        return self._move(t, state)[1].copy()

    def project(self, t: float, state: Array) -> Array:
        """The state moved onto the constraints along the null space of M, or NaN. Outputs need this."""
        if not self._routines.constrained:
            return np.array(state, dtype=float)
        return self._move(t, state)[0].copy()

    def slope_jacobian(self, t: float, state: Array) -> Matrix:
        """The derivative of `slope` by the state, but for the constraints' second derivatives."""
        self.linearize(t, *self._move(t, state))
        return self._internal.explicit_view.jacobian(self.jacobian(), self.mass())

    def slope_solver(self, t: float, state: Array, gamma: float) -> Callable[[Array], Array] | None:
        """b -> (I - gamma * slope_jacobian)^-1 b, at the cost of a band. It holds until the next `factor`.

        None if that matrix is singular or not finite.
        """
        self.linearize(t, *self._move(t, state))
        mass, kept = self.mass(), sparse.diags_array(self._internal.compiled.controlled, format="csr")
        rest = self._internal.explicit_view.null_part(self.jacobian(), mass)
        if rest is None or not self.factor(1 / gamma):
            return None
        return lambda b: kept @ self.solve(mass @ b / gamma) + rest(b)

    def slope_pattern(self) -> Matrix | None:
        """Ones wherever that may have entries while the constraints stay the same. None if it is dense."""
        return self._internal.explicit_view.pattern(self.jacobian(), self.mass())

    def failure(self, t: float, reason: str, unknown: int | None = None) -> Failure:
        """The value to return when the integration cannot go beyond `t`, for a reason without full stop."""
        key = "" if unknown is None else self._internal.key_of(unknown)
        message = f"the integration stopped at t = {self._internal.compiled.origin + t:.6g}: {reason}."
        return Failure(message, key, time=t)

    def _move(self, t: float, state: Array) -> tuple[Array, Array]:
        if not self._routines.rhs:
            raise RuntimeError("call enable_explicit first")
        self._state[:] = state
        if not self._call(self._routines.rhs, t, self._addresses[0], self._addresses[1], 0):
            self._state[:] = self._rate[:] = np.nan
        return self._state, self._rate

    def _call(self, routine: Address, number: float, a: int, b: int, c: int) -> bool:
        return bool(routine_at(routine)(self.machine, number, a, b, c))

    def _checked(self, x: Array) -> Array:
        x = np.ascontiguousarray(x, dtype=float)
        if len(x) != self.size:
            raise ValueError(f"the system has {self.size} unknowns, but the array has {len(x)} rows")
        return x

    def _evaluate(self, routine: Address, t: float, state: Array, rate: Array) -> Array:
        self._state[:], self._rate[:] = state, rate
        self._call(routine, t, *self._addresses)
        return np.array(self._out)

    def _product(self, routine: Address, x: Array) -> Array:
        x, out = self._checked(x), np.zeros(x.shape)
        self._call(routine, 1.0, x.ctypes.data, out.ctypes.data, x.size // self.size)
        return out

    def _matrix(self, entries: Entries) -> Matrix:
        values = self._internal.compiled.derivatives[entries.slots]
        return sparse.csr_array((values, (entries.rows, entries.columns)), shape=(self.size, self.size))
