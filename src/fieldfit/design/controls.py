"""`[design.controls]`: the constants and tables of a problem that the experimenter may set."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.errors import InputError, suggest
from fieldfit.base.section import Section
from fieldfit.data import read_columns
from fieldfit.design.planned import planned_root
from fieldfit.model.documents import Document, merge_documents
from fieldfit.model.model import Model
from fieldfit.model.problem import Problem
from fieldfit.model.reader import read_model


@dataclass(frozen=True)
class Control:
    """A constant, or the values of a table at its points `x`."""

    name: str
    lower: float
    upper: float
    start: Array
    x: Array | None = None
    kind: str = "constant"

    @property
    def inputs(self) -> list[str]:
        """What its values are called in the model."""
        return [self.name] if self.x is None else [f"{self.name}__point{i}" for i in range(len(self.x))]


class Controls:
    """All controls as one vector of shares: 0 at a lower bound, and 1 at an upper one."""

    def __init__(self, section: Section, root: Section) -> None:
        self.each = [_read(section, name, root) for name in section]
        self.inputs = [name for control in self.each for name in control.inputs]
        self._lower, self._upper, start = (
            np.array([(c.lower, c.upper, value) for c in self.each for value in c.start]).reshape(-1, 3).T
        )
        self.widths: Array = self._upper - self._lower
        self.start: Array = (start - self._lower) / self.widths

    def __len__(self) -> int:
        return len(self.inputs)

    def values(self, shares: Array) -> Array:
        values: Array = np.clip(self._lower + shares * self.widths, self._lower, self._upper)
        return values

    def settings(self, shares: Array) -> dict[str, Any]:
        """A number for each constant, and a list for each table."""
        return self._by_control(float(f"{value:.12g}") for value in self.values(shares))

    def changes(self, settings: Mapping[str, Any]) -> Document:
        """The sections of a problem file that put these settings in place."""
        changes: Document = {}
        for c in self.each:
            if c.x is None:
                changes.setdefault("constants", {})[c.name] = settings[c.name]
            else:
                table = {"x": c.x.tolist(), "y": settings[c.name], "kind": c.kind}
                changes.setdefault("tables", {})[c.name] = table
        return changes

    def model(self, problem: Problem, constraints: Mapping[str, Any]) -> Model:
        """The problem's model with the controls as further parameters, and with these constraints."""
        tables = self.changes(self._by_control(iter(self.inputs))).get("tables", {})
        starts = dict(zip(self.inputs, self.values(self.start).tolist(), strict=True))
        document = merge_documents(planned_root(problem).content, {"tables": tables, "parameters": starts})
        try:
            model = read_model(Section(document | {"constraints": constraints}, "", problem.file))
        except InputError as error:
            key = f"design.{error.key}" if error.key.startswith("constraints") else error.key
            raise InputError(error.message, key, error.file) from None
        return replace(model, constraints=[replace(c, key=f"design.{c.key}") for c in model.constraints])

    def _by_control(self, values: Iterator[Any]) -> dict[str, Any]:
        return {c.name: next(values) if c.x is None else list(islice(values, len(c.x))) for c in self.each}


def _read(controls: Section, name: str, root: Section) -> Control:
    constants, tables, entry = root.section("constants"), root.section("tables"), controls.section(name)
    if name not in constants and name not in tables:
        hint = suggest(name, [*constants, *tables])
        raise entry.error("", f"a control is one of the problem's [constants] or [tables]. {hint}")
    entry.allow(["min", "max"])
    entry.require("min", "0")
    entry.require("max", "10")
    lower, upper = entry.number("min", 0.0), entry.number("max", 0.0)
    if not 0 < upper - lower < np.inf:
        raise entry.error("", f"min = {lower:g} and max = {upper:g} are no range. Widen it, or correct them.")
    if name in constants:
        control = Control(name, lower, upper, np.array([constants.number(name, 0.0)]))
    else:
        table = tables.section(name)
        if (kind := table.text("kind", "linear")) == "pchip":
            raise table.error("kind", 'a table that is a control must be "linear" or a step table.')
        columns: Sequence[Any] = (
            read_columns(table, ["x", "y"], []) if "file" in table else [table.numbers(k) for k in "xy"]
        )
        x, y = np.array(columns)[:, np.argsort(columns[0])]
        control = Control(name, lower, upper, y, x, kind)
    for value in control.start[(control.start < lower) | (control.start > upper)]:
        raise entry.error(
            "", f"it starts at {value:g}, outside [{lower:g}, {upper:g}]. Move it, or widen them."
        )
    return control
