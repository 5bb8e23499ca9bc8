"""The fitted model between and beyond the measurements, for plots."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fieldfit.analysis.bands import half_widths
from fieldfit.analysis.panels import Panel, Solution, Trace
from fieldfit.base.arrays import Array, Indices
from fieldfit.base.errors import InputError
from fieldfit.base.failure import Failure
from fieldfit.base.findings import Code, has_code
from fieldfit.base.internal import internal
from fieldfit.fitting.experiment_residuals import predict
from fieldfit.fitting.method import method_of
from fieldfit.fitting.variables import at_rows, distinct_rows
from fieldfit.model.model import Observable
from fieldfit.model.problem import Experiment, Problem
from fieldfit.model.rows import depends_on_time
from fieldfit.optimize.estimation import Estimation
from fieldfit.simulation.readout import Request
from fieldfit.symbolic.expression import node

MOST_POINTS = 2000
MOST_TRACES = 6
CURVE_POINTS = 200


class _Coarse(NamedTuple):
    """A panel with curves through the fitted values alone."""

    name: str
    """Of its series."""
    panel: Panel
    rows: list[int]
    """One row of the series for each trace."""


def panels(problem: Problem, result: Estimation) -> list[Panel]:
    """A panel for each observable with data. The curves cost one more integration of each experiment.

    No axis reaches the steady state, so its measurements get a panel of their own.
    """
    models = {experiment.name: experiment.model for experiment in internal(problem).experiments}
    found, first = {}, 0
    for name, series in result.series.items():
        model, steady = models[series.experiment], np.isinf(series.times)
        timed = depends_on_time(model, model.observables[series.observable])
        for title, chosen in ((name, ~steady), (f"{name} at the steady state", steady)):
            if len(rows := np.flatnonzero(chosen)):
                found[title] = _at_data(result, name, title, first, rows, timed and title == name)
        first += len(series.times)
    smooth: dict[str, Panel] = {}
    if result.status != "interrupted":
        for experiment in internal(problem).experiments:
            own = {
                t: each for t, each in found.items() if result.series[each.name].experiment == experiment.name
            }
            smooth |= _smoothed(problem, result, experiment, own)
    return [smooth.get(title, each.panel) for title, each in found.items()]


def _spaced(count: int, most: int) -> Indices:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(np.int64))


def _groups(axes: Mapping[str, Array]) -> tuple[str, dict[str, Indices]]:
    """The best sampled axis, and the rows of a few lines along it. Scattered data have none."""
    axis = max(axes, key=lambda name: len(np.unique(axes[name])))
    others = [name for name in axes if name != axis]
    lines, which = distinct_rows([axes[name] for name in others], len(axes[axis]))
    if others and len(lines) > len(which) / 2.5:
        return "t" if "t" in axes else axis, {}
    groups = {}
    for line in _spaced(len(lines), MOST_TRACES):
        rows = np.flatnonzero(which == line)
        label = ", ".join(f"{name} = {value:.8g}" for name, value in zip(others, lines[line], strict=True))
        groups[label] = rows[np.argsort(axes[axis][rows], kind="stable")]
    return axis, groups


def _at_data(result: Estimation, name: str, title: str, first: int, chosen: Indices, timed: bool) -> _Coarse:
    """The panel of the `chosen` rows of a series, which begins at the residual `first`."""
    series, traces = result.series[name], []
    axes = ({"t": series.times} if timed else {}) | series.positions
    axis, groups = _groups({key: column[chosen] for key, column in axes.items()}) if axes else ("row", {})
    along, residuals = axes.get(axis, series.rows.astype(float)), series.weighted_residuals
    for label, own in (groups or {"": np.arange(len(chosen))}).items():
        rows = chosen[own[_spaced(len(own), MOST_POINTS // max(len(groups), 1))]]
        gradients = (
            None if result.jacobian is None else result.jacobian[first + rows] * series.sigma[rows, None]
        )
        x, fitted = along[rows], series.fitted[rows]
        widths = half_widths(result, name, fitted, gradients)
        traces.append(Trace(label, x, series.measured[rows], residuals[rows], x, fitted, *widths))
    panel = Panel(title, axis, traces, bool(groups), len(chosen))
    return _Coarse(name, panel, [int(chosen[own[0]]) for own in groups.values()])


def _smoothed(
    problem: Problem,
    result: Estimation,
    experiment: Experiment,
    coarse: Mapping[str, _Coarse],
) -> dict[str, Panel]:
    """The panels that can have curves between their measurements. An average exists only at its times."""
    model, observables, requests, grids = experiment.model, {}, {}, {}
    for name, (owner, panel, rows) in coarse.items():
        series = result.series[owner]
        observable = model.observables[series.observable]
        if not panel.joined or observable.average:
            continue
        grids[name] = [
            np.union1d(np.linspace(t.x[0], t.x[-1], CURVE_POINTS), t.x[_spaced(len(t.x), CURVE_POINTS // 2)])
            for t in panel.traces
        ]
        sizes = [len(grid) for grid in grids[name]]
        axes = {n: np.repeat(x[rows], sizes) for n, x in {"t": series.times, **series.positions}.items()}
        axes[panel.axis] = np.concatenate(grids[name])
        times = axes.pop("t")
        observables[name], requests[name] = at_rows(model, observable, times, axes)
    computed = (
        _at_estimate(problem, result, experiment, observables, requests, derivatives=True) if requests else {}
    )
    smooth = {}
    for name, (_, values, gradients) in computed.items():
        panel, cuts = coarse[name].panel, np.cumsum([len(grid) for grid in grids[name]])[:-1]
        widths = half_widths(result, coarse[name].name, values, gradients)
        parts = (np.split(array, cuts) for array in (values, *widths))
        traces = [
            replace(trace, grid=grid, curve=curve, confidence=narrow, prediction=wide)
            for trace, grid, curve, narrow, wide in zip(panel.traces, grids[name], *parts, strict=True)
        ]
        smooth[name] = replace(panel, traces=traces)
    return smooth


def solutions(problem: Problem, result: Estimation, experiment: Experiment) -> list[Solution]:
    """Every field and state of an experiment, from its start to its last measurement at a finite time."""
    model = experiment.model
    own = [series.times for series in result.series.values() if series.experiment == experiment.name]
    ends = [times[np.isfinite(times)].max(initial=model.t_start) for times in own]
    if not ends or max(ends) <= model.t_start or not (model.fields or model.states):
        return []
    times = np.linspace(model.t_start, max(ends), CURVE_POINTS + 1 if len(model.coordinates) < 2 else 4)
    observables = {
        experiment.qualified(name): Observable(node(op, value=name), unknown.key)
        for op, unknowns in (("field", model.fields), ("state", model.states))
        for name, unknown in unknowns.items()
        if not unknown.hidden
    }
    computed = _at_estimate(
        problem, result, experiment, observables, dict.fromkeys(observables, Request(times))
    )
    return [
        Solution(
            name,
            times,
            {} if nodes is None else dict(zip(model.coordinates, nodes.T, strict=True)),
            values.reshape(len(times), -1),
        )
        for name, (nodes, values, _) in computed.items()
    ]


def _at_estimate(
    problem: Problem,
    result: Estimation,
    experiment: Experiment,
    observables: Mapping[str, Observable],
    requests: Mapping[str, Request],
    derivatives: bool = False,
) -> dict[str, tuple[Array | None, Array, Array]]:
    """The positions, values and gradients of each. Nothing if that fails, since a plot can do without."""
    if has_code(result.warnings, Code.UNSTABLE_MODEL):
        return {}
    model, labels, method = experiment.model, experiment.parameter_names, method_of(problem)
    parameters = {name: replace(p, start=result.values[labels[name]]) for name, p in model.parameters.items()}
    model = replace(model, parameters=parameters, observables=observables)
    try:
        simulation = method.create_simulation(model, requests)
    except InputError:
        return {}
    provider = method.sensitivity.create() if derivatives else None
    values = np.array([parameter.start for parameter in simulation.parameters])
    prediction = predict(simulation, method.create_integrator(), provider, values)
    if isinstance(prediction, Failure):
        return {}
    free = [name for name, estimate in result.parameters.items() if not estimate.fixed]
    gradients = np.zeros((len(prediction.values), len(free) if derivatives else 0))
    if derivatives:
        gradients[:, [free.index(labels[name]) for name in model.free]] = prediction.derivatives
    outputs = simulation.discretization.outputs
    return {
        name: (outputs[name].positions, prediction.values[rows], gradients[rows])
        for name, rows in simulation.slices.items()
    }
