"""The four interfaces and the values that cross them: all that a plugin imports, beside the registry.

Of the modules in this folder, only `compiled` and `symbolic` are public.
"""

from typing import TYPE_CHECKING

from fieldfit._lazy import lazy_exports

if TYPE_CHECKING:
    from fieldfit.core import compiled, symbolic
    from fieldfit.core.discretizer import Block, Discretization, Discretizer, Output, unknowns_at
    from fieldfit.core.integrator import Integrator, Task, Trajectory
    from fieldfit.core.linear_model import LinearModel, Step
    from fieldfit.core.loss import Loss
    from fieldfit.core.products import Products
    from fieldfit.core.sensitivity import ProductProvider, SensitivityProvider
    from fieldfit.core.solver import Point, Solution, Solver, SolverProblem, Stop, norm
    from fieldfit.core.values import Array, Failure
    from fieldfit.errors import InputError
    from fieldfit.lines.assemble import assemble
    from fieldfit.lines.grid import Patch, Place, Site, make_patches
    from fieldfit.lines.scheme import Scheme
    from fieldfit.lines.stencils import stencil_matrix
    from fieldfit.model.model import Model
    from fieldfit.simulation.linearized import Linearized, Piece, Readings
    from fieldfit.simulation.simulation import Prediction, Simulation
    from fieldfit.simulation.system import System
    from fieldfit.simulation.variational import VariationalSystem
    from fieldfit.symbolic.expression import Expr
    from fieldfit.symbolic.linear import Matrix

__all__ = [
    "Array",
    "Block",
    "Discretization",
    "Discretizer",
    "Expr",
    "Failure",
    "InputError",
    "Integrator",
    "LinearModel",
    "Linearized",
    "Loss",
    "Matrix",
    "Model",
    "Output",
    "Patch",
    "Piece",
    "Place",
    "Point",
    "Prediction",
    "ProductProvider",
    "Products",
    "Readings",
    "Scheme",
    "SensitivityProvider",
    "Simulation",
    "Site",
    "Solution",
    "Solver",
    "SolverProblem",
    "Step",
    "Stop",
    "System",
    "Task",
    "Trajectory",
    "VariationalSystem",
    "assemble",
    "compiled",
    "make_patches",
    "norm",
    "stencil_matrix",
    "symbolic",
    "unknowns_at",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "fieldfit.core.linear_model": ["LinearModel", "Step"],
        "fieldfit.core.loss": ["Loss"],
        "fieldfit.core.solver": ["Point", "Solution", "Solver", "SolverProblem", "Stop", "norm"],
        "fieldfit.core.values": ["Array", "Failure"],
        "fieldfit.core.discretizer": ["Block", "Discretization", "Discretizer", "Output", "unknowns_at"],
        "fieldfit.core.integrator": ["Integrator", "Task", "Trajectory"],
        "fieldfit.core.products": ["Products"],
        "fieldfit.simulation.linearized": ["Linearized", "Piece", "Readings"],
        "fieldfit.core.sensitivity": ["ProductProvider", "SensitivityProvider"],
        "fieldfit.errors": ["InputError"],
        "fieldfit.lines.assemble": ["assemble"],
        "fieldfit.lines.grid": ["Patch", "Place", "Site", "make_patches"],
        "fieldfit.lines.scheme": ["Scheme"],
        "fieldfit.lines.stencils": ["stencil_matrix"],
        "fieldfit.model.model": ["Model"],
        "fieldfit.simulation.simulation": ["Prediction", "Simulation"],
        "fieldfit.simulation.system": ["System"],
        "fieldfit.simulation.variational": ["VariationalSystem"],
        "fieldfit.symbolic.expression": ["Expr"],
        "fieldfit.symbolic.linear": ["Matrix"],
    },
    modules=["compiled", "symbolic"],
)


def __dir__() -> list[str]:
    return __all__
