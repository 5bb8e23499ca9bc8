"""Other people's measurements and reference values, read in place. They are not part of the project."""

import os
from pathlib import Path

import pytest

FOLDER = Path(os.environ.get("FIELDFIT_REFERENCE", Path(__file__).resolve().parents[2] / "shared"))


def reference_file(name):
    """The path of a reference file such as `data/nist/Misra1a.dat`. Skips the test if it is absent."""
    path = FOLDER / name
    if not path.exists():
        pytest.skip(f"{name} is not in the folder FIELDFIT_REFERENCE")
    return path
