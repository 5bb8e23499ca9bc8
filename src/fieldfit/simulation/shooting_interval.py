"""One interval of multiple shooting, as a simulation that any sensitivity provider can run."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.errors import InputError
from fieldfit.base.failure import Failure
from fieldfit.simulation.dynamics import Segment, ShootingInterval
from fieldfit.simulation.integrator import Integrator
from fieldfit.simulation.prediction import Prediction
from fieldfit.simulation.runs.run import follow
from fieldfit.simulation.simulation import Simulation
from fieldfit.simulation.simulator import inputs_of


class IntervalSimulation(Simulation):
    """A run gives the interval's share of the outputs, and leaves the state with which it arrives.

    The sensitivities at the interval's origin belong to the columns of `directions`, so a run must ask for
    those: all at once, or a few at a time.
    """

    def __init__(self, whole: Simulation, interval: ShootingInterval, directions: Array) -> None:
        vars(self).update(vars(whole))
        self._interval, self._directions = interval, directions
        self.state = np.full(self.unknowns, np.nan)
        self.sensitivities = np.full((self.unknowns, directions.shape[1]), np.nan)
        self._next = 0

    def run(
        self, integrator: Integrator, parameters: Array, directions: Array | None = None
    ) -> Prediction | Failure:
        if directions is None or (columns := self._columns(directions)) is None:
            raise InputError(
                "multiple shooting needs derivatives with respect to the states at its nodes, and this "
                "provider varies only the parameters. Choose internal or forward.",
                "method.sensitivity",
            )
        inputs = inputs_of(self.model, parameters)
        return self._internal.run(
            lambda: self._segments(integrator, inputs, directions, columns),
            integrator,
            inputs,
            directions,
            whole=False,
        )

    def _columns(self, directions: Array) -> slice | None:
        """Where these are among the interval's own. Of equal columns, those that are next in turn."""
        if directions is self._directions:
            return slice(None)
        total = self._directions.shape[1]
        for first in (*range(self._next, total), *range(self._next + 1)):
            columns = slice(first, first + directions.shape[1])
            if np.array_equal(self._directions[:, columns], directions):
                self._next = columns.stop
                return columns
        return None

    def _segments(
        self, integrator: Integrator, inputs: Mapping[str, float], directions: Array, columns: slice
    ) -> Iterator[Segment | Failure]:
        assert self.dynamics is not None
        dynamics, interval, every = self.dynamics, self._interval, self._internal.readout.times
        begin, end = interval.smooth_intervals[0].begin, interval.smooth_intervals[-1].end
        first, stop = every.searchsorted([t + dynamics.schedule.slack(t) for t in (begin, end)], "right")
        if interval.origin:
            state, sensitivities = interval.origin
            interval = replace(interval, origin=(state, sensitivities[:, columns]))
        else:
            first = 0
        times = every[first:stop] if stop > first and every[stop - 1] >= end else [*every[first:stop], end]
        for each in follow(dynamics, integrator, inputs, directions, np.asarray(times), interval):
            if isinstance(each, Failure):
                yield each
                return
            self.state[:], self.sensitivities[:, columns] = each.states[-1], each.sensitivities[-1]
            if count := min(len(each.states), stop - first - each.first):
                yield Segment(
                    first + each.first, each.inside, each.states[:count], each.sensitivities[:count]
                )
