"""A finished design."""

from dataclasses import dataclass, field
from typing import Any

from fieldfit.base.findings import CodedWarning, WithFindings, warning_keys
from fieldfit.output.json_values import FORMAT, strict_json


@dataclass(frozen=True, kw_only=True)
class Design(WithFindings):
    """Its fields are the keys of `fieldfit design --json`. A figure that is not available is None.

    "start" stands for the problem's own controls with evenly spread samples, and "optimum" for the design.
    """

    status: str
    """"converged", "stopped", "infeasible" or "singular"."""
    message: str
    criterion: dict[str, Any]
    """Its name, and its value at the "start", at the "optimum", and "relaxed" before rounding."""
    controls: dict[str, Any]
    """A number for each constant, and the list of y for each table."""
    samples: list[dict[str, Any]]
    """In the order of time: observable, t, position, the expected value, and its sigma."""
    parameters: dict[str, dict[str, Any]]
    """The value of each, and its std_error at the "start" and at the "optimum"."""
    correlation: list[list[float | None]]
    robustness: dict[str, list[dict[str, Any]]]
    """By parameter, other values of it with the criterion of the "start" and of the "optimum" there."""
    derivative_error: float | None
    """The relative gap between the derivatives by the controls and differences."""
    counts: dict[str, int]
    method: dict[str, Any]
    warnings: list[CodedWarning]
    numerical_error: dict[str, float | None] | None = None
    """That of the "criterion", as a share of it, and of the "samples", as a root mean square in sigmas."""
    seconds: dict[str, float] = field(default_factory=dict)
    """For the "design", and for the "numerical_error"."""

    def to_dict(self) -> dict[str, Any]:
        content: dict[str, Any] = strict_json({"format": FORMAT, **vars(self), **warning_keys(self.warnings)})
        return content
