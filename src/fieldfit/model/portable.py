"""Problems that can travel to a machine which has none of their files."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from fieldfit.base.internal import internal
from fieldfit.base.section import Section
from fieldfit.data import DATA_KEYS, Measurements, read_columns
from fieldfit.model.documents import TABLE_SHAPE, Document, merge_documents
from fieldfit.model.problem import Experiment, Problem, problem_of


def portable(problem: Problem) -> Problem:
    """The same problem with its data and tables inside it. Warnings about its files stay behind."""
    return problem_of(_inlined(problem), problem.file)


def fingerprint(problem: Problem) -> str:
    """Changes with the model, the methods or any number in the data, but not with the names of files."""
    content = {key: value for key, value in _inlined(problem).items() if key not in ("name", "description")}
    # The order of the sections means nothing, but within them it does.
    return hashlib.sha256(json.dumps(sorted(content.items()), default=_plain).encode()).hexdigest()


def _inlined(problem: Problem) -> Document:
    original = internal(problem).document
    document = {**original, "data": _without_files(original.get("data", {})), "tables": {}, "experiments": {}}
    for experiment in internal(problem).experiments:
        own = original["experiments"][experiment.name] if experiment.name else {}
        merged = merge_documents(
            original, {key: own[key] for key in ("constants", "tables", "parameters") if key in own}
        )
        tables = Section(merged, "", problem.file).section("tables")
        home = document["data"]
        if experiment.name:
            home = document["experiments"][experiment.name] = _without_files(own)
            home["tables"] = {name: _table(tables.section(name)) for name in own.get("tables", ())}
        for name in tables:
            if name not in home.get("tables", ()) and name not in document["tables"]:
                document["tables"][name] = _table(tables.section(name))
        if experiment.measurements:
            home["values"] = _columns(experiment, experiment.measurements)
    return {key: value for key, value in document.items() if value != {}}


def _without_files(data: Mapping[str, Any]) -> Document:
    return {key: value for key, value in data.items() if key not in (*DATA_KEYS, "values")}


def _table(table: Section) -> Document:
    if "file" not in table:
        return dict(table.content)
    shape = {key: table.content[key] for key in TABLE_SHAPE if key in table}
    x, y = read_columns(table, ["x", "y"], gaps=bool(shape.keys() - {"kind"}))
    return {"x": x.tolist(), "y": y.tolist(), "kind": "linear"} | shape


def _columns(experiment: Experiment, measurements: Measurements) -> Document:
    """The long layout, unless an observable or a variable has taken the name of one of its columns."""
    observables = experiment.model.observables
    axes = {axis for series in measurements.series.values() for axis in series.positions}
    is_long = "observable" not in observables and axes.isdisjoint(["observable", "value", "sigma"])
    blocks: list[Document] = []
    for name, series in measurements.series.items():
        value, sigma = ("value", "sigma") if is_long else (name, f"{name}_sigma")
        blocks.append({"t": series.times, value: series.values, **series.positions})
        if series.sigma is not None:
            blocks[-1][sigma] = series.sigma
    unmeasured = np.setdiff1d(measurements.times, np.concatenate([[], *(block["t"] for block in blocks)]))
    empty = "value" if is_long else "observable" if "observable" in observables else next(iter(observables))
    blocks.append({"t": unmeasured, empty: unmeasured * np.nan})
    sizes = [len(block["t"]) for block in blocks]
    columns = {
        key: np.concatenate([block.get(key, block["t"] * np.nan) for block in blocks])
        for key in dict.fromkeys(key for block in blocks for key in block)
    }
    if is_long:
        labels = [*measurements.series, next(iter(observables))]
        columns["observable"] = np.repeat(np.array(labels, dtype=object), sizes)
    return columns


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)
