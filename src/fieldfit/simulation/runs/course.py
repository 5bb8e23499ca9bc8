"""The solution at one moment of a run, and the two ways on: along a smooth piece, and across a break point.

Where a break point's time b moves with the parameters, the total derivative S + y' db/dp is what passes
through the jump. So S changes by the difference of the rates on its two sides (Galán, Feehery and Barton,
Parametric sensitivity functions for hybrid discrete/continuous systems, 1999).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.failure import Failure
from fieldfit.kernels.runtime.outputs import Outputs
from fieldfit.simulation.consistency import Inconsistent, Start
from fieldfit.simulation.dynamics import Dynamics
from fieldfit.simulation.integrator import Integrator, Task
from fieldfit.simulation.runs.trail import Leap, Passage, Round

_MOST_ROUNDS = 100  # of events that set each other off at one moment
_NOT_FINITE = (
    "the value or its derivative is not finite. Look for a division by zero, or a root or logarithm of a "
    "negative number."
)


class Course:
    """`inside` is the time by which the switches in time are decided. Arrays are replaced, never changed."""

    def __init__(
        self, dynamics: Dynamics, integrator: Integrator, directions: Array, trail: list[Passage] | None
    ) -> None:
        self.trail = trail
        """If there is one, each break point is added to it."""
        self.dynamics, self.integrator, self.directions = dynamics, integrator, directions
        n = dynamics.system.size
        self.t, self.inside = np.nan, np.nan
        self.state, self.rate, self.sensitivities = (
            np.zeros(n),
            np.zeros(n),
            np.zeros((n, directions.shape[1])),
        )
        self.moves = self._still = np.zeros(directions.shape[1])
        """The derivatives of the last break point's time."""
        self.settling = False
        """Whether the start is still being sought, so that no event of the user's fires."""
        self.fired: list[int] = []
        """The events that their conditions have set off at the last break point."""
        self._blur: Array | float = 0.0
        """How far the state may be from that at the last break point's exact time."""
        self._jumps: list[tuple[Outputs, Array]] = []

    def tolerances(self, states: Array) -> Array:
        """Those of the integrator. The hidden unknowns are exact."""
        compiled, integrator = self.dynamics.compiled, self.integrator
        tolerances = integrator.atol * compiled.sizes + integrator.rtol * np.abs(states - compiled.origins)
        return np.where(self.dynamics.hidden.mask, 0.0, tolerances)

    def scout(self, times: Array) -> Array | Failure:
        """The states at these times from now, without sensitivities. The course stays where it is."""
        task = Task(times, self.state, self.rate, self.sensitivities[:, :0], scouting=True)
        self._linearize()
        result = self.dynamics.form.integrate(self.integrator, task)
        self._linearize()
        return result if isinstance(result, Failure) else self._exact(result.states)

    def integrate(self, times: Array) -> tuple[Array, Array]:
        """The states and sensitivities at these times from now. The course stays where it is."""
        dynamics = self.dynamics
        result = dynamics.form.integrate(
            self.integrator, Task(times, self.state, self.rate, self.sensitivities)
        )
        if isinstance(result, Failure):
            raise Inconsistent(result)
        dynamics.steps += result.steps
        moves = result.sensitivities if self.directions.size else np.zeros((*result.states.shape, 0))
        assert moves is not None, "the integrator returned no sensitivities"
        if dynamics.extent and not self.settling:
            dynamics.extent.add(self.state, result.states)
        return self._exact(result.states), moves

    def arrive(self, t: float, state: Array, sensitivities: Array) -> None:
        """Move to the end of a piece."""
        if self.trail:
            self.trail[-1].length += t - self.t
        self.t, self.state, self.sensitivities = t, state, sensitivities

    def leap(self, leaps: Sequence[Leap]) -> None:
        """Take implicit Euler steps whose states are known, while the clock stands still."""
        system, count = self.dynamics.system, self.directions.shape[1]
        for t, shift, state, rate in leaps if count else ():
            system.linearize(t, state, rate)
            system.factor(shift)
            variation = system.jacobian_times(self.sensitivities) + system.forcing(count)
            self.sensitivities = self.sensitivities - system.solve(variation)
        self.state = self._exact(leaps[-1].state[None])[0]
        if self.trail is not None:
            self.trail.append(Passage(self.t, self.inside, self.state, self.rate, leaps=leaps))

    def present_rate(self) -> Array:
        return self.dynamics.consistency.rate(self.t - self.dynamics.compiled.origin, self.state)

    def begin(self, t: float, inside: float) -> None:
        """Take the initial values. `cross` then makes them consistent."""
        self.t, self.inside, self.dynamics.unfired = t, inside, set()
        self.state, self.sensitivities = self._jump(
            self.dynamics.initial, "", self.state, self.sensitivities, self._still
        )

    def cross(
        self,
        inside: float | None = None,
        timing: Array | None = None,
        events: Sequence[int] = (),
        *,
        changed: tuple[Array, Array] | None = None,
        moves: Array | None = None,
        before: Array | None = None,
        miss: float = 0.0,
        starts: bool = False,
        stored_at: float | None = None,
    ) -> None:
        """Pass a break point at the present time, after which the switches in time are as at `inside`.

        Args:
            timing: The derivatives of its time with respect to the parameters, or to y and the parameters.
            events: Those that are due.
            changed: The state and sensitivities with other values of the hidden unknowns.
            moves: The derivatives of its time along the directions, if there is no `timing`.
            before: The values of the switching functions that the present modes belong to.
            miss: By how much time a located zero has been missed. No function is known better than that.
            starts: Whether the run starts here, so that no condition has held before.
            stored_at: The inner time just before it, where what dt() stores may jump.
        """
        dynamics, board, count = self.dynamics, self.dynamics.switchboard, len(self.directions)
        state, sensitivities = changed or (self.state, self.sensitivities)
        located = timing is not None and len(timing) > count
        if timing is not None:
            moves = timing[len(timing) - count :] @ self.directions
            moves = moves + timing[: len(state)] @ sensitivities if located else moves
        self.moves = moves = self._still if moves is None else moves
        drifts = moves.any() or (self.trail is not None and timing is not None and timing.any())
        arrival = self.present_rate() if drifts else None
        if arrival is not None:
            sensitivities = sensitivities + np.outer(arrival, moves)
        self._blur = miss and miss * np.abs(self.present_rate() if arrival is None else arrival)
        if board and before is None:
            before = np.full(len(board.modes), np.nan) if starts else self.functions()
        self.inside, self.fired, kept = self.inside if inside is None else inside, [], state
        dynamics.compiled.set_clock(self.t, self.inside)
        rounds: list[Round] = []
        for _ in range(_MOST_ROUNDS):
            for index in events:
                key = dynamics.prepared.model.events[index].key
                state, sensitivities = self._jump(dynamics.jumps[index], key, state, sensitivities, moves)
            if stored_at is not None and not rounds:
                atol = self.integrator.atol
                state, sensitivities = dynamics.conservative.carry(
                    stored_at, state, sensitivities, moves, atol
                )
            fresh = starts or bool(events)
            state, start = self._settle(state, sensitivities, fresh, before, kept, located)
            rounds.append(Round(self._jumps, state, fresh))
            self._jumps = []
            state, sensitivities = start.state, start.sensitivities
            if board is None:
                break
            events, state = board.become_true(self.t, self.inside, state)
            if not (events := self._admitted(events, state, starts and len(rounds) == 1)):
                break
            self.fired += events
        else:
            raise self.piling_up(events[0])
        self.state, self.rate = state, start.rate
        self.sensitivities = sensitivities if arrival is None else sensitivities - np.outer(start.rate, moves)
        if self.trail is not None:
            timing = timing if drifts else None
            self.trail.append(Passage(self.t, self.inside, state, start.rate, rounds, timing, arrival))

    def functions(self) -> Array:
        """The present values of the switching functions."""
        assert self.dynamics.switchboard is not None
        board = self.dynamics.switchboard
        found = board.monitor.outputs.values(np.array([self.t]), self.inside, self.state[None])
        return found[0, : len(board.modes)]

    def piling_up(self, event: int) -> Inconsistent:
        message = (
            f"it fires again and again without a pause, so the events pile up at t = {self.t:.6g}. Leave a "
            "gap between the conditions that switch on and off, bring a bouncing body to rest below some "
            "speed, or end the simulation earlier."
        )
        key = self.dynamics.prepared.model.events[event].key
        return Inconsistent(Failure(message, key, out_of_steps=True, time=0.0))

    def _admitted(self, events: list[int], state: Array, at_start: bool) -> list[int]:
        """Those that fire, of the events whose condition has become true."""
        dynamics, prepared = self.dynamics, self.dynamics.prepared
        if self.settling:
            return [index for index in events if index in prepared.modes.levels]
        if not at_start:
            return events
        dynamics.unfired |= {
            index
            for index in events
            if prepared.model.events[index].at_start is None
            and (dynamics.jumps[index].values(np.array([self.t]), self.inside, state[None]) != state).any()
        }
        return [index for index in events if prepared.model.events[index].at_start]

    def _settle(
        self, state: Array, sensitivities: Array, fresh: bool, before: Array | None, kept: Array, snap: bool
    ) -> tuple[Array, Start]:
        """The state with the modes that suit it once it is consistent, and that consistent start."""
        board, atol = self.dynamics.switchboard, self.integrator.atol
        if board is None:
            return state, self.dynamics.consistency.settle(state, sensitivities, self.moves, atol, fresh)
        assert before is not None
        rows = np.append(board.modes, board.gains)
        decided = board.decided(
            self.t, self.inside, state, self.tolerances(state) + self._blur, before, kept, snap
        )
        for _ in range(2 * len(rows) + 2):
            state = state.copy()
            state[rows] = decided[rows]
            start = self.dynamics.consistency.settle(state, sensitivities, self.moves, atol, fresh)
            found = start.state.copy()
            found[self.dynamics.hidden.still] = state[self.dynamics.hidden.still]
            decided = board.decided(
                self.t, self.inside, found, self.tolerances(found) + self._blur, before, kept, snap
            )
            if not (flips := decided[board.modes] != state[board.modes]).any():
                return state, replace(start, state=found)
        message = (
            f"neither side of a condition agrees with the equations at t = {self.t:.6g}: each leads to the "
            "other at once. Give the switch a gap with two events, or smooth it, as with tanh."
        )
        raise Inconsistent(Failure(message, board.switches[int(flips.argmax())].key))

    def _jump(
        self, outputs: Outputs, key: str, state: Array, sensitivities: Array, moves: Array
    ) -> tuple[Array, Array]:
        self._jumps.append((outputs, state))
        (values,), (tangents,) = outputs.tangents(
            np.array([self.t]), self.inside, state[None], sensitivities[None], self.directions, moves
        )
        finite = np.isfinite(values) & np.isfinite(tangents).all(axis=1)
        if not finite.all():
            block = self.dynamics.discretization.blocks[self.dynamics.owners[finite.argmin()]]
            raise Inconsistent(Failure(_NOT_FINITE, key or block.initial_key))
        return values, tangents

    def _exact(self, states: Array) -> Array:
        """Without the rounding errors of what cannot have changed."""
        if len(still := self.dynamics.hidden.still):
            states = np.array(states)
            states[:, still] = self.state[still]
        return states

    def _linearize(self) -> None:
        """An integrator may count on the system's being linearized at the start of its task."""
        self.dynamics.system.linearize(0.0, self.state, self.rate)
