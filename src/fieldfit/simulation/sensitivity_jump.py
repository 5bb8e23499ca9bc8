"""What `Dynamics` does to the sensitivities at a break point, as a linear map that can be transposed.

The map is a chain of stages. With s the sensitivities and d the change in the parameters, each stage is

    s <- R (s, d)    or    s <- s + R (s, d)    or    s <- s + mask · L⁻¹ R (s, d),

with sparse R and L. `simulation.consistency` explains L.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fieldfit.base.arrays import Array, Indices, Mask
from fieldfit.base.failure import Failure
from fieldfit.simulation.consistency import Inconsistent
from fieldfit.simulation.dynamics import Dynamics
from fieldfit.simulation.schedule import SmoothInterval
from fieldfit.symbolic.linear import Matrix


@dataclass(frozen=True)
class _Stage:
    matrix: Matrix
    adds: bool = True
    solver: tuple[Any, Mask] | None = None


@dataclass(frozen=True)
class SensitivityJump:
    """From the sensitivities before a break point to those after it. Arrays have a column for each case."""

    _stages: Sequence[_Stage]

    def forward(self, s: Array, directions: Array) -> Array:
        for stage in self._stages:
            change = stage.matrix @ np.vstack([s, directions])
            if stage.solver:
                change = stage.solver[0].solve(change) * stage.solver[1][:, None]
            s = s + change if stage.adds else change
        return np.ascontiguousarray(s)

    def backward(self, weights: Array, gradient: Array) -> Array:
        """The transpose of `forward`. The part that belongs to the directions is added to `gradient`."""
        for stage in reversed(self._stages):
            pulled = (
                stage.solver[0].solve(weights * stage.solver[1][:, None], "T") if stage.solver else weights
            )
            before, direct = np.split(stage.matrix.T @ pulled, [stage.matrix.shape[1] - len(gradient)])
            gradient += direct
            weights = weights + before if stage.adds else before
        return np.ascontiguousarray(weights)

    def between(self, narrowing: Matrix, widening: Matrix) -> "SensitivityJump":
        """For a form with more unknowns, given the maps from its (s, d) and back to it."""
        return SensitivityJump([_Stage(narrowing, adds=False), *self._stages, _Stage(widening, adds=False)])


class SensitivityJumps:
    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, self._compiled, self._consistency = dynamics, dynamics.compiled, dynamics.consistency
        self._size, mass = dynamics.system.size, dynamics.compiled.mass
        stores = (np.bincount(mass.rows, minlength=self._size) > 0) & ~self._consistency.rate_rows
        self._stores_algebraic = not stores[mass.columns].all()

    def into(
        self,
        interval: SmoothInterval,
        first: bool,
        state: Array,
        begun: tuple[Array, Array] | None,
        atol: float,
    ) -> tuple[SensitivityJump, Array]:
        """The jump from `state` into an interval, and the state after it. Intervals must come in order.

        `begun` is the state and rate with which its integration began. An implicit step reads only M s, so
        where one follows, s need not be moved onto the constraints unless that changes M s.
        """
        dynamics, compiled, stages = self._dynamics, self._compiled, []
        if moves := interval.gradient.any():
            stages.append(
                self._drift(self._consistency.rate(interval.begin - compiled.origin, state), interval)
            )
        for outputs in [dynamics.initial] if first else [dynamics.jumps[i] for i in interval.events]:
            values, derivatives = outputs.jacobian(np.array([interval.begin]), interval.inside, state[None])
            state = values[0]
            stages.append(_Stage(self._matrix(*outputs.entries, derivatives[0], interval), adds=False))
        compiled.set_clock(interval.begin, interval.inside)
        if begun is None or self._stores_algebraic:
            state, rate = self._settle(state, interval, first or bool(interval.events), atol, stages)
        else:
            state, rate = begun
        if moves:
            stages.append(self._drift(-rate, interval))
        return SensitivityJump(stages), state

    def _settle(
        self, state: Array, interval: SmoothInterval, fresh: bool, atol: float, stages: list[_Stage]
    ) -> tuple[Array, Array]:
        consistency, rate_like = self._consistency, self._consistency.rate_like
        if fresh and consistency.guessed is not None:
            with suppress(Inconsistent):  # as for the state itself, the next projection gets its chance
                state = self._project(state, interval, atol, ~consistency.guessed, stages)
        state = self._project(state, interval, atol, None, stages)
        _, constraints = consistency.linearize(0.0, state, np.zeros(self._size), None)
        state, rate = consistency.rates(0.0, state, constraints)
        if rate_like.any():
            factors = self._factors(self._consistency_matrix(constraints, np.ones(self._size, bool)))
            stages.append(_Stage(-self._variation(interval, ~constraints), solver=(factors, rate_like)))
        return state, rate

    def _project(
        self, origin: Array, interval: SmoothInterval, atol: float, held: Mask | None, stages: list[_Stage]
    ) -> Array:
        consistency, n = self._consistency, self._size
        state, _, constraints = consistency.project(origin, np.zeros((n, 0)), np.zeros(0), atol, held)
        if constraints.any():
            active = np.ones(n, bool) if held is None else ~held
            left = self._consistency_matrix(constraints, active)
            right = self._variation(interval, constraints)
            if held is None and (state != origin)[self._compiled.mass.columns].any():
                # M (y - y0) = 0, where M itself depends on the parameters and the state.
                at_rest = self._variation(interval, ~constraints)
                self._dynamics.system.linearize(0.0, state, state - origin)
                storage = self._variation(interval, ~constraints) - at_rest
                left, right = left + storage[:, :n].multiply(~consistency.rate_like), right + storage
            stages.append(_Stage(-right, solver=(self._factors(left), ~consistency.rate_like)))
        return state

    def _consistency_matrix(self, constraints: Mask, active: Mask) -> Matrix:
        """L at the last linearization. Rows that are not `active` hold their unknown."""
        system, diagonal = self._dynamics.system, sparse.diags_array
        jacobian = system.jacobian()
        others = system.mass() + jacobian @ diagonal(1.0 * self._consistency.rate_like)
        return (
            diagonal(1.0 * constraints) @ jacobian
            + diagonal(1.0 * (active & ~constraints)) @ others
            + diagonal(1.0 * ~active)
        )

    def _factors(self, matrix: Matrix) -> Any:
        from scipy.sparse.linalg import splu

        try:
            return splu(sparse.csc_array(matrix))
        except RuntimeError:
            message = f"the equations do not determine the derivatives at t = {self._compiled.origin:.6g}."
            raise Inconsistent(Failure(f"{message} Check for a coefficient that is zero there.")) from None

    def _variation(self, interval: SmoothInterval, wanted: Mask) -> Matrix:
        """Some rows of the derivative of F by (s, d), at the last linearization."""
        entries, n = self._compiled.program.entries, self._size
        rows, columns, at = entries.selected(wanted[entries.rows] & (entries.columns // n != 1))
        return sparse.csr_array(self._matrix(rows, columns, self._compiled.derivatives[at], interval))

    def _drift(self, rate: Array, interval: SmoothInterval) -> _Stage:
        clock = np.full(self._size, self._compiled.program.clock)
        return _Stage(self._matrix(np.arange(self._size), clock, rate, interval))

    def _matrix(self, rows: Indices, columns: Indices, values: Array, interval: SmoothInterval) -> Matrix:
        """A program's Jacobian in (y, p, t), as one in (s, d): the time moves with the interval's start."""
        n, moving = self._size, np.flatnonzero(interval.gradient)
        timed = columns == self._compiled.program.clock
        rows = np.concatenate([rows[~timed], np.repeat(rows[timed], len(moving))])
        columns = np.concatenate([(columns - n * (columns >= n))[~timed], np.tile(n + moving, timed.sum())])
        values = np.concatenate([values[~timed], np.outer(values[timed], interval.gradient[moving]).ravel()])
        return sparse.coo_array((values, (rows, columns)), shape=(n, n + len(interval.gradient)))
