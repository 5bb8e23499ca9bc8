"""One model on one grid, ready to be run for any parameter values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.errors import InputError
from fieldfit.base.failure import Failure
from fieldfit.base.findings import Code, CodedWarning, attributed
from fieldfit.discretization.discretizer import Discretization, Discretizer
from fieldfit.kernels.runtime.outputs import Outputs
from fieldfit.model.model import Model
from fieldfit.model.preparation.hidden_constraints import with_constraints_exposed
from fieldfit.model.preparation.prepare import Prepared, prepare_model
from fieldfit.simulation.attempts import Attempts, Safeguards
from fieldfit.simulation.dynamics import Dynamics
from fieldfit.simulation.integrator import Integrator
from fieldfit.simulation.prediction import Prediction
from fieldfit.simulation.readout import Readout, Request
from fieldfit.simulation.simulator import Simulator, inputs_of

_HOLDS_AT_START = (
    "its condition holds from the start, so it has not become true and the event did not fire there. Write "
    "at_start = true if it should, or at_start = false if not."
)


def discretize(model: Model, discretizer: Discretizer) -> tuple[Discretization, Prepared]:
    """The system of the model, and what was done to the model before, as every discretizer needs."""
    prepared = prepare_model(model)
    smooth, combined = with_constraints_exposed(prepared.model)
    found = discretizer.discretize(smooth)
    # Such an equation has lost its dt(), but the initial values are still what is stored, and no guesses.
    blocks = [replace(block, guessed=False) if block.key in combined else block for block in found.blocks]
    return replace(found, blocks=blocks) if combined else found, prepared


class Simulation:
    """Not for two threads at once."""

    def __init__(
        self,
        model: Model,
        discretizer: Discretizer,
        requests: Mapping[str, Request],
        safeguards: Safeguards | None = None,
    ) -> None:
        self.model = model
        self.parameters = [model.parameters[name] for name in model.free]
        discretization, prepared = discretize(model, discretizer)
        self.discretization = discretization
        readout = Readout(discretization.outputs, requests, model.t_start)
        self.slices = readout.slices
        """Where each observable is in a prediction."""
        self.unknowns = sum(len(block.rows) for block in discretization.blocks)
        outputs = Outputs.stacked(readout.parts, self.unknowns, model.free)
        self.dynamics = Dynamics(discretization, prepared) if self.unknowns else None
        if prepared.delays and np.isinf(readout.times).any():
            message = "the time inf cannot be used with delay(). Give a late time instead."
            raise model.error(prepared.delays[0].key, message)
        attempts = (
            Attempts(model, self.dynamics, readout, safeguards or Safeguards())
            if self.dynamics and len(readout.times)
            else None
        )
        self._internal = Simulator(model, self.dynamics, readout, outputs, attempts)
        if self.dynamics and readout.times.min(initial=np.inf) < model.t_start:
            message = f"the time {readout.times[0]:g} lies before the start, {model.t_start:g}."
            raise InputError(f"{message} Start earlier, or drop that time.", "domain.t_start", model.file)

    @property
    def evaluations(self) -> int:
        """How often F has been evaluated, with its derivatives or without."""
        return self.dynamics.evaluations if self.dynamics else 0

    def run(
        self, integrator: Integrator, parameters: Array, directions: Array | None = None
    ) -> Prediction | Failure:
        """With `directions`, a column for each, the integrator is asked for sensitivities as well."""
        directions = np.zeros((len(parameters), 0)) if directions is None else directions
        simulator, inputs = self._internal, inputs_of(self.model, parameters)
        return simulator.run(
            lambda: simulator.segments(integrator, inputs, directions), integrator, inputs, directions
        )

    def review(self, parameters: Array, prediction: Prediction) -> list[CodedWarning]:
        """The discretizer's warnings about its grid for this solution, and those about events."""
        warnings: dict[str, str] = {}
        for t, state in prediction.snapshots if self.dynamics else ():
            warnings |= self.discretization.review(inputs_of(self.model, parameters), t, state)
        for index in sorted(self.dynamics.unfired) if self.dynamics else ():
            warnings[self.model.events[index].key] = CodedWarning(Code.EVENT_AT_START, _HOLDS_AT_START)
        return [attributed(key, text) for key, text in warnings.items()]
