"""Conformance suites for plugin authors. Subclass one in a pytest file and name your plugin:

class TestMine(SolverSuite):
    plugin = "mine"
"""

import pytest

pytest.register_assert_rewrite("fieldfit.testing.solvers")

from fieldfit.testing.solvers import SolverSuite  # noqa: E402

__all__ = ["SolverSuite"]
