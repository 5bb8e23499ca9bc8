"""The nodes that a fit starts from: a simulation that is put back on the data at each node.

An observable says where an unknown is if it is a function of that one state, or of that one field at two
places or more, with no derivative, integral or average in it. Its measurements are interpolated linearly to
the node's time. The simulated unknown then gets the smoothest correction δ that reproduces them:

    minimize δᵀ L δ + w |g(y + δ) - measured|²

with L the Laplacian of the grid's graph and w large. So δ is about linear between the places and constant
beyond them, and the simulation still supplies the shape of the profile, and all that was not measured.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from fieldfit.core.values import Array, Failure, Indices
from fieldfit.shooting.course import Course, Nodes
from fieldfit.simulation.dynamics import Leg
from fieldfit.symbolic.expression import names
from fieldfit.symbolic.linear import Matrix

_DATA_WEIGHT = 1e4


def first_nodes(course: Course, values: Array, measured: Array | None) -> Nodes | Failure:
    """Without `measured`, the experiment's measured values, the nodes are those of a plain simulation."""
    gauges = [] if measured is None else _gauges(course, measured)
    (legs, events), none = course.legs(values), np.zeros((len(values), 0))
    flat = np.zeros((course.simulation.unknowns, 0))
    states: list[Array] = []
    found = course.run(Leg(legs[0]), values, none)
    for number, spans in enumerate(legs[1:]):
        if isinstance(found, Failure):
            return found
        state = arrived = found[1]
        for gauge in gauges:
            state = gauge.corrected(course, state, number, spans[0].inside)
        found = course.run(Leg(spans, (state, flat)), values, none)
        if isinstance(found, Failure) and state is not arrived:  # the data left the model's domain
            state, found = arrived, course.run(Leg(spans, (arrived, flat)), values, none)
        states.append(state)
    if isinstance(found, Failure):
        return found
    return Nodes(np.reshape(states, (len(states), len(flat))), events)


@dataclass(frozen=True)
class _Gauge:
    """What one observable says of one unknown."""

    rows: Indices
    smoothness: Matrix
    sampling: Matrix
    """From the simulation's outputs to the observable at each of its places."""
    targets: Array
    """By (node, place), and NaN outside the times of a place's measurements."""
    fewest: int

    def corrected(self, course: Course, state: Array, node: int, inside: float) -> Array:
        known = np.flatnonzero(np.isfinite(self.targets[node]))
        if len(known) < self.fewest:
            return state
        sampling, outputs, t = self.sampling[known], course.simulation._outputs, course.times[node : node + 1]

        def misfit(y: Array) -> Array:
            return np.asarray(self.targets[node, known] - sampling @ outputs.values(t, inside, y[None])[0])

        missed = misfit(state)
        enough = 1e-2 * np.linalg.norm(missed)
        for _ in range(8):
            slopes = (sampling @ _jacobian(course, t, inside, state))[:, self.rows]
            lengths = np.sqrt(slopes.multiply(slopes).sum(axis=1))
            if not (np.linalg.norm(missed) > enough and np.isfinite(lengths).all() and lengths.any()):
                break
            scales = 1 / np.where(lengths > 0, lengths, np.inf)
            slopes = sparse.diags_array(scales) @ slopes
            step = np.zeros(len(state))
            step[self.rows] = spsolve(
                (self.smoothness + slopes.T @ slopes).tocsc(), slopes.T @ (scales * missed)
            )
            trials = (state + step * 0.5**k for k in range(10))
            better = next((y for y in trials if np.linalg.norm(misfit(y)) < np.linalg.norm(missed)), None)
            if better is None:
                break
            state, missed = better, misfit(better)
            if np.linalg.norm(missed) <= enough:
                break
        return state


def _jacobian(course: Course, t: Array, inside: float, state: Array) -> Matrix:
    """Of the simulation's outputs, by the state."""
    outputs = course.simulation._outputs
    (rows, columns), slopes = outputs.entries, outputs.slopes(t, inside, state[None])[1][0]
    kept = columns < len(state)
    return sparse.csr_array((slopes[kept], (rows[kept], columns[kept])), (outputs.size, len(state)))


def _gauges(course: Course, measured: Array) -> list[_Gauge]:
    """At most one for each unknown: from the unknown itself if it is measured, else from the most data."""
    simulation, data = course.simulation, course.part.measured
    model, readout = simulation.model, simulation._readout
    terms = np.arange(len(readout.columns))
    picks = sparse.csr_array(
        (np.ones(len(terms)), (terms, readout.columns)), (len(terms), simulation._outputs.size)
    )
    gauges: dict[str, _Gauge] = {}
    for name in sorted(
        data.series, key=lambda n: (bool(model.observables[n].value.args), -len(data.series[n].values))
    ):
        e, request = model.observables[name].value, data.requests[name]
        involved = [model.fields[n] for n in names(e, "field")] + [model.states[n] for n in names(e, "state")]
        if len(involved) != 1 or model.observables[name].average or e.has("d", "div", "dt", "at", "integral"):
            continue
        key = involved[0].equation.key
        if key in gauges or key not in course.rows:
            continue
        assert request.places is not None
        own, order = simulation.slices[name], np.lexsort((request.times, request.places))
        groups = np.split(order, np.flatnonzero(np.diff(request.places[order])) + 1)
        targets = [
            np.interp(course.times, request.times[g], measured[own][g], np.nan, np.nan) for g in groups
        ]
        rows = np.array(course.rows[key])
        links = sparse.csr_array(course.dynamics.system.pattern())[rows][:, rows]
        links = ((abs(links) + abs(links.T)) > 0).astype(float)
        laplacian = sparse.diags_array(links.sum(axis=1) + 1e-3 / len(rows) ** 2) - links
        sampling = readout.sums[[own.start + g[0] for g in groups]] @ picks
        gauges[key] = _Gauge(
            rows, laplacian / _DATA_WEIGHT, sampling, np.transpose(targets), min(len(rows), 2)
        )
    return list(gauges.values())
