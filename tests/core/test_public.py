"""What is public stays supported, so it is written down here, and the built-in plugins make do with it."""

import ast
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import pytest

import fieldfit

ROOT = Path(__file__).parents[2]
PUBLIC = {
    "fieldfit": """
        ComputationError Design FieldfitError Finding InputError Problem Result Simulated compare
        design_experiment fit least_squares load load_result profile simulate""",
    "fieldfit.core": """
        Array Block CodedWarning Discretization Discretizer Expr Failure InputError Integrator
        LinearModel Linearized Loss Matrix Model Output Patch Piece Place Point Prediction ProductProvider
        Products Readings Scheme SensitivityProvider Simulation Site Solution Solver SolverProblem Step Stop
        System Task Trajectory VariationalSystem assemble compiled make_patches norm stencil_matrix symbolic
        unknowns_at""",
    "fieldfit.core.compiled": """
        add_forcing add_jacobian_times add_mass_times add_time_derivative bandwidth constrained controlled
        scales
        factor factor_complex inner jit lean linearize reduction residual slope slope_and_sensitivities
        solve solve_complex word""",
    "fieldfit.core.symbolic": """
        ONE ZERO Closure along apply call coefficient combine components constant expanded gradient in_region
        is_affine local_parts names node outermost rewrite scaled selection solved_slopes substitute tangent
        total weighted where with_slopes without_slopes""",
    "fieldfit.identify": "Candidate Identification identify",
    "fieldfit.registry": "Capability Plugin hookimpl",
    "fieldfit.testing": "DiscretizerSuite IntegratorSuite SensitivitySuite SolverSuite",
}


@pytest.mark.parametrize("name", PUBLIC)
def test_no_public_name_is_lost(name):
    module = import_module(name)
    for each in {*PUBLIC[name].split(), *module.__all__}:
        assert each in module.__all__ and each in dir(module) and getattr(module, each) is not None


def used_names(file):
    """Each module of fieldfit that a file uses, with a name that it takes from it."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module in PUBLIC:
            yield from ((node.module, alias.name) for alias in node.names)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in ("compiled", "symbolic"):
            yield f"fieldfit.core.{node.value.id}", node.attr


@pytest.mark.parametrize("folder", [Path(fieldfit.__file__).parent / "plugins", ROOT / "examples" / "src"])
def test_plugins_use_only_public_names(folder):
    used = {pair for file in folder.rglob("*.py") for pair in used_names(file)}
    assert used and not {(module, name) for module, name in used if name not in PUBLIC[module].split()}


def test_the_version_is_the_installed_one_and_the_cited_one():
    assert fieldfit.__version__ == version("fieldfit")
    assert f"version: {fieldfit.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_core_stays_small():
    files = (Path(fieldfit.__file__).parent / "core").glob("*.py")
    assert sum(len(file.read_text(encoding="utf-8").splitlines()) for file in files) < 800
