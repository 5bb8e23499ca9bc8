"""Results as plain text. Nothing numerical is imported here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from fieldfit.base.findings import Code, has_code
from fieldfit.output.text import counted, figure, span, table

if TYPE_CHECKING:
    from fieldfit.optimize.estimation import Estimate, Estimation
    from fieldfit.optimize.numerical_check import NumericalCheck

MOST_MINIMA = 10


def estimate_table(
    title: str, estimates: Mapping[str, Estimate], check: NumericalCheck | None = None
) -> tuple[list[str], list[list[str]]]:
    """The header and rows that both the terminal and the report show. The last column holds remarks."""
    each, coarse = list(estimates.values()), check.too_large if check else []
    columns = {
        title: list(estimates),
        "value": [f"{figure(e.value)} {e.unit}".strip() for e in each],
        "std. error": [figure(e.std_error, 3) for e in each],
    }
    if any(e.numerical_error is not None for e in each):
        columns["numerical error"] = [figure(e.numerical_error, 2) for e in each]
    columns["95% interval"] = [span(e.interval) for e in each]
    if any(e.bootstrap_interval for e in each):
        columns["95% by bootstrap"] = [span(e.bootstrap_interval) for e in each]
    columns[""] = [_remarks(e, name in coarse) for name, e in estimates.items()]
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def numerical_verdict(check: NumericalCheck, warnings: Sequence[str]) -> str:
    tried = check.sources[0].resolution
    how = "refitting" if check.method == "refitted" else f"one solution at {tried}"
    doubts = (Code.NUMERICAL_ERROR_INCOMPLETE, Code.NUMERICAL_ERROR, Code.WRONG_DERIVATIVES)
    verdict = "not established" if any(has_code(warnings, code) for code in doubts) else "small enough"
    verdict = verdict if check.acceptable else "TOO LARGE"
    return f"The numerical error at {check.resolution} is {verdict}, judging by {how}."


def sources_table(check: NumericalCheck) -> tuple[list[str], list[list[str]]]:
    rows = [[name, *(f"{s.errors[name]:+.2g}" for s in check.sources)] for name in check.sources[0].errors]
    return ["error from", *(source.name for source in check.sources)], rows


def levels_table(result: Estimation) -> tuple[list[str], list[list[str]]]:
    """The estimates at each resolution that `refine` has passed through."""
    check, free = result.numerical_check, [name for name, e in result.parameters.items() if not e.fixed]
    assert check is not None
    levels = [
        *((level.resolution, level.parameters) for level in check.levels),
        (check.resolution, result.values),
    ]
    return ["refinement", *free], [
        [at, *(figure(values.get(name)) for name in free)] for at, values in levels
    ]


def minima_table(result: Estimation) -> tuple[list[str], list[list[str]]]:
    free = [name for name, estimate in result.parameters.items() if not estimate.fixed]
    return ["minimum", "objective", "starts", *free], [
        [str(rank), figure(m.objective), str(m.starts), *(figure(m.parameters.get(name), 5) for name in free)]
        for rank, m in enumerate(result.minima[:MOST_MINIMA], 1)
    ]


def minima_found(result: Estimation) -> str:
    count = len(result.minima)
    found = "1 minimum" if count == 1 else f"{count} distinct minima"
    shown = f", of which these are the lowest {MOST_MINIMA}" if count > MOST_MINIMA else ""
    return f"{counted(sum(m.starts for m in result.minima), 'converged start')} found {found}{shown}."


def advice(result: Estimation) -> str:
    """Which parameters to fix, if any."""
    if not (weak := [rank.name for rank in reversed(result.significance) if rank.fix]):
        return ""
    them = "it" if len(weak) == 1 else "them"
    return f"Consider fixing {', '.join(weak)} (fixed = true): the data say too little about {them}."


def summary(result: Estimation) -> str:
    iterations, seconds = counted(result.counts.get("iterations", 0), "iteration"), result.seconds.get("fit")
    parts = [
        f"{result.name or 'fit'}: {result.status} after {iterations}, in {figure(seconds, 3)} s\n"
        f"residual {figure(result.residual)} from {counted(result.measurements, 'measurement')}",
        table(*estimate_table("parameter", result.parameters, result.numerical_check)),
    ]
    if result.derived:
        parts.append(table(*estimate_table("derived", result.derived)))
    if check := result.numerical_check:
        parts.append(numerical_verdict(check, result.warnings))
        if check.method == "refitted" and check.sources[0].errors:
            parts.append(table(*sources_table(check)))
        if check.levels:
            parts.append(table(*levels_table(result)))
    if len(result.significance) > 1 and result.converged:
        order = ", ".join(rank.name for rank in result.significance)
        lost = any(estimate.identifiable is False for estimate in result.parameters.values())
        how = ", with the later ones fixed" if lost else ""
        parts.append(f"From the best determined to the least{how}: {order}.\n{advice(result)}".strip())
    if result.minima:
        parts.append(f"{minima_found(result)}\n{table(*minima_table(result))}")
    return "\n\n".join(parts)


def _remarks(estimate: Estimate, coarse: bool) -> str:
    flags = {
        "fixed": estimate.fixed,
        "at a bound": estimate.at_bound,
        "not determined": estimate.identifiable is False,
        "numerical error too large": coarse,
    }
    return ", ".join(flag for flag, holds in flags.items() if holds)
