"""What was measured in one experiment, as requests to a simulation, with the weight of each value."""

from dataclasses import dataclass, replace

import numpy as np

from fieldfit.core.values import Array, Indices
from fieldfit.data import Series
from fieldfit.errors import InputError
from fieldfit.model.model import Model, Observable
from fieldfit.model.problem import Experiment
from fieldfit.simulation.readout import Request


@dataclass(frozen=True)
class Measured:
    model: Model
    """The experiment's model with only the observables that have data, at their positions."""
    series: dict[str, Series]
    requests: dict[str, Request]
    values: Array
    weights: Array
    """A residual is weight * (simulated - measured)."""


def measured(experiment: Experiment) -> Measured:
    model, measurements = experiment.model, experiment.measurements
    series = measurements.series if measurements else {}
    observables, requests = {}, {}
    for name, each in series.items():
        positions, places = distinct_positions(model, each)
        observables[name] = replace(model.observables[name], positions=positions)
        requests[name] = Request(each.times, places)
    weights = [_weights(experiment, name, observables[name], each) for name, each in series.items()]
    values = np.concatenate([[], *(each.values for each in series.values())])
    return Measured(
        replace(model, observables=observables), series, requests, values, np.concatenate([[], *weights])
    )


def distinct_positions(model: Model, series: Series) -> tuple[Array | None, Indices]:
    """The places of a series, and the row of each measurement's place."""
    if not series.positions:
        return None, np.zeros(len(series.times), dtype=np.int64)
    columns = [series.positions[name] for name in model.coordinates]
    if len(columns) == 1:
        distinct, places = np.unique(columns[0], return_inverse=True)
        return distinct[:, None], places
    distinct, places = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
    return distinct, places.ravel()


def _weights(experiment: Experiment, name: str, observable: Observable, series: Series) -> Array:
    sigma = np.full(len(series.values), observable.sigma or (1.0 if series.sigma is None else np.nan))
    if series.sigma is not None:
        sigma = np.where(np.isnan(series.sigma), sigma, series.sigma)
    if np.isnan(sigma).any():
        assert experiment.measurements is not None
        raise InputError(
            f"'{name}' has a sigma in other rows but not here. Fill it in, or give {observable.key} one.",
            f"line {series.rows[np.isnan(sigma).argmax()]}",
            experiment.measurements.file,
        )
    if experiment.data.choice("scale", ["none", "norm"]) == "norm":
        if not series.values.any():
            raise experiment.data.error(
                "scale", f"all values of '{name}' are 0, so they have no norm. Use sigma."
            )
        sigma = sigma * np.linalg.norm(series.values)
    return np.reciprocal(sigma)
