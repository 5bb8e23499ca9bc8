"""`python -m fieldfit`."""

import sys

from fieldfit.cli import main

if __name__ == "__main__":
    sys.exit(main())
