"""The four interfaces and the values that cross them: all that a plugin imports, beside the registry."""

from typing import TYPE_CHECKING

from fieldfit._lazy import lazy_exports

if TYPE_CHECKING:
    from fieldfit.core.linear_model import LinearModel as LinearModel
    from fieldfit.core.linear_model import Step as Step
    from fieldfit.core.solver import Point as Point
    from fieldfit.core.solver import Solution as Solution
    from fieldfit.core.solver import Solver as Solver
    from fieldfit.core.solver import SolverProblem as SolverProblem
    from fieldfit.core.solver import Stop as Stop
    from fieldfit.core.solver import norm as norm
    from fieldfit.core.values import Array as Array
    from fieldfit.core.values import Failure as Failure

__getattr__ = lazy_exports(
    __name__,
    {
        "fieldfit.core.linear_model": ["LinearModel", "Step"],
        "fieldfit.core.solver": ["Point", "Solution", "Solver", "SolverProblem", "Stop", "norm"],
        "fieldfit.core.values": ["Array", "Failure"],
    },
)
