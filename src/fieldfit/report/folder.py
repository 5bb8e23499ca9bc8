"""The folder of `fit --out`: saving a result in it, and loading that again."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from itertools import repeat
from pathlib import Path
from typing import Any

from fieldfit.analysis.panels import Panel
from fieldfit.core.result import FORMAT, Result, strict_json
from fieldfit.errors import InputError
from fieldfit.report.files import read_json, write_csv, write_json, write_text

_BATCH = 10_000


class Folder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.result, self.residuals, self.report, self.checkpoint = (
            self.path / name for name in ("result.json", "residuals.csv", "report.html", "checkpoint.json")
        )

    def has_checkpoint(self) -> bool:
        return os.path.lexists(self.checkpoint)

    def require_vacant(self) -> None:
        others = "replace it with --overwrite, or name another folder."
        if self.has_checkpoint():
            raise InputError(
                f"there is an unfinished fit here. Go on with --resume, {others}", file=self.path
            )
        for file in (self.result, self.report, self.residuals):
            if os.path.lexists(file):
                raise InputError(f"{file.name} exists already. Either {others}", file=self.path)

    def save(self, result: Result) -> None:
        if result._problem is None or not result.series:
            message = "only a fit of a problem that could be evaluated has a report. Use to_dict() instead."
            raise InputError(message, file=self.path)
        content = result.to_dict()
        # The estimates are safe before anything else is computed, and never lie beside an older report.
        write_json(self.result, content)
        for stale in (self.report, self.residuals):
            with suppress(OSError):
                stale.unlink()
        write_csv(self.residuals, *_residual_table(result))

        from fieldfit.analysis.curves import panels
        from fieldfit.report.fit_report import fit_report
        from fieldfit.report.provenance import provenance

        drawn, origin = panels(result), provenance(result._problem, result)
        write_json(
            self.result, content | strict_json({"provenance": origin, "plots": list(map(asdict, drawn))})
        )
        write_text(self.report, fit_report(result, drawn, origin))


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result back: the folder of `fit --out`, its result.json, or the saved output of `fit --json`."""
    file = Folder(path).result if os.path.isdir(path) else Path(path)  # noqa: PTH112  (it raises nothing)
    content = read_json(file, FORMAT, "Name the result.json of a fit, or run the fit again.")
    try:
        return replace(
            Result.from_dict(content), _panels=list(map(Panel.from_dict, content.get("plots", [])))
        )
    except InputError as error:
        raise InputError(error.message, error.key, file) from None
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError("the plots are damaged. Run the fit again.", "plots", file) from None


def _residual_table(result: Result) -> tuple[list[str], Iterator[tuple[Any, ...]]]:
    axes = list(dict.fromkeys(axis for series in result.series.values() for axis in series.positions))

    def rows() -> Iterator[tuple[Any, ...]]:
        for s in result.series.values():
            columns = [s.times, *map(s.positions.get, axes), s.measured, s.fitted, s.measured - s.fitted]
            columns += [s.sigma, s.weighted_residuals]
            for first in range(0, len(s.times), _BATCH):
                part = slice(first, first + _BATCH)
                cells = (repeat(None) if column is None else column[part].tolist() for column in columns)
                yield from zip(repeat(s.experiment), repeat(s.observable), *cells, s.rows[part].tolist())

    figures = ["measured", "fitted", "residual", "sigma", "weighted_residual", "row"]
    return ["experiment", "observable", "t", *axes, *figures], rows()
