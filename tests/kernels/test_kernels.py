"""The compiled path against the plain evaluator, NumPy and dense linear algebra."""

import llvmlite.binding as llvm
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from fieldfit.core import unknowns_at
from fieldfit.kernels.codegen import assembler
from fieldfit.kernels.codegen.pointwise import write_kernel
from fieldfit.kernels.codegen.program import Program
from fieldfit.kernels.runtime.compiled_system import CompiledSystem
from fieldfit.kernels.runtime.outputs import Outputs
from fieldfit.simulation.system import System
from fieldfit.symbolic.calculus import time_derivative
from fieldfit.symbolic.evaluate import evaluate
from fieldfit.symbolic.expression import TIME, call, constant, node, where
from fieldfit.symbolic.linear import apply
from fieldfit.symbolic.operations import FUNCTIONS
from fieldfit.symbolic.piecewise import Piecewise

SPECIAL = [
    0.0,
    -0.0,
    1.0,
    -1.0,
    2.0,
    -2.0,
    3.0,
    0.5,
    -0.5,
    5e-324,
    1e-310,
    1e308,
    709.7,
    710,
    -745,
    -746,
    np.inf,
    -np.inf,
    np.nan,
]


def compiled(op, *arrays):
    n = len(arrays[0])
    e = call(op, *(unknowns_at(i * n + np.arange(n)) for i in range(len(arrays))))
    outputs = Outputs([(e, np.arange(n))], n * len(arrays), [])
    outputs.prepare({})
    return outputs.values(np.zeros(1), 0.0, np.concatenate(arrays)[None])[0]


def ulps(computed, exact):
    return float(np.max(np.abs(computed - exact) / np.spacing(np.abs(exact).astype(float))))


def test_vector_exp_and_log_are_good_to_an_ulp_and_a_half():
    random = np.random.default_rng(0)
    x = np.concatenate([random.uniform(-708, 709, 50_000), random.normal(size=50_000)])
    assert ulps(compiled("exp", x), np.exp(x.astype(np.longdouble))) < 1.5
    x = np.concatenate([np.exp(x), 1 + 1e-3 * x[50_000:], [5e-324, 1e-310]])
    assert ulps(compiled("log", x), np.log(x.astype(np.longdouble))) < 1.5


def test_the_error_of_vector_pow_grows_with_its_exponent():
    random = np.random.default_rng(1)
    x, y = np.exp(random.uniform(-20, 20, 50_000)), random.uniform(-5, 5, 50_000)
    exact = x.astype(np.longdouble) ** y
    errors = np.abs(compiled("pow", x, y) - exact) / np.spacing(exact.astype(float))
    assert (errors < 1.5 + 3 * np.abs(y * np.log(x))).all()


@pytest.mark.parametrize("op", FUNCTIONS)
def test_special_values_come_out_as_in_numpy(op):
    x = np.array(SPECIAL)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(op, x), FUNCTIONS[op](x), rtol=1e-15, atol=5e-324)


@pytest.mark.parametrize(("op", "plain"), [("pow", np.power), ("min", np.minimum), ("max", np.maximum)])
def test_special_pairs_come_out_as_in_numpy(op, plain):
    x, y = (grid.ravel() for grid in np.meshgrid(SPECIAL, SPECIAL))
    with np.errstate(all="ignore"):
        computed, exact = compiled(op, x, y), plain(x, y)
    # The sign of a power of -0 is dropped, and so are the conventions for a negative base with infinities.
    usual = ~(np.signbit(x) & ((x == 0) | np.isinf(x) | np.isinf(y))) | (op != "pow")
    np.testing.assert_allclose(computed[usual], exact[usual], rtol=3e-13, atol=2e-323)


def test_a_kernel_uses_the_widest_registers_and_calls_no_library():
    u = unknowns_at(np.arange(100))
    lanes = assembler.vector_lanes()
    module = llvm.parse_assembly(write_kernel([call("exp", u) + u**1.3], {u}, lanes).module)
    code = assembler._target_machine().emit_assembly(module)
    assert {16: "%zmm", 8: "%ymm", 4: ""}[lanes] in code
    assert "exp" not in code.replace("expand", "")
    assert "pow" not in code


