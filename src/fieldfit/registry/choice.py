"""Choosing a plugin by name, checking its options, and refusing methods that cannot work together."""

import dataclasses
import pkgutil
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from fieldfit.base.errors import InputError
from fieldfit.base.section import Section, shown
from fieldfit.registry.descriptor import Capability, Kind
from fieldfit.registry.discovery import Entry, installed

Spec = str | Mapping[str, Any]
"""A plugin's name, or a table of its name and options."""

_DESCRIPTIONS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


@dataclass(frozen=True)
class Choice:
    """A plugin with checked options."""

    entry: Entry
    options: Any
    given: frozenset[str] = dataclasses.field(default=frozenset(), compare=False)
    """The options that were stated."""

    @property
    def name(self) -> str:
        return self.entry.plugin.name

    @property
    def capabilities(self) -> Set[Capability]:
        return self.entry.plugin.capabilities

    def create(self) -> Any:
        """Import the method and make an instance."""
        factory = self.entry.plugin.factory
        try:
            make = pkgutil.resolve_name(factory) if isinstance(factory, str) else factory
            return make(self.options)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"'{self.name}' of {self.entry.provider} failed to load ({type(error).__name__}: {error}). "
                "Reinstall it, or choose another.",
                f"method.{self.entry.kind}",
            ) from error

    def to_dict(self) -> dict[str, Any]:
        """The spec that makes this choice again."""
        options = dataclasses.asdict(self.options)
        return {"name": self.name} | {key: value for key, value in options.items() if value is not None}


def choose(kind: Kind, spec: Spec) -> Choice:
    """The installed plugin that `spec` names."""
    section = Section({str(kind): {"name": spec} if isinstance(spec, str) else spec}, "method").section(kind)
    section.require("name", '"..."')
    entry = installed().find(kind, section.text("name", ""))
    options = entry.plugin.options
    hints = get_type_hints(options)
    section.allow(["name", *(option.name for option in dataclasses.fields(options))])
    given = {name: value for name, value in section.content.items() if name != "name"}
    for name, value in given.items():
        if not _matches(value, hints[name]):
            raise section.error(name, f"expected {_describe(hints[name])}, but found {shown(value)}.")
    try:
        return Choice(entry, options(**given), frozenset(given))
    except ValueError as error:
        raise section.error("", str(error)) from error


def conflict(entries: Iterable[Entry], needs: Mapping[Capability, str] | None = None) -> str | None:
    """Why these plugins cannot work together, or None. `needs` says what asks for further capabilities."""
    entries = list(entries)
    wanted = dict(needs or {})
    for entry in entries:
        wanted |= dict.fromkeys(entry.plugin.requires, f"the {entry.kind} '{entry.plugin.name}'")
    for capability, asker in wanted.items():
        if not any(capability in entry.plugin.capabilities for entry in entries):
            able = [e for e in installed().entries if capability in e.plugin.capabilities]
            lacking = [f"the {e.kind} '{e.plugin.name}'" for e in entries if able and e.kind is able[0].kind]
            names = ", ".join(entry.plugin.name for entry in able) or "none that is installed"
            return (
                f"{asker} needs the capability '{capability}', which "
                f"{lacking[0] if lacking else 'every chosen method'} lacks. These have it: {names}."
            )
    return None


def _matches(value: Any, hint: Any) -> bool:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        return any(_matches(value, option) for option in arguments)
    if origin is Literal:
        return any(value == option and type(value) is type(option) for option in arguments)
    if origin in (dict, Mapping):
        return isinstance(value, Mapping) and all(_matches(item, arguments[1]) for item in value.values())
    if origin in (list, tuple):
        return isinstance(value, list | tuple) and all(_matches(item, arguments[0]) for item in value)
    if hint in (int, float):
        return isinstance(value, Integral if hint is int else Real) and not isinstance(value, bool)
    return hint is Any or isinstance(value, origin or hint)


def _describe(hint: Any) -> str:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        return " or ".join(_describe(option) for option in arguments if option is not NoneType)
    if origin is Literal:
        return "one of " + ", ".join(map(repr, arguments))
    if origin in (dict, Mapping):
        return f"a table in which each value is {_describe(arguments[1])}"
    if origin in (list, tuple):
        return f"a list in which each item is {_describe(arguments[0])}"
    return _DESCRIPTIONS.get(hint, str(hint))
