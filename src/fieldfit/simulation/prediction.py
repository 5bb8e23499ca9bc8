"""What a run of a simulation returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fieldfit.base.arrays import Array


@dataclass(frozen=True)
class Prediction:
    """The requested values, one observable after the other, and their derivatives by (value, direction)."""

    values: Array
    derivatives: Array
    snapshots: list[tuple[float, Array]] = field(default_factory=list, repr=False)
    """A few times and states, by which the grid can be judged."""
    noise: Array | None = field(default=None, repr=False)
    """By how much each value changes if the unknowns change by their tolerances."""
    imbalances: Mapping[str, float] = field(default_factory=dict, repr=False)
    """By the key of an equation, the share by which what it stores misses what has flowed in."""
