"""A whole problem: its experiments, each a model with data, and the choice of methods."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from fieldfit.base.errors import InputError, suggest
from fieldfit.base.parameters import Parameter
from fieldfit.base.section import Section
from fieldfit.data import DATA_KEYS, Measurements, read_measurements
from fieldfit.model.documents import Document, locate, merge_documents, parse_document
from fieldfit.model.inheritance import Inheritance, resolve_inheritance
from fieldfit.model.model import Model
from fieldfit.model.reader import read_model
from fieldfit.model.rows import columns_of, depends_on_time
from fieldfit.model.tables.fitted import with_tables_spelled_out

_SECTIONS = (
    "format",
    "name",
    "description",
    "constants",
    "parameters",
    "domain",
    "regions",
    "definitions",
    "tables",
    "fields",
    "states",
    "steady",
    "events",
    "constraints",
    "stop",
    "observables",
    "derived",
    "design",
    "data",
    "experiments",
    "method",
)
_DATA = (*DATA_KEYS, "values", "variables", "scale", "sigma_known", "loss")
_OWN = ("constants", "tables", "parameters", "steady")


@dataclass(frozen=True)
class Experiment:
    """One run of the model, and what was measured in it. A problem without [experiments] has one, unnamed."""

    name: str
    model: Model
    data: Section
    parameter_names: Mapping[str, str]
    """What each parameter of the model is called in the problem."""

    @cached_property
    def measurements(self) -> Measurements | None:
        if "file" not in self.data and "values" not in self.data:
            return None
        model = self.model
        return read_measurements(
            self.data,
            {name: columns_of(model, o) for name, o in model.observables.items()},
            self.data.content.get("values"),
            coordinates=[*model.coordinates, *self.data.items("variables")],
            timeless={
                n: model.t_start for n, o in model.observables.items() if not depends_on_time(model, o)
            },
        )

    @property
    def has_data(self) -> bool:
        """A file may hold times alone."""
        return bool(self.measurements and self.measurements.series)

    def qualified(self, name: str) -> str:
        return f"{self.name}.{name}" if self.name else name


@dataclass(frozen=True)
class _Statement:
    """What a problem keeps from its users."""

    document: Document
    """The keys as they were written, with all that they extend merged in."""
    root: Section
    """The same, with the fitted tables spelled out."""
    experiments: list[Experiment]
    inheritance: Inheritance


class Problem:
    """A checked problem.

    Args:
        **keys: The keys of a problem file. `data` may also be a path, a DataFrame or a dict of arrays.
    """

    def __init__(self, **keys: Any) -> None:
        if "data" in keys:
            keys["data"] = _data_section(keys["data"])
        self._read(*resolve_inheritance(keys, None), None)

    def __reduce__(self) -> tuple[Any, ...]:
        return problem_of, (self._internal.document, self.file, self._internal.inheritance)

    def __repr__(self) -> str:
        return f"<Problem {self.name!r} with parameters {', '.join(self.parameters)}>"

    def _read(self, document: Document, inheritance: Inheritance, file: Path | None) -> None:
        self.file = file
        root = with_tables_spelled_out(Section(document, "", file))
        root.allow([*_SECTIONS, "extends", "offers", "replaces"])
        root.section("method").allow(["discretizer", "integrator", "sensitivity", "solver", "shooting"])
        data, experiments = root.section("data"), root.section("experiments")
        data.allow(_DATA)
        self.name = root.text("name", file.stem if file else "problem")
        self.description = root.text("description", "")
        each = [_read_experiment(root, name) for name in experiments]
        if not experiments or "file" in data or "values" in data:
            model = read_model(root)
            each.insert(0, Experiment("", model, data, {name: name for name in model.parameters}))
        if warnings := inheritance.warnings:
            each = [replace(e, model=replace(e.model, warnings=[*warnings, *e.model.warnings])) for e in each]
        self._internal = _Statement(document, root, each, inheritance)
        found = {
            name: experiment.model.parameters[own].renamed(experiment.parameter_names)
            for experiment in each
            for own, name in experiment.parameter_names.items()
        }
        shared = {name: found[name] for name in root.section("parameters") if name in found}
        self.parameters: dict[str, Parameter] = shared | found
        """The shared parameters, then each experiment's own as `EXPERIMENT.name`."""

    def changed(self, **keys: Any) -> Problem:
        """This problem with some keys overridden, as a file that `extends` it would.

        Args:
            **keys: Keys of a problem file. Tables are merged key by key.
        """
        if "data" in keys:
            keys["data"] = _data_section(keys["data"])
            if "experiments" in self._internal.document and {"file", "values"} & keys["data"].keys():
                remedy = "Change each one's `file` in the problem instead."
                raise InputError(
                    f"these data belong to none of the experiments. {remedy}", "experiments", self.file
                )
        document, inheritance = self._internal.inheritance.extended(
            self._internal.document, Section(keys, "", self.file)
        )
        return problem_of(document, self.file, inheritance)

    def with_values(self, values: Mapping[str, float], *, bounded: bool = True) -> Problem:
        """This problem with other constants or starts.

        Args:
            values: By the name of a constant or a parameter.
            bounded: If false, the parameters that are named lose their bounds.
        """
        document = self._internal.document
        for name, value in values.items():
            for experiment, home, own in self._homes(name):
                entry: Any = value
                if home == "parameters":
                    entry = {"start": value} | ({} if bounded else _UNBOUNDED)
                change = {home: {own: entry}}
                if experiment:
                    merged = merge_documents(document["experiments"][experiment], change)
                    document = {**document, "experiments": {**document["experiments"], experiment: merged}}
                else:
                    document = merge_documents(document, change)
        return problem_of(document, self.file, self._internal.inheritance) if values else self

    def _homes(self, name: str) -> list[tuple[str, str, str]]:
        """Where a name is set: the experiment or "", the section, and the name there."""
        sections = {"": self._internal.root} | {
            e: self._internal.root.section("experiments").section(e)
            for e in self._internal.root.section("experiments")
        }
        homes = [
            (e, home, own)
            for e, section in sections.items()
            for home in ("constants", "parameters")
            for own in section.section(home)
        ]
        known = {f"{e}.{own}" if e else own: [(e, home, own)] for e, home, own in homes}
        known |= {
            f"{e}.{own}": [(e, home, own)]
            for e in sections
            for top, home, own in homes
            if e and not top and home == "constants" and f"{e}.{own}" not in known
        }
        if found := known.get(name) or [home for home in homes if home[2] == name]:
            return found
        raise InputError(
            f"there is no constant or parameter '{name}' to set. {suggest(name, known)}", "", self.file
        )


