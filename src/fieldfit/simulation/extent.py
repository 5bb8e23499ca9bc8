"""How far a solution ranges."""

import numpy as np

from fieldfit.base.arrays import Array


class Extent:
    """The values that each unknown has taken at the break points and output times of one run."""

    start: Array | None = None
    lowest: Array
    highest: Array

    def add(self, start: Array, states: Array) -> None:
        if self.start is None:
            self.start = self.lowest = self.highest = start
        self.lowest = np.minimum(np.minimum(self.lowest, start), states.min(axis=0))
        self.highest = np.maximum(np.maximum(self.highest, start), states.max(axis=0))
