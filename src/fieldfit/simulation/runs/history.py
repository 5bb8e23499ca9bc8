"""The past of a delayed quantity during one run, and the polynomial that stands for it.

Each piece of the run is sampled in arcs, which are split until a polynomial fits each. One lag later as many
arcs as one polynomial fits are taken together. So a jump or a kink of the past becomes a break point, which
moves as it did then and with the lag, and it is forgotten once it has been smoothed out.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from fieldfit.base.arrays import Array
from fieldfit.base.failure import Failure
from fieldfit.model.preparation.delays import DEGREE, Delay
from fieldfit.simulation.consistency import Inconsistent
from fieldfit.simulation.hidden import Monitor
from fieldfit.simulation.runs.course import Course
from fieldfit.symbolic.calculus import partial
from fieldfit.symbolic.evaluate import evaluate
from fieldfit.symbolic.expression import node

_NODES = (1 - np.cos(np.linspace(0, np.pi, DEGREE + 5))) / 2
_PARTS = np.array([0.0, 0.3371, 0.6643])  # uneven, so that no end falls right beside an output time
_MISS, _MISS_OF_DERIVATIVES = 3.0, 30.0  # in tolerances
_MOST_SPLITS, _MOST_LAGS = 9, 50_000


class _Arc(NamedTuple):
    moves: Array
    """The derivatives of its first time."""
    times: Array
    values: Array
    """By (time, place, 1 + direction): the quantity and its sensitivities."""
    allowed: Array
    """The error that a fit may have in each."""


class Past:
    def __init__(self, course: Course, delay: Delay, monitor: Monitor, inputs: Mapping[str, float]) -> None:
        self._course, self._monitor, self._key, hidden = course, monitor, delay.key, course.dynamics.hidden
        self._lag, free = float(evaluate(delay.lag, inputs)), course.dynamics.prepared.model.free
        slopes = [evaluate(partial(delay.lag, node("input", value=name)), inputs) for name in free]
        self._lag_moves = np.array(slopes, float) @ course.directions
        self._coefficients = hidden.of([f"{delay.name} {k}" for k in range(DEGREE + 1)])
        self._clock = hidden.of([f"{delay.name} centre", f"{delay.name} pace"])
        self._arcs: deque[_Arc] = deque()
        self.until = np.inf
        """When the present polynomial runs out."""

    def check(self, horizon: float) -> None:
        if not self._lag * _MOST_LAGS > horizon:
            message = (
                f"the lag in delay() is {self._lag:g}, and must be above {horizon / _MOST_LAGS:.3g} for so "
                "long a simulation. Give it a larger `min`, or write a first-order lag, tau*dt(w) = u - w."
            )
            raise Inconsistent(Failure(message, self._key))

    def as_at_start(self) -> tuple[Array, Array]:
        """The state and its sensitivities, with a past in which the quantity has had its present value."""
        course = self._course
        self.until = course.t + self._lag
        now = np.array([course.t]), course.state[None], course.sensitivities[None]
        return self._with_polynomial(*_fit([self.sampled(*now, course.moves, inside=course.t)])[:2])

    def renew(self) -> None:
        """Cross the break point at which the polynomial runs out."""
        arcs, course, count = self._arcs, self._course, 1
        clock, coefficients, _ = _fit([arcs[0]])
        step = len(arcs)
        while step and count < len(arcs):
            tried = min(count + step, len(arcs))
            *wider, fits = _fit(list(islice(arcs, tried)))
            if fits:
                (clock, coefficients), count = wider, tried
            step //= 2
        moves = arcs[0].moves + self._lag_moves
        for _ in range(count):
            arcs.popleft()
        self.until = (arcs[0].times[0] if arcs else course.t) + self._lag
        course.cross(changed=self._with_polynomial(clock, coefficients), moves=moves)

    def sampled(self, times: Array, states: Array, sensitivities: Array, moves: Array, inside: float) -> _Arc:
        course, outputs = self._course, self._monitor.outputs
        values, errors, _ = self._monitor.read(times, inside, states, course.tolerances(states))
        _, tangents = outputs.tangents(times, inside, states, sensitivities, course.directions)
        both = np.concatenate([values[:, :, None], tangents], axis=2)
        allowed = errors.max() + course.integrator.rtol * np.ptp(both, axis=0).max(axis=0)
        allowed[1:] += course.integrator.rtol * np.abs(tangents).max(axis=(0, 1))
        allowed *= np.append(_MISS, np.full(tangents.shape[2], _MISS_OF_DERIVATIVES))
        return _Arc(moves, times, both, np.broadcast_to(allowed, both.shape))

    def extend(self, arcs: Sequence[_Arc]) -> None:
        self._arcs.extend(arcs)

    def _with_polynomial(self, clock: Array, coefficients: Array) -> tuple[Array, Array]:
        course, rows = self._course, self._coefficients
        state, sensitivities = course.state.copy(), course.sensitivities.copy()
        flat = coefficients.reshape(len(rows), -1)
        state[self._clock], state[rows], sensitivities[rows] = clock, flat[:, 0], flat[:, 1:]
        sizes = course.dynamics.compiled.sizes
        sizes[rows] = max(sizes[rows[0]], np.abs(flat[:, 0]).max())  # they have no error to be controlled
        return state, sensitivities


class History:
    """The pasts of all delays, which are sampled at the same times."""

    def __init__(self, course: Course, inputs: Mapping[str, float]) -> None:
        dynamics = course.dynamics
        pairs = zip(dynamics.prepared.delays, dynamics.delayed, strict=True)
        self._course, self.pasts = course, [Past(course, delay, monitor, inputs) for delay, monitor in pairs]
        self._ends, self._typical, self._splits = np.zeros(0), np.inf, 0

    def start(self) -> None:
        for past in self.pasts:
            self._course.state, self._course.sensitivities = past.as_at_start()

    def times(self, length: float) -> Array:
        """Those from now at which the next piece is to be sampled, but for the time 0."""
        if not self._splits:
            count = int(length / self._typical) + 1
            self._ends = np.append(np.arange(count) * (1 - 0.0137 / count) / count, 1.0) * length
        times = self._ends[:-1, None] + np.outer(np.diff(self._ends), _NODES[1:])
        times[:, -1] = self._ends[1:]
        return np.ravel(times)

    def record(self, times: Array, states: Array, sensitivities: Array) -> bool:
        """Keep the solution at the `times`. False if it must be computed again, at more of them."""
        course, width = self._course, len(_NODES) - 1
        times, states = course.t + np.append(0.0, times), np.vstack([course.state, states])
        sensitivities = np.concatenate([course.sensitivities[None], sensitivities])
        spans = [slice(i, i + width + 1) for i in range(0, max(len(times) - 1, 1), width)]
        found = [
            [
                past.sampled(
                    times[s], states[s], sensitivities[s], course.moves * (not s.start), course.inside
                )
                for s in spans
            ]
            for past in self.pasts
        ]
        rough = ~np.array([[_fit([arc])[2] for arc in arcs] for arcs in found]).all(axis=0)
        if rough.any() and self._splits < _MOST_SPLITS and len(spans) < 3000:
            parts = self._ends[:-1][rough, None] + np.outer(np.diff(self._ends)[rough], _PARTS)
            self._ends, self._splits = np.union1d(self._ends, parts), self._splits + 1
            return False
        if len(times) > 1:
            self._typical = np.diff(self._ends).max() if self._splits else 1.2 * self._typical
        for past, arcs in zip(self.pasts, found, strict=True):
            past.extend(arcs)
        self._splits = 0
        return True


def _fit(arcs: Sequence[_Arc]) -> tuple[Array, Array, bool]:
    """The centre and the pace of a Chebyshev series, its coefficients, and whether it is close enough."""
    times, values, allowed = (np.concatenate(each) for each in list(zip(*arcs, strict=True))[1:])
    span, first = times[-1] - times[0], values[0]
    degree = DEGREE if span > 1e-11 * abs(times[0]) else 0  # the clock does not resolve a shorter one
    clock = np.array([(times[0] + times[-1]) / 2, 2 / span if degree else 0.0])
    basis, changes = (
        chebvander((times - clock[0]) * clock[1], degree),
        (values - first).reshape(len(times), -1),
    )
    coefficients = np.zeros((DEGREE + 1, changes.shape[1]))
    if not np.isfinite(changes).all():
        return clock, (np.nan + coefficients).reshape(-1, *first.shape), len(arcs) == 1
    coefficients[: degree + 1] = np.linalg.lstsq(basis, changes)[0]
    misses = np.abs(basis @ coefficients[: degree + 1] - changes).reshape(values.shape)
    coefficients[0] += first.ravel()
    return clock, coefficients.reshape(-1, *first.shape), bool((misses <= allowed).all())
