"""What a hook yields: a description of a method that costs nothing to import."""

from collections.abc import Callable, Set
from dataclasses import dataclass
from enum import StrEnum
from importlib.util import find_spec
from typing import Any


class Kind(StrEnum):
    """The four interfaces. The value is the key under `[method]`."""

    DISCRETIZER = "discretizer"
    INTEGRATOR = "integrator"
    SENSITIVITY = "sensitivity"
    SOLVER = "solver"

    @property
    def plural(self) -> str:
        return "sensitivities" if self is Kind.SENSITIVITY else f"{self}s"


class Capability(StrEnum):
    """What a method can do. Combinations are judged by these, never by name."""

    PERIODIC = "periodic"
    """Discretizer: joins the two ends of each coordinate in the model's `periodic`."""
    POINT_SOURCES = "point-sources"
    """Discretizer: takes `delta`, and loses nothing of such a source at an end or an interface."""
    STIFF = "stiff"
    """Integrator: its step is not limited by stability."""
    MASS_MATRIX = "mass-matrix"
    """Integrator: works on F(t, y, y') = 0 itself. Without this it is given the view y' = f(t, y)."""
    INTERNAL_SENSITIVITIES = "internal-sensitivities"
    """Integrator: differentiates its own steps when the task carries sensitivities."""
    REPLAY = "replay"
    """Integrator: with its option `replay` on, it records its steps, and repeats those of a task's record."""
    THREADS = "threads"
    """Integrator: may run in several threads at once, and gains by it."""
    PRODUCTS = "products"
    """Sensitivity provider: multiplies vectors by the Jacobian and its transpose without forming it."""
    CONSTRAINTS = "constraints"
    """Solver: takes nonlinear equality and inequality constraints as well as bounds."""
    SHOOTING = "shooting"
    """Solver: a trust-region Gauss-Newton method, which multiple shooting can carry on in its own variables.

    It makes the first iterations, and its options `radius`, `tolerance` and `max_iterations` hold for all.
    """


@dataclass(frozen=True)
class NoOptions:
    """The options of a method that has none."""


@dataclass(frozen=True, kw_only=True)
class Plugin:
    """One method of one kind."""

    name: str
    summary: str
    factory: str | Callable[[Any], Any]
    """Makes the method from its options. As `"module:name"` it is imported only when chosen."""
    options: type = NoOptions
    """A dataclass with a default for every field. It may refuse a value by raising ValueError."""
    capabilities: Set[Capability] = frozenset()
    requires: Set[Capability] = frozenset()
    """Capabilities that another method of the same run must have."""
    library: str | None = None
    """The top-level module of an optional library that the method needs."""
    install: str | None = None
    """The command that installs that library."""

    @property
    def available(self) -> bool:
        return self.library is None or find_spec(self.library) is not None
