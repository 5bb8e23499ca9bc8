"""The names that a file defines: constants, definitions, functions and tables, with their steady values."""

import re
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

from fieldfit.base.errors import suggest
from fieldfit.base.findings import CodedWarning
from fieldfit.base.section import Section
from fieldfit.model.scope import Function, Scope
from fieldfit.model.tables.reading import read_table
from fieldfit.symbolic.expression import node
from fieldfit.symbolic.parser import KEYWORDS, mentioned


class _Entry(NamedTuple):
    home: str
    key: str
    arguments: list[str]


def define_names(root: Section, scope: Scope, warnings: list[CodedWarning]) -> dict[str, float]:
    """Read constants, definitions and tables, each after those it uses. Returns the plain constants."""
    constants, entries, uses = {}, {}, {}
    for home in ("constants", "definitions", "tables"):
        section = root.section(home)
        for key, content in section.content.items():
            name, arguments = _signature(section, key) if home == "definitions" else (key, [])
            scope.declare(section, name)
            if home == "constants" and not isinstance(content, str):
                constants[name] = section.number(name, 0.0)
                scope.define(name, node("input", value=name))
                continue
            if home == "tables":
                content = () if "file" in section.section(name) else section.section(name).content.get("y")
            entries[name], uses[name] = _Entry(home, key, arguments), _words(content) - set(arguments)
    steady = root.section("steady")
    for name, content in steady.content.items():
        if name not in (known := {*constants, *entries, *root.section("parameters")}):
            raise steady.error(name, f"there is no such constant or definition. {suggest(name, known)}")
        uses[name] = uses.get(name, set()) | _words(content) - {name}
    try:
        order = list(TopologicalSorter({n: sorted(uses[n] & uses.keys()) for n in uses}).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        message = f"the definition is circular: {' -> '.join(cycle[:20])}. Write one of these out."
        home, key, _ = entries.get(cycle[0], _Entry("steady", cycle[0], []))
        raise root.section(home).error(key, message) from None
    for name in order:
        if name in entries:
            home, key, arguments = entries[name]
            section = root.section(home)
            if home == "tables":
                scope.define(name, Function(1, read_table(section.section(name), scope, warnings)))
            elif home == "constants":
                scope.define(name, scope.fixed_expression(section, name, phased=True))
            elif arguments:
                scope.define(name, scope.function(section, key, arguments))
            else:
                scope.define(name, scope.regional_expression(section, name, phased=True))
        if name in steady:
            scope.override(name, scope.regional_expression(steady, name, phased=True))
    return constants


def _signature(section: Section, key: str) -> tuple[str, list[str]]:
    """The name and the arguments in a key such as "uptake(s, Km)"."""
    if not (match := re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", str(key))):
        return key, []
    arguments = [argument.strip() for argument in match[2].split(",")]
    if len({name for name in arguments if name.isidentifier() and name not in KEYWORDS}) < len(arguments):
        raise section.error(key, f'give each argument a name of its own, as in "{match[1]}(a, b)".')
    return match[1], arguments


def _words(content: Any) -> set[str]:
    texts = content.values() if isinstance(content, Mapping) else content
    texts = texts if isinstance(content, Mapping | list | tuple) else [content]
    return {word for text in texts if isinstance(text, str) for word in mentioned(text)}
