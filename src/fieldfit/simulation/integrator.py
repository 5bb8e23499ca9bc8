"""What an integrator is given, and what it returns."""

from dataclasses import dataclass
from typing import Any, Protocol

from fieldfit.base.arrays import Array
from fieldfit.base.failure import Failure
from fieldfit.simulation.system import System


@dataclass(frozen=True)
class Task:
    """One stretch of time on which the system is smooth. The clock reads 0 at its beginning."""

    times: Array
    """Where results are wanted: positive and increasing. The last is the end, which no step may pass."""
    state: Array
    rate: Array
    """y and y' at time 0. They satisfy the equations."""
    sensitivities: Array
    """dy/dp at time 0, with a column for each direction, scaled to be comparable with y.

    There are no columns unless the integrator declares `internal-sensitivities`.
    """
    record: Any = None
    """With the capability `replay`: the steps to take, as an earlier trajectory gave them.

    The interval may have changed its length since.
    """
    scouting: bool = False
    """Whether it only looks ahead for a switch, so that none of its states goes into a result."""


@dataclass(frozen=True)
class Trajectory:
    states: Array
    """By (time, unknown)."""
    sensitivities: Array | None = None
    """By (time, unknown, direction), if the task has directions."""
    steps: int = 0
    record: Any = None
    """With the capability `replay` and that option on: the steps and orders taken, in any form."""
    error: float = 0.0
    """Likewise: the largest error estimate of a step, in units of the tolerance."""


class Integrator(Protocol):
    """`fieldfit.core.Integrator` states the contract."""

    rtol: float
    atol: float

    def integrate(self, system: System, task: Task) -> Trajectory | Failure: ...
