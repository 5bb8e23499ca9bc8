"""Least-squares solvers."""

from collections.abc import Iterator
from dataclasses import dataclass

from fieldfit.registry import Capability, Plugin, hookimpl


@dataclass(frozen=True)
class SolverOptions:
    """What every built-in solver takes."""

    max_iterations: int = 500
    tolerance: float = 1e-7
    """Stop when a full step would change the residuals by less than this fraction of their norm."""

    def __post_init__(self) -> None:
        if self.max_iterations < 1:
            raise ValueError("max_iterations must be at least 1.")
        if not 1e-15 <= self.tolerance < 1:
            raise ValueError("tolerance must be at least 1e-15 and less than 1.")


@dataclass(frozen=True)
class TrustRegionOptions(SolverOptions):
    radius: float = 1.0
    """The longest first step. 1 changes a parameter by about its own size."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.radius <= 1e6:
            raise ValueError("radius must be positive and at most 1e6.")


@hookimpl
def fieldfit_solvers() -> Iterator[Plugin]:
    yield Plugin(
        name="ggn",
        summary="Generalized Gauss-Newton in a trust region, with second-order information where it helps",
        factory=f"{__name__}.ggn:GeneralizedGaussNewton",
        options=TrustRegionOptions,
        capabilities={Capability.CONSTRAINTS},
    )
