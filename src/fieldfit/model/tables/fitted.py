"""Tables whose values are fitted: the short way to state them, and their smoothness prior.

With x scaled to [0, 1], the prior adds the integral of (y⁽ᵐ⁾ / sigma)² to the sum of squares, for m = 1 or 2.
So it means the same for any number of points. For m = 1, y is a random walk that drifts by about sigma over
the whole table; for m = 2 its slope is.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fieldfit.base.parameters import LinearPrior, Parameter
from fieldfit.base.section import Section
from fieldfit.model.documents import Document, merge_documents
from fieldfit.model.parameters import read_parameter

_MOST_POINTS = 2000


def with_tables_spelled_out(root: Section) -> Section:
    """The same problem with each x and y as a list, and with a parameter for each fitted y."""
    document, experiments = _spelled_out(root, Section()), root.section("experiments")
    if experiments:
        document["experiments"] = {
            name: _spelled_out(experiments.section(name), root.section("tables")) for name in experiments
        }
    return replace(root, content=document)


def with_smoothness(tables: Section, parameters: Mapping[str, Parameter]) -> dict[str, Parameter]:
    """The parameters, tied to their neighbours in each table that asks for it. The tables are valid."""
    found = dict(parameters)
    for table in (tables.section(name) for name in tables if "smoothness" in tables.section(name)):
        names = [] if "file" in table else [str(item).strip() for item in table.items("y")]
        if not names or not set(names) <= parameters.keys():
            raise table.error("smoothness", "this needs a parameter for each y, as from y = { start = 1 }.")
        for prior in _ties(table, names):
            last = found[prior.weights[-1][0]]
            found[last.name] = replace(last, ties=(*last.ties, prior))
    return found


def _spelled_out(home: Section, shared: Section) -> Document:
    """`home` is the file or an experiment, whose tables override the `shared` ones."""
    document, tables = dict(home.content), home.section("tables")
    for name in tables:
        table, lists = tables.section(name), dict[str, Any]()
        if isinstance(table.content.get("x"), Mapping):
            lists["x"] = _evenly_spaced(table.section("x"))
        if isinstance(table.content.get("y"), Mapping):
            entries = _parameters(table, name, _count(table if "x" in table else shared.section(name), table))
            lists["y"] = list(entries)
            # What the file says of a single value comes on top.
            stated = {key: home.section(key).content for key in ("constants", "parameters")}
            own = {key: {n: stated[key][n] for n in entries if n in stated[key]} for key in stated}
            merged = merge_documents({"parameters": entries}, own)["parameters"]
            others = {n: entry for n, entry in document.get("parameters", {}).items() if n not in merged}
            document["parameters"] = others | merged
        if lists:
            document["tables"] = {**document["tables"], name: {**table.content, **lists}}
    return document


def _evenly_spaced(x: Section) -> list[float]:
    x.allow(["from", "to", "points"])
    for key, example in (("from", "0"), ("to", "1"), ("points", "50")):
        x.require(key, example)
    low, high, points = x.number("from", 0.0), x.number("to", 0.0), x.integer("points", 0)
    if not 0 < high - low < np.inf:
        raise x.error("to", f"{high:g} is not above from = {low:g}. Change one of them.")
    if not 2 <= points <= _MOST_POINTS:
        raise x.error("points", f"expected 2 to {_MOST_POINTS} points, but found {points}.")
    return list(np.linspace(low, high, points).tolist())


def _count(with_x: Section, table: Section) -> int:
    if "file" in table or "x" not in with_x or isinstance(with_x.content["x"], str):
        example = "x = { from = 0, to = 1, points = 50 }"
        raise table.error("x", f"a table whose y is fitted needs its x here, as in {example}.")
    spaced = isinstance(with_x.content["x"], Mapping)
    return len(_evenly_spaced(with_x.section("x")) if spaced else with_x.items("x"))


def _parameters(table: Section, name: str, count: int) -> dict[str, Any]:
    y = table.section("y")
    start = y.require("start", "1.0")
    starts = y.numbers("start") if isinstance(start, list | tuple | np.ndarray) else [start] * count
    if len(starts) != count:
        raise y.error("start", f"x has {count} values and this has {len(starts)}. Give one, or one for each.")
    entries = {f"{name}_{number}": {**y.content, "start": each} for number, each in enumerate(starts, 1)}
    for entry in entries.values():  # so that a mistake is blamed on the key where it was made
        read_parameter(replace(table, content={"y": entry}), "y")
    return entries


def _ties(table: Section, names: list[str]) -> list[LinearPrior]:
    prior = table.section("smoothness")
    prior.allow(["sigma", "order"])
    prior.require("sigma", "0.5")
    sigma, order = prior.positive("sigma", 1.0), prior.integer("order", 1)
    if order not in (1, 2):
        raise prior.error("order", f"expected 1 (for slopes) or 2 (for curvature), but found {order}.")
    if len(names) <= order:
        raise prior.error("order", f"order {order} needs at least {order + 1} points. Add some to x.")
    x = np.array(table.numbers("x"))
    names, gaps = [names[i] for i in np.argsort(x)], np.diff(np.sort(x)) / np.ptp(x)
    if order == 1:
        rows = np.outer(gaps**-0.5, [-1, 1])
    else:
        left, right = 1 / gaps[:-1], 1 / gaps[1:]
        rows = np.column_stack([left, -left - right, right]) / np.sqrt((gaps[:-1] + gaps[1:]) / 2)[:, None]
    return [
        LinearPrior(tuple(zip(names[i:], row, strict=False))) for i, row in enumerate((rows / sigma).tolist())
    ]
