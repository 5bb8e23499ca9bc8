"""Computing a problem's observables at given times and parameter values."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldfit.base.arrays import Array
from fieldfit.base.errors import ComputationError, InputError
from fieldfit.base.failure import Failure
from fieldfit.base.findings import Code, CodedWarning, WithFindings, warning_keys
from fieldfit.base.internal import internal
from fieldfit.fitting.experiment_residuals import predict
from fieldfit.fitting.method import Method, method_of
from fieldfit.fitting.numerical_error.derivative_check import jump_warnings
from fieldfit.fitting.numerical_error.second_opinion import Run, error_unknown
from fieldfit.fitting.numerical_error.simulated import check_simulation
from fieldfit.fitting.table_warnings import table_warnings
from fieldfit.fitting.variables import at_each_time, distinct_rows
from fieldfit.model.problem import Experiment, Problem
from fieldfit.model.rows import columns_of, depends_on_time
from fieldfit.output.json_values import FORMAT, strict_json

_MOST_VALUES = 2_000_000  # of an observable with variables

Places = dict[str, dict[str, Array]]


@dataclass(frozen=True)
class Simulated(WithFindings):
    """Each observable has a value for each time; one with positions or variables has a row of them."""

    times: Array
    observables: dict[str, Array] = field(default_factory=dict)
    sensitivities: dict[str, dict[str, Array]] = field(default_factory=dict)
    """By observable and free parameter, if they were asked for."""
    positions: dict[str, dict[str, Array]] = field(default_factory=dict)
    """By observable and coordinate or variable, the places of a row: those of its data, or the grid's."""
    warnings: list[CodedWarning] = field(default_factory=list)
    numerical_error: dict[str, float] = field(default_factory=dict)
    """By observable, the largest estimated error of its values. Empty if it was not estimated."""
    seconds: dict[str, float] = field(default_factory=dict)
    """For the "simulation" with its set-up, and for the "numerical_error"."""

    def to_dict(self) -> dict[str, Any]:
        content: dict[str, Any] = strict_json({"format": FORMAT, **vars(self), **warning_keys(self.warnings)})
        return content


def simulate_problem(
    problem: Problem,
    times: ArrayLike | None,
    *,
    sensitivities: bool = False,
    numerical_error: bool = False,
    variables: bool = True,
) -> Simulated:
    """At the problem's start values. Without `times`, at those of its data.

    Without `variables`, the observables that use any are left out.
    """
    began = time.perf_counter()
    chosen, result, checking = method_of(problem), Simulated(_times(problem, times)), 0.0
    for number, experiment in enumerate(internal(problem).experiments):
        if not (places := _places(result, experiment, times is None, variables)):
            continue
        as_run, run = _add(result, problem, experiment, chosen, sensitivities, places)
        if numerical_error:
            paused = time.perf_counter()
            try:
                errors, warnings = check_simulation(
                    problem, number, [chosen, as_run], run, result.times, places
                )
                start = np.array([parameter.start for parameter in run[0].parameters])
                warnings += jump_warnings(run[0], as_run, start) if sensitivities else []
            except Exception as error:  # a stranger's plugin may raise anything, and the result must stand
                errors, warnings = {}, [error_unknown(error)]
            result.numerical_error.update(errors)
            result.warnings.extend(warnings)
            result.seconds["numerical_error"] = checking = checking + time.perf_counter() - paused
    if variables:
        _note_left_out(result, problem)
    result.warnings[:] = dict.fromkeys(result.warnings)
    result.seconds["simulation"] = time.perf_counter() - began - checking
    return result


