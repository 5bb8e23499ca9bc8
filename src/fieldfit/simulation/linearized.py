"""One run of a simulation, with all that surrounds its variational equations as linear maps.

A provider of Jacobian products has only to carry sensitivities s across each smooth piece, or their
transposes back. Break points, events, consistent values and outputs are dealt with here.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from fieldfit.base.arrays import Array, Indices
from fieldfit.base.errors import InputError
from fieldfit.base.failure import Failure
from fieldfit.base.internal import internal
from fieldfit.simulation.conservative import ConservativeForm
from fieldfit.simulation.consistency import Inconsistent
from fieldfit.simulation.dynamics import Segment
from fieldfit.simulation.integrator import Integrator, Task
from fieldfit.simulation.prediction import Prediction
from fieldfit.simulation.runs.trail import Passage
from fieldfit.simulation.sensitivity_jump import SensitivityJump, SensitivityJumps
from fieldfit.simulation.shooting_interval import IntervalSimulation
from fieldfit.simulation.simulation import Simulation
from fieldfit.simulation.simulator import inputs_of
from fieldfit.simulation.sweeper import Sweeper
from fieldfit.simulation.system import System


class Readings(NamedTuple):
    """At `times[i]`, each e in `range(starts[i], starts[i + 1])` adds `slopes[e] * s[unknowns[e]]` to the
    term numbered `terms[e]`."""

    times: Array
    starts: Indices
    terms: Indices
    unknowns: Indices
    slopes: Array


@dataclass(frozen=True)
class Piece:
    """A stretch of time on which the system is smooth. Its clock starts at 0, and its `length` may be 0."""

    crossing: SensitivityJump
    """The jump into the piece. Of its result only M s is sure to be right, unless the length is 0."""
    length: float
    state: Array
    rate: Array
    readings: Readings
    _internal: tuple[float, float]
    """Where its clock starts in model time, and the time that decides its switches."""


class Linearized:
    """Made by `Linearized.of`. All runs of a simulation share one `system`, so sweep one at a time."""

    def __init__(self, simulation: Simulation, inputs: Mapping[str, float], prediction: Prediction) -> None:
        self._simulation, self._inputs, self._layout = simulation, inputs, _layouts[simulation]
        if dynamics := simulation.dynamics:
            self._sweeper, self._scales = self._layout.sweeper(dynamics.form), dynamics.form.system.scales()
        self.prediction, self.terms = prediction, len(internal(simulation).readout.columns)
        self.pieces: Sequence[Piece] = ()
        self._direct = sparse.csr_array((self.terms, len(simulation.parameters)))

    @classmethod
    def of(cls, simulation: Simulation, integrator: Integrator, parameters: Array) -> "Linearized | Failure":
        """Run the simulation once, exactly as `simulation.runs.run` would."""
        if isinstance(simulation, IntervalSimulation):
            message = "this provider sweeps whole simulations, not the intervals of multiple shooting."
            raise InputError(f"{message} Choose internal or forward.", "method.sensitivity")
        if simulation.dynamics and simulation.dynamics.delayed:
            message = "this provider cannot follow delay(). Choose internal, forward or finite-difference."
            raise InputError(message, "method.sensitivity")
        if simulation not in _layouts:
            _layouts[simulation] = _Layout(simulation)
        inputs, none = inputs_of(simulation.model, parameters), np.zeros((len(parameters), 0))
        recorder = _Recorder(simulation, integrator, _layouts[simulation])
        prediction = internal(simulation).run(
            lambda: recorder.watched(inputs, none), integrator, inputs, none
        )
        if isinstance(prediction, Failure):
            return prediction
        if (
            isinstance(form := simulation.dynamics and simulation.dynamics.form, ConservativeForm)
            and form.jumped
        ):
            message = "this provider cannot follow a quantity in dt() that jumps in time."
            raise InputError(f"{message} Choose internal or forward.", "method.sensitivity")
        run = cls(simulation, inputs, prediction)
        direct = recorder.layout.direct
        places = (direct.terms, direct.columns - 2 * simulation.unknowns)
        run._direct = sparse.coo_array((recorder.slopes[1], places), shape=run._direct.shape)
        try:
            with np.errstate(all="ignore"):
                run.pieces = list(recorder.pieces())
        except Inconsistent as error:
            return error.failure
        return run

    @property
    def system(self) -> System:
        return self._sweeper.system

    @property
    def transposed(self) -> int:
        """The handle of a compiled system whose J and M are Jᵀ and Mᵀ of the system's last linearization.

        Its `add_forcing` leaves its array x as it is, and adds scale * Pᵀ x to what `collected` returns.
        """
        return self._sweeper.transposed.address

    def select(self, directions: Array) -> None:
        """Give the system this run's parameters, and the forcing P @ directions."""
        if self.pieces:
            self._sweeper.load(self._inputs, self._scales)
            self._sweeper.direct(directions)

    def inside(self, piece: Piece) -> AbstractContextManager[None]:
        """The system has the piece's clock and switches in this context."""
        return self._sweeper.clock(*internal(piece))

    def outputs(self, terms: Array, directions: Array) -> Array:
        """The derivatives of the prediction, from the terms that the readings have summed."""
        return np.asarray(internal(self._simulation).readout.sums @ (terms + self._direct @ directions))

    def pulled_back(self, weights: Array) -> tuple[Array, Array]:
        """The transpose of `outputs`: the weights on terms and on directions. It begins a sweep backward."""
        if self.pieces:
            self._sweeper.load(self._inputs, self._scales)
            self._sweeper.begin_collecting(weights.shape[1])
        terms = np.ascontiguousarray(self._layout.sums_transposed @ weights)
        return terms, np.ascontiguousarray(self._direct.T @ terms)

    def collected(self) -> Array | float:
        """The sum of the products with Pᵀ since `pulled_back`. It ends that sweep."""
        return self._sweeper.end_collecting() if self.pieces else 0.0