def _read_experiment(root: Section, name: str) -> Experiment:
    section = root.section("experiments").section(name)
    section.allow([*_DATA, *_OWN])
    sources, unread = {"file", "values"}, [key for key in section if key in DATA_KEYS]
    if unread and sources.isdisjoint(section) and not sources.isdisjoint(root.section("data")):
        remedy = "Give each experiment its `file`: that of [data] is one more experiment, not a default."
        raise section.error(unread[0], f"this experiment has no file to read. {remedy}")
    own = {key: section.section(key).content for key in _OWN if key in section}
    try:
        model = read_model(Section(merge_documents(root.content, own), "", root.file))
    except InputError as error:
        home, entry, *_ = (*error.key.split("."), "")
        if entry in own.get(home, ()):
            raise section.error(error.key, error.message) from None
        raise
    defaults = {k: v for k, v in root.section("data").content.items() if k not in ("file", "values")}
    data = Section(
        defaults | {k: v for k, v in section.content.items() if k in _DATA}, section.path, root.file
    )
    names = {p: f"{name}.{p}" if p in own.get("parameters", ()) else p for p in model.parameters}
    return Experiment(name, model, data, names)


_UNBOUNDED = {"min": -float("inf"), "max": float("inf"), "transform": "none"}


def _data_section(data: Any) -> Document:
    if isinstance(data, str | PathLike):
        return {"file": str(Path(data).absolute())}
    if isinstance(data, Mapping) and not any(
        key not in _DATA and hasattr(v, "__len__") and not isinstance(v, str) for key, v in data.items()
    ):
        return dict(data)
    return {"values": data}


def problem_of(document: Document, file: Path | None, inheritance: Inheritance | None = None) -> Problem:
    """The problem of a document that extends nothing. Its relative paths begin beside `file`."""
    problem = Problem.__new__(Problem)
    # This is its second constructor, which a method would make public.
    problem._read(document, inheritance or Inheritance(), file)  # noqa: SLF001
    return problem


def load(problem: str | PathLike[str]) -> Problem:
    """Read and check a problem. Raises InputError, with the file and the key, if something is wrong.

    Args:
        problem: A problem file, a folder that holds `problem.toml`, or a name from `fieldfit list`.
    """
    file = locate(problem)
    document, inheritance = resolve_inheritance(parse_document(file), file)
    return problem_of(document, file, inheritance)
