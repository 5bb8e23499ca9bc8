"""The built-in sensitivity providers and their options."""

from collections.abc import Iterator

from fieldfit.registry import Capability, Plugin, hookimpl


@hookimpl
def fieldfit_sensitivities() -> Iterator[Plugin]:
    yield Plugin(
        name="internal",
        summary="Derivatives of the integrator's own steps, with its factorizations",
        factory=f"{__name__}.internal:Internal",
        requires={Capability.INTERNAL_SENSITIVITIES},
    )
