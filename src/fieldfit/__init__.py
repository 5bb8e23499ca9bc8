"""Estimate the parameters of time-dependent PDE models from measurements."""

from typing import TYPE_CHECKING

from fieldfit._lazy import lazy_exports
from fieldfit.errors import ComputationError, FieldfitError, InputError

if TYPE_CHECKING:
    from fieldfit.core.least_squares import least_squares
    from fieldfit.core.result import Result

__all__ = ["ComputationError", "FieldfitError", "InputError", "Result", "least_squares"]

__getattr__ = lazy_exports(
    __name__,
    {
        "fieldfit.core.least_squares": ["least_squares"],
        "fieldfit.core.result": ["Result"],
    },
)
