"""The built-in cases. They lie apart from the built-in problems, which `fit` and `bench` go through."""

import os
from pathlib import Path

from fieldfit.errors import InputError, suggest
from fieldfit.section import shown


def built_in_cases() -> dict[str, Path]:
    return {file.stem: file for file in sorted((Path(__file__).parent / "cases").glob("*.toml"))}


def locate_case(name: str | os.PathLike[str]) -> Path:
    """The file with this path, or else the built-in case of this name."""
    if os.path.isfile(name):  # noqa: PTH113  (it raises nothing)
        return Path(name)
    if str(name) not in (known := built_in_cases()):
        raise InputError(f"there is no file or built-in case {shown(str(name))}. {suggest(str(name), known)}")
    return known[str(name)]
