"""Repeating a run until its solution bears out the scales and the form that it was computed with."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fieldfit.base.arrays import Array, largest_of_each
from fieldfit.base.failure import Failure
from fieldfit.base.parameters import typical_size
from fieldfit.model.model import Model
from fieldfit.simulation.consistency import Inconsistent
from fieldfit.simulation.dynamics import Dynamics
from fieldfit.simulation.extent import Extent
from fieldfit.simulation.guesses import Guess, Guesser
from fieldfit.simulation.integrator import Integrator
from fieldfit.simulation.prediction import Prediction
from fieldfit.simulation.readout import Readout
from fieldfit.simulation.scales import Scales
from fieldfit.simulation.stability import fastest_rate

_MOST_ATTEMPTS = 8
_SWAMPED = 1000.0  # times rtol: an observable with a larger share of noise needs lower tolerances
_LOWERING, _RAISING = 1e-6, 300.0
_NEARLY_FULL = 3e-3
_JUMP = (
    "the quantity in dt() jumps as the solution crosses a condition, and no value of the unknown stores a "
    "part of the jump. Spread it over a narrow range w: for where(T > T0, 1, 0) write min(1, max(0, (T - "
    "T0)/w))."
)


@dataclass(frozen=True)
class Safeguards:
    """What a simulation sees to beyond the integrator's own options."""

    scaled: bool = False
    """Whether each unknown gets a tolerance from its own size."""
    ceiling: float = np.inf
    """Then no absolute tolerance is above this."""
    conservative: bool = False
    """Whether to take that form even where no storage is steep."""


