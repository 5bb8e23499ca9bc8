"""One experiment, cut at its nodes into intervals that can be integrated each from a state of its own."""

from dataclasses import dataclass

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.errors import InputError
from fieldfit.base.failure import Failure
from fieldfit.base.internal import internal
from fieldfit.fitting.experiment_residuals import ExperimentResiduals
from fieldfit.fitting.shooting_options import ShootingOptions
from fieldfit.simulation.dynamics import ShootingInterval
from fieldfit.simulation.integrator import Integrator
from fieldfit.simulation.prediction import Prediction
from fieldfit.simulation.provider import SensitivityProvider
from fieldfit.simulation.schedule import SmoothInterval
from fieldfit.simulation.shooting_interval import IntervalSimulation
from fieldfit.simulation.simulator import inputs_of

_SNAP = 0.45  # of an interval: a node moves this far to lie on a measurement


@dataclass(frozen=True)
class Nodes:
    states: Array
    """By (node, unknown). A node on a break point holds the state before it."""
    events: list[int]
    """How many events lie before each node."""


class ShootingGrid:
    def __init__(self, part: ExperimentResiduals, options: ShootingOptions, integrator: Integrator) -> None:
        self.part, self.simulation, self.integrator = part, part.simulation, integrator
        assert self.simulation.dynamics is not None
        self.dynamics, wanted = self.simulation.dynamics, internal(self.simulation).readout.times
        if self.dynamics.delayed or wanted[-1] == np.inf:
            what = (
                "a node does not hold the past that delay() needs"
                if self.dynamics.delayed
                else "the time inf has no last interval"
            )
            raise InputError(f"{what}. Remove this key.", "method.shooting")
        self.end = float(wanted[-1])
        self.times = _node_times(options, self.simulation.model.t_start, wanted)
        self.rows: dict[str, list[int]] = {}
        """The unknowns of each field and state, by the key of its equation."""
        for block in self.simulation.discretization.blocks:
            if not self.dynamics.hidden.mask[block.rows].any():
                self.rows.setdefault(block.key, []).extend(block.rows.tolist())

    def intervals(self, values: Array) -> tuple[list[list[SmoothInterval]], list[int]]:
        """The smooth intervals within each shooting interval, and how many events lie before each node."""
        inputs = inputs_of(self.simulation.model, values)
        intervals = self.dynamics.schedule.cut(inputs, [*self.times.tolist(), self.end])
        events = [sum(len(smooth.events) for smooth in interval) for interval in intervals[:-1]]
        return intervals, np.cumsum(events).tolist()

    def weights(self, nodes: Nodes) -> Array:
        """With these, the norm of a change in all nodes is its root mean square over each field's size."""
        (units, origins), own = self.dynamics.system.scales(), ~self.dynamics.hidden.mask
        sizes, atol = np.abs(nodes.states - origins).max(axis=0, initial=0.0) / units, self.integrator.atol
        least = atol / self.integrator.rtol
        # A field that is still zero has no size of its own to limit a step by.
        unborn = max(sizes[own].max(), least, 1.0)
        for rows in self.rows.values():
            size = sizes[rows].max()
            sizes[rows] = size + least if size > atol else unborn
        sizes, controlled = np.where(own, sizes * units, 1.0), self.dynamics.controlled * own
        weights: Array = controlled / sizes / np.sqrt(max(controlled.sum() * len(self.times), 1.0))
        return weights

    def is_passed(self, node: Array, arrived: Array) -> bool:
        """Whether the condition of an event has changed more or less often before the node than it had."""
        board = self.dynamics.switchboard
        return board is not None and not np.array_equal(node[board.counts], arrived[board.counts])

    def run(
        self,
        interval: ShootingInterval,
        values: Array,
        directions: Array,
        provider: SensitivityProvider | None = None,
    ) -> tuple[Prediction, Array, Array] | Failure:
        """The interval's share of the outputs, and the state and sensitivities with which it arrives."""
        simulation = IntervalSimulation(self.simulation, interval, directions)
        if provider:
            found = provider.predict(simulation, self.integrator, values, directions)
        else:
            found = simulation.run(self.integrator, values, directions)
        if isinstance(found, Failure):
            return self.part.name_experiment(found)
        return found, simulation.state, simulation.sensitivities


def _node_times(options: ShootingOptions, start: float, wanted: Array) -> Array:
    end = wanted[-1]
    if options.intervals is None:
        times = np.array(options.nodes)
    else:
        times = np.linspace(start, end, options.intervals + 1)[1:-1]
        nearest = wanted[np.rint(np.interp(times, wanted, np.arange(len(wanted)))).astype(int)]
        times = np.where(np.abs(nearest - times) < _SNAP * (end - start) / options.intervals, nearest, times)
    margin = 1e-12 * max(abs(start), abs(end))
    times = times[(times > start + margin) & (times < end - margin)]
    return np.asarray(times[np.diff(times, prepend=-np.inf) > margin])
