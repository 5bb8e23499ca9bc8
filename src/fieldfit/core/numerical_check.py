"""How the numerical errors of a result were found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class ErrorSource:
    """What changing a part of the resolution showed."""

    name: str
    """The tolerance, the grid in one coordinate, or all of them at once."""
    resolution: str
    """The grid and the tolerance that were tried."""
    errors: dict[str, float]
    """Each estimate less the value that it tends to as this source vanishes."""


@dataclass(frozen=True)
class Level:
    """A fit that `refine` left behind."""

    resolution: str
    parameters: dict[str, float]


@dataclass(frozen=True)
class NumericalCheck:
    method: str
    """`linearized` for the check of every fit, and `refitted` for the full one."""
    resolution: str
    """The grid and the tolerance of the estimates."""
    sources: list[ErrorSource]
    too_large: list[str]
    """The parameters whose numerical error is above their statistical one."""
    acceptable: bool
    """There are no such parameters, and the fitted values are closer to the model's than the noise is."""
    levels: list[Level] = field(default_factory=list)

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "NumericalCheck":
        def numbers(entry: Mapping[str, Any]) -> dict[str, float]:
            return {name: float(value) for name, value in entry.items()}

        return cls(
            str(content["method"]),
            str(content["resolution"]),
            [
                ErrorSource(str(e["name"]), str(e["resolution"]), numbers(e["errors"]))
                for e in content["sources"]
            ],
            [str(name) for name in content["too_large"]],
            bool(content["acceptable"]),
            [Level(str(e["resolution"]), numbers(e["parameters"])) for e in content["levels"]],
        )
