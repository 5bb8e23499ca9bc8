"""What a model predicts for the planned experiment, and how that changes with the controls."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.failure import Failure
from fieldfit.base.findings import CodedWarning
from fieldfit.design.controls import Controls
from fieldfit.design.samples import Schedule
from fieldfit.design.tangent import derivative_of, with_tangent
from fieldfit.discretization.discretizer import Discretization
from fieldfit.fitting.method import Method
from fieldfit.fitting.numerical_error.derivative_check import jump_warnings, unlocated_switches
from fieldfit.fitting.variables import without_variables
from fieldfit.model.model import Model, Observable
from fieldfit.simulation.integrator import Integrator
from fieldfit.simulation.prediction import Prediction
from fieldfit.simulation.provider import SensitivityProvider
from fieldfit.simulation.readout import Request
from fieldfit.simulation.simulation import Simulation, discretize
from fieldfit.symbolic.expression import names

_SEED = 1e-2
"""The length of a tangent's direction, as a share of its parameter. The tolerances apply to that change."""


@dataclass(frozen=True)
class Outcome:
    """For each feasible sample, and each constraint. Derivatives by the controls add a last axis."""

    values: Array
    sensitivities: Array
    """By (sample, parameter), for a change of each parameter by its size."""
    constraints: Array


@dataclass(frozen=True)
class _Discretized:
    """A discretizer whose work is done."""

    system: Discretization

    def discretize(self, model: Model) -> Discretization:
        return self.system


