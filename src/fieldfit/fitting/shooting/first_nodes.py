"""The nodes that a fit starts from: a simulation that is put back on the data at each node.

Such a steered simulation cannot stray, however unstable the model, so its residuals depend mildly on the
parameters. They are biased by the noise in the nodes, but a few iterations on them bring a poor start near
enough for the linearized matching conditions to mean something.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.failure import Failure
from fieldfit.fitting.experiment_residuals import typical_sizes
from fieldfit.fitting.objective import Objective
from fieldfit.fitting.shooting.grid import Nodes, ShootingGrid
from fieldfit.fitting.shooting.state_correction import StateCorrection
from fieldfit.optimize.residual_function import Evaluation
from fieldfit.simulation.dynamics import ShootingInterval
from fieldfit.simulation.prediction import Prediction
from fieldfit.simulation.provider import SensitivityProvider


class Steered:
    """A `ResidualFunction`. An experiment without corrections is simulated as it is."""

    def __init__(
        self,
        objective: Objective,
        grids: Sequence[ShootingGrid],
        corrections: Sequence[Sequence[StateCorrection]],
    ) -> None:
        self._objective, self._experiments = objective, list(zip(grids, corrections, strict=True))
        self.equalities, self.inequalities = objective.equalities, objective.inequalities
        self.accuracy = objective.accuracy
        self._nodes: dict[bytes, list[Nodes]] = {}
        """Of the latest few points."""

    def __call__(self, values: Array, derivatives: bool) -> Evaluation | Failure:
        nodes, predictions = [], []
        for grid, corrections in self._experiments:
            columns = grid.part.columns
            sizes = typical_sizes(grid.simulation, values[columns])
            directions = np.diag(sizes) if derivatives else np.zeros((len(sizes), 0))
            found = _steer(grid, corrections, values[columns], directions, self._objective.provider)
            if isinstance(found, Failure):
                return found
            own, prediction = found
            if derivatives:
                by_parameters = replace(prediction, derivatives=prediction.derivatives / sizes)
                prediction = grid.part.widened(by_parameters, len(values))
            nodes.append(own)
            predictions.append(prediction)
        self._nodes = dict([*list(self._nodes.items())[-1:], (values.tobytes(), nodes)])
        return self._objective.evaluation(predictions, derivatives)

    def nodes(self, values: Array) -> list[Nodes] | Failure:
        if values.tobytes() not in self._nodes and isinstance(found := self(values, False), Failure):
            return found
        return self._nodes[values.tobytes()]


def _steer(
    grid: ShootingGrid,
    corrections: Sequence[StateCorrection],
    values: Array,
    directions: Array,
    provider: SensitivityProvider,
) -> tuple[Nodes, Prediction] | Failure:
    (intervals, events), states = grid.intervals(values), []
    used = provider if directions.size else None
    found = grid.run(ShootingInterval(intervals[0]), values, directions, used)
    if isinstance(found, Failure):
        return found
    total = found[0]
    for node, smooth in enumerate(intervals[1:]):
        origin = arrived = found[1:]
        for correction in corrections:
            origin = correction.apply(grid, node, intervals[node][-1].inside, origin, directions)
        found = grid.run(ShootingInterval(smooth, origin), values, directions, used)
        if isinstance(found, Failure) and origin is not arrived:  # the data left the model's domain
            origin, found = arrived, grid.run(ShootingInterval(smooth, arrived), values, directions, used)
        if isinstance(found, Failure):
            return found
        states.append(origin[0])
        total.values[:] += found[0].values
        total.derivatives[:] += found[0].derivatives
    return Nodes(np.reshape(states, (len(states), grid.simulation.unknowns)), events), total