N = 21
U, V, W = unknowns_at(np.arange(0, 2 * N, 2)), unknowns_at(np.arange(1, 2 * N, 2)), unknowns_at([2 * N])
MATRICES = [
    sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(N, N), format="csr"),
    sparse.random_array((N, N), density=0.15, rng=0, format="csr"),
    sparse.csr_array(np.linspace(0, 0.1, N)[None]),
]
TABLE = Piecewise.through(np.array([-1.0, 0.1, 0.7, 2.0]), np.array([0.0, 1.0, 3.0, 2.0]), "pchip")
LEAVES = [
    U,
    V,
    W,
    TIME,
    node("input", value="p"),
    node("input", value="c"),
    constant(1.7),
    constant(np.linspace(1, 2, N)),
]


def positive(e):
    return 0.5 + e * e / (1 + e * e)


def grown(children):
    bounded = st.builds(
        lambda op, e: call(op, positive(e) / 2 + (op == "acosh")),
        st.sampled_from(sorted(FUNCTIONS)),
        children,
    )
    return st.one_of(
        bounded,
        st.builds(call, st.sampled_from(["add", "sub", "mul"]), children, children),
        st.builds(
            lambda op, a, b: call(op, positive(a), b if op == "pow" else positive(b) + 0.01),
            st.sampled_from(["truediv", "pow", "min", "max", "atan2"]),
            children,
            bounded,
        ),
        st.builds(lambda a, b: where(call("lt", U, 0.123), a, b), children, children),
        st.builds(apply, st.sampled_from(MATRICES), children),
        st.builds(TABLE.of, children),
    )


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.recursive(st.sampled_from(LEAVES), grown, max_leaves=12))
def test_any_program_agrees_with_the_plain_evaluator(e):
    def plain(x):
        return np.broadcast_to(evaluate(e, {"p": x[-2], "c": 0.8}, x[-1], x[:-2]), N)

    x = np.random.default_rng(2).normal(size=2 * N + 3)
    outputs = Outputs([(e, np.arange(N))], 2 * N + 1, ["p"])
    outputs.prepare({"p": x[-2], "c": 0.8})
    unit = np.eye(len(x))
    values, derivatives = outputs.tangents(x[-1:], 0.0, x[None, :-2], unit[None, :-2], unit[-2:-1], unit[-1])
    assert values[0] == pytest.approx(plain(x), rel=1e-11, abs=1e-11)
    assert outputs.values(x[-1:], 0.0, x[None, :-2])[0] == pytest.approx(plain(x), rel=1e-11, abs=1e-11)
    differences = np.column_stack([(plain(x + 1e-6 * d) - plain(x - 1e-6 * d)) / 2e-6 for d in unit])
    assert derivatives[0] == pytest.approx(differences, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    ("lower", "upper", "border"), [(0, 0, 0), (1, 1, 0), (3, 2, 2), (0, 2, 1), (14, 13, 3), (0, 0, 30)]
)
@pytest.mark.parametrize("diagonal", ["dominant", "zero"])
@pytest.mark.parametrize("columns", [1, 3, 70])
def test_bordered_band_solutions_equal_dense_ones(lower, upper, border, diagonal, columns):
    n, random = 30, np.random.default_rng(3)
    i, j = np.indices((n, n))
    jacobian = random.normal(size=(n, n)) * (
        ((i - j <= lower) & (j - i <= upper)) | (np.maximum(i, j) >= n - border)
    )
    needs_pivots = diagonal == "zero" and min(lower, upper) > 0
    jacobian[np.diag_indices(n)] = 0 if needs_pivots else 20
    mass = np.diag(np.arange(n) % 2 * 1.0)
    y = unknowns_at(np.arange(n))
    residual = apply(sparse.csr_array(jacobian), y) + apply(sparse.csr_array(mass), time_derivative(y))
    program = Program([(residual, np.arange(n))], n, [])
    machine = CompiledSystem(program, border)
    machine.matrix.specialize(machine.jacobian, machine.mass, program.zero)
    machine.matrix.expect(columns)
    machine.set_inputs({})
    system, b = System(machine, str), random.normal(size=(n, columns))
    system.linearize(0, np.zeros(n), np.zeros(n))
    assert system.factor(2.5)
    assert system.solve(b) == pytest.approx(np.linalg.solve(jacobian + 2.5 * mass, b), rel=1e-7, abs=1e-9)
    assert machine.matrix.record.unpivoted == (not needs_pivots and lower < 14 and border < n)
