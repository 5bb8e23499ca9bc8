"""Other people's measurements and reference values, read in place. They are not part of the project."""

import os
from pathlib import Path

import pytest

# FIELDFIT_REFERENCE names their folder. Without it, the folders beside the checkout are tried.
NAMED = os.environ.get("FIELDFIT_REFERENCE")
FOLDERS = [Path(NAMED)] if NAMED else sorted(Path(__file__).resolve().parents[2].glob("*/"))


def reference_file(name):
    """The path of a reference file such as `data/nist/Misra1a.dat`. Skips the test if it is absent."""
    path = next((folder / name for folder in FOLDERS if os.access(folder / name, os.R_OK)), None)
    if path is None:
        pytest.skip(f"{name} is not in the folder FIELDFIT_REFERENCE")
    return path
