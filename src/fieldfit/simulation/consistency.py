"""Consistent values and rates where an integration starts, with their derivatives.

Rows of M that are zero are constraints. They are found anew each time, since a storage term can vanish.
The state is moved onto them without changing what the other equations store:

    F(y) = 0 on the constraints,    M (y - y0) = 0 on the other rows.

The rates then follow from F = 0 on those other rows and from the constraints' time derivative. Both steps
have the matrix L, whose rows are J's for the constraints and M's otherwise. A rate-like unknown takes J's
column in L, and is found with the rates.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fieldfit.base.arrays import Array, Mask
from fieldfit.base.errors import ComputationError
from fieldfit.base.failure import Failure
from fieldfit.kernels.runtime.compiled_system import CompiledSystem, routine_at
from fieldfit.simulation.structure import Structure
from fieldfit.simulation.system import System

_MAX_ITERATIONS = 100


class Inconsistent(ComputationError):
    """An interval cannot be entered: no consistent values were found, or its ends were not."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(str(failure))
        self.failure = failure


@dataclass(frozen=True)
class Start:
    state: Array
    rate: Array
    sensitivities: Array


class Consistency:
    def __init__(
        self,
        system: System,
        compiled: CompiledSystem,
        structure: Structure,
        guessed: Mask,
        key_of: Callable[[int], str],
    ) -> None:
        self._system, self._compiled, self._key_of = system, compiled, key_of
        self.rate_like, self.rate_rows = structure.rate_like, structure.rate_rows
        guessed = guessed & ~structure.rate_like
        # A guess inside dt() must be put right first, or what is stored would be taken from the guess.
        self.guessed = guessed if guessed[compiled.mass.columns].any() else None
        self._rest = np.zeros(system.size)

    def settle(self, state: Array, sensitivities: Array, moves: Array, atol: float, fresh: bool) -> Start:
        """Consistent values near `state` at time 0. That time itself has the derivatives `moves`.

        `fresh` says that the user has just set the state, so that algebraic unknowns hold guesses.
        """
        with np.errstate(all="ignore"):
            if fresh and self.guessed is not None:
                with suppress(Inconsistent):  # their equations may need other unknowns, as below
                    state, sensitivities, _ = self.project(state, sensitivities, moves, atol, ~self.guessed)
            state, sensitivities, constraints = self.project(state, sensitivities, moves, atol, None)
            state, rate = self.rates(0.0, state, constraints)
            if sensitivities.size and self.rate_like.any():
                change = self._system.solve(-self._variation(sensitivities, moves) * ~constraints[:, None])
                sensitivities = sensitivities + change * self.rate_like[:, None]
        return Start(state, rate, sensitivities)

    def rate(self, t: float, state: Array) -> Array:
        """y' at a consistent state."""
        with np.errstate(all="ignore"):
            _, constraints = self.linearize(t, state, self._rest, None)
            return self.rates(t, state, constraints)[1]

    def project(
        self, origin: Array, sensitivities: Array, moves: Array, atol: float, held: Mask | None
    ) -> tuple[Array, Array, Mask]:
        system, state = self._system, origin
        movable = ~self.rate_like
        for _ in range(_MAX_ITERATIONS):
            residual, constraints = self.linearize(0.0, state, self._rest, held)
            if not constraints.any():
                return state, sensitivities, constraints
            stored = ~constraints if held is None else ~constraints & ~held

            def correction(
                y: Array, f: Array, constraints: Mask = constraints, stored: Mask = stored
            ) -> Array:
                return (
                    -system.solve(np.where(constraints, f, system.mass_times(y - origin) * stored)) * movable
                )

            step = correction(state, residual)
            distance = state - self._compiled.origins
            scale = atol * self._compiled.sizes + 1e-7 * np.maximum(np.abs(distance), np.abs(distance + step))
            size = np.abs(step / scale).max()
            if size < 1e-2:
                state = state + step
                break
            # Deuflhard's test: a step is good if the next correction, with the same matrix, is smaller.
            for damping in 0.5 ** np.arange(30):
                trial = state + damping * step
                following = correction(trial, system.residual(0.0, trial, self._rest))
                if np.abs(following / scale).max() <= max((1 - damping / 4) * size, 1e-2):
                    state = trial
                    break
            else:
                if size < 10:  # rounding stops it
                    break
                raise self._unsolved(step / scale)
        else:
            raise self._unsolved(step / scale)
        if sensitivities.size:
            shifted = (state != origin)[self._compiled.mass.columns].any() and held is None
            initial = sensitivities
            for _ in range(3 if shifted else 1):
                mismatch = self._variation(sensitivities, moves)
                storage = system.mass_times(sensitivities - initial)
                if shifted:  # M itself depends on the parameters and the state
                    system.linearize(0.0, state, state - origin)
                    storage += self._variation(sensitivities, moves) - mismatch
                    system.linearize(0.0, state, self._rest)
                change = system.solve(np.where(constraints[:, None], mismatch, storage * stored[:, None]))
                sensitivities = sensitivities - change * movable[:, None]
        return state, sensitivities, constraints

    def rates(self, t: float, state: Array, constraints: Mask) -> tuple[Array, Array]:
        system, rate = self._system, self._rest
        residual = system.residual(t, state, rate)
        for _ in range(_MAX_ITERATIONS):
            drift = system.time_derivative() + system.jacobian_times(rate) if constraints.any() else 0.0
            step = -system.solve(np.where(constraints, drift, residual))
            if not np.isfinite(step).all():
                raise self._unsolved(step)
            state, rate = state + step * self.rate_like, rate + step * ~self.rate_like
            if not self.rate_like.any():
                break
            residual, _ = self.linearize(t, state, rate, None)
            if (np.abs(step) <= 1e-10 * np.abs(state[self.rate_like]).max())[self.rate_like].all():
                break
        return state, rate

    def _variation(self, sensitivities: Array, moves: Array) -> Array:
        system = self._system
        forcing = system.forcing(len(moves)) + (
            np.outer(system.time_derivative(), moves) if moves.any() else 0
        )
        return system.jacobian_times(sensitivities) + forcing

    def linearize(self, t: float, state: Array, rate: Array, held: Mask | None) -> tuple[Array, Mask]:
        """F and which rows are constraints, with L factorized. `held` rows of L fix their unknown."""
        compiled = self._compiled
        jacobian, mass, storage = compiled.jacobian, compiled.mass, compiled.matrix.storage
        residual = self._system.linearize(t, state, rate)
        if not np.isfinite(residual).all():
            rows = np.flatnonzero(~np.isfinite(residual))
            raise self._failure(
                "it is not finite",
                "Look for a division by zero, or a root or logarithm of a negative number, at the initial "
                "values and these parameters.",
                rows[len(rows) // 2],
            )
        masses = compiled.derivatives[mass.slots]
        constraints = ~self.rate_rows & (np.bincount(mass.rows, masses != 0, len(state)) == 0)
        active = np.ones_like(constraints) if held is None else ~held
        constraints &= active
        storage[:] = 0
        storage[mass.places] = masses * active[mass.rows]
        if constraints.any() or self.rate_like.any():
            used = constraints[jacobian.rows] | (self.rate_like[jacobian.columns] & active[jacobian.rows])
            storage[jacobian.places[used]] += compiled.derivatives[jacobian.slots[used]]
        if held is not None:
            rows = np.flatnonzero(held)
            storage[compiled.matrix.places(rows, rows)] = 1
        if not routine_at(compiled.record.factor)(compiled.address, 0.0, 1, 0, 0):
            derivatives = np.bincount(jacobian.rows, compiled.derivatives[jacobian.slots] != 0, len(state))
            raise self._failure(
                "the equations do not determine the unknowns",
                "A coefficient may be zero or not finite, an algebraic unknown may need another `initial` "
                "as its guess, or the index may be above 1.",
                int((constraints * (1 + (derivatives == 0))).argmax()),
            )
        return residual, constraints

    def _unsolved(self, step: Array) -> Inconsistent:
        return self._failure(
            "no values were found that satisfy it",
            "Check that it has a solution, and give a closer guess as `initial`.",
            int(np.nan_to_num(np.abs(step), nan=np.inf).argmax()),
        )

    def _failure(self, what: str, remedy: str, row: int) -> Inconsistent:
        return Inconsistent(
            Failure(f"{what} at t = {self._compiled.origin:.6g}. {remedy}", self._key_of(row))
        )
