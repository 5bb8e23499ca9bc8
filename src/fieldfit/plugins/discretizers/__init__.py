"""The built-in discretizers and their options."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from fieldfit.registry import Capability, Plugin, hookimpl

Direction = Literal["backward", "forward", "biased_backward", "biased_forward"]
_CAPABILITIES = frozenset({Capability.PERIODIC, Capability.POINT_SOURCES})


@dataclass(frozen=True)
class GridOptions:
    points: int | list[int] | None = None
    """Nodes in each region, ends included; or one number for each coordinate."""
    grading: float | list[float] | dict[str, float | list[float]] | None = None
    """The last cell's width over the first's, or such ratios for equal parts; also by coordinate."""


@dataclass(frozen=True)
class CentralOptions(GridOptions):
    artificial_diffusion: bool | float = False
    """Add diffusion where advection would oscillate. A number scales it: `true` is 1, and just enough."""
    interpolation: Literal["monotone", "polynomial"] | None = None
    """For observations between nodes. By default monotone in two and three coordinates, at second order."""

    def __post_init__(self) -> None:
        if not 0 <= self.artificial_diffusion <= 10:
            raise ValueError("`artificial_diffusion` must be true, false, or a number from 0 to 10.")


@dataclass(frozen=True)
class DifferenceOptions(CentralOptions):
    stencil: int = 3
    """The points in each formula. The order is one less."""
    upwind: dict[str, Direction | dict[str, Direction]] | None = None
    """By field, and optionally by coordinate: the side that its advection terms are differenced towards."""
    conservative: bool = False
    """Difference fluxes between cells, with coefficients taken at each cell's mean state."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.artificial_diffusion and self.upwind:
            raise ValueError("`artificial_diffusion` and `upwind` damp the same oscillations. Remove one.")
        if self.stencil not in range(3, 12, 2):
            raise ValueError("`stencil` must be 3, 5, 7, 9 or 11.")
        if self.conservative and self.stencil != 3:
            raise ValueError("`conservative` works with three points only. Remove it, or remove `stencil`.")
        if self.conservative and self.upwind:
            raise ValueError("`conservative` does not go with `upwind`. The discretizer tvd is both.")


@dataclass(frozen=True)
class UpwindOptions(GridOptions):
    flux: Literal["upwind", "lax_friedrichs"] = "upwind"
    """Local Lax-Friedrichs damps every wave as much as the fastest."""


@dataclass(frozen=True)
class TvdOptions(UpwindOptions):
    limiter: Literal["van_leer", "van_albada", "minmod", "mc", "koren", "superbee"] = "van_leer"


@dataclass(frozen=True)
class EnoOptions(UpwindOptions):
    weighted: bool = False
    """Blend the stencils smoothly (WENO) instead of selecting one."""


@hookimpl
def fieldfit_discretizers() -> Iterator[Plugin]:
    yield Plugin(
        name="fv",
        summary="Finite volumes: conservative, second order",
        factory=f"{__name__}.fv:FiniteVolumes",
        options=CentralOptions,
        capabilities=_CAPABILITIES,
    )
    yield Plugin(
        name="fd",
        summary="Finite differences on 3, 5, 7, ... points: high order for smooth solutions",
        factory=f"{__name__}.fd:FiniteDifferences",
        options=DifferenceOptions,
        capabilities=_CAPABILITIES,
    )
    yield Plugin(
        name="tvd",
        summary="Upwind finite volumes with a limiter: fronts and shocks without overshoot",
        factory=f"{__name__}.tvd:Tvd",
        options=TvdOptions,
        capabilities=_CAPABILITIES,
    )
    yield Plugin(
        name="eno",
        summary="Essentially non-oscillatory: third order between shocks, in characteristic variables",
        factory=f"{__name__}.eno:Eno",
        options=EnoOptions,
        capabilities=_CAPABILITIES,
    )
