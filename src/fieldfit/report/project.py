"""A problem as a folder that stands alone: one problem file, and its data beside it."""

import math
from collections.abc import Mapping
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from fieldfit.base.internal import internal
from fieldfit.data import limits, read_text
from fieldfit.data.files import read_bytes
from fieldfit.model.documents import FORMAT, Document
from fieldfit.model.problem import Problem, load
from fieldfit.output.files import write_bytes, write_text
from fieldfit.output.folder import OutputFolder
from fieldfit.output.toml_text import commented, toml_text

_STARTER = Path(__file__).parent / "starter" / "problem.toml"
_USAGE = """\
Try this file:   fieldfit check problem.toml
Fit it:          fieldfit fit problem.toml --out results    (then open results/report.html)"""
_COMMENTS = {
    "constants": "Numbers that are known. Move one to [parameters] to fit it.",
    "parameters": """\
What is estimated. Each needs a start, and may have min, max, unit = "cm", fixed = true,
transform = "log" for one that spans decades, and prior = { mean = 1, sigma = 0.5 }.""",
    "derived": "Functions of the parameters, reported with their errors.",
    "domain": "The ends of each coordinate. Time is t, and starts at 0 unless t_start is set.",
    "regions": "The layers of the domain, in order.",
    "definitions": "Names for expressions, in any order.",
    "tables": "Functions that are given by points.",
    "fields": """\
Unknowns of space and time. dt(u) and dx(u) are derivatives, and a boundary condition is
any equation. where(t < 1, a, b) switches from a to b.""",
    "states": "Unknowns of time alone.",
    "steady": "Constants and definitions that differ while the initial steady state is found.",
    "events": "Jumps of the unknowns at given times, or when a condition comes to hold.",
    "constraints": "What the estimate must satisfy.",
    "stop": "Conditions on the solution that end a simulation. A fit steps back from them.",
    "observables": """\
What was measured, under the names of the data's columns. at(u, 0.5) is u at a position.
To state the noise, write { value = "...", sigma = 0.01, relative_sigma = 0.05 }.""",
    "data": """\
The measurements: CSV, text or xlsx, with a column t and a column for each observable.
If your headers differ, add columns = { t = "Time [h]" }.""",
    "experiments": "Runs that share the parameters. Each has its own data, and may have its own constants.",
    "method": "How it is solved. `fieldfit plugins` lists the choices. Double the points to check the grid.",
}


def standalone(problem: Problem, most_rows: float = math.inf) -> tuple[Document, dict[str, Path]]:
    """The problem's tables with bare names for its files, and where each file is.

    Data that it holds itself stay in it if they are plain columns of at most `most_rows`.
    """
    folder, names = internal(problem).root.folder, {Path(): "problem.toml"}

    def renamed(section: Mapping[str, Any]) -> Document:
        content, columns = dict(section), section.get("values")
        if not (isinstance(columns, Mapping) and all(len(c) <= most_rows for c in columns.values())):
            content.pop("values", None)
        if "file" in content:
            path = (folder / content["file"]).resolve()
            taken = {name.casefold() for name in names.values()}
            choices = (f"{path.stem}{f'_{n}' if n > 1 else ''}{path.suffix}" for n in count(1))
            content["file"] = names.setdefault(path, next(n for n in choices if n.casefold() not in taken))
        return with_entries(content, "tables")

    def with_entries(content: Document, key: str) -> Document:
        return (
            content | {key: {n: renamed(e) for n, e in content[key].items()}} if key in content else content
        )

    document = {"format": FORMAT, "name": problem.name, **internal(problem).document}
    if "data" in document:
        document["data"] = renamed(document["data"])
    document = with_entries(with_entries(document, "tables"), "experiments")
    return document, {name: path for path, name in names.items() if path != Path()}


def write_project(folder: Path, source: str | None) -> list[Path]:
    """A commented copy of `source`, or of a small example. Returns the files. Nothing is overwritten."""
    problem = load(source or _STARTER)
    assert problem.file is not None
    document, files = standalone(problem)
    contents = {folder / name: read_bytes(path, limits.DATA_BYTES) for name, path in files.items()}
    written = [folder / "problem.toml", *contents]
    OutputFolder(folder).require_vacant(file.name for file in written)
    # The opening comment says where the model and the data come from.
    credit = "".join(takewhile(lambda line: line.startswith("#"), read_text(problem.file).splitlines(True)))
    for file, content in contents.items():
        write_bytes(file, content)
    write_text(
        written[0], "\n".join(filter(None, [credit, commented(_USAGE), toml_text(document, _COMMENTS)]))
    )
    return written
