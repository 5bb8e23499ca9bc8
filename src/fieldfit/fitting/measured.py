"""What was measured in one experiment, as requests to a simulation, with the weight of each value."""

from dataclasses import dataclass, replace

import numpy as np

from fieldfit.base.errors import InputError
from fieldfit.data import Series
from fieldfit.data.fitted import Noise
from fieldfit.fitting.variables import at_rows
from fieldfit.model.model import Model, Observable
from fieldfit.model.problem import Experiment
from fieldfit.simulation.readout import Request


@dataclass(frozen=True)
class Measured:
    model: Model
    """The experiment's model with only the observables that have data, at their positions."""
    series: dict[str, Series]
    requests: dict[str, Request]
    noise: dict[str, Noise]

    @property
    def size(self) -> int:
        return sum(len(each.values) for each in self.series.values())


def measured(experiment: Experiment) -> Measured:
    model, measurements = experiment.model, experiment.measurements
    series = measurements.series if measurements else {}
    observables, requests = {}, {}
    for name, each in series.items():
        observables[name], requests[name] = at_rows(
            model, model.observables[name], each.times, each.positions
        )
    noise = {name: _noise(experiment, name, observables[name], each) for name, each in series.items()}
    return Measured(replace(model, observables=observables), series, requests, noise)


def _noise(experiment: Experiment, name: str, observable: Observable, series: Series) -> Noise:
    relative = observable.relative_sigma or 0.0
    unstated = 0.0 if relative else 1.0 if series.sigma is None else np.nan
    sigma = np.full(len(series.values), observable.sigma or unstated)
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
        if relative:
            raise experiment.data.error(
                "scale", f"'{name}' has a relative_sigma, which scales it already. Remove one of the two."
            )
        if not series.values.any():
            raise experiment.data.error(
                "scale", f"all values of '{name}' are 0, so they have no norm. Use sigma."
            )
        sigma = sigma * np.linalg.norm(series.values)
    if sigma.all():
        return Noise(sigma, relative)
    if not series.values.any():
        message = f"all values of '{name}' are 0, so their noise cannot be relative alone. Add a sigma."
        raise experiment.model.error(observable.key, message)
    return Noise(sigma, relative, 0.1 * float(np.abs(series.values[series.values != 0]).min()))
