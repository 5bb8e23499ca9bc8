"""Finding the first moment at which a switching function leaves the band of its mode, with any integrator.

An integrator offers nothing but states at given times. So a scout integrates ahead without sensitivities, in
the present modes, and looks at the margins: how far each function is inside its band. It is sent out again
with more times where the integrator took many steps, where a margin may dip unseen, and around a zero.
A margin that falls below zero by less than its error has not crossed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fieldfit.base.arrays import Array, Mask
from fieldfit.base.failure import Failure

_EVEN = (np.arange(1, 32) + 0.4 * np.cos(2.4 * np.arange(31))) / 32  # uneven, against aliasing
_EARLY = 0.02 * 0.2 ** np.arange(8)
_FIRST_TIMES = np.sort([*_EARLY, *_EVEN, 0.9993, 1.0])
_CLUSTER = np.outer([-1, 1], 0.25 ** np.arange(1, 9)).ravel()
_FILLING = np.arange(1, 8) / 8
_MOST_PASSES = 14
_STEPS_APART = 3


class Scouting(NamedTuple):
    """By (time, margin), from the time 0 on."""

    margins: Array
    errors: Array
    visits: Array
    """The times at which the integrator has evaluated the equations."""


class Sighting(NamedTuple):
    time: float
    """Up to here all modes hold."""
    margin: int | None
    """The one that reaches zero then."""
    peaks: Array
    """The largest that each margin has been till then, in units of its error."""
    failure: Failure | None = None
    """What has kept the scout from looking further."""


def first_zero(
    scout: Callable[[Array], Scouting | Failure], window: float, rising: Mask, rtol: float, most: int
) -> Sighting:
    """`rising` says which margins grow at the time 0. No scout gets more than the `most` times."""
    times, failure, failures = window * _FIRST_TIMES, None, 0
    for number in range(_MOST_PASSES):
        if isinstance(found := scout(times), Failure):
            # The present modes may lead astray only after a zero.
            failure, failures = found, failures + 1
            if not found.time or failures > 3 or number + 1 == _MOST_PASSES:
                return Sighting(0.0, None, np.zeros(len(rising)), failure)
            times = min(found.time, times[-1]) * (0.99, 0.7, 0.1)[failures - 1] * _FIRST_TIMES
            continue
        times, (margins, errors, visits) = np.append(0.0, times), found
        violated = margins < _level(margins) - errors
        last = int(violated.any(axis=1).argmax()) or len(times) - 1
        times, margins, errors = times[: last + 1], margins[: last + 1], errors[: last + 1]
        extra = [_unresolved(times, visits), _around_dips(times, margins, errors)]
        time, margin = float(times[-1]), None
        if violated.any():
            time, width, margin = min(
                _zero(times, margins[:, i], i) for i in np.flatnonzero(violated[last]).tolist()
            )
            extra = [each[each < time] for each in extra]
            if time and width > 0.1 * np.sqrt(rtol) * time:
                extra.append(time + width * _CLUSTER)
            elif not time and rising[margin] and width > 1e-15 * window:
                extra.append(width * _EARLY / _EARLY[1] / 10)
        with np.errstate(invalid="ignore", divide="ignore"):
            peaks = np.fmax.reduce((margins / errors)[times <= time])
        added = np.concatenate(extra)
        if not len(added := added[(added > 0) & (added < times[-1])]):
            break
        times = np.unique(np.append(times[1:], added))[:most]
    return Sighting(time, margin, peaks, failure)


def _level(margins: Array) -> Array:
    """What a margin must not fall below: 0, or its best so far if it has begun outside its band."""
    return np.minimum(np.maximum.accumulate(margins), 0.0)


def _zero(times: Array, margin: Array, number: int) -> tuple[float, float, int]:
    """The last zero by the secant, and the width of its bracket."""
    level = _level(margin)[-1]
    i = int(np.flatnonzero(margin >= level)[-1])
    width = float(times[i + 1] - times[i])
    share = (margin[i] - level) / (margin[i] - margin[i + 1])
    return float(times[i] + width * (share if 0 <= share <= 1 else 0.5)), width, number


def _unresolved(times: Array, visits: Array) -> Array:
    """Further times in the gaps that hold many steps. Those of the start, which are tiny, do not count."""
    visits = np.unique(visits[(visits > times[1]) & (visits < times[-1])])
    gaps = times.searchsorted(visits)
    crowded = np.bincount(gaps, minlength=len(times))[gaps] > _STEPS_APART * 4
    return visits[crowded][::_STEPS_APART]


def _around_dips(times: Array, margins: Array, errors: Array) -> Array:
    """Further times beside each low point whose slopes, if they went on, would reach below zero."""
    widths, level = np.diff(times)[:, None], (_level(margins) - errors)[1:-1]
    with np.errstate(invalid="ignore"):
        slopes = np.diff(margins, axis=0) / widths
        depth = 2 * np.maximum(-slopes[:-1] * widths[1:], slopes[1:] * widths[:-1])
        dips = (
            (slopes[:-1] <= 0) & (slopes[1:] >= 0) & (depth > errors[1:-1]) & (margins[1:-1] - depth < level)
        )
    gaps = np.add.outer(np.flatnonzero(dips.any(axis=1)), [0, 1]).ravel()
    return np.asarray(times[gaps, None] + widths[gaps] * _FILLING).ravel()
