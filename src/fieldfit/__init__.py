"""Estimate the parameters of time-dependent PDE models from measurements."""

from typing import TYPE_CHECKING

from fieldfit._lazy import lazy_exports
from fieldfit.errors import ComputationError, FieldfitError, InputError

if TYPE_CHECKING:
    from fieldfit.analysis.comparison import compare
    from fieldfit.analysis.profiles import profile
    from fieldfit.core.least_squares import least_squares
    from fieldfit.core.result import Result
    from fieldfit.design.result import Design
    from fieldfit.design.run import design_experiment
    from fieldfit.fitting.fit import fit
    from fieldfit.fitting.simulate import Simulated, simulate
    from fieldfit.model.problem import Problem, load
    from fieldfit.report.folder import load_result

__all__ = [
    "ComputationError",
    "Design",
    "FieldfitError",
    "InputError",
    "Problem",
    "Result",
    "Simulated",
    "compare",
    "design_experiment",
    "fit",
    "least_squares",
    "load",
    "load_result",
    "profile",
    "simulate",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "fieldfit.analysis.comparison": ["compare"],
        "fieldfit.analysis.profiles": ["profile"],
        "fieldfit.core.least_squares": ["least_squares"],
        "fieldfit.core.result": ["Result"],
        "fieldfit.design.result": ["Design"],
        "fieldfit.design.run": ["design_experiment"],
        "fieldfit.fitting.fit": ["fit"],
        "fieldfit.fitting.simulate": ["Simulated", "simulate"],
        "fieldfit.model.problem": ["Problem", "load"],
        "fieldfit.report.folder": ["load_result"],
    },
)


def __dir__() -> list[str]:
    return __all__
