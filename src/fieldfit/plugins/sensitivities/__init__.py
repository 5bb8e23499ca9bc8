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
