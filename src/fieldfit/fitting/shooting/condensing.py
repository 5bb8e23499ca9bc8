"""One pass through all intervals, which leaves a linear problem with a variable for each parameter.

A step changes the parameters by d, in units of their size, and node k by Δs_k. The defect h_k is the state
that arrives at a node less the node's own. To close the share θ of each defect, to first order,

    Δs_k = G_k Δs_(k-1) + G_k^p d + θ h_k.

So everything is linear in p + 1 numbers (z, θ), and an interval needs only the derivatives along as many
directions: Dienes (2000), equations 2.70 to 2.75, where z = d. Each array of "moves" here has these columns.

With z = d, the columns of an unstable model grow until rounding is all that tells them apart. We therefore
change the basis at every node, as Godunov and Conte did for linear boundary value problems. The first p
columns stay orthonormal in the space of the parameters and all nodes, and the last stays orthogonal to
them. That makes it the shortest step that closes the defects, and |z| the length of the rest of a step.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from fieldfit.base.arrays import Array
from fieldfit.base.failure import Failure
from fieldfit.base.internal import internal
from fieldfit.fitting.objective import Objective
from fieldfit.fitting.shooting.grid import Nodes, ShootingGrid
from fieldfit.optimize.algebra import norm
from fieldfit.optimize.residual_function import Evaluation
from fieldfit.simulation.dynamics import ShootingInterval
from fieldfit.simulation.prediction import Prediction
from fieldfit.simulation.schedule import SmoothInterval


@dataclass(frozen=True)
class Chain:
    """The nodes of one experiment after a pass."""

    nodes: Nodes
    weights: Array
    defects: Array
    moves: Array
    """By (node, unknown, column)."""


@dataclass(frozen=True)
class Condensed:
    values: Array
    units: Array
    """What a d of 1 is for each parameter."""
    moves: Array
    """Of d."""
    chains: list[Chain]
    evaluation: Evaluation
    """Of the discontinuous trajectory. Its Jacobians are by (z, θ)."""
    predictions: list[Prediction]

    def defect(self, weighted_as: "Condensed | None" = None) -> float:
        pairs = zip(self.chains, (weighted_as or self).chains, strict=True)
        return norm(np.array([np.linalg.norm(own.defects * other.weights) for own, other in pairs]))

    @property
    def closing_length(self) -> float:
        """Of the step with z = 0 and θ = 1."""
        of_nodes = [np.linalg.norm(chain.moves[:, :, -1] * chain.weights) for chain in self.chains]
        return norm(np.append(self.moves[:, -1], of_nodes))

    def nodes_after(self, step: Array) -> list[Nodes]:
        return [Nodes(chain.nodes.states + chain.moves @ step, chain.nodes.events) for chain in self.chains]


def condense(
    objective: Objective, grids: Sequence[ShootingGrid], values: Array, units: Array, nodes: Sequence[Nodes]
) -> Condensed | Failure:
    run = _Pass(objective, values, units)
    for grid, own in zip(grids, nodes, strict=True):
        if failure := run.follow(grid, own):
            return failure
    return run.finish()


class _Pass:
    def __init__(self, objective: Objective, values: Array, units: Array) -> None:
        self.objective, self.values, self.units = objective, values, units
        self.moves = np.eye(len(values), len(values) + 1)
        self.changes: list[Array] = []
        """Each takes the columns from one basis to the next."""
        self.predictions: list[Prediction] = []
        self.chains: list[tuple[Chain, int]] = []
        """Each with the number of the change that gave its first node's basis."""

    def follow(self, grid: ShootingGrid, nodes: Nodes) -> Failure | None:
        size, columns = len(self.values), grid.part.columns
        intervals, events = grid.intervals(self.values[columns])
        active = [*range(len(columns)), size]
        if len(columns) < size:  # turn the basis so that the other columns leave this experiment alone
            turn = np.eye(size + 1)
            turn[:size, :size] = np.linalg.qr(self.moves[columns, :size].T, mode="complete")[0]
            self._change(turn)
        states = nodes.states.copy()
        weights = grid.weights(nodes)
        rows = internal(grid.simulation).readout.size
        chain = Chain(
            Nodes(states, events), weights, np.zeros(states.shape), np.zeros((*states.shape, size + 1))
        )
        total = Prediction(np.zeros(rows), np.zeros((rows, size + 1)), noise=(noise := np.zeros(rows)))
        self.chains.append((chain, len(self.changes)))
        self.predictions.append(total)
        for k, smooth in enumerate(intervals):
            found = self._integrate_interval(grid, chain, k, smooth, active)
            if isinstance(found, Failure) and k and chain.defects[k - 1].any():
                # A linear step can take a node out of the model's domain. The state that arrived is inside.
                states[k - 1] += chain.defects[k - 1]
                chain.moves[k - 1, :, -1] -= chain.defects[k - 1]
                chain.defects[k - 1] = 0.0
                found = self._integrate_interval(grid, chain, k, smooth, active)
            if isinstance(found, Failure):
                return found
            share, arrived, sensitivities = found
            total.values[:] += share.values
            noise += 0.0 if share.noise is None else share.noise
            total.derivatives[:, active] += share.derivatives
            if k in (len(intervals) // 4, len(intervals) - 1):
                total.snapshots.extend(share.snapshots[-1:])
            if k < len(states):
                # An event that has moved past leaves the node on its wrong side.
                passed = events[k] != nodes.events[k] or grid.is_passed(states[k], arrived)
                states[k] = np.where(grid.dynamics.hidden.mask | passed, arrived, states[k])
                chain.defects[k] = arrived - states[k]
                chain.moves[k][:, active] = sensitivities * ~grid.dynamics.hidden.mask[:, None]
                chain.moves[k, :, -1] += chain.defects[k]
                if not np.abs(chain.moves[k] * weights[:, None]).max() < 1e100:
                    return Failure(
                        f"the solution explodes before t = {grid.times[k]:.6g}. Use more intervals."
                    )
                chain.moves[k] = chain.moves[k] @ self._orthonormalize(
                    chain.moves[k] * weights[:, None], active
                )
        return None

    def _integrate_interval(
        self, grid: ShootingGrid, chain: Chain, k: int, smooth: list[SmoothInterval], active: list[int]
    ) -> tuple[Prediction, Array, Array] | Failure:
        """Integrate interval k, with the derivatives along the `active` columns."""
        columns = grid.part.columns
        lengths, directions = np.ones(len(active)), self.moves[columns][:, active]
        # The integrator expects directions at most as long as the state, whatever the size of the defects.
        lengths[-1] = max(
            1.0, norm(directions[:, -1]), norm(chain.moves[k - 1, :, -1] * chain.weights) if k else 0.0
        )
        origin = (chain.nodes.states[k - 1], chain.moves[k - 1][:, active] / lengths) if k else None
        directions = self.units[columns, None] * directions / lengths
        found = grid.run(
            ShootingInterval(smooth, origin), self.values[columns], directions, self.objective.provider
        )
        if isinstance(found, Failure):
            return found
        share, arrived, sensitivities = found
        return replace(share, derivatives=share.derivatives * lengths), arrived, sensitivities * lengths

    def _orthonormalize(self, node: Array, active: list[int]) -> Array:
        """Take a node's weighted moves into the basis, in which all before it count as the identity."""
        count = len(active) - 1
        stacked = np.concatenate((node[:, active], np.eye(count, count + 1)))
        triangle = np.triu(lapack.dgeqrf(stacked)[0][: count + 1])
        triangle[count, count] = 1.0
        change = inverse = np.asarray(lapack.dtrtri(triangle)[0])
        if len(active) < node.shape[1]:
            change = np.eye(node.shape[1])
            change[np.ix_(active, active)] = inverse
        self._change(change)
        return change

    def _change(self, change: Array) -> None:
        self.changes.append(change)
        self.moves = self.moves @ change
        for prediction in self.predictions:
            prediction.derivatives[:] = prediction.derivatives @ change

    def finish(self) -> Condensed:
        to_last = [np.eye(len(self.values) + 1)]
        for change in self.changes[:0:-1]:
            to_last.append(change @ to_last[-1])
        to_last.reverse()
        for chain, first in self.chains:
            if len(chain.moves):
                chain.moves[:] = chain.moves @ np.array(to_last[first : first + len(chain.moves)])
        chains = [chain for chain, _ in self.chains]
        return Condensed(
            self.values,
            self.units,
            self.moves,
            chains,
            self.objective.evaluation(self.predictions, True),
            self.predictions,
        )
