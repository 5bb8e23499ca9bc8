"""Putting a simulated state back on the data.

An observable says where an unknown is if it is a function of that one state or field, with no derivative,
integral or average in it. A field must be measured at two places or more. The measurements are interpolated
linearly to the node's time. The simulated unknown then gets the smoothest correction δ that meets them:

    minimize δᵀ L δ + w |g(y + δ) - measured|²

with L the Laplacian of the grid's graph and w large. So δ is about linear between the places and constant
beyond them, and the simulation still supplies the shape of the profile, and all that was not measured.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fieldfit.core.solver import norm
from fieldfit.core.values import Array, Indices
from fieldfit.kernels.outputs import Outputs
from fieldfit.shooting.course import Course
from fieldfit.symbolic.expression import names
from fieldfit.symbolic.linear import Matrix

_DATA_WEIGHT = 1e4


@dataclass(frozen=True)
class Gauge:
    """What the data say of one unknown."""

    rows: Indices
    smoothness: Matrix
    sampling: Matrix
    """From the simulation's outputs to the measured value at each place."""
    targets: Array
    """By (node, place), and NaN outside the times of a place's measurements."""
    fewest: int

    def corrected(
        self, course: Course, node: int, inside: float, origin: tuple[Array, Array], directions: Array
    ) -> tuple[Array, Array]:
        """The state on the data, and its sensitivities, which then leave what was measured alone."""
        (state, moves), known = origin, np.flatnonzero(np.isfinite(self.targets[node]))
        if len(known) < self.fewest:
            return origin
        sampling, outputs, t = self.sampling[known], course.simulation._outputs, course.times[node : node + 1]

        def misfit(y: Array) -> Array:
            return np.asarray(self.targets[node, known] - sampling @ outputs.values(t, inside, y[None])[0])

        missed, smoothest = misfit(state), None
        enough = 1e-3 * norm(missed)
        for _ in range(8):
            slopes = (sampling @ _jacobian(outputs, t, inside, state))[:, self.rows]
            if not (np.isfinite(slopes.data).all() and slopes.count_nonzero()):
                return origin
            smoothest = self._solver(slopes)
            step = np.zeros(len(state))
            step[self.rows] = smoothest(missed[:, None])[:, 0]
            trials = (state + step * 0.5**k for k in range(10))
            state = next((y for y in trials if norm(misfit(y)) < norm(missed)), state)
            before, missed = norm(missed), misfit(state)
            if not enough < norm(missed) < 0.99 * before:
                break
        if smoothest and moves.size:
            tangents = outputs.tangents(t, inside, state[None], moves[None], directions)[1][0]
            moves = moves.copy()
            moves[self.rows] -= smoothest(sampling @ tangents)
        return state, moves

    def _solver(self, slopes: Matrix) -> Callable[[Array], Array]:
        """From columns of changes in the measured values to the corrections that make them."""
        squares = slopes.multiply(slopes).sum(axis=1)
        weighted = slopes.T @ sparse.diags_array(1 / np.where(squares > 0, squares, np.inf))
        factors = splu((self.smoothness + weighted @ slopes).tocsc())
        return lambda changes: factors.solve(weighted @ changes)


def _jacobian(outputs: Outputs, t: Array, inside: float, state: Array) -> Matrix:
    (rows, columns), slopes = outputs.entries, outputs.slopes(t, inside, state[None])[1][0]
    kept = columns < len(state)
    return sparse.csr_array((slopes[kept], (rows[kept], columns[kept])), (outputs.size, len(state)))


def gauges_of(course: Course, measured: Array) -> list[Gauge]:
    """One for each unknown that the experiment's `measured` values say something of at some node."""
    model = course.simulation.model
    found: dict[str, dict[bool, list[str]]] = {}
    for name in course.part.measured.series:
        e = model.observables[name].value
        involved = [model.fields[n] for n in names(e, "field")] + [model.states[n] for n in names(e, "state")]
        if len(involved) == 1 and not (
            model.observables[name].average or e.has("d", "div", "dt", "integral")
        ):
            is_direct = not (e.args[0] if e.op == "at" else e).args
            found.setdefault(involved[0].equation.key, {True: [], False: []})[is_direct].append(name)
    # A function of the unknown may hold parameters that are still wrong, so the unknown itself is preferred.
    gauges = [
        _gauge(course, measured, key, by[True] or by[False])
        for key, by in found.items()
        if key in course.rows
    ]
    return [gauge for gauge in gauges if (np.isfinite(gauge.targets).sum(axis=1) >= gauge.fewest).any()]


def _gauge(course: Course, measured: Array, key: str, observables: list[str]) -> Gauge:
    simulation, readout = course.simulation, course.simulation._readout
    firsts, targets = [], []
    for name in observables:
        request, own = course.part.measured.requests[name], simulation.slices[name]
        assert request.places is not None
        order = np.lexsort((request.times, request.places))
        for place in np.split(order, np.flatnonzero(np.diff(request.places[order])) + 1):
            firsts.append(own.start + place[0])
            targets.append(
                np.interp(course.times, request.times[place], measured[own][place], np.nan, np.nan)
            )
    terms = np.arange(len(readout.columns))
    picks = sparse.csr_array(
        (np.ones(len(terms)), (terms, readout.columns)), (len(terms), simulation._outputs.size)
    )
    rows = np.array(course.rows[key])
    links = sparse.csr_array(course.dynamics.system.pattern())[rows][:, rows]
    links = ((abs(links) + abs(links.T)) > 0).astype(float)
    laplacian = sparse.diags_array(links.sum(axis=1) + 1e-3 / len(rows) ** 2) - links
    sampling = readout.sums[firsts] @ picks
    return Gauge(rows, laplacian / _DATA_WEIGHT, sampling, np.transpose(targets), min(len(rows), 2))
