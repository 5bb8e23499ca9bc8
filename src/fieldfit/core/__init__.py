"""The face for plugins: all that one imports, beside the registry.

The four interfaces are in `discretizer`, `integrator`, `sensitivity` and `solver`. The values that cross them
are defined where they are made, and exported here. Import both from this package: of its modules, only
`compiled` and `symbolic` are public.
"""

from typing import TYPE_CHECKING

from fieldfit.base.lazy import lazy_exports

if TYPE_CHECKING:
    from fieldfit.base.arrays import Array
    from fieldfit.base.errors import InputError
    from fieldfit.base.failure import Failure
    from fieldfit.base.findings import CodedWarning
    from fieldfit.core import compiled, symbolic
    from fieldfit.core.discretizer import Discretizer
    from fieldfit.core.integrator import Integrator
    from fieldfit.core.sensitivity import ProductProvider, SensitivityProvider
    from fieldfit.core.solver import Solver, SolverProblem
    from fieldfit.discretization.assemble import assemble
    from fieldfit.discretization.discretizer import Block, Discretization, Output, unknowns_at
    from fieldfit.discretization.grid import Patch, Place, Site, make_patches
    from fieldfit.discretization.scheme import Scheme
    from fieldfit.discretization.stencils import stencil_matrix
    from fieldfit.model.model import Model
    from fieldfit.optimize.algebra import norm
    from fieldfit.optimize.linear_model import LinearModel, Step
    from fieldfit.optimize.loss import Loss
    from fieldfit.optimize.point import Point, Solution, Stop
    from fieldfit.optimize.products import Products
    from fieldfit.simulation.integrator import Task, Trajectory
    from fieldfit.simulation.linearized import Linearized, Piece, Readings
    from fieldfit.simulation.prediction import Prediction
    from fieldfit.simulation.simulation import Simulation
    from fieldfit.simulation.system import System
    from fieldfit.simulation.variational import VariationalSystem
    from fieldfit.symbolic.expression import Expr
    from fieldfit.symbolic.linear import Matrix

__all__ = [
    "Array",
    "Block",
    "CodedWarning",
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
        "fieldfit.base.findings": ["CodedWarning"],
        "fieldfit.base.arrays": ["Array"],
        "fieldfit.base.errors": ["InputError"],
        "fieldfit.base.failure": ["Failure"],
        "fieldfit.core.discretizer": ["Discretizer"],
        "fieldfit.core.integrator": ["Integrator"],
        "fieldfit.core.sensitivity": ["ProductProvider", "SensitivityProvider"],
        "fieldfit.core.solver": ["Solver", "SolverProblem"],
        "fieldfit.discretization.assemble": ["assemble"],
        "fieldfit.discretization.discretizer": ["Block", "Discretization", "Output", "unknowns_at"],
        "fieldfit.discretization.grid": ["Patch", "Place", "Site", "make_patches"],
        "fieldfit.discretization.scheme": ["Scheme"],
        "fieldfit.discretization.stencils": ["stencil_matrix"],
        "fieldfit.model.model": ["Model"],
        "fieldfit.optimize.algebra": ["norm"],
        "fieldfit.optimize.linear_model": ["LinearModel", "Step"],
        "fieldfit.optimize.loss": ["Loss"],
        "fieldfit.optimize.point": ["Point", "Solution", "Stop"],
        "fieldfit.optimize.products": ["Products"],
        "fieldfit.simulation.integrator": ["Task", "Trajectory"],
        "fieldfit.simulation.linearized": ["Linearized", "Piece", "Readings"],
        "fieldfit.simulation.simulation": ["Simulation"],
        "fieldfit.simulation.prediction": ["Prediction"],
        "fieldfit.simulation.system": ["System"],
        "fieldfit.simulation.variational": ["VariationalSystem"],
        "fieldfit.symbolic.expression": ["Expr"],
        "fieldfit.symbolic.linear": ["Matrix"],
    },
    modules=["compiled", "symbolic"],
)


def __dir__() -> list[str]:
    return __all__
