"""The steps that `adjoint` sweeps along, in bounded memory.

A smooth piece is covered by sections of a limited number of steps. Each begins afresh at order 1 from a
checkpoint of three vectors, so laying it again gives the very same track. Tracks stay in a store of fixed
size, and those used longest ago make room.
"""

import math
import threading
import weakref
from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fieldfit.core import Array, Failure, Integrator, Linearized, Piece, Readings
from fieldfit.plugins.sensitivities import AdjointOptions, sweeps

_FEWEST_STEPS, _MOST_STEPS = 50, 2000  # in a section; each start costs some 15 short steps
_SLACK = 3.0  # on the integrator's tolerances: these states serve only the derivatives
_STUCK = (
    "the steps of `adjoint` shrank to nothing, though the model itself could be integrated. A derivative by "
    "a parameter may not be finite: check the start values, or choose another sensitivity provider"
)
_TOO_MANY = "`adjoint` needs more steps than its max_steps. Raise that or rtol"


class Track(NamedTuple):
    times: Array
    orders: NDArray[np.int64]
    states: Array


@dataclass(frozen=True)
class Section:
    """A checkpoint, with the readings from there to the next one."""

    piece: Piece
    begin: float
    state: Array
    rate: Array
    probe: Array
    readings: Readings
    highest_order: int = 5
    key: object = field(default_factory=object)


class Store:
    """The tracks of all experiments and parameter values. Several threads may use it."""

    def __init__(self, megabytes: float) -> None:
        self.limit, self.size = megabytes * 1e6, 0
        self._tracks: OrderedDict[object, Track] = OrderedDict()
        self._lock = threading.RLock()

    def get(self, key: object) -> Track | None:
        with self._lock:
            if key in self._tracks:
                self._tracks.move_to_end(key)
            return self._tracks.get(key)

    def put(self, key: object, track: Track) -> None:
        with self._lock:
            self._tracks[key] = track
            self.size += sum(array.nbytes for array in track)
            while self.size > self.limit and self._tracks:
                self.drop([next(iter(self._tracks))])

    def drop(self, keys: Iterable[object]) -> None:
        with self._lock:
            for key in keys:
                self.size -= sum(array.nbytes for array in self._tracks.pop(key, ()))


class Route:
    """The sections of one run. Their steps also resolve the sensitivities along `direction`, a column."""

    def __init__(
        self, run: Linearized, integrator: Integrator, direction: Array, options: AdjointOptions, store: Store
    ) -> None:
        self.run, self._direction, self._options, self._store = run, direction, options, store
        self._rtol, self._atol = _SLACK * integrator.rtol, _SLACK * integrator.atol
        self.sections: list[list[Section]] = []
        """For each piece."""
        self._keys: list[object] = []
        weakref.finalize(self, store.drop, self._keys)

    def survey(self) -> Failure | None:
        """Lay all tracks for the first time."""
        self.run.select(self._direction)
        probe = np.zeros(self.run.system.size if self.run.pieces else 0)
        for piece in self.run.pieces:
            probe = piece.crossing.forward(probe[:, None], self._direction).ravel()
            with self.run.inside(piece):
                if isinstance(found := self._cover(piece, probe), Failure):
                    return found
            probe = found
        return None

    def track(self, section: Section, directions: Array | None = None) -> Track:
        """The system must be inside the section's piece. It keeps its `directions`, if they are given."""
        track = self._store.get(section.key)
        if track is None:
            self.run.select(self._direction)
            track = self._lay(section)[0]
            if directions is not None:
                self.run.select(directions)
        return track

    def _cover(self, piece: Piece, probe: Array) -> Array | Failure:
        """Add the sections of a piece, and return the probe at its end."""
        section = Section(piece, 0.0, piece.state, piece.rate, probe, piece.readings)
        self.sections.append([])
        steps, outcome = 0, sweeps.PAUSED
        while outcome == sweeps.PAUSED:
            track, rate, probe, outcome, hardest = self._lay(section)
            steps, reached = steps + len(track.times) - 1, float(track.times[-1])
            if outcome == sweeps.STUCK or steps > self._options.max_steps:
                return self.run.system.failure(
                    reached, _STUCK if outcome == sweeps.STUCK else _TOO_MANY, hardest
                )
            own, later = _split(section.readings, reached)
            self.sections[-1].append(replace(section, readings=own))
            self._keys.append(section.key)
            # Orders above 2 can stick at their stability limit, as under central advection.
            pace = (reached - section.begin) / max(len(track.times) - 1, 1)
            is_slow = piece.length - reached > 0.2 * self._options.max_steps * pace
            order = 2 if is_slow and section.highest_order > 2 and steps >= _MOST_STEPS - 1 else 5
            section = Section(piece, reached, track.states[-1].copy(), rate, probe, later, order)
        return probe

    def _lay(self, section: Section) -> tuple[Track, Array, Array, int, int]:
        piece, n = section.piece, len(section.state)
        # The track being laid and its trimmed copy take what the store leaves of the memory.
        room = int(min(max(self._store.limit / 2 / (8 * n + 16), _FEWEST_STEPS), _MOST_STEPS))
        track = Track(np.empty(room), np.zeros(room, np.int64), np.empty((room, n)))
        track.times[0], track.states[0] = section.begin, section.state
        rate, probe, outcome, last, hardest = section.rate.copy(), section.probe.copy(), sweeps.ARRIVED, 0, 0
        if piece.length:
            # The probe's error is not known in the first two steps, so they end long before any reading.
            ahead = piece.readings.times[piece.readings.times.searchsorted(section.begin, "right") :]
            distance = (ahead[0] if len(ahead) else piece.length) - section.begin
            step = max(0.01 * math.sqrt(self._rtol) * distance, 1e-14 * section.begin)
            machine, tolerances = self.run.system.machine, (self._rtol, self._atol)
            outcome, last, hardest = sweeps.lay(
                machine, piece.length, step, section.highest_order, *tolerances, rate, probe, tuple(track)
            )
        track = Track._make(array[: last + 1].copy() for array in track)
        if outcome != sweeps.STUCK:
            self._store.put(section.key, track)
        return track, rate, probe, outcome, hardest


def _split(readings: Readings, t: float) -> tuple[Readings, Readings]:
    count = readings.times.searchsorted(t, "right")
    return (
        readings._replace(times=readings.times[:count], starts=readings.starts[: count + 1]),
        readings._replace(times=readings.times[count:], starts=readings.starts[count:]),
    )