class Attempts:
    def __init__(self, model: Model, dynamics: Dynamics, readout: Readout, safeguards: Safeguards) -> None:
        self._dynamics, self._readout, self._start = dynamics, readout, model.inputs
        self.hidden = dynamics.hidden.mask
        discrete = self.hidden.copy()
        discrete[dynamics.hidden.still] = True
        auxiliary = np.array([block.auxiliary for block in dynamics.discretization.blocks])[dynamics.owners]
        self._scales = (
            Scales(dynamics.compiled, dynamics.owners, safeguards.ceiling, discrete, auxiliary)
            if safeguards.scaled
            else None
        )
        self._guesser = Guesser(dynamics.compiled, dynamics.owners, discrete, auxiliary)
        self._parameter_sizes = np.array([typical_size(model.parameters[name]) for name in model.free])
        self._t_start = model.t_start
        self._reference: Guess | None = None
        self._extent = Extent()
        self._always = dynamics.storage is not None and (safeguards.conservative or dynamics.storage.timed)
        self._steep = False
        """Whether the last run found it so. The next one probably will."""
        if self._scales:
            with suppress(Inconsistent):  # the first run reports it
                self._reference = self._guess(self._start)

    def settle(
        self,
        attempt: Callable[[], Prediction | Failure],
        integrator: Integrator,
        inputs: Mapping[str, float],
        whole: bool = True,
    ) -> Prediction | Failure:
        """The last of the attempts. A part of the horizon, not the `whole`, says nothing about the scales."""
        if self._scales:
            try:
                result = self._with_suitable_scales(self._scales, attempt, integrator, inputs, whole)
            except Inconsistent as error:
                return error.failure
        else:
            result = self._in_suitable_form(attempt)
        return result if isinstance(result, Failure) else self._with_credible_noise(result, integrator)

    def typical_change(self) -> tuple[Array, Array]:
        """The start of the last run, which had scales, and how far each unknown could be expected to move."""
        assert self._scales and self._extent.start is not None
        horizon = self._dynamics.schedule.horizon(self._start, self._readout.times) - self._t_start
        return self._extent.start, self._guesser.typical_change(self._dynamics.system, self._extent, horizon)

    def coarseness(self) -> float:
        """The share of an unknown that the last run left to rounding errors."""
        return self._scales.coarseness() if self._scales else 0.0

    def _with_credible_noise(self, result: Prediction, integrator: Integrator) -> Prediction:
        """The terms of a fast reaction magnify a change in the unknowns, but errors keep its equilibrium."""
        dynamics = self._dynamics
        if result.noise is None or not result.snapshots:
            return result
        sizes = self._readout.largest(np.abs(result.values))
        if (result.noise <= 10 * integrator.rtol * sizes).all():
            return result
        peaks = largest_of_each(np.abs([state for _, state in result.snapshots]).max(axis=0), dynamics.owners)
        peaks[(peaks == 0) | self.hidden] = np.inf
        share = integrator.rtol + integrator.atol * (dynamics.compiled.sizes / peaks).max()
        return replace(result, noise=np.minimum(result.noise, 10 * share * sizes))

    def _with_suitable_scales(
        self,
        scales: Scales,
        attempt: Callable[[], Prediction | Failure],
        integrator: Integrator,
        inputs: Mapping[str, float],
        whole: bool,
    ) -> Prediction | Failure:
        scales.begin(self._reference or self._guess(inputs), integrator.rtol, integrator.atol)
        result = self._in_suitable_form(attempt)
        if not whole:
            return result
        if raised := isinstance(result, Failure) and result.time is not None and not result.out_of_steps:
            # Rounding errors may be larger than was guessed, at these parameters or later in the run.
            scales.begin(self._guess(inputs), integrator.rtol, integrator.atol)
            if not scales.multiply(_RAISING) or isinstance(
                looser := self._in_suitable_form(attempt), Failure
            ):
                return result
            result = looser
        for _ in range(_MOST_ATTEMPTS):
            if not scales.revise(self._extent):
                break
            earlier, result = result, self._in_suitable_form(attempt)
            # A small change may be lost in rounding, and a steady start is sought far from the offsets.
            if isinstance(result, Failure) and not isinstance(earlier, Failure) and scales.retract():
                return self._in_suitable_form(attempt)
        if not raised and self._is_swamped(result, integrator.rtol) and scales.multiply(_LOWERING):
            if not isinstance(finer := self._in_suitable_form(attempt), Failure):
                return finer
            if not isinstance(result, Failure):  # the caller may need the system as it was in that run
                scales.multiply(1 / _LOWERING)
                return self._in_suitable_form(attempt)
        return result

    def _is_swamped(self, result: Prediction | Failure, rtol: float) -> bool:
        """As the logarithm of a decayed unknown is, or the first trace of a front far from its source."""
        if isinstance(result, Failure):
            return result.time is None
        assert result.noise is not None
        sizes = self._readout.largest(np.abs(result.values))
        return bool(((result.noise > _SWAMPED * rtol * sizes) & (sizes > 0)).any())

    def _guess(self, inputs: Mapping[str, float]) -> Guess:
        dynamics, n = self._dynamics, self._dynamics.system.size
        dynamics.prepare(inputs, np.diag(self._parameter_sizes))
        times, board = self._readout.times, dynamics.switchboard
        intervals = dynamics.schedule.smooth_intervals(inputs, dynamics.schedule.horizon(inputs, times))
        clock, thresholds = (intervals[0].begin, intervals[0].inside), np.full(n, np.inf)
        with np.errstate(all="ignore"):
            start = dynamics.initial.values(np.array(clock[:1]), clock[1], np.zeros((1, n)))[0]
            start, jumped = np.nan_to_num(start, posinf=0.0, neginf=0.0), np.zeros(n)
            start[dynamics.hidden.of(dynamics.prepared.phase)] = 0.0
            if board:
                start = board.decided(
                    *clock, start, 0 * start, np.full(len(board.modes), np.nan), start, False
                )
                thresholds = board.thresholds(*clock, start)
            events = [(intervals[0], event) for event in dynamics.prepared.modes.triggers]
            for interval, event in events + [(each, event) for each in intervals for event in each.events]:
                after = dynamics.jumps[event].values(np.array([interval.begin]), interval.inside, start[None])
                jumped = np.fmax(jumped, np.abs(after[0] - start))
            some = [*intervals[:3], *intervals[3 :: 1 + len(intervals) // 5]]
            guess = self._guesser.guess(dynamics.system, start, jumped, thresholds, some)
            if times[-1] < np.inf:
                return guess
            dynamics.compiled.set_clock(*clock)
            wait = 1e6 / (fastest_rate(dynamics.system, start, 0 * start) or 1e6)
            some.append(replace(intervals[-1], end=intervals[-1].end + wait))
            final = self._guesser.guess(dynamics.system, start, jumped, thresholds, some)
            # So long a step magnifies the rounding of what is conserved, which finite times must not feel.
            return replace(final, rounding=guess.rounding) if guess.rounding.any() else final

    def _in_suitable_form(self, attempt: Callable[[], Prediction | Failure]) -> Prediction | Failure:
        dynamics, storage = self._dynamics, self._dynamics.storage
        if storage or self._scales:
            dynamics.extent = self._extent = Extent()
        if storage is None:
            return attempt()
        conservative = self._always or self._steep
        dynamics.form = form = dynamics.conservative if conservative else dynamics.plain
        extremes = form.compiled.watch_extremes()
        result = attempt()
        tried = extremes[:, form.places[: dynamics.system.size]]
        survey = storage.survey(tried, self._extent, dynamics.compiled.origin, dynamics.compiled.inner_time)
        # Where a store is full, E says nothing of y. The explicit view then needs the plain form.
        self._steep = survey.steep and not (survey.capacity == 0 and dynamics.compiled.record.rhs)
        if not conservative:
            return self._in_suitable_form(attempt) if self._steep else result
        if not isinstance(result, Failure):
            return replace(result, imbalances=dict(dynamics.conservative.imbalances))
        if survey.jumping:
            return Failure(_JUMP, survey.jumping)
        if survey.capacity < _NEARLY_FULL:
            dynamics.form = dynamics.plain
            return attempt()
        return result
