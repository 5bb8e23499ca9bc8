"""The `fieldfit` program, also run as `python -m fieldfit`."""

import gc
import sys

from fieldfit.cli import main


def run() -> int:
    # Imports make many objects and no garbage. Searching them for it takes a third of a short run.
    gc.set_threshold(500_000)
    status = main()
    gc.freeze()
    return status


if __name__ == "__main__":
    sys.exit(run())
