"""The four interfaces and the values that cross them: all that a plugin imports, beside the registry."""

from typing import TYPE_CHECKING

from fieldfit._lazy import lazy_exports

if TYPE_CHECKING:
    from fieldfit.core.discretizer import Block as Block
    from fieldfit.core.discretizer import Discretization as Discretization
    from fieldfit.core.discretizer import Discretizer as Discretizer
    from fieldfit.core.discretizer import Output as Output
    from fieldfit.core.discretizer import unknowns_at as unknowns_at
    from fieldfit.core.integrator import Integrator as Integrator
    from fieldfit.core.integrator import Task as Task
    from fieldfit.core.integrator import Trajectory as Trajectory
    from fieldfit.core.linear_model import LinearModel as LinearModel
    from fieldfit.core.linear_model import Step as Step
    from fieldfit.core.loss import Loss as Loss
    from fieldfit.core.products import Products as Products
    from fieldfit.core.sensitivity import ProductProvider as ProductProvider
    from fieldfit.core.sensitivity import SensitivityProvider as SensitivityProvider
    from fieldfit.core.solver import Point as Point
    from fieldfit.core.solver import Solution as Solution
    from fieldfit.core.solver import Solver as Solver
    from fieldfit.core.solver import SolverProblem as SolverProblem
    from fieldfit.core.solver import Stop as Stop
    from fieldfit.core.solver import norm as norm
    from fieldfit.core.values import Array as Array
    from fieldfit.core.values import Failure as Failure
    from fieldfit.errors import InputError as InputError
    from fieldfit.lines.assemble import assemble as assemble
    from fieldfit.lines.grid import Patch as Patch
    from fieldfit.lines.grid import Place as Place
    from fieldfit.lines.grid import Site as Site
    from fieldfit.lines.grid import make_patches as make_patches
    from fieldfit.lines.scheme import Scheme as Scheme
    from fieldfit.lines.stencils import stencil_matrix as stencil_matrix
    from fieldfit.model.model import Model as Model
    from fieldfit.simulation.linearized import Linearized as Linearized
    from fieldfit.simulation.linearized import Piece as Piece
    from fieldfit.simulation.linearized import Readings as Readings
    from fieldfit.simulation.simulation import Prediction as Prediction
    from fieldfit.simulation.simulation import Simulation as Simulation
    from fieldfit.simulation.system import System as System
    from fieldfit.simulation.variational import VariationalSystem as VariationalSystem
    from fieldfit.symbolic.expression import Expr as Expr
    from fieldfit.symbolic.linear import Matrix as Matrix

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
)
