"""Integrators from other libraries, and their options."""

from collections.abc import Iterator
from dataclasses import dataclass

from fieldfit.plugins.integrators import BdfOptions, Tolerances
from fieldfit.registry import Capability, Plugin, hookimpl


@dataclass(frozen=True)
class DenseOptions(Tolerances):
    """For a library that may have to hold its Newton matrix as a dense one."""

    max_dense: int = 2500
    """The most unknowns for which it does so. A larger system is refused."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_dense < 1:
            raise ValueError("max_dense must be at least 1.")


@dataclass(frozen=True)
class DenseBdfOptions(DenseOptions, BdfOptions):
    pass


_SUNDAE = ("sksundae", "pip install scikit-sundae")
_ODES = ("scikits_odes_sundials", 'pip install "fieldfit[odes]"')
_ASSIMULO = ("assimulo", "conda install -c conda-forge assimulo")

_SLOPE = frozenset({Capability.STIFF})
_RESIDUAL = _SLOPE | {Capability.MASS_MATRIX}


@hookimpl
def fieldfit_integrators() -> Iterator[Plugin]:
    for name, summary, (library, install), capabilities, options in (
        ("cvode", "SUNDIALS' BDF method for y' = f, through scikit-sundae", _SUNDAE, _SLOPE, BdfOptions),
        ("ida", "SUNDIALS' BDF method for F = 0, through scikit-sundae", _SUNDAE, _RESIDUAL, BdfOptions),
        ("odes-cvode", "SUNDIALS' CVODE, through scikits.odes", _ODES, _SLOPE, BdfOptions),
        ("odes-ida", "SUNDIALS' IDA, through scikits.odes", _ODES, _RESIDUAL, DenseBdfOptions),
        ("assimulo-radau5", "Hairer and Wanner's RADAU5, through Assimulo", _ASSIMULO, _SLOPE, DenseOptions),
        ("assimulo-cvode", "SUNDIALS' CVODE, through Assimulo", _ASSIMULO, _SLOPE, BdfOptions),
        ("assimulo-ida", "SUNDIALS' IDA, through Assimulo (dense)", _ASSIMULO, _RESIDUAL, DenseBdfOptions),
    ):
        yield Plugin(
            name=name,
            summary=summary,
            factory=f"{__name__}.{name.replace('-', '_')}:{name.title().replace('-', '')}",
            options=options,
            capabilities=capabilities,
            library=library,
            install=install,
        )