def _times(problem: Problem, times: ArrayLike | None) -> Array:
    if times is None:
        each = [e.measurements.times for e in internal(problem).experiments if e.measurements]
        models = [e.model for e in internal(problem).experiments]
        if not each and not any(depends_on_time(m, o) for m in models for o in m.observables.values()):
            return np.array([max(model.t_start for model in models)])
        if not each:
            raise InputError(
                "there are no data to take the times from. Give them, as in --times 1,2,3.", "", problem.file
            )
        return np.unique(np.concatenate(each))
    try:
        array = np.array(times, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        array = np.array([np.nan])
    if array.ndim != 1 or not array.size or not (array > -np.inf).all():
        raise InputError(
            "expected a list of finite numbers, such as 1,2,3, or inf for the steady state.", "times"
        )
    return array


def _places(result: Simulated, experiment: Experiment, own_times: bool, variables: bool) -> Places:
    """For each observable that can be computed, the distinct coordinates and variables of its data."""
    model, found = experiment.model, Places()
    needs = {name: columns_of(model, observable) for name, observable in model.observables.items()}
    measurements = experiment.measurements if own_times or any(needs.values()) else None
    result.warnings.extend(measurements.warnings if measurements else ())
    for name, axes in needs.items():
        by_row, columns = model.observables[name].value.has("variable"), []
        if measurements and name in measurements.series:
            columns = list(measurements.series[name].positions.values())
        elif measurements and by_row and measurements.unmeasured.keys() >= set(axes):
            table = np.array([measurements.unmeasured[axis] for axis in axes])
            columns = list(table[:, ~np.isnan(table).any(axis=0)])
        rows = distinct_rows(columns, 0)[0]
        if by_row and not (variables and rows.size):
            continue
        if by_row and len(rows) * len(result.times) > _MOST_VALUES:
            raise model.error(
                model.observables[name].key,
                f"{len(rows):,} values of its variables at {len(result.times):,} times are too many "
                "values. Give fewer, as in --times 1,2. A fit has the value of each row in residuals.csv.",
            )
        found[name] = dict(zip(axes, rows.T, strict=False))
    return found


def _note_left_out(result: Simulated, problem: Problem) -> None:
    experiments = internal(problem).experiments
    for name, observable in experiments[0].model.observables.items():
        if not any(e.qualified(name) in result.observables for e in experiments):
            message = (
                "no data give the values of its variables. Add rows with them; its own cells may be empty."
            )
            if not result.observables:
                raise InputError(message, observable.key, problem.file)
            result.warnings.append(
                CodedWarning(Code.NO_DATA, f"{observable.key} is left out: {message}", [name])
            )


def _add(
    result: Simulated,
    problem: Problem,
    experiment: Experiment,
    method: Method,
    derivatives: bool,
    places: Places,
) -> tuple[Method, Run]:
    """Add one experiment to the result, and the nodes to `places`. Returns the final method, and the run."""
    model, times = experiment.model, result.times
    observables, requests = {}, {}
    for name, own in places.items():
        observables[name], requests[name] = at_each_time(model, model.observables[name], times, own)
    simulation = method.create_simulation(replace(model, observables=observables), requests)
    values = np.array([parameter.start for parameter in simulation.parameters])
    provider = method.sensitivity.create() if derivatives else None
    prediction = predict(simulation, integrator := method.create_integrator(), provider, values)
    if isinstance(prediction, Failure):
        raise ComputationError(": ".join(str(part) for part in (problem.file, prediction) if part))
    as_run, notices = method.as_run(integrator)
    result.warnings.extend([*model.warnings, *simulation.review(values, prediction), *notices])
    result.warnings.extend(table_warnings(simulation, values, prediction))
    for name, rows in simulation.slices.items():
        label, positions = experiment.qualified(name), simulation.discretization.outputs[name].positions
        if positions is not None:
            places[name] = dict(zip(model.coordinates, positions.T, strict=True))
        result.observables[label] = prediction.values[rows].reshape((len(times), -1) if places[name] else -1)
        shape = result.observables[label].shape
        if places[name]:
            result.positions[label] = places[name]
        if derivatives:
            result.sensitivities[label] = {
                **{name: np.zeros(shape) for name, p in problem.parameters.items() if not p.fixed},
                **{
                    experiment.parameter_names[p]: prediction.derivatives[rows, j].reshape(shape)
                    for j, p in enumerate(model.free)
                },
            }
    return as_run, (simulation, prediction)
