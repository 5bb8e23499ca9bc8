"""Warnings as values. A code is stable from release to release, and the wording is not.

docs/warnings.md gives the cause and the remedy of each code.
"""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any


class Code(StrEnum):
    """Those of the core. A plugin brings its own."""

    # Reading data
    UNUSED_COLUMN = "unused-column"
    UNUSED_ROWS = "unused-rows"
    RAGGED_ROWS = "ragged-rows"
    SUMMARY_ROW = "summary-row"
    CLOCK_JUMP = "clock-jump"
    MISSING_VALUE_CODE = "missing-value-code"
    NO_DATA = "no-data"
    TABLE_GAPS = "table-gaps"
    TABLE_RANGE = "table-range"
    DROPPED_DATA = "dropped-data"

    # The model and its numerical solution
    REPLACED_NAME = "replaced-name"
    EVENT_AT_START = "event-at-start"
    IGNORED_GEOMETRY = "ignored-geometry"
    CELL_PECLET = "cell-peclet"
    NUMERICAL_ERROR = "numerical-error"
    NUMERICAL_ERROR_UNKNOWN = "numerical-error-unknown"
    NUMERICAL_ERROR_INCOMPLETE = "numerical-error-incomplete"
    IMBALANCE = "imbalance"
    WRONG_DERIVATIVES = "wrong-derivatives"
    UNSTABLE_MODEL = "unstable-model"
    INTEGRATOR_CHANGED = "integrator-changed"

    # The search
    NOT_CONVERGED = "not-converged"
    FAILED_STARTS = "failed-starts"
    MINIMUM_FOUND_ONCE = "minimum-found-once"
    RIVAL_MINIMA = "rival-minima"
    FAILED_BOOTSTRAP = "failed-bootstrap"
    UNUSED_OPTION = "unused-option"

    # The estimates
    NO_EFFECT = "no-effect"
    NOT_IDENTIFIABLE = "not-identifiable"
    STRONG_CORRELATION = "strong-correlation"
    AT_BOUND = "at-bound"
    PRECISION_FROM_BOUND = "precision-from-bound"
    ACTIVE_CONSTRAINT = "active-constraint"

    # The residuals and the noise
    AUTOCORRELATION = "autocorrelation"
    UNEQUAL_VARIANCE = "unequal-variance"
    SIGMA_MISMATCH = "sigma-mismatch"
    VANISHING_NOISE = "vanishing-noise"
    NO_DEGREES_OF_FREEDOM = "no-degrees-of-freedom"
    LOSS_SCALE = "loss-scale"
    PRIOR_WEIGHT = "prior-weight"

    # Comparing models, and planning experiments
    PRIORS_IGNORED = "priors-ignored"
    NO_SIGMA = "no-sigma"
    DESIGN_NOT_ROBUST = "design-not-robust"

    # Identifying a law
    UNUSED_PARAMETER = "unused-parameter"
    PARTIAL_COVERAGE = "partial-coverage"
    INITIAL_MISMATCH = "initial-mismatch"
    COEFFICIENT_MISFIT = "coefficient-misfit"
    UNINFORMATIVE_DATA = "uninformative-data"
    NEEDS_GUESS = "needs-guess"
    RIVAL_LAWS = "rival-laws"
    LACK_OF_FIT = "lack-of-fit"

    # Plugins and saved work
    BROKEN_PLUGIN = "broken-plugin"
    DUPLICATE_PLUGIN = "duplicate-plugin"
    DAMAGED_ROWS = "damaged-rows"
    UNCODED = "uncoded"


@dataclass(frozen=True)
class Finding:
    """A warning, for programs to act on."""

    code: str
    """What kind it is. Codes stay the same in later releases."""
    message: str
    """The sentence that `warnings` has."""
    about: list[str]
    """The parameters, observables, columns or keys that it concerns."""


class CodedWarning(str):
    """The sentence of a warning, which knows its finding. It is text, as warnings have always been.

    `CodedWarning(code, message, about=())` takes a short, stable code such as "cell-peclet", what is wrong
    and what to do about it, and the names or keys that it concerns.
    """

    finding: Finding

    def __new__(cls, code: str, message: str, about: Iterable[str] = ()) -> "CodedWarning":
        warning = super().__new__(cls, message)
        warning.finding = Finding(str(code), str(message), [str(name) for name in about])
        return warning

    def __reduce__(self) -> tuple[Any, ...]:
        return CodedWarning, tuple(vars(self.finding).values())


def finding_of(warning: str) -> Finding:
    """Plain text comes from a plugin, or from a result that the first release saved."""
    return (
        warning.finding
        if isinstance(warning, CodedWarning)
        else Finding(Code.UNCODED.value, str(warning), [])
    )


def attributed(source: str, warning: str) -> CodedWarning:
    """The warning, led by the name of what it concerns."""
    found = finding_of(warning)
    return CodedWarning(found.code, f"{source}: {warning}", dict.fromkeys([source, *found.about]))


def has_code(warnings: Iterable[str], code: Code) -> bool:
    return any(finding_of(warning).code == code for warning in warnings)


def warning_keys(warnings: Sequence[str]) -> dict[str, Any]:
    """What the JSON document of every command says of them."""
    return {"warnings": list(map(str, warnings)), "findings": [asdict(finding_of(each)) for each in warnings]}


class WithFindings:
    """For a class that has `warnings`."""

    warnings: Sequence[CodedWarning]

    @property
    def findings(self) -> list[Finding]:
        """The warnings with their codes, in the same order."""
        return list(map(finding_of, self.warnings))