class Forecast:
    """`model` has the controls among its parameters. `sizes` names those to take sensitivities for."""

    def __init__(
        self,
        model: Model,
        method: Method,
        controls: Controls,
        schedules: Sequence[Schedule],
        sizes: Mapping[str, float],
    ) -> None:
        self._method, self._controls, self._sizes = method, controls, sizes
        self._integrator: Integrator = method.create_integrator()
        self._provider: SensitivityProvider = method.sensitivity.create()
        self._samples = sum(schedule.indices.size for schedule in schedules)
        self._requests = {s.name: s.request for s in schedules}
        self._requests |= {c.key: Request(np.array(c.times or [model.t_start])) for c in model.constraints}
        observables = {
            s.name: replace(model.observables[s.name], positions=s.observable.positions) for s in schedules
        }
        observables |= {c.key: Observable(c.value, c.key) for c in model.constraints}
        self._model, requests, discretizer = without_variables(
            replace(model, observables=observables), self._requests, method.discretizer.create()
        )
        self._requests = dict(requests)
        # With parameters and controls both free, the discretizer builds neither into its matrices.
        self._system, prepared = discretize(self._model, discretizer)
        self._by_parameters = self._simulation(self._model, self._system, self._requests, list(sizes))
        breaks = [*prepared.switches.expressions, *(event.time for event in model.events)]
        # The tangent system knows nothing of how a parameter moves a switch.
        self._has_tangent = prepared.is_scheduled and not (
            any(sizes.keys() & names(e, "input") for e in breaks)
            or any(unlocated_switches(self._by_parameters))
            or any(np.isinf(request.times).any() for request in self._requests.values())
        )
        self._last: tuple[Array, Prediction] | None = None
        exact = not self._by_parameters.unknowns and method.sensitivity.entry.plugin.requires
        self.accuracy = 1e-12 if exact else self._provider.accuracy(self._integrator)
        slices = self._by_parameters.slices
        self.constraints = [
            c for c in model.constraints for _ in range(slices[c.key].start, slices[c.key].stop)
        ]
        """The constraint behind each entry of an outcome's."""

    def at(self, shares: Array, parameters: Mapping[str, float] | None = None) -> Outcome | Failure:
        inputs = self._inputs(shares) | dict(parameters or {})
        prediction = self._run(self._by_parameters, inputs, list(self._sizes.values()))
        if isinstance(prediction, Failure):
            return prediction
        self._last = np.array([inputs[name] for name in self._sizes]), prediction
        values, n = prediction.values, self._samples
        return Outcome(values[:n], prediction.derivatives[:n], values[n:])

    def gradients(self, shares: Array) -> Outcome | Failure:
        """The derivatives of the outcome by the shares of the controls."""
        if not self._has_tangent:
            return self._differences(shares)
        inputs, n = self._inputs(shares), self._samples
        seeds = [{derivative_of(name): _SEED * size} for name, size in self._sizes.items()]
        mixed = np.empty((n, len(seeds), len(shares)))
        for j, seed in enumerate(seeds or [{}]):
            prediction = self._run(self._by_controls, inputs | seed, self._controls.widths.tolist())
            if isinstance(prediction, Failure):
                return prediction
            rows = prediction.derivatives  # of the samples, the constraints, and the samples' tangents
            if seeds:
                mixed[:, j] = rows[-n:] / _SEED
        return Outcome(rows[:n], mixed, rows[n : n + len(self.constraints)])

    def _differences(self, shares: Array) -> Outcome | Failure:
        """Central differences of the exact sensitivities, one-sided at the bounds of a control."""
        step, last, columns = min(self._integrator.rtol ** (1 / 3), 0.01), self._last, []
        for move in step * np.eye(len(shares)):
            ends = (shares + move).clip(max=1.0), (shares - move).clip(0.0)
            up, down = map(self.at, ends)
            self._last = last
            if isinstance(up, Failure) or isinstance(down, Failure):
                return up if isinstance(up, Failure) else down
            pairs = zip(vars(up).values(), vars(down).values(), strict=True)
            columns.append([(a - b) / (ends[0] - ends[1]).sum() for a, b in pairs])
        return Outcome(*(np.stack(each, axis=-1) for each in zip(*columns, strict=True)))

    def warnings(self) -> list[CodedWarning]:
        """What the discretizer says of its grid at the last outcome."""
        review = self._by_parameters.review(*self._last) if self._last else ()
        return [*self._model.warnings, *review, *self._method.as_run(self._integrator)[1]]

    def jump_warnings(self) -> list[CodedWarning]:
        """Whether the sensitivities of the last outcome are right."""
        assert self._last is not None
        return jump_warnings(self._by_parameters, self._method, self._last[0])

    @property
    def tried(self) -> list[Method]:
        """The method, and what it has become if its integrator was changed."""
        return [self._method, self._method.as_run(self._integrator)[0]]

    @property
    def last_run(self) -> tuple[Simulation, Prediction]:
        assert self._last is not None
        return self._by_parameters, self._last[1]

    @cached_property
    def _by_controls(self) -> Simulation:
        model, system, requests = self._model, self._system, dict(self._requests)
        if self._sizes:
            sampled = list(requests)[: len(requests) - len(model.constraints)]
            requests |= {derivative_of(name): requests[name] for name in sampled}
            twins = {derivative_of(name): model.observables[name] for name in sampled}
            model = replace(model, observables={**model.observables, **twins})
            system = with_tangent(system, list(self._sizes))
        return self._simulation(model, system, requests, self._controls.inputs)

    def _inputs(self, shares: Array) -> dict[str, float]:
        settings = dict(zip(self._controls.inputs, self._controls.values(shares).tolist(), strict=True))
        return self._model.inputs | settings | dict.fromkeys(map(derivative_of, self._sizes), 0.0)

    def _simulation(
        self, model: Model, system: Discretization, requests: Mapping[str, Request], free: Sequence[str]
    ) -> Simulation:
        parameters = {name: model.parameters[name] for name in free}
        model = replace(model, constants=self._inputs(self._controls.start), parameters=parameters)
        return self._method.create_simulation(model, requests, _Discretized(system))

    def _run(
        self, simulation: Simulation, inputs: dict[str, float], sizes: list[float]
    ) -> Prediction | Failure:
        simulation.model = replace(simulation.model, constants=inputs)  # kernels read them anew in each run
        values = np.array([inputs[name] for name in simulation.model.free])
        if not sizes:
            return simulation.run(self._integrator, values)
        return self._provider.predict(simulation, self._integrator, values, np.diag(sizes))
