"""The built-in discretizers and their options."""

from collections.abc import Iterator
from dataclasses import dataclass

from fieldfit.registry import Plugin, hookimpl


@dataclass(frozen=True)
class GridOptions:
    points: int | list[int] | None = None
    """Nodes in each region, ends included; or one number for each coordinate."""
    grading: float | list[float] | dict[str, float | list[float]] | None = None
    """The last cell's width over the first's, or such ratios for equal parts; also by coordinate."""


@hookimpl
def fieldfit_discretizers() -> Iterator[Plugin]:
    yield Plugin(
        name="fv",
        summary="Finite volumes: conservative, second order",
        factory=f"{__name__}.fv:FiniteVolumes",
        options=GridOptions,
    )
