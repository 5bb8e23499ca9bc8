"""How far a solution ranges."""

import numpy as np

from fieldfit.base.arrays import Array

_HELD = 200_000  # numbers, beyond which only their extremes are kept


class Extent:
    """The values that each unknown has taken at the break points and output times of one run."""

    def __init__(self) -> None:
        self.start: Array | None = None
        self._pieces: list[Array] = []
        self._count = 0

    def add(self, start: Array, states: Array) -> None:
        self.start = start if self.start is None else self.start
        self._pieces += [start[None], states]
        self._count += states.size
        if self._count > _HELD:
            self._pieces, self._count = [self.extremes()], 0

    def extremes(self) -> Array:
        """A row of the lowest values, and one of the highest."""
        states = np.concatenate(self._pieces)
        return np.array([states.min(axis=0), states.max(axis=0)])
