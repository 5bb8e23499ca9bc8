"""A discretized model with all that its runs share: equations, initial values, events and break points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.errors import InputError
from fieldfit.discretization.discretizer import Discretization
from fieldfit.kernels.runtime.outputs import Outputs
from fieldfit.model.preparation.prepare import Prepared
from fieldfit.simulation.conservative import ConservativeForm
from fieldfit.simulation.consistency import Consistency
from fieldfit.simulation.extent import Extent
from fieldfit.simulation.form import Form
from fieldfit.simulation.hidden import HiddenRows, Monitor
from fieldfit.simulation.integrator import Integrator
from fieldfit.simulation.schedule import Schedule, SmoothInterval
from fieldfit.simulation.storage import Storage
from fieldfit.simulation.structure import analyze
from fieldfit.simulation.switchboard import Switchboard


@dataclass(frozen=True)
class Segment:
    """The solution at consecutive output times, from the one numbered `first` on."""

    first: int
    inside: float
    states: Array
    sensitivities: Array


@dataclass(frozen=True)
class ShootingInterval:
    """A part of the horizon. It begins with the model's initial values, unless it has an `origin`."""

    smooth_intervals: Sequence[SmoothInterval]
    origin: tuple[Array, Array] | None = None
    """The state and its sensitivities. They are made consistent first."""


class Dynamics:
    """`compiled` and `system` are those of the plain form, in which all states are given and returned."""

    def __init__(self, discretization: Discretization, prepared: Prepared) -> None:
        self.prepared, self.discretization, blocks = prepared, discretization, discretization.blocks
        model = prepared.model
        n, free = sum(len(block.rows) for block in blocks), model.free
        self.owners = np.empty(n, dtype=np.int64)
        """The number of each unknown's block."""
        for index, block in enumerate(blocks):
            self.owners[block.rows] = index
        for key in model.stops.keys() - discretization.stops.keys():
            raise model.error(key, "the discretizer does not pass on stopping conditions. Choose another.")
        parts = [(b.residual, b.rows) for b in blocks]
        self.plain = Form(parts, np.arange(n), free, discretization.border, discretization.stops, self.key_of)
        self.compiled, self.system = self.plain.compiled, self.plain.system
        passive, guessed = np.array([(b.passive, b.guessed) for b in blocks])[self.owners].T
        try:
            structure = analyze(self.compiled, passive, self.key_of)
        except InputError as error:
            raise model.error(error.key, error.message) from None
        self.plain.adopt(structure)
        self.consistency = Consistency(self.system, self.compiled, structure, guessed, self.key_of)
        self.schedule = Schedule(model, prepared.switches)
        self.initial = Outputs([(b.initial, b.rows) for b in blocks], n, free)
        self.jumps = [
            Outputs([(jump.get(b.unknowns, b.unknowns), b.rows) for b in blocks], n, free)
            for jump in discretization.jumps
        ]
        self.storage = Storage.of(discretization, n, model)
        self.hidden = HiddenRows(prepared, discretization, n)
        self.switchboard = (
            Switchboard(prepared, discretization, self.hidden)
            if prepared.modes.switches or prepared.modes.triggers
            else None
        )
        self.delayed = [Monitor(discretization, [f"{each.name} value"], n, free) for each in prepared.delays]
        self.form = self.plain
        """The one that is integrated."""
        self.extent: Extent | None = None
        """If it is set, it is shown each piece of the solution."""
        self.steps = 0
        """Those of the last run."""
        self.unfired: set[int] = set()
        """The events whose condition held when the last run began, and which would have changed something."""

    @cached_property
    def conservative(self) -> ConservativeForm:
        assert self.storage is not None
        return ConservativeForm(self.plain, self.storage, self.discretization, self.owners)

    @property
    def evaluations(self) -> int:
        return self.plain.evaluations + (self.conservative.evaluations if "conservative" in vars(self) else 0)

    def prepare(self, inputs: Mapping[str, float], directions: Array) -> None:
        for form in {self.plain, self.form}:
            form.prepare(inputs, directions)
        holders = (self.storage, self.switchboard and self.switchboard.monitor, *self.delayed)
        for outputs in (self.initial, *self.jumps, *(each.outputs for each in holders if each)):
            outputs.prepare(inputs)

    @property
    def controlled(self) -> Array:
        """1 for each unknown whose error the integrator controls, and 0 for the others."""
        return np.asarray(self.compiled.controlled, dtype=float)

    def nudge(self, integrator: Integrator) -> tuple[Array | float, Array]:
        """y * growth + shift is y moved by its tolerances. The hidden unknowns are exact."""
        own = ~self.hidden.mask if self.prepared.hidden else 1.0
        shift = integrator.atol * self.compiled.sizes - integrator.rtol * self.compiled.origins
        return 1 + integrator.rtol * own, shift * own

    def key_of(self, row: int) -> str:
        conditions = (key for key, rows in self.discretization.conditions if row in rows)
        return next(conditions, self.discretization.blocks[self.owners[row]].key)
