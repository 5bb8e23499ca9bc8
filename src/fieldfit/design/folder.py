"""The folder of `design --out`: the plan as a problem file, its empty data sheet, and the report."""

from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from fieldfit.base.internal import internal
from fieldfit.data import limits
from fieldfit.data.files import read_bytes
from fieldfit.design.planned import own_parameters
from fieldfit.design.result import Design
from fieldfit.design.task import Task
from fieldfit.model.documents import Document, merge_documents
from fieldfit.model.problem import problem_of
from fieldfit.output.files import time_cell, write_bytes, write_csv, write_json, write_text
from fieldfit.output.folder import OutputFolder
from fieldfit.output.toml_text import commented, toml_text
from fieldfit.report.project import standalone

_COMMON = ("sigma_known", "loss")  # the keys of [data] on which all experiments agree
_USAGE = """\
A planned experiment. Run it with the settings below, enter what you measure in {sheet}, and then:
fieldfit fit problem.toml"""


class _Plan:
    """The problem without its design, and the files that it needs beside it."""

    def __init__(self, task: Task) -> None:
        problem = task.problem
        if not task.earlier:
            data = {
                key: value
                for key, value in internal(problem).root.section("data").content.items()
                if key in _COMMON
            }
            kept = {key: value for key, value in internal(problem).document.items() if key != "experiments"}
            sections = [experiment.data for experiment in internal(problem).experiments]
            if variables := [name for section in sections for name in section.items("variables")]:
                data["variables"] = list(
                    dict.fromkeys([*internal(problem).root.section("data").items("variables"), *variables])
                )
            if own := own_parameters(problem):
                kept = merge_documents(kept, {"parameters": own})
            problem = problem_of(kept | {"data": data}, problem.file)
        self.document, self.files = standalone(
            problem_of(_without_frames(internal(problem).document), problem.file)
        )
        del self.document["design"]
        self._task, taken = task, {*self.document.get("experiments", ()), *map(str.casefold, self.files)}
        names = (f"planned{f'_{n}' if n > 1 else ''}" for n in count(1))
        self._name = next(name for name in names if taken.isdisjoint([name, f"{name}.csv"]))
        self.sheet = f"{self._name}.csv"

    def text(self, settings: Mapping[str, Any]) -> str:
        changes = self._task.controls.changes(settings)
        if self._task.earlier:
            changes |= {"parameters": own} if (own := own_parameters(self._task.problem)) else {}
            document = self._beside_earlier(changes | {"file": self.sheet})
        else:
            document = merge_documents(self.document, changes | {"data": {"file": self.sheet}})
        return commented(_USAGE.format(sheet=self.sheet)) + "\n" + toml_text(document)

    def _beside_earlier(self, planned: Document) -> Document:
        """Each earlier experiment takes over the keys of [data], which do not describe the new sheet."""
        data, experiments = self.document.get("data", {}), self.document.get("experiments", {})
        own = {key: value for key, value in data.items() if key not in _COMMON}
        shared = {key: value for key, value in own.items() if key not in ("file", "values")}
        experiments = {name: shared | entry for name, entry in experiments.items()}
        if own != shared:
            name = next(name for n in count() if (name := "earlier" + "_" * n) not in experiments)
            experiments = {name: own} | experiments
        common = {key: value for key, value in data.items() if key in _COMMON}
        return self.document | {"data": common, "experiments": experiments | {self._name: planned}}


def require_vacant(folder: OutputFolder, task: Task) -> None:
    """Even `overwrite` spares the problem's own files, and a sheet that has been filled in."""
    plan, source = _Plan(task), task.problem.file
    names = ["problem.toml", plan.sheet, "design.json", "report.html", *plan.files]
    for name in filter(folder.__contains__, names):
        if (folder / name).resolve() in (source and source.resolve(), *plan.files.values()):
            raise folder.error(f"{name} belongs to the problem itself. Name another folder.")
    folder.require_vacant(names)
    if plan.sheet in folder and not _is_blank(folder / plan.sheet):
        raise folder.error(f"{plan.sheet} has been edited. Move it away, or name another folder.")


def save(
    folder: OutputFolder, task: Task, design: Design, start_samples: Sequence[Mapping[str, Any]]
) -> None:
    from fieldfit.design.report import design_report

    plan = _Plan(task)
    write_json(folder / "design.json", design.to_dict())
    for name, path in plan.files.items():
        write_bytes(folder / name, read_bytes(path, limits.DATA_BYTES))
    write_csv(folder / plan.sheet, *_sheet(task, design.samples))
    write_text(folder / "problem.toml", plan.text(design.controls))
    write_text(folder / "report.html", design_report(task, design, start_samples, plan.sheet))


def _without_frames(content: Any) -> Any:
    """With each DataFrame as plain columns, which a problem file can hold."""
    if hasattr(content, "columns") and hasattr(content, "to_dict"):
        return {str(name): list(content[name]) for name in content.columns}
    return {k: _without_frames(v) for k, v in content.items()} if isinstance(content, Mapping) else content


def _sheet(task: Task, samples: Sequence[Mapping[str, Any]]) -> tuple[list[str], list[list[Any]]]:
    """One row for each sample. The values come last, so a row that ends in a comma is still empty."""
    axes = list(dict.fromkeys(axis for sample in samples for axis in sample["position"]))
    by_interval = {
        s.name: s.observable.relative_sigma or 0.0 for s in task.sampling.schedules if s.total_sigma
    }
    rows = []
    for s in samples:
        row = [time_cell(s["t"]), s["observable"], *map(s["position"].get, axes)]
        if s["observable"] in by_interval:  # the fit adds the relative part itself
            row.append(
                float(
                    f"{(s['sigma'] ** 2 - (by_interval[s['observable']] * s['expected']) ** 2) ** 0.5:.10g}"
                )
            )
        elif by_interval:
            row.append(None)
        rows.append([*row, None])
    return ["t", "observable", *axes, *(["sigma"] if by_interval else []), "value"], rows


def _is_blank(sheet: Path) -> bool:
    header, *rows = read_bytes(sheet, limits.DATA_BYTES).splitlines() or [b""]
    return header.endswith(b",value") and all(row.endswith(b",") for row in rows)
