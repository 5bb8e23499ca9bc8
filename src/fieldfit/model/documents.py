"""Problem files as nested tables: finding them, reading them, and laying one over another."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from fieldfit.base.errors import InputError, nearest, suggest
from fieldfit.base.section import Section, shown
from fieldfit.data import read_text
from fieldfit.model.hints import for_toml

Document = dict[str, Any]

FORMAT = 1
BUILT_IN = Path(__file__).parent.parent / "problems"
SHARED_OPTIONS = ("points", "grading", "rtol", "atol", "scaled")
"""Those that pass from one plugin to another that takes its place."""
NAMED = ("constants", "parameters", "definitions", "tables")
TABLE_SHAPE = ("kind", "outside", "gaps", "period", "spacing")
"""The keys of a table that hold wherever its points come from."""


def built_in_problems() -> dict[str, Path]:
    files = {file.relative_to(BUILT_IN).with_suffix("").as_posix(): file for file in BUILT_IN.rglob("*.toml")}
    return dict(sorted(files.items(), key=lambda item: ("/" in item[0], item[0])))


def locate(name: str | PathLike[str], folder: Path = Path()) -> Path:
    """The file with this path, or else the built-in problem of this name."""
    try:
        path = folder / name
        if path.is_file():
            return path
        if (known := built_in_problems()).get(str(name)):
            return known[str(name)]
        if (path / "problem.toml").is_file():
            return path / "problem.toml"
        nearby = [str(Path(name).parent / file.name) for file in path.parent.glob("*.toml")]
    except (OSError, ValueError) as error:
        raise InputError(f"{shown(str(name))} cannot be opened ({error}). Check the path.") from None

    if str(name) in built_in_cases():
        raise InputError(f"{name} is a case of another command. Run `fieldfit identify {name}`.")
    choices = [*nearby, *known]
    hint = (
        suggest(str(name), choices)
        if nearest(str(name), choices)
        else "Check the path, or see `fieldfit list`."
    )
    raise InputError(f"there is no file or built-in problem {shown(str(name))}. {hint}")


def parse_document(file: Path) -> Document:
    text = read_text(file)
    try:
        return tomllib.loads(text)
    except (RecursionError, ValueError) as error:
        message = f"this is not valid TOML: {error}. {for_toml(str(error), text)}"
        raise InputError(message, "", file) from None


def lineage(content: Mapping[str, Any], file: Path | None) -> Iterator[tuple[str, Section]]:
    """The name and the own keys of each ancestor, once and after its own ancestors, and then of this file."""
    return _lineage(content, file, (file.resolve(),) if file else (), set())


def _lineage(
    content: Mapping[str, Any], file: Path | None, chain: tuple[Path, ...], seen: set[Path]
) -> Iterator[tuple[str, Section]]:
    root = Section(content, "", file)
    if root.integer("format", FORMAT) != FORMAT:
        message = f"this version reads format {FORMAT} only. Upgrade fieldfit, or correct it."
        raise root.error("format", message)
    parents = content.get("extends", [])
    for parent in parents if isinstance(parents, list | tuple) else [parents]:
        name = Section({"extends": parent}, "", file).text("extends", "")
        try:
            parent_file = locate(name, root.folder)
        except InputError as error:
            raise root.error("extends", error.message) from None
        if (path := parent_file.resolve()) in chain or len(chain) > 50:
            raise root.error("extends", f"{parent_file.name} extends this file in turn. Break the circle.")
        if path not in seen:
            seen.add(path)
            *older, (_, own) = _lineage(parse_document(parent_file), parent_file, (*chain, path), seen)
            yield from older
            keys = {key: value for key, value in own.content.items() if key != "name"}
            yield name, replace(own, content=_anchored(keys, path.parent))
    yield "", replace(root, content={key: value for key, value in content.items() if key != "extends"})


def bare_name(key: object) -> str:
    """That of a definition, without its arguments."""
    return str(key).partition("(")[0].strip()


def merge_documents(base: Mapping[str, Any], changes: Mapping[str, Any]) -> Document:
    """`base` with `changes` key by key. A name that moves to another section leaves its old one."""
    base, changes = dict(base), dict(changes)
    for home in NAMED:
        if not isinstance(changes.get(home), Mapping):
            continue
        taken = set(map(bare_name, changes[home]))
        for other in NAMED:
            if not isinstance(base.get(other), Mapping):
                continue
            if (home, other) == ("parameters", "constants"):
                changes[home] = {
                    name: {"start": base[other][name], **entry}
                    if name in base[other] and isinstance(entry, Mapping)
                    else entry
                    for name, entry in changes[home].items()
                }
            base[other] = {
                key: value
                for key, value in base[other].items()
                if bare_name(key) not in taken or (other == home and key in changes[home])
            }
    merged: Document = _merged(base, changes, ())
    if "steady" not in changes and _starts_steady(base) and not _starts_steady(merged):
        merged.pop("steady", None)
    return merged


def _starts_steady(document: Document) -> bool:
    homes = [document[home] for home in ("fields", "states") if isinstance(document.get(home), Mapping)]
    entries = [entry for home in homes for entry in home.values() if isinstance(entry, Mapping)]
    return any(str(entry.get("initial")) == "steady" for entry in entries)


def _merged(old: Any, new: Any, path: tuple[str, ...]) -> Any:
    if len(path) == 2 and path[0] == "method":
        return new if path[1] == "shooting" else with_plugin(old, new)
    if len(path) == 2 and path[0] == "parameters" and isinstance(old, Mapping) != isinstance(new, Mapping):
        old, new = (entry if isinstance(entry, Mapping) else {"start": entry} for entry in (old, new))
    if not (isinstance(old, Mapping) and isinstance(new, Mapping)) or path[-1:] == ("values",):
        return new
    if path[:1] == ("tables",) and "file" in old and "file" not in new and isinstance(new.get("x"), list):
        old = {key: old[key] for key in old if key in TABLE_SHAPE}
    if path[:1] == ("tables",) and new.get("outside", "repeat") != "repeat":
        old = {key: old[key] for key in old if key != "period"}
    if path[:1] in (("fields",), ("states",)) and str(new.get("initial", "steady")) != "steady":
        old = {key: old[key] for key in old if key != "guess"}
    if (path == ("data",) or (len(path) == 2 and path[0] == "experiments")) and (
        "file" in new or "values" in new
    ):
        old = {key: value for key, value in old.items() if key not in ("file", "values")}
    return {
        **old,
        **{key: _merged(old[key], new[key], (*path, key)) if key in old else new[key] for key in new},
    }


def with_plugin(old: Any, new: Any) -> Any:
    """One choice of plugin over another. Another plugin keeps only the grid and the tolerances."""
    old, new = ({"name": spec} if isinstance(spec, str) else spec for spec in (old, new))
    if not (isinstance(old, Mapping) and isinstance(new, Mapping)):
        return new
    if new.get("name", old.get("name")) != old.get("name"):
        old = {key: old[key] for key in SHARED_OPTIONS if key in old}
    return {**old, **new}


def _anchored(content: Any, folder: Path, path: tuple[str, ...] = ()) -> Any:
    """The content with the paths of its files made independent of where it is used."""
    if not isinstance(content, Mapping) or (path and path[0] not in ("data", "tables", "experiments")):
        return content
    return {
        key: str(folder / value)
        if key == "file" and path and isinstance(value, str) and path[-1] != "columns"
        else _anchored(value, folder, (*path, key))
        for key, value in content.items()
    }


def built_in_cases() -> dict[str, Path]:
    """Those of `identify`. They lie apart from the problems, which `fit` and `bench` go through."""
    return {file.stem: file for file in sorted((BUILT_IN.parent / "identify" / "cases").glob("*.toml"))}
