"""From the solution at the output times to the values that were asked for."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.failure import Failure
from fieldfit.kernels.runtime.outputs import Outputs
from fieldfit.model.model import Model
from fieldfit.simulation.attempts import Attempts
from fieldfit.simulation.dynamics import Dynamics, Segment
from fieldfit.simulation.integrator import Integrator
from fieldfit.simulation.prediction import Prediction
from fieldfit.simulation.readout import Readout
from fieldfit.simulation.runs.run import follow
from fieldfit.simulation.runs.trail import Passage

_EVER = 1e30  # stands for the time inf in an observable
_BATCH = 4_000_000  # numbers held at once for a batch of output times


def inputs_of(model: Model, parameters: Array) -> dict[str, float]:
    """The constants and all parameters, with these values of the free ones."""
    return model.inputs | dict(zip(model.free, map(float, parameters), strict=True))


@dataclass(frozen=True)
class Simulator:
    """What a `Simulation` keeps from plugins."""

    model: Model
    dynamics: Dynamics | None
    readout: Readout
    outputs: Outputs
    attempts: Attempts | None

    @cached_property
    def times(self) -> Array:
        """Those of the readout, as the observables get them."""
        return self.readout.times.clip(max=_EVER)

    def run(
        self,
        segments: Callable[[], Iterable[Segment | Failure]],
        integrator: Integrator,
        inputs: Mapping[str, float],
        directions: Array,
        whole: bool = True,
    ) -> Prediction | Failure:
        """The outputs along the segments, which are asked for anew in each attempt."""

        def attempt() -> Prediction | Failure:
            return self._read(segments(), integrator, inputs, directions)

        return self.attempts.settle(attempt, integrator, inputs, whole) if self.attempts else attempt()

    def responses(self, integrator: Integrator, inputs: Mapping[str, float]) -> Array:
        """Two rows: how far each value would move if whole fields moved as far as their fronts did, and if
        each unknown were off by a hundred thousand rounding errors."""
        if not self.attempts:
            return np.zeros((2, self.readout.size))
        (start, change), times = self.attempts.typical_change(), self.times
        shares = (times - self.model.t_start) / (
            (times[times < _EVER].max(initial=self.model.t_start) - self.model.t_start) or 1.0
        )
        shares, change = shares.clip(max=1.0), change * (own := ~self.attempts.hidden)
        none, found = np.zeros((len(self.model.free), 0)), []
        for move in (
            0 * change,
            change,
            1e-11 * (np.abs(start) * own + change) * np.cos(2.4 * np.arange(len(start))),
        ):
            states = start + np.outer(shares, move)
            read = self._read(
                [Segment(0, times[-1], states, np.zeros((*states.shape, 0)))], integrator, inputs, none
            )
            found.append(np.full(self.readout.size, np.nan) if isinstance(read, Failure) else read.values)
        return np.nan_to_num(np.abs(np.array(found[1:]) - found[0]))

    def _read(
        self,
        segments: Iterable[Segment | Failure],
        integrator: Integrator,
        inputs: Mapping[str, float],
        directions: Array,
    ) -> Prediction | Failure:
        """Times that the segments do not cover contribute zero."""
        readout = self.readout
        self.outputs.prepare(inputs)
        # For each term: its value, that with the unknowns moved by their tolerances, and its derivatives.
        table = np.zeros((len(readout.columns), 2 + directions.shape[1]))
        values, moved_values, derivatives = table[:, 0], table[:, 1], table[:, 2:]
        snapshots: list[tuple[float, Array]] = []
        batch = max(1, _BATCH // (self.outputs.width * (1 + len(directions))))
        growth, shift = self.dynamics.nudge(integrator) if self.dynamics else (1.0, 0.0)
        for segment in segments:
            if isinstance(segment, Failure):
                return segment
            for i in range(0, len(segment.states), batch):
                first, states = segment.first + i, segment.states[i : i + batch]
                times = self.times[first : first + len(states)]
                terms = slice(*readout.moments.searchsorted([first, first + len(states)]))
                at = (readout.moments[terms] - first, readout.columns[terms])
                if directions.size:
                    moves = segment.sensitivities[i : i + batch]
                    outputs, tangents = self.outputs.tangents(
                        times, segment.inside, states, moves, directions
                    )
                    derivatives[terms] = tangents[at]
                else:
                    outputs = self.outputs.values(times, segment.inside, states)
                values[terms] = outputs[at]
                if self.dynamics:
                    moved = states * growth + shift
                    moved_values[terms] = self.outputs.values(times, segment.inside, moved)[at]
            if len(snapshots) < 8:
                last = len(segment.states) - 1
                snapshots += [
                    (self.times[segment.first + i], segment.states[i].copy()) for i in {last // 4, last}
                ]
        if snapshots and self.times[-1] == _EVER:  # a sum may have grown without bound
            snapshots = [(t, np.where(np.isinf(state), 0.0, state)) for t, state in snapshots]
        table = readout.sums @ table
        known = np.isfinite(table[:, :2]).all(axis=1) & bool(self.dynamics)
        noise = np.abs(np.subtract(table[:, 1], table[:, 0], out=np.zeros(len(table)), where=known))
        prediction = Prediction(table[:, 0].copy(), table[:, 2:].copy(), snapshots, noise)
        return self._not_finite(prediction) or prediction

    def segments(
        self,
        integrator: Integrator,
        inputs: Mapping[str, float],
        directions: Array,
        trail: list[Passage] | None = None,
    ) -> Iterator[Segment | Failure]:
        times = self.readout.times
        if self.dynamics and len(times):
            yield from follow(self.dynamics, integrator, inputs, directions, times, trail=trail)
        elif len(times):
            yield Segment(
                0, np.nan, np.zeros((len(times), 0)), np.zeros((len(times), 0, directions.shape[1]))
            )

    def _not_finite(self, prediction: Prediction) -> Failure | None:
        for what, array in (("it", prediction.values[:, None]), ("its derivative", prediction.derivatives)):
            if not np.isfinite(array).all():
                row = int(np.isfinite(array).all(axis=1).argmin())
                name = next(name for name, rows in self.readout.slices.items() if row < rows.stop)
                t = self.readout.times[self.readout.moments[self.readout.sums[[row]].indices[-1]]]
                endless = "a sum that grows for ever and so has no steady value, " * bool(t == np.inf)
                return Failure(
                    f"{what} is not finite at t = {t:.6g}. Look for {endless}a division by zero, a root or "
                    "logarithm of a negative number, or a position outside the domain, at these parameters.",
                    self.model.observables[name].key,
                )
        return None
