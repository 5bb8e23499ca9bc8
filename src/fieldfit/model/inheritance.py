"""Laying a file over those that it extends, and noticing what it may replace or drop by accident."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fieldfit.base.errors import suggest
from fieldfit.base.findings import Code, CodedWarning
from fieldfit.base.section import Section
from fieldfit.model.documents import NAMED, Document, bare_name, lineage, merge_documents, parse_document
from fieldfit.symbolic.parser import mentioned

_SOURCES = ("file", "values")
_WITH_EXPRESSIONS = (*NAMED, "fields", "states", "steady", "events", "constraints", "stop", "observables")


@dataclass(frozen=True)
class Inheritance:
    """What a merged document does not show of the files behind it."""

    helpers: Mapping[str, str] = field(default_factory=dict)
    """By each name that is not offered, the file that defines it."""
    replaced: Mapping[str, CodedWarning] = field(default_factory=dict)
    dropped: Mapping[str, Any] = field(default_factory=dict)
    """The `file` or `values` of a base, which experiments have displaced."""

    @property
    def warnings(self) -> list[CodedWarning]:
        found = list(self.replaced.values())
        if self.dropped:
            what = Path(str(self.dropped["file"])).name if "file" in self.dropped else "[data.values]"
            message = (
                f"the inherited data ({what}) are not used, because [experiments] take their place. To fit "
                "them too, set inherit = true under [data]. With inherit = false they are dropped quietly."
            )
            found.append(CodedWarning(Code.DROPPED_DATA, message, ["data.inherit"]))
        return found

    def extended(self, base: Document, own: Section, source: str = "") -> tuple[Document, "Inheritance"]:
        """`base` with the keys of one more file, which messages call `source`."""
        changes = {key: value for key, value in own.content.items() if key not in ("offers", "replaces")}
        defined = {bare_name(key) for home in NAMED for key in _table(changes, home)}
        offered = _names(own, "offers", defined | _defined(base))
        meant = _names(own, "replaces", _defined(base))
        replaced = {**self.replaced, **dict(self._replacements(base, changes))}
        helpers = {name: file for name, file in self.helpers.items() if name not in defined | offered}
        if "offers" in own:
            inner = [bare_name(key) for home in ("definitions", "tables") for key in _table(changes, home)]
            helpers |= {name: source or "the problem" for name in inner if name not in offered}
        replaced = {name: warning for name, warning in replaced.items() if name not in meant}
        return merge_documents(base, changes), replace(self, helpers=helpers, replaced=replaced)

    def _replacements(self, base: Document, changes: Document) -> Iterator[tuple[str, CodedWarning]]:
        experiments = _table(changes, "experiments")
        places = {"": changes} | {f"experiments.{name}.": _table(experiments, name) for name in experiments}
        for prefix, place in places.items():
            for home, key in [(each, key) for each in NAMED for key in _table(place, each)]:
                name, old = bare_name(key), _table(base, home).get(key)
                if name not in self.helpers or str(old).replace(" ", "") == str(place[home][key]).replace(
                    " ", ""
                ):
                    continue
                if users := [user for user, words in _kept_expressions(base, changes) if name in words]:
                    message = (
                        f"{prefix}{home}.{key} replaces the helper '{name}' of {self.helpers[name]}, and so "
                        f'changes {users[0]}. Rename yours, or if that is meant, put replaces = ["{name}"] '
                        "at the top of the file."
                    )
                    yield name, CodedWarning(Code.REPLACED_NAME, message, [name])


def resolve_inheritance(content: Mapping[str, Any], file: Path | None) -> tuple[Document, Inheritance]:
    """The document with all that it extends merged in."""
    document, found = Document(), Inheritance()
    for source, own in lineage(content, file):
        document, own, dropped = _with_data_settled(document, own, found.dropped)
        document, found = replace(found, dropped=dropped).extended(document, own, source)
    return document, found


def resolve_extends(content: Mapping[str, Any], file: Path | None) -> Document:
    return resolve_inheritance(content, file)[0]


def read_document(file: Path) -> Document:
    return resolve_extends(parse_document(file), file)


def _with_data_settled(
    base: Document, own: Section, dropped: Mapping[str, Any]
) -> tuple[Document, Section, Mapping[str, Any]]:
    """The base with or without its data, the file without `inherit`, and the data dropped unasked."""
    data, old = Section(_table(own.content, "data"), "data", own.file), _table(base, "data")
    inherited = {key: old[key] for key in _SOURCES if key in old} or dropped
    without = base | {"data": {k: v for k, v in old.items() if k not in _SOURCES}} if old else base
    has_own = any(key in data for key in _SOURCES)
    if "inherit" in data:
        keep = data.flag("inherit", False)
        if keep and (has_own or not inherited):
            cause = "this file has other data here. Move them to an experiment" if has_own else ""
            raise data.error("inherit", f"{cause or 'no base has [data]. Extend one'}, or remove this key.")
        rest = {key: value for key, value in data.content.items() if key != "inherit"}
        own = replace(own, content={**own.content, "data": rest})
        return base | {"data": {**old, **inherited}} if keep else without, own, {}
    if "experiments" not in own:
        return base, own, {} if has_own else dropped
    experiments = _table(own.content, "experiments")
    files = {(own.folder / str(_table(experiments, name).get("file"))).resolve() for name in experiments}
    moved = "file" in inherited and Path(str(inherited["file"])).resolve() in files
    return without, own, {} if has_own or moved else inherited


def _table(content: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    """Empty for anything but a table, which the reader of that key will refuse."""
    found = content.get(key)
    return found if isinstance(found, Mapping) else {}


def _defined(document: Document) -> set[str]:
    return {bare_name(key) for home in NAMED for key in _table(document, home)}


def _names(own: Section, key: str, known: set[str]) -> set[str]:
    names = {bare_name(name) for name in own.items(key)}
    for name in sorted(names - known):
        owner = "the files that it extends define" if key == "replaces" else "this file defines"
        raise own.error(key, f"{owner} no '{name}'. {suggest(name, known)}")
    return names


def _kept_expressions(base: Document, changes: Document) -> Iterator[tuple[str, set[str]]]:
    """The key and the words of each text in `base` that the changes leave as it is."""

    def texts(content: Any, path: str) -> Iterator[tuple[str, str]]:
        if isinstance(content, str):
            yield path, content
        elif isinstance(content, Mapping):
            for key, each in content.items():
                yield from texts(each, f"{path}.{key}")
        elif isinstance(content, list | tuple):
            for each in content:
                yield from texts(each, path)

    merged = merge_documents(base, changes)
    for home in (*_WITH_EXPRESSIONS, "derived"):
        kept = set(texts(merged.get(home), home)) - set(texts(changes.get(home), home))
        yield from (
            (key, set(mentioned(text))) for key, text in texts(base.get(home), home) if (key, text) in kept
        )
