"""The conservative form: each stored quantity e is an unknown E of its own, beside y.

    F(t, y, E') = 0,    E - e(t, y) = 0.

Any integrator then differences e itself, so what flows in is stored however steep e is. This is the mixed
form of Celia, Bouloutas and Zarba, A general mass-conservative numerical solution for the unsaturated flow
equation (1990), and the way in which circuit simulators treat charge. It has more unknowns than the plain
form, so it is used only where `storage` finds the need. All that surrounds the integration stays in y.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from fieldfit.base.arrays import Array, Indices, largest_of_each
from fieldfit.base.failure import Failure
from fieldfit.discretization.discretizer import Discretization, unknowns_at
from fieldfit.simulation.consistency import Consistency, Inconsistent
from fieldfit.simulation.form import Form
from fieldfit.simulation.integrator import Integrator, Task, Trajectory
from fieldfit.simulation.kinks import across_kinks
from fieldfit.simulation.storage import Storage
from fieldfit.simulation.structure import Structure
from fieldfit.symbolic.calculus import substitute, time_derivative
from fieldfit.symbolic.expression import Expr, rewrite
from fieldfit.symbolic.linear import Matrix

_SLACK = 30.0  # on the absolute tolerance of E: where e is not steep, that of y decides
_IGNORED = 1e30  # the error of a root is no concern of the integrator's: E and y tell all
_ROUNDINGS = (1e-10, 1e-7)  # the least tolerances that are tried, as shares of a field's size
_OFF = 10.0  # tolerances by which e(y) may differ from E at an output


class ConservativeForm(Form):
    """Tasks and trajectories are those of the `plain` form. y is at `own`, and E at `added`."""

    def __init__(
        self, plain: Form, storage: Storage, discretization: Discretization, owners: Indices
    ) -> None:
        self._plain, self._storage, self._owners, n = plain, storage, owners, len(plain.places)
        order, border = _numbering(plain, storage)
        places = np.argsort(order)
        self.own, self.added = places[:n], places[n:]
        unknowns, first = {}, n
        for e in storage.quantities:
            unknowns[e], first = unknowns_at(first + np.arange(e.size)), first + e.size
        powers = {e: root.power(unknowns[root.value]) for e, root in storage.roots.items()}
        equations = {e: unknowns[e] - substitute(e, powers) for e in storage.stored | storage.sentinels}
        equations |= {root.value: root.equation(unknowns[root.value]) for root in storage.roots.values()}
        parts = [(equation, places[unknowns[e].value.array]) for e, equation in equations.items()]
        rates = {time_derivative(e): time_derivative(unknowns[e]) for e in storage.stored}
        self._stored = sum(e.size for e in storage.stored)
        self._roots = self.added[self._stored + sum(e.size for e in storage.sentinels) :]
        memo: dict[Expr, Expr] = {}
        parts += [
            (rewrite(residual, lambda x: rates.get(x) if x.has("rate") else x, memo), places[rows])
            for residual, rows in plain.parts
        ]

        def key_of(row: int) -> str:
            return plain.key_of(order[row]) if order[row] < n else str(storage.keys[order[row] - n])

        super().__init__(parts, places, plain.compiled.free, border, discretization.stops, key_of)
        none = np.zeros(len(self.added), bool)
        masks = (plain.compiled.controlled == 0, plain.compiled.rate_rows)
        structure = Structure(*(np.append(mask, none)[order] for mask in masks))
        self.adopt(structure)
        self._consistency = Consistency(self.system, self.compiled, structure, np.zeros(first, bool), key_of)
        self.imbalances: dict[str, float] = {}
        """By key, the largest share of a quantity's change by which e(y) missed E in this run."""
        self.jumped = False
        """Whether a quantity has jumped in time in this run."""

    def prepare(self, inputs: Mapping[str, float], directions: Array) -> None:
        super().prepare(inputs, directions)
        self._directions, self._is_scaled = directions, False
        self.imbalances, self.jumped = {}, False

    def task_of(self, task: Task, t: float, inner_time: float) -> Task:
        """A task of the plain form that begins at the time t, in the unknowns of this one."""
        # The rate is one more derivative, in which only the time moves.
        count = task.sensitivities.shape[1]
        directions = np.column_stack([self._directions[:, :count], np.zeros(len(self._directions))])
        given, moves = np.column_stack([task.sensitivities, task.rate]), np.append(np.zeros(count), 1.0)
        state, both = self._joined(t, inner_time, task.state, given, directions, moves)
        rate = np.nan_to_num(both[:, -1], posinf=0.0, neginf=0.0)
        return replace(task, state=state, rate=rate, sensitivities=both[:, :-1].copy())

    def integrate(self, integrator: Integrator, task: Task) -> Trajectory | Failure:
        joined = self.task_of(task, self._plain.compiled.origin, self._plain.compiled.inner_time)
        self._set_scales(joined.state, integrator.atol)
        result = self._attempt(integrator, joined)
        for share in _ROUNDINGS:
            if isinstance(result, Trajectory) or result.time is None:
                break
            if self._allow_for_rounding(task.state, share / integrator.atol):
                result = self._attempt(integrator, joined)
            elif result.out_of_steps:
                break
        if isinstance(result, Failure):
            return result
        if not task.scouting:
            self._rebalance(task.times, result, integrator)
        moved = None if result.sensitivities is None else result.sensitivities[:, self.own]
        return replace(result, states=result.states[:, self.own], sensitivities=moved)

    def carry(
        self, before: float, state: Array, sensitivities: Array, moves: Array, atol: float
    ) -> tuple[Array, Array]:
        """Take y across the present break point so that e stays as it was at the inner time `before`."""
        t, inner_time = self._plain.compiled.origin, self._plain.compiled.inner_time
        joined, moved = self._joined(t, before, state, sensitivities, self._directions, moves)
        after = self._storage.outputs.values(np.array([t]), inner_time, state[None])[0]
        if np.allclose(after, joined[self.added], rtol=1e-10, atol=0):
            return state, sensitivities
        self.jumped = True
        self._set_scales(joined, atol)
        self.compiled.set_clock(t, inner_time)
        with np.errstate(all="ignore"):
            joined, moved, _ = self._consistency.project(joined, moved, moves, atol, None)
        return joined[self.own], moved[self.own]

    def widening(self, t: float, inner_time: float, state: Array) -> Matrix:
        """The derivative of (y, E) with respect to y and the free parameters."""
        outputs, n = self._storage.outputs, len(self.own)
        _, slopes = outputs.jacobian(np.array([t]), inner_time, state[None])
        rows, columns = outputs.entries
        kept = columns < outputs.program.clock
        entries = np.append(np.ones(n), slopes[0, kept])
        at = (
            np.append(self.own, self.added[rows[kept]]),
            np.append(np.arange(n), (columns - n * (columns >= n))[kept]),
        )
        return sparse.coo_array((entries, at), shape=(len(self.places), outputs.program.clock - n))

    def _joined(
        self, t: float, inner_time: float, state: Array, sensitivities: Array, directions: Array, moves: Array
    ) -> tuple[Array, Array]:
        values, tangents = self._storage.outputs.tangents(
            np.array([t]), inner_time, state[None], sensitivities[None], directions, moves
        )
        joined, moved = np.empty(len(self.places)), np.empty((len(self.places), sensitivities.shape[1]))
        joined[self.own], joined[self.added] = state, values[0]
        moved[self.own], moved[self.added] = sensitivities, tangents[0]
        return joined, moved

    def _set_scales(self, joined: Array, atol: float) -> None:
        """E counts from its first value in a run, and its size is its change over the size of y."""
        if self._is_scaled:
            return
        plain, compiled, stored = self._plain.compiled, self.compiled, joined[self.added]
        others = joined[self.own] + np.outer([1, -1], plain.sizes)
        beside = self._storage.outputs.values(np.full(2, plain.origin), plain.inner_time, others)
        change = np.nan_to_num(np.abs(beside - stored), posinf=0.0).max(axis=0)
        sizes = self._storage.largest(np.maximum(_SLACK * change, 1e-13 * np.abs(stored) / atol))
        compiled.sizes[self.own], compiled.sizes[self.added] = plain.sizes, np.where(sizes > 0, sizes, 1.0)
        compiled.origins[self.own], compiled.origins[self.added] = plain.origins, stored
        compiled.sizes[self._roots] *= _IGNORED
        self._is_scaled = True

    def _attempt(self, integrator: Integrator, task: Task) -> Trajectory | Failure:
        clock = self._plain.compiled.origin, self._plain.compiled.inner_time
        self.compiled.set_clock(*clock)
        self.system.linearize(0.0, task.state, task.rate)
        result = across_kinks(partial(super().integrate, integrator), self.system, integrator, task)
        self.compiled.set_clock(*clock)
        return result

    def _allow_for_rounding(self, state: Array, share: float) -> bool:
        """Where the capacity all but vanishes, as in saturated soil, y magnifies the rounding of E.

        Returns whether a tolerance had to be raised.
        """
        levels = largest_of_each(np.abs(state - self._plain.compiled.origins), self._owners)
        sizes = self.compiled.sizes[self.own]
        self.compiled.sizes[self.own] = np.maximum(sizes, share * levels)
        return bool((self.compiled.sizes[self.own] > 2 * sizes).any())

    def _rebalance(self, times: Array, result: Trajectory, integrator: Integrator) -> None:
        """Between the steps y is only within its tolerance, which a steep e magnifies. E says where it is."""
        compiled, (t, inner_time) = self.compiled, (self.compiled.origin, self.compiled.inner_time)
        states, outputs = result.states, self._storage.outputs

        def defects() -> Array:
            found = outputs.values(t + times, inner_time, states[:, self.own]) - states[:, self.added]
            return np.asarray(np.nan_to_num(np.abs(found)) * (np.arange(len(self.added)) < self._stored))

        change = self._storage.largest(
            np.abs(states[:, self.added] - compiled.origins[self.added]).max(axis=0)
        )
        tolerance = integrator.atol * compiled.sizes[self.added] + integrator.rtol * change
        off = np.flatnonzero((defects() > _OFF * tolerance).any(axis=1))
        compiled.sizes[self._roots] /= _IGNORED
        for i in off:
            compiled.set_clock(t + times[i], inner_time)
            moved = (
                np.zeros((len(self.places), 0)) if result.sensitivities is None else result.sensitivities[i]
            )
            with suppress(Inconsistent), np.errstate(all="ignore"):
                still = np.zeros(moved.shape[1])
                states[i], moved[:], _ = self._consistency.project(
                    states[i], moved, still, integrator.atol, None
                )
        compiled.sizes[self._roots] *= _IGNORED
        if len(off):
            shares = defects().max(axis=0) * integrator.rtol / tolerance
            key = str(self._storage.keys[shares.argmax()])
            self.imbalances[key] = max(self.imbalances.get(key, 0.0), float(shares.max()))


def _numbering(plain: Form, storage: Storage) -> tuple[Indices, int]:
    """The order of y and E, and the size of the border. E comes just before the unknowns that it holds."""
    n, matrix, (rows, columns) = len(plain.places), plain.compiled.matrix, storage.outputs.entries
    first, last = np.full(storage.outputs.size, n), np.zeros(storage.outputs.size, np.int64)
    np.minimum.at(first, rows[columns < n], columns[columns < n])
    in_band = columns < n - matrix.border
    np.maximum.at(last, rows[in_band], columns[in_band])
    first[last - first > matrix.lower + matrix.upper] = n
    order = np.argsort(np.append(np.arange(n), first - 0.5), kind="stable")
    return order, matrix.border + int((first >= n - matrix.border).sum())
