"""Writing files: a crash leaves the old one or the new one, and a spreadsheet obeys nothing in them."""

import csv
import json
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from fieldfit.base.errors import InputError
from fieldfit.data import limits
from fieldfit.data.files import decode, read_bytes

_FORMULA_MARKS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


@contextmanager
def atomic(path: Path) -> Iterator[TextIO]:
    """A stream whose content replaces `path` once the block ends well. Missing folders are made."""
    draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("x", encoding="utf-8", errors="backslashreplace", newline="") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"the file cannot be written ({error.strerror or error}). Check the folder, its permissions and "
            "the free space, and close any program that locks the file.",
            file=path,
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic(path) as stream:
        stream.write(text)


def write_bytes(path: Path, content: bytes) -> None:
    with atomic(path) as stream:
        stream.buffer.write(content)


def write_json(path: Path, content: Any) -> None:
    """Strict JSON: `content` must hold no NaN."""
    write_text(path, json.dumps(content, allow_nan=False, indent=1) + "\n")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Numbers keep all their digits, and None and NaN are empty cells."""
    with atomic(path) as stream:
        writer = csv.writer(stream)
        writer.writerow(map(cell, header))
        writer.writerows(map(cell, row) for row in rows)


def time_cell(t: float) -> float | str:
    """The steady state is written as the readers of data take it."""
    return "inf" if t == math.inf else t


def cell(value: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str) and (value.lstrip().startswith(_FORMULA_MARKS) or value[:1] in ("\t", "\r")):
        return f"'{value}"
    return value


def read_json(path: Path, version: int, remedy: str) -> dict[str, Any]:
    """A saved document of the format `version`, even if an editor has saved it again."""
    text = decode(read_bytes(path, limits.DATA_BYTES), path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid JSON ({error}). {remedy}", file=path) from None
    if not isinstance(content, dict) or content.get("format") != version:
        raise InputError(f"this version reads format {version} only. {remedy}", "format", path)
    return content
