"""The built-in compiled integrators and their options."""

from collections.abc import Iterator
from dataclasses import dataclass

from fieldfit.registry import Capability, Plugin, hookimpl

_COMPILED = frozenset({Capability.INTERNAL_SENSITIVITIES, Capability.THREADS})
_IMPLICIT = _COMPILED | {Capability.STIFF, Capability.MASS_MATRIX}
PATIENCE = 100


@dataclass(frozen=True)
class Tolerances:
    """What is left at None is filled in, so that the options of a result repeat its run."""

    rtol: float = 1e-6
    atol: float | None = None
    max_steps: int | None = None
    """Attempted steps between two break points, after which the integration has failed."""
    scaled: bool | None = None
    """Whether `atol` is a share of each unknown's own size. It is, unless `atol` is stated."""
    patient: bool | None = None
    """Whether to go on beyond `max_steps` while the end is in reach. It does, unless that is stated."""

    def __post_init__(self) -> None:
        defaults = {"scaled": self.atol is None, "patient": self.max_steps is None}
        for name, value in (
            defaults | {"atol": float(f"{self.rtol / 1000:.12g}"), "max_steps": 50_000}
        ).items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, value)
        rtol, atol, max_steps = self.limits
        if not 1e-14 <= rtol < 1:
            raise ValueError(f"rtol = {rtol:g} cannot be met. Choose it between 1e-14 and 1.")
        if not 0 < atol < float("inf"):
            raise ValueError(f"atol = {atol:g} is not positive. Give the size of a negligible value.")
        if not 0 < max_steps < 2**62:
            raise ValueError("max_steps must be at least 1.")

    @property
    def limits(self) -> tuple[float, float, int]:
        """rtol, atol and max_steps."""
        return float(self.rtol), float(self.atol or 0), int(self.max_steps or 0)

    @property
    def most_steps(self) -> int:
        """What a run may take if it makes steady progress."""
        return min(self.limits[2] * (PATIENCE if self.patient else 1), 2**62)


@dataclass(frozen=True)
class BdfOptions(Tolerances):
    max_order: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 <= self.max_order <= 5:
            raise ValueError("max_order must be between 1 and 5.")


@dataclass(frozen=True)
class LimexOptions(Tolerances):
    max_order: int = 7
    replay: bool = False
    """In a fit, keep the steps and orders from one evaluation to the next."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 2 <= self.max_order <= 9:
            raise ValueError("max_order must be between 2 and 9.")


@dataclass(frozen=True)
class OdexOptions(Tolerances):
    max_order: int = 14

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_order not in range(4, 17, 2):
            raise ValueError("max_order must be an even number between 4 and 16.")


@hookimpl
def fieldfit_integrators() -> Iterator[Plugin]:
    yield Plugin(
        name="bdf",
        summary="Backward differentiation formulas of variable order (1 to 5) and step",
        factory=f"{__name__}.bdf:Bdf",
        options=BdfOptions,
        capabilities=_IMPLICIT,
    )
    yield Plugin(
        name="radau",
        summary="Radau IIA collocation of order 5",
        factory=f"{__name__}.radau:Radau",
        options=Tolerances,
        capabilities=_IMPLICIT,
    )
    yield Plugin(
        name="sdirk",
        summary="Singly diagonally implicit Runge-Kutta method of order 4, L-stable",
        factory=f"{__name__}.sdirk:Sdirk",
        options=Tolerances,
        capabilities=_IMPLICIT,
    )
    yield Plugin(
        name="limex",
        summary="Extrapolated linearly implicit Euler method of variable order and step",
        factory=f"{__name__}.limex:Limex",
        options=LimexOptions,
        capabilities=_IMPLICIT | {Capability.REPLAY},
    )
    yield Plugin(
        name="odex",
        summary="Extrapolated explicit midpoint rule (Gragg-Bulirsch-Stoer) of variable order and step",
        factory=f"{__name__}.odex:Odex",
        options=OdexOptions,
        capabilities=_COMPILED,
    )
    yield Plugin(
        name="dopri5",
        summary="Explicit Runge-Kutta method of order 5 by Dormand and Prince",
        factory=f"{__name__}.dopri5:Dopri5",
        options=Tolerances,
        capabilities=_COMPILED,
    )
    yield Plugin(
        name="dop853",
        summary="Explicit Runge-Kutta method of order 8 by Dormand and Prince",
        factory=f"{__name__}.dop853:Dop853",
        options=Tolerances,
        capabilities=_COMPILED,
    )
