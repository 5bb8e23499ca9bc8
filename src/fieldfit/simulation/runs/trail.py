"""What a run has done at each break point, for a provider that goes over it again."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fieldfit.base.arrays import Array
from fieldfit.kernels.runtime.outputs import Outputs


class Round(NamedTuple):
    """Some jumps, each with the state before it, and then a state that was made consistent."""

    jumps: Sequence[tuple[Outputs, Array]]
    state: Array
    fresh: bool
    """Whether its algebraic unknowns held guesses."""


class Leap(NamedTuple):
    """An implicit Euler step of the length 1 / `shift`, by its end."""

    t: float
    shift: float
    state: Array
    rate: Array


@dataclass
class Passage:
    """A break point, the state and rate after it, and the smooth piece that follows."""

    t: float
    inside: float
    state: Array
    rate: Array
    rounds: Sequence[Round] = ()
    timing: Array | None = None
    """The derivatives of `t` with respect to the parameters, or to y and the parameters."""
    arrival: Array | None = None
    """The rate before it, if it moves."""
    leaps: Sequence[Leap] = ()
    length: float = 0.0
    read_at_once: int = 0
    read: int = 0
    """How many output times were done right after the break point and after the piece, if that rose."""
