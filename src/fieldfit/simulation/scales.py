"""A tolerance for each unknown from its own size, so that no answer depends on units or offsets.

Unknown i has the tolerance atol * size + rtol * |y - origin|. A field or state has one size: its initial
magnitude, or how far it will move if it starts at zero. One that moves little beside its magnitude, as a
temperature in kelvin does, counts from its initial values, and its size is how far it moves.

How far is not known beforehand. It is guessed, in `guesses`, at the start values of the parameters. Every run
begins with that guess, so that none depends on an earlier one, and is repeated with tighter scales if its own
solution shows that they were too loose. Scales never grow: a tiny seed that grows by many decades must be
followed from its beginning.
"""

import numpy as np

from fieldfit.base.arrays import Array, Indices, Mask, largest_of_each
from fieldfit.kernels.runtime.compiled_system import CompiledSystem
from fieldfit.simulation.extent import Extent
from fieldfit.simulation.guesses import ROUNDING, Guess

_LOOSE = 30.0  # times the tolerance that the solution's own range calls for
_OFFSET = 10.0  # times its change, from which on a magnitude is an offset

_LUMPED = 1e-3  # following a state down through more decades costs few steps, unlike the foot of a front
_AUXILIARY = 1e6  # times the tolerance that such an unknown would have otherwise


class Scales:
    """Sets those of a compiled system. Unknowns with the same number in `owners` are one field or state.

    The `discrete` ones change only by jumps, and have no error to be controlled. The `auxiliary` ones are
    derivatives of a field, and magnify ripples that are far below its tolerance. Theirs is so wide that
    the field alone decides the steps.
    """

    def __init__(
        self, compiled: CompiledSystem, owners: Indices, ceiling: float, discrete: Mask, auxiliary: Mask
    ) -> None:
        self._compiled, self._owners, self._ceiling, self._discrete = compiled, owners, ceiling, discrete
        counts = np.bincount(owners)
        has_rate = np.bincount(compiled.mass.columns, minlength=len(owners)) > 0
        self._shares = np.where((counts[owners] == 1) & has_rate, _LUMPED, 1.0)
        self._widening = np.where(auxiliary, _AUXILIARY, 1.0)
        self._dispensable: tuple[Array, Array] | None = None

    def _largest(self, values: Array) -> Array:
        """For each unknown, the largest magnitude in its field."""
        return largest_of_each(np.abs(values), self._owners)

    def begin(self, guess: Guess, rtol: float, atol: float) -> None:
        """Set the scales for the first attempt at a run."""
        self._rtol, self._atol, self._rounding, self._factor = rtol, atol, guess.rounding, 1.0
        self._guess = guess
        self._sizes, self._origins = self._suited(guess.start, guess.change)
        self._sizes = np.where(self._sizes + self._largest(guess.start) > 0, self._sizes, 1.0)
        self._limits = np.minimum(self._ceiling / atol, guess.thresholds)
        self._apply()

    def revise(self, extent: Extent) -> bool:
        """Whether the attempt with this solution must be repeated, with the scales that this sets."""
        if (start := extent.start) is None:
            return False
        low, high = extent.extremes()
        change = self._largest(high - low)
        sizes, origins = self._suited(start, change)
        distance = self._largest(np.maximum(high - self._origins, self._origins - low))
        tolerance = self._atol * self._compiled.sizes / self._widening + self._rtol * distance
        # What stands still but for rounding errors has no change to be resolved.
        loose = (change > _LOOSE * ROUNDING * self._largest(start)) & (
            tolerance > _LOOSE * (self._rtol * change + max(self._factor, 1.0) * self._least(origins))
        )
        loose &= (self._compiled.controlled > 0) & ~self._discrete
        # Counted from its initial values, a decay towards zero would lose its relative accuracy.
        large = np.abs(self._origins) > self._largest(self._origins) / 2
        nearest = np.where(self._origins > 0, low, -high)
        decays = self._largest(np.where(nearest * _LOOSE < np.abs(self._origins), large, 0.0)) > 0
        if not (loose.any() or decays.any()):
            return False
        of_offsets = not (decays | (loose & (self._largest(origins) == 0))).any()
        self._dispensable = (self._sizes, self._origins) if of_offsets else None
        self._sizes = np.where(loose, np.minimum(sizes, self._sizes), self._sizes)
        # Nor is the guess a size any more, if it took such an unknown to stand still.
        self._sizes = np.where(decays & ~loose, np.maximum(self._sizes, _LUMPED * sizes), self._sizes)
        self._origins = np.where(loose, origins, self._origins * ~decays)
        self._apply()
        return True

    def retract(self) -> bool:
        """Undo the last revision if it only took offsets away, so that the answer was good without it."""
        if self._dispensable:
            self._sizes, self._origins = self._dispensable
            self._apply()
        return bool(self._dispensable)

    def multiply(self, factor: float) -> bool:
        """Change all absolute tolerances. False if rounding, or the ceiling, leaves no room for that."""
        before, self._factor = self._compiled.sizes.copy(), self._factor * factor
        self._rounding = np.minimum(self._guess.rounding, self._guess.measured if factor < 1 else np.inf)
        self._apply()
        return bool((np.abs(np.log(self._compiled.sizes / before)) > np.log(_LOOSE)).any())

    def coarseness(self) -> float:
        """The largest tolerance that rounding has called for, as a share of an unknown that is no noise."""
        return float((self._rounding / self._guess.signal).max(initial=0.0))

    def _suited(self, start: Array, change: Array) -> tuple[Array, Array]:
        level = self._largest(start)
        offset = (level > _OFFSET * change) & ~self._discrete
        return np.where(offset | (level == 0), change, level), start * offset

    def _least(self, origins: Array) -> Array:
        return np.maximum(self._rounding, ROUNDING * self._largest(origins))

    def _apply(self) -> None:
        least = np.maximum(self._least(self._origins), 1e-140)
        shares = self._factor * (self._shares if self._factor <= 1 else 1.0)
        wanted = np.minimum(shares * self._widening * self._sizes, self._limits)
        self._compiled.sizes[:] = np.maximum(wanted, max(self._factor, 1.0) * least / self._atol)
        self._compiled.origins[:] = self._origins
