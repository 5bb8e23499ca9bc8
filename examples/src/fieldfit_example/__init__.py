"""The descriptors and options. Every fieldfit command imports this file, so it imports nothing numerical."""

from dataclasses import dataclass

from fieldfit.registry import Capability, Plugin, hookimpl


@dataclass(frozen=True)
class Grid:
    points: int = 13
    grading: float = 1.0


@dataclass(frozen=True)
class Tolerances:
    rtol: float = 1e-6
    atol: float = 1e-9
    max_steps: int = 10_000


@dataclass(frozen=True)
class Groups:
    size: int = 2

    def __post_init__(self):
        if self.size < 1:
            raise ValueError("size must be at least 1.")


@dataclass(frozen=True)
class Limits:
    max_iterations: int = 100


@hookimpl
def fieldfit_discretizers():
    yield Plugin(
        name="lobatto",
        summary="Spectral collocation at the Legendre-Gauss-Lobatto points",
        factory="fieldfit_example.lobatto:Lobatto",
        options=Grid,
    )


@hookimpl
def fieldfit_integrators():
    yield Plugin(
        name="lsoda",
        summary="SciPy's LSODA, which switches between Adams and BDF formulas",
        factory="fieldfit_example.lsoda:Lsoda",
        options=Tolerances,
        capabilities={Capability.STIFF},
        library="scipy",
        install="pip install scipy",
    )


@hookimpl
def fieldfit_sensitivities():
    yield Plugin(
        name="in-groups",
        summary="Internal sensitivities for a few directions at a time",
        factory="fieldfit_example.in_groups:InGroups",
        options=Groups,
        requires={Capability.INTERNAL_SENSITIVITIES},
    )


@hookimpl
def fieldfit_solvers():
    yield Plugin(
        name="trust-region",
        summary="Gauss-Newton steps within a radius",
        factory="fieldfit_example.trust_region:TrustRegion",
        options=Limits,
    )