class _Slopes(NamedTuple):
    """Which entries of the outputs' Jacobian the terms need, in the order of time."""

    starts: Indices
    moments: Indices
    terms: Indices
    entries: Indices
    columns: Indices


class _Layout:
    """What all runs of one simulation share."""

    def __init__(self, simulation: Simulation) -> None:
        readout, outputs, n = internal(simulation).readout, internal(simulation).outputs, simulation.unknowns
        rows, columns = outputs.entries

        def needed(wanted: Indices) -> _Slopes:
            marks = sparse.csr_array(
                (np.ones(len(wanted)), (rows[wanted], wanted)), (outputs.size, len(rows))
            )
            picked = marks[readout.columns].tocoo()
            moments, entries = readout.moments[picked.row], picked.col.astype(np.int64)
            starts = moments.searchsorted(np.arange(len(readout.times) + 1))
            return _Slopes(starts, moments, picked.row.astype(np.int64), entries, columns[entries])

        self.by_state = needed(np.flatnonzero(columns < n))
        self.direct = needed(np.flatnonzero((columns >= n) & (columns < 2 * n + len(simulation.parameters))))
        self.sums_transposed = readout.sums.T
        self.sweeper = cache(Sweeper)
        """That of a form."""
        if simulation.dynamics:
            self.jumps = SensitivityJumps(simulation.dynamics)


_layouts: WeakKeyDictionary[Simulation, _Layout] = WeakKeyDictionary()


class _Recorder:
    """Notes the break points of a run, and the slopes of its outputs."""

    def __init__(self, simulation: Simulation, integrator: Integrator, layout: _Layout) -> None:
        self._simulation, self._integrator, self.layout = simulation, integrator, layout
        self.slopes = np.zeros(len(layout.by_state.terms)), np.zeros(len(layout.direct.terms))
        self._trail: list[Passage] = []

    def watched(self, inputs: Mapping[str, float], none: Array) -> Iterator[Segment | Failure]:
        """The segments of the run."""
        simulator, self._trail = internal(self._simulation), []
        for segment in simulator.segments(self._integrator, inputs, none, self._trail):
            if isinstance(segment, Segment):
                first, stop = segment.first, segment.first + len(segment.states)
                times = simulator.times[first:stop]
                _, found = simulator.outputs.jacobian(times, segment.inside, segment.states)
                for slopes, at in zip(self.slopes, (self.layout.by_state, self.layout.direct), strict=True):
                    own = slice(at.starts[first], at.starts[stop])
                    slopes[own] = found[at.moments[own] - first, at.entries[own]]
            yield segment

    def pieces(self) -> Iterator[Piece]:
        if (dynamics := self._simulation.dynamics) is None:
            return
        times, at, done = internal(self._simulation).readout.times, self.layout.by_state, 0
        form, own = dynamics.form, dynamics.form.places[: dynamics.system.size]
        unknowns = own[at.columns]
        for passage in self._trail:
            implicit = passage.length > 0 and not passage.read_at_once
            crossing = self.layout.jumps.into(passage, implicit, self._integrator.atol)
            clock = passage.t, passage.inside
            task = Task(times, passage.state, passage.rate, np.zeros((len(own), 0)))
            if isinstance(form, ConservativeForm):
                crossing = crossing.within(own, form.widening(*clock, passage.state))
                task = form.task_of(task, *clock)
            parts = [(0.0, passage.read_at_once)] * (not implicit)
            for length, read in parts + [(passage.length, passage.read)] * bool(passage.length):
                stop = max(read, done)
                local = (times[done:stop] - passage.t).clip(0.0, length)
                readings = Readings(local, at.starts[done : stop + 1], at.terms, unknowns, self.slopes[0])
                yield Piece(crossing, length, task.state, task.rate, readings, clock)
                crossing, done = SensitivityJump(()), stop
