"""The built-in sensitivity providers and their options."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from fieldfit.registry import Capability, Plugin, hookimpl


@dataclass(frozen=True)
class DifferenceOptions:
    scheme: Literal["forward", "central"] = "forward"
    step: float | None = None
    """Relative to a parameter's size. By default it follows from the integrator's rtol."""

    def __post_init__(self) -> None:
        if self.step is not None and not 1e-12 <= self.step <= 0.5:
            raise ValueError(
                f"step = {self.step:g} is a share of each parameter. Choose it from 1e-12 to 0.5."
            )


@dataclass(frozen=True)
class AdjointOptions:
    megabytes: float = 256.0
    """The memory for stored states. Those that do not fit are computed again from checkpoints."""
    max_steps: int = 50_000
    """Steps between two break points, after which the derivatives have failed."""

    def __post_init__(self) -> None:
        if not 0 < self.megabytes < float("inf"):
            raise ValueError(
                f"megabytes = {self.megabytes:g} is no amount of memory. Give a positive number."
            )
        if self.max_steps < 1:
            raise ValueError("max_steps must be at least 1.")


@hookimpl
def fieldfit_sensitivities() -> Iterator[Plugin]:
    # The default is the first of these that suits the integrator.
    yield Plugin(
        name="internal",
        summary="Derivatives of the integrator's own steps, with its factorizations",
        factory=f"{__name__}.internal:Internal",
        requires={Capability.INTERNAL_SENSITIVITIES},
    )
    yield Plugin(
        name="forward",
        summary="Variational equations, integrated with the model by any integrator",
        factory=f"{__name__}.forward:Forward",
    )
    yield Plugin(
        name="finite-difference",
        summary="Difference quotients of whole simulations, with steps matched to the tolerance",
        factory=f"{__name__}.finite_difference:FiniteDifference",
        options=DifferenceOptions,
    )
    yield Plugin(
        name="adjoint",
        summary="Discrete adjoint with checkpoints: Jacobian products for hundreds of parameters",
        factory=f"{__name__}.adjoint:Adjoint",
        options=AdjointOptions,
        capabilities={Capability.PRODUCTS},
    )
