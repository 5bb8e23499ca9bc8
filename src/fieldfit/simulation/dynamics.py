"""Following the state and its sensitivities through time, from one break point to the next.

Where a break point's time b moves with the parameters, the total derivative S + y' db/dp is what passes
through the jump. So S changes by the difference of the rates on its two sides (Galán, Feehery and Barton,
Parametric sensitivity functions for hybrid discrete/continuous systems, 1999).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.errors import InputError
from fieldfit.base.failure import Failure
from fieldfit.discretization.discretizer import Discretization
from fieldfit.kernels.runtime.outputs import Outputs
from fieldfit.model.model import Model
from fieldfit.model.switching import Switches
from fieldfit.simulation.conservative import ConservativeForm
from fieldfit.simulation.consistency import Consistency, Inconsistent, Start
from fieldfit.simulation.extent import Extent
from fieldfit.simulation.form import Form
from fieldfit.simulation.integrator import Integrator, Task
from fieldfit.simulation.schedule import Schedule, SmoothInterval
from fieldfit.simulation.storage import Storage
from fieldfit.simulation.structure import analyze

_HELD = 16_000_000  # numbers in one trajectory; a longer one is integrated in parts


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

    def __init__(self, model: Model, discretization: Discretization, switches: Switches) -> None:
        self._model, self.discretization, blocks = model, discretization, discretization.blocks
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
        self.schedule = Schedule(model, switches)
        self.initial = Outputs([(b.initial, b.rows) for b in blocks], n, free)
        self.jumps = [
            Outputs([(jump.get(b.unknowns, b.unknowns), b.rows) for b in blocks], n, free)
            for jump in discretization.jumps
        ]
        self.storage = Storage.of(discretization, n, model)
        self.form = self.plain
        """The one that is integrated."""
        self.extent: Extent | None = None
        """If it is set, it is shown each piece of the solution."""
        self.steps = 0
        """Those of the last run."""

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
        for outputs in (self.initial, *self.jumps, *([self.storage.outputs] if self.storage else [])):
            outputs.prepare(inputs)

    @property
    def controlled(self) -> Array:
        """1 for each unknown whose error the integrator controls, and 0 for the others."""
        return np.asarray(self.compiled.controlled, dtype=float)

    def follow(
        self,
        integrator: Integrator,
        inputs: Mapping[str, float],
        directions: Array,
        times: Array,
        shooting: ShootingInterval | None = None,
    ) -> Iterator[Segment | Failure]:
        """The solution at increasing times. A time on a break point gets the state before it."""
        self.prepare(inputs, directions)
        n, done, self.steps = self.system.size, 0, 0
        most = max(100, _HELD // (n * (1 + len(directions))))
        try:
            shooting = shooting or ShootingInterval(self.schedule.smooth_intervals(inputs, times[-1]))
            state, sensitivities = shooting.origin or (np.zeros(n), np.zeros((n, directions.shape[1])))
            for number, interval in enumerate(shooting.smooth_intervals):
                first = number == 0 and shooting.origin is None
                start = self._enter(interval, first, state, sensitivities, directions, integrator.atol)
                state, sensitivities, begin = start.state, start.sensitivities, interval.begin
                if first and (done := int(times.searchsorted(begin, "right"))):
                    yield Segment(0, interval.inside, state[None], sensitivities[None])
                last = int(times.searchsorted(interval.end + self.schedule.slack(interval.end), "right"))
                while begin < interval.end:
                    wanted = times[done : min(last, done + most)].clip(max=interval.end)
                    end = interval.end if done + most >= last else wanted[-1]
                    local, which = np.unique(np.append(wanted, end) - begin, return_inverse=True)
                    result = self.form.integrate(integrator, Task(local, state, start.rate, sensitivities))
                    if isinstance(result, Failure):
                        yield result
                        return
                    self.steps += result.steps
                    moves = result.sensitivities if directions.size else np.zeros((len(local), n, 0))
                    assert moves is not None, "the integrator returned no sensitivities"
                    if self.extent:
                        self.extent.add(state, result.states)
                    if len(wanted):
                        rows = which[:-1] if which[len(wanted) - 1] != len(wanted) - 1 else slice(len(wanted))
                        yield Segment(done, interval.inside, result.states[rows], moves[rows])
                    state, sensitivities, begin, done = result.states[-1], moves[-1], end, done + len(wanted)
                    if begin < interval.end:
                        rest = SmoothInterval(begin, 0 * interval.gradient, [], interval.end, interval.inside)
                        start = self._enter(rest, False, state, sensitivities, directions, integrator.atol)
                        state, sensitivities = start.state, start.sensitivities
        except Inconsistent as error:
            yield error.failure

    def _enter(
        self,
        interval: SmoothInterval,
        first: bool,
        state: Array,
        sensitivities: Array,
        directions: Array,
        atol: float,
    ) -> Start:
        """Cross the break point at the beginning of an interval."""
        moves = interval.gradient @ directions
        if moves.any():
            rate = self.consistency.rate(interval.begin - self.compiled.origin, state)
            sensitivities = sensitivities + np.outer(rate, moves)
        changes = [(self.jumps[i], self._model.events[i].key) for i in interval.events]
        for outputs, key in [(self.initial, "")] if first else changes:
            values, tangents = outputs.tangents(
                np.array([interval.begin]),
                interval.inside,
                state[None],
                sensitivities[None],
                directions,
                moves,
            )
            state, sensitivities = values[0], tangents[0]
            finite = np.isfinite(state) & np.isfinite(sensitivities).all(axis=1)
            if not finite.all():
                key = key or self.discretization.blocks[self.owners[finite.argmin()]].initial_key
                remedy = "Look for a division by zero, or a root or logarithm of a negative number."
                raise Inconsistent(Failure(f"the value or its derivative is not finite. {remedy}", key))
        self.compiled.set_clock(interval.begin, interval.inside)
        if self.storage and self.storage.switched and not first:
            margin = max(1e-9 * (interval.end - interval.begin), 4 * self.schedule.slack(interval.begin))
            before = interval.begin - margin
            state, sensitivities = self.conservative.carry(before, state, sensitivities, moves, atol)
        start = self.consistency.settle(state, sensitivities, moves, atol, first or bool(interval.events))
        if moves.any():
            return Start(start.state, start.rate, start.sensitivities - np.outer(start.rate, moves))
        return start

    def key_of(self, row: int) -> str:
        conditions = (key for key, rows in self.discretization.conditions if row in rows)
        return next(conditions, self.discretization.blocks[self.owners[row]].key)
