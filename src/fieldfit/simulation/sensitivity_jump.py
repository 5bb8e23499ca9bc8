"""What a `Course` does to the sensitivities at a break point, as a linear map that can be transposed.

The map is a chain of stages. With s the sensitivities, d the change in the parameters and τ the change in
the break point's time, which follows from those two beforehand, each stage is

    s <- R (s, d, τ)    or    s <- s + R (s, d, τ)    or    s <- s + mask · L⁻¹ R (s, d, τ),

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
from fieldfit.simulation.runs.trail import Passage
from fieldfit.symbolic.linear import Matrix, selection


@dataclass(frozen=True)
class _Stage:
    matrix: Matrix
    adds: bool = True
    solver: tuple[Any, Mask] | None = None


@dataclass(frozen=True)
class SensitivityJump:
    """From the sensitivities before a break point to those after it. Arrays have a column for each case."""

    _stages: Sequence[_Stage]
    _timing: Array | None = None
    """τ as a function of (s, d)."""

    def forward(self, s: Array, directions: Array) -> Array:
        moves = np.zeros(s.shape[1]) if self._timing is None else self._timing @ np.vstack([s, directions])
        for stage in self._stages:
            change = stage.matrix @ np.vstack([s, directions, moves])
            if stage.solver:
                change = stage.solver[0].solve(change) * stage.solver[1][:, None]
            s = s + change if stage.adds else change
        return np.ascontiguousarray(s)

    def backward(self, weights: Array, gradient: Array) -> Array:
        """The transpose of `forward`. The part that belongs to the directions is added to `gradient`."""
        direct = np.zeros((len(gradient) + 1, weights.shape[1]))
        for stage in reversed(self._stages):
            pulled = (
                stage.solver[0].solve(weights * stage.solver[1][:, None], "T") if stage.solver else weights
            )
            before, others = np.split(stage.matrix.T @ pulled, [stage.matrix.shape[1] - len(direct)])
            direct += others
            weights = weights + before if stage.adds else before
        gradient += direct[:-1]
        if self._timing is not None:
            before, others = np.split(np.outer(self._timing, direct[-1]), [len(weights)])
            weights = weights + before
            gradient += others
        return np.ascontiguousarray(weights)

    def within(self, own: Indices, widening: Matrix) -> "SensitivityJump":
        """For a form with more unknowns, given the places of y in it and the map from (s, d) to its own s."""
        size, others = widening.shape[0], widening.shape[1] - len(own)
        narrowing, timing = selection(own, size + others + 1), self._timing
        if timing is not None:
            timing = np.append(np.bincount(own, timing[: len(own)], size), timing[len(own) :])
        widening = sparse.hstack([widening, sparse.coo_array((size, 1))], format="csr")
        stages = [_Stage(narrowing, adds=False), *self._stages, _Stage(widening, adds=False)]
        return SensitivityJump(stages, timing)


class SensitivityJumps:
    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, self._compiled, self._consistency = dynamics, dynamics.compiled, dynamics.consistency
        self._size, mass = dynamics.system.size, dynamics.compiled.mass
        stores = (np.bincount(mass.rows, minlength=self._size) > 0) & ~self._consistency.rate_rows
        self._stores_algebraic = not stores[mass.columns].all()
        self._moves = False

    def into(self, passage: Passage, implicit: bool, atol: float) -> SensitivityJump:
        """The jump at a break point.

        If an `implicit` step follows, which reads only M s, then s need not be moved onto the constraints
        unless that changes M s.
        """
        system, timing, stages = self._dynamics.system, passage.timing, []
        self._compiled.set_clock(passage.t, passage.inside)
        self._moves = timing is not None
        if passage.arrival is not None:
            stages.append(self._drift(passage.arrival))
        for each in passage.rounds:
            for outputs, state in each.jumps:
                _, derivatives = outputs.jacobian(np.array([passage.t]), passage.inside, state[None])
                stages.append(_Stage(self._matrix(*outputs.entries, derivatives[0]), adds=False))
            if not implicit or self._stores_algebraic or each is not passage.rounds[-1]:
                self._settle(each.state, each.fresh, atol, stages)
        for t, shift, state, rate in passage.leaps:
            system.linearize(t, state, rate)
            factors, everything = (
                self._factors(system.jacobian() + shift * system.mass()),
                np.ones(self._size, bool),
            )
            stages.append(_Stage(-self._variation(everything), solver=(factors, everything)))
        if timing is not None:
            stages.append(self._drift(-passage.rate))
            timing = np.append(np.zeros(self._size + len(self._compiled.free) - len(timing)), timing)
        return SensitivityJump(stages, timing)

    def _settle(self, state: Array, fresh: bool, atol: float, stages: list[_Stage]) -> None:
        consistency, rate_like = self._consistency, self._consistency.rate_like
        if fresh and consistency.guessed is not None:
            with suppress(Inconsistent):  # as for the state itself, the next projection gets its chance
                state = self._project(state, atol, ~consistency.guessed, stages)
        state = self._project(state, atol, None, stages)
        _, constraints = consistency.linearize(0.0, state, np.zeros(self._size), None)
        if rate_like.any():
            consistency.rates(0.0, state, constraints)
            factors = self._factors(self._consistency_matrix(constraints, np.ones(self._size, bool)))
            stages.append(_Stage(-self._variation(~constraints), solver=(factors, rate_like)))

    def _project(self, origin: Array, atol: float, held: Mask | None, stages: list[_Stage]) -> Array:
        consistency, n = self._consistency, self._size
        state, _, constraints = consistency.project(origin, np.zeros((n, 0)), np.zeros(0), atol, held)
        if constraints.any():
            active = np.ones(n, bool) if held is None else ~held
            left = self._consistency_matrix(constraints, active)
            right = self._variation(constraints)
            if held is None and (state != origin)[self._compiled.mass.columns].any():
                # M (y - y0) = 0, where M itself depends on the parameters and the state.
                at_rest = self._variation(~constraints)
                self._dynamics.system.linearize(0.0, state, state - origin)
                storage = self._variation(~constraints) - at_rest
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

    def _variation(self, wanted: Mask) -> Matrix:
        """Some rows of the derivative of F by (s, d), at the last linearization."""
        entries, n = self._compiled.program.entries, self._size
        rows, columns, at = entries.selected(wanted[entries.rows] & (entries.columns // n != 1))
        return sparse.csr_array(self._matrix(rows, columns, self._compiled.derivatives[at]))

    def _drift(self, rate: Array) -> _Stage:
        clock = np.full(self._size, self._compiled.program.clock)
        return _Stage(self._matrix(np.arange(self._size), clock, rate))

    def _matrix(self, rows: Indices, columns: Indices, values: Array) -> Matrix:
        """A program's Jacobian in (y, p, t), as one in (s, d, τ)."""
        n, clock = self._size, self._compiled.program.clock
        kept = (columns < clock) | self._moves  # a derivative that nothing moves may be infinite
        places = rows[kept], (columns - n * (columns >= n))[kept]
        return sparse.coo_array((values[kept], places), shape=(n, clock - n + 1))
