"""Typed access to one table of a TOML file, with errors that name the key."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from fieldfit.base.errors import InputError, suggest

T = TypeVar("T")


@dataclass(frozen=True)
class Section:
    """A table at the dotted key `path` of `file`. Getters return their default for an absent key."""

    content: Mapping[str, Any] = field(default_factory=dict)
    path: str = ""
    file: Path | None = None

    def __contains__(self, name: str) -> bool:
        return name in self.content

    def __iter__(self) -> Iterator[str]:
        return iter(self.content)

    def __len__(self) -> int:
        return len(self.content)

    @property
    def folder(self) -> Path:
        """Where the relative paths in the file begin."""
        return self.file.parent if self.file else Path()

    def key(self, name: str = "") -> str:
        return ".".join(part for part in (self.path, name) if part)

    def error(self, name: str, message: str) -> InputError:
        return InputError(message, self.key(name), self.file)

    def allow(self, names: Iterable[str]) -> None:
        """Refuse every key but these."""
        allowed = set(names)
        for name in self.content:
            if name not in allowed:
                raise self.error(str(name), f"unknown key. {suggest(str(name), allowed)}")

    def require(self, name: str, example: str) -> Any:
        if name not in self.content:
            raise self.error(name, f"this key is missing. Add it, as in {name} = {example}.")
        return self.content[name]

    def section(self, name: str) -> "Section":
        return Section(self._typed(name, Mapping, "a table of keys", {}), self.key(name), self.file)

    def text(self, name: str, default: T) -> str | T:
        value: str | T = self._typed(name, str, "text in quotes", default)
        return value

    def location(self, name: str, example: str) -> Path:
        """The file that a required key names."""
        value = self.require(name, example)
        return self.folder / (value if isinstance(value, PathLike) else self.text(name, ""))

    def flag(self, name: str, default: bool) -> bool:
        return bool(self._typed(name, bool, "true or false", default))

    def integer(self, name: str, default: T) -> int | T:
        return int(self._typed(name, Integral, "a whole number", default)) if name in self else default

    def number(self, name: str, default: T, *, infinite: bool = False) -> float | T:
        return self._number(name, self.content[name], infinite) if name in self else default

    def positive(self, name: str, default: T) -> float | T:
        if name in self and self.number(name, 0.0) <= 0:
            raise self.error(name, f"expected a number above 0, but found {shown(self.content[name])}.")
        return self.number(name, default)

    def numbers(self, name: str) -> list[float]:
        return [self._number(name, value, False) for value in self.items(name)]

    def times(self, name: str) -> list[float]:
        """Numbers, of which `inf` is the steady state."""
        return [self._number(name, v, isinstance(v, float) and v > 0) for v in self.items(name)]

    def items(self, name: str) -> Sequence[Any]:
        value = self.content.get(name, [])
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, Mapping) and not self.path:
            raise self.error(name, f"this is a list of tables. Begin each with [[{name}]], in two brackets.")
        if not isinstance(value, list | tuple):
            raise self.error(name, f"expected a list in square brackets, but found {shown(value)}.")
        return value

    def choice(self, name: str, choices: Sequence[str]) -> str:
        """One of `choices`; the first is the default."""
        value = self.text(name, choices[0])
        if value not in choices:
            raise self.error(name, f"{shown(value)} is not allowed here. {suggest(value, choices)}")
        return value

    def _typed(self, name: str, kind: type, expected: str, default: Any) -> Any:
        if name not in self.content:
            return default
        value = self.content[name]
        if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
            raise self.error(name, f"expected {expected}, but found {shown(value)}.")
        return value

    def _number(self, name: str, value: Any, infinite: bool) -> float:
        if isinstance(value, bool) or not isinstance(value, Real):
            raise self.error(name, f"expected a number without quotes, but found {shown(value)}.")
        try:
            number = float(value)
        except OverflowError:
            number = math.nan
        if math.isnan(number) or (math.isinf(number) and not infinite):
            raise self.error(name, f"expected a finite number, but found {shown(value)}.")
        return number


def shown(value: object) -> str:
    """A user's value, cut short enough to quote in a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
