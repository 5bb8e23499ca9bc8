"""Computing a problem's observables at given times and parameter values."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldfit.base.arrays import Array
from fieldfit.base.errors import ComputationError, InputError
from fieldfit.base.failure import Failure
from fieldfit.base.findings import CodedWarning, WithFindings, warning_keys
from fieldfit.base.internal import internal
from fieldfit.fitting.experiment_residuals import predict
from fieldfit.fitting.measured import distinct_positions
from fieldfit.fitting.method import Method, method_of
from fieldfit.fitting.numerical_error.second_opinion import Run, error_unknown
from fieldfit.fitting.numerical_error.simulated import check_simulation
from fieldfit.model.model import depends_on_position
from fieldfit.model.problem import Experiment, Problem
from fieldfit.output.json_values import FORMAT, strict_json
from fieldfit.simulation.readout import Request


@dataclass(frozen=True)
class Simulated(WithFindings):
    """Each observable has a value for each time; one that depends on position has a row of them."""

    times: Array
    observables: dict[str, Array] = field(default_factory=dict)
    sensitivities: dict[str, dict[str, Array]] = field(default_factory=dict)
    """By observable and free parameter, if they were asked for."""
    positions: dict[str, dict[str, Array]] = field(default_factory=dict)
    """By observable and coordinate, the places of a row: those of its data, or else the nodes of the grid."""
    warnings: list[CodedWarning] = field(default_factory=list)
    numerical_error: dict[str, float] = field(default_factory=dict)
    """By observable, the largest estimated error of its values. Empty if it was not estimated."""
    seconds: dict[str, float] = field(default_factory=dict)
    """For the "simulation" with its set-up, and for the "numerical_error"."""

    def to_dict(self) -> dict[str, Any]:
        content: dict[str, Any] = strict_json({"format": FORMAT, **vars(self), **warning_keys(self.warnings)})
        return content


def simulate_problem(
    problem: Problem, times: ArrayLike | None, *, sensitivities: bool = False, numerical_error: bool = False
) -> Simulated:
    """At the problem's start values. Without `times`, at those of its data."""
    began = time.perf_counter()
    chosen, result, checking = method_of(problem), Simulated(_times(problem, times)), 0.0
    for number, experiment in enumerate(internal(problem).experiments):
        as_run, run = _add(result, problem, experiment, chosen, sensitivities, own_times=times is None)
        if numerical_error:
            paused = time.perf_counter()
            try:
                errors, warnings = check_simulation(problem, number, [chosen, as_run], run, result.times)
            except Exception as error:  # a stranger's plugin may raise anything, and the result must stand
                errors, warnings = {}, [error_unknown(error)]
            result.numerical_error.update(errors)
            result.warnings.extend(warnings)
            result.seconds["numerical_error"] = checking = checking + time.perf_counter() - paused
    result.seconds["simulation"] = time.perf_counter() - began - checking
    return result


def _times(problem: Problem, times: ArrayLike | None) -> Array:
    if times is None:
        each = [e.measurements.times for e in internal(problem).experiments if e.measurements]
        if not each:
            raise InputError(
                "there are no data to take the times from. Give them, as in --times 1,2,3.", "", problem.file
            )
        return np.unique(np.concatenate(each))
    try:
        array = np.array(times, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        array = np.array([np.nan])
    if array.ndim != 1 or not array.size or not np.isfinite(array).all():
        raise InputError("expected a list of finite numbers, such as 1,2,3.", "times")
    return array


def _add(
    result: Simulated,
    problem: Problem,
    experiment: Experiment,
    method: Method,
    derivatives: bool,
    own_times: bool,
) -> tuple[Method, Run]:
    """Add one experiment to the result. Returns the method as it ended, and the run."""
    model, times = experiment.model, result.times
    observables = dict(model.observables)
    needs_data = own_times or any(depends_on_position(o.value) for o in observables.values())
    if needs_data and (measurements := experiment.measurements):
        result.warnings.extend(measurements.warnings)
        for name, series in measurements.series.items():
            observables[name] = replace(observables[name], positions=distinct_positions(model, series)[0])
    model = replace(model, observables=observables)
    simulation = method.create_simulation(model, dict.fromkeys(observables, Request(times)))
    values = np.array([parameter.start for parameter in simulation.parameters])
    provider = method.sensitivity.create() if derivatives else None
    prediction = predict(simulation, integrator := method.create_integrator(), provider, values)
    if isinstance(prediction, Failure):
        raise ComputationError(": ".join(str(part) for part in (problem.file, prediction) if part))
    as_run, notices = method.as_run(integrator)
    result.warnings.extend([*model.warnings, *simulation.review(values, prediction), *notices])
    for name, rows in simulation.slices.items():
        label, positions = experiment.qualified(name), simulation.discretization.outputs[name].positions
        shape = (len(times),) if positions is None else (len(times), len(positions))
        result.observables[label] = prediction.values[rows].reshape(shape)
        if positions is not None:
            result.positions[label] = dict(zip(model.coordinates, positions.T, strict=True))
        if derivatives:
            result.sensitivities[label] = {
                **{name: np.zeros(shape) for name, p in problem.parameters.items() if not p.fixed},
                **{
                    experiment.parameter_names[p]: prediction.derivatives[rows, j].reshape(shape)
                    for j, p in enumerate(model.free)
                },
            }
    return as_run, (simulation, prediction)
