"""The types of arrays, and one reduction that NumPy lacks."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


Indices = NDArray[np.int64]


Mask = NDArray[np.bool_]


def largest_of_each(values: Array, groups: Indices) -> Array:
    """For each of some values that are not negative, the largest one with the same number in `groups`."""
    largest = np.zeros(groups.max(initial=0) + 1)
    np.maximum.at(largest, groups, values)
    return largest[groups]
