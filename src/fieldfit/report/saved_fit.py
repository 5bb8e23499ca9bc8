"""The files of `fit --out`: saving a result, and loading it again."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import asdict
from itertools import repeat
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fieldfit.analysis.panels import Panel
from fieldfit.base.errors import InputError
from fieldfit.optimize.estimation import Estimation
from fieldfit.optimize.saved import read_estimation
from fieldfit.output.files import read_json, time_cell, write_csv, write_json, write_text
from fieldfit.output.folder import OutputFolder
from fieldfit.output.json_values import FORMAT, strict_json

if TYPE_CHECKING:
    from fieldfit.model.problem import Problem

RESULT, RESIDUALS, REPORT, CHECKPOINT = "result.json", "residuals.csv", "report.html", "checkpoint.json"
_BATCH = 10_000


def require_vacant(folder: OutputFolder) -> None:
    folder.require_vacant([RESULT, REPORT, RESIDUALS], [CHECKPOINT])


def save(folder: OutputFolder, problem: Problem, result: Estimation) -> None:
    # The estimates are safe before anything else is computed.
    content = result.to_dict()
    write_json(folder / RESULT, content)
    folder.remove(REPORT, RESIDUALS)
    write_csv(folder / RESIDUALS, *_residual_table(result))

    from fieldfit.analysis.curves import panels
    from fieldfit.report.fit_report import fit_report
    from fieldfit.report.provenance import provenance

    drawn, origin = panels(problem, result), provenance(problem, result)
    write_json(
        folder / RESULT, content | strict_json({"provenance": origin, "plots": list(map(asdict, drawn))})
    )
    write_text(folder / REPORT, fit_report(problem, result, drawn, origin))


def load(path: Path) -> tuple[Estimation, list[Panel]]:
    file = path / RESULT if os.path.isdir(path) else path  # noqa: PTH112  (it raises nothing)
    content = read_json(file, FORMAT, "Name the result.json of a fit, or run the fit again.")
    try:
        return read_estimation(content), list(map(Panel.from_dict, content.get("plots", [])))
    except InputError as error:
        raise InputError(error.message, error.key, file) from None
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError("the plots are damaged. Run the fit again.", "plots", file) from None


def _residual_table(result: Estimation) -> tuple[list[str], Iterator[tuple[Any, ...]]]:
    axes = list(dict.fromkeys(axis for series in result.series.values() for axis in series.positions))

    def rows() -> Iterator[tuple[Any, ...]]:
        for s in result.series.values():
            columns = [*map(s.positions.get, axes), s.measured, s.fitted, s.measured - s.fitted]
            columns += [s.sigma, s.weighted_residuals]
            for first in range(0, len(s.times), _BATCH):
                part = slice(first, first + _BATCH)
                cells = (repeat(None) if column is None else column[part].tolist() for column in columns)
                times = map(time_cell, s.times[part].tolist())
                yield from zip(
                    repeat(s.experiment), repeat(s.observable), times, *cells, s.rows[part].tolist()
                )

    figures = ["measured", "fitted", "residual", "sigma", "weighted_residual", "row"]
    return ["experiment", "observable", "t", *axes, *figures], rows()
