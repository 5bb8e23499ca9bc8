"""What a fit returns."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from fieldfit.core.values import Array
from fieldfit.errors import InputError

FORMAT = 1


@dataclass(frozen=True)
class Estimate:
    """One parameter of a result. A figure that is not available is None."""

    value: float
    std_error: float | None = None
    interval: tuple[float, float] | None = None
    """The 95% confidence interval of the linearized problem."""
    identifiable: bool | None = None
    """False if the parameter can change, alone or with others, and leave the fit as it is."""
    at_bound: bool = False
    numerical_error: float | None = None
    """How far the value may be off because of the grid and the integration tolerances."""
    unit: str = ""
    fixed: bool = False


@dataclass(frozen=True)
class Iteration:
    """One iterate of a fit. Number 0 is the start."""

    number: int
    residual: float
    """What is minimized: the weighted sum of squares, with any robust loss and priors."""
    parameters: dict[str, float]


@dataclass(frozen=True, eq=False)
class Result:
    """The estimates, how far they can be trusted, and how they were reached."""

    status: str
    """One of converged, max_iterations, stalled, infeasible, failed and interrupted."""
    message: str
    residual: float
    """The weighted sum of squares of the measurements' residuals. NaN if the start could not be evaluated."""
    objective: float
    """What was minimized. It differs from `residual` under a robust loss or priors."""
    parameters: dict[str, Estimate]
    correlation: Array = field(repr=False)
    """In the order of `parameters`, with NaN for those that have no standard error. Likewise `covariance`."""
    covariance: Array = field(repr=False)
    counts: dict[str, int]
    """`residuals` counts all evaluations, and `jacobians` those among them that gave derivatives too."""
    seconds: dict[str, float] = field(default_factory=dict)
    method: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    history: list[Iteration] = field(default_factory=list, repr=False)
    measurements: int = 0
    degrees_of_freedom: float = 0
    """The measurements less the number of parameter combinations that they determine."""
    residuals: Array | None = field(default=None, repr=False)
    """The weighted residuals, before any robust loss. Not saved."""
    jacobian: Array | None = field(default=None, repr=False)
    """Their derivatives by the parameters that are not fixed, in the user's units. Not saved."""

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def values(self) -> dict[str, float]:
        """The value of every parameter."""
        return {name: estimate.value for name, estimate in self.parameters.items()}

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON values: a figure that is not available is None."""
        content = {
            "format": FORMAT,
            "status": self.status,
            "message": self.message,
            "residual": self.residual,
            "objective": self.objective,
            "parameters": {name: asdict(estimate) for name, estimate in self.parameters.items()},
            "correlation": self.correlation,
            "covariance": self.covariance,
            "measurements": self.measurements,
            "degrees_of_freedom": self.degrees_of_freedom,
            "counts": dict.fromkeys(("iterations", "residuals", "jacobians", "rhs")) | self.counts,
            "seconds": dict.fromkeys(("setup", "fit")) | self.seconds,
            "method": self.method,
            "warnings": self.warnings,
            "history": [asdict(iteration) for iteration in self.history],
        }
        return {key: strict_json(value) for key, value in content.items()}

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "Result":
        """The inverse of `to_dict`. Keys that it does not know are passed over."""
        if not isinstance(content, Mapping) or content.get("format") != FORMAT:
            raise InputError(f"this is not a result of format {FORMAT}, which this version reads.", "format")
        try:
            shape = (len(content["parameters"]),) * 2
            return cls(
                status=str(content["status"]),
                message=str(content["message"]),
                residual=_number(content["residual"]),
                objective=_number(content["objective"]),
                parameters={name: _estimate(entry) for name, entry in content["parameters"].items()},
                correlation=np.array(content["correlation"], float).reshape(shape),
                covariance=np.array(content["covariance"], float).reshape(shape),
                counts={key: int(count) for key, count in content["counts"].items() if count is not None},
                seconds={key: float(time) for key, time in content["seconds"].items() if time is not None},
                method=dict(content["method"]),
                warnings=list(content["warnings"]),
                history=[
                    Iteration(int(entry["number"]), _number(entry["residual"]), dict(entry["parameters"]))
                    for entry in content["history"]
                ],
                measurements=int(content["measurements"]),
                degrees_of_freedom=content["degrees_of_freedom"],
            )
        except KeyError as error:
            raise InputError("the result lacks this key. Run the fit again.", str(error.args[0])) from error
        except (TypeError, ValueError, AttributeError, OverflowError) as error:
            raise InputError(f"the result is damaged ({error}). Run the fit again.") from error


def strict_json(value: Any) -> Any:
    """A copy made of plain Python values, with None for every number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _number(value: Any, missing: float = math.nan) -> float:
    return missing if value is None else float(value)


def _estimate(entry: Mapping[str, Any]) -> Estimate:
    known = {item.name: entry[item.name] for item in fields(Estimate) if item.name in entry}
    if known.get("interval") is not None:
        low, high = known["interval"]
        known["interval"] = (_number(low, -math.inf), _number(high, math.inf))
    known["value"] = float(entry["value"])
    return Estimate(**known)
