"""The elements and time steps against closed forms, and their derivatives against each other."""

import numpy as np
import pytest
from scipy import sparse

from fieldfit.identify.correction import AllSteps
from fieldfit.identify.elements import Elements
from fieldfit.identify.experiment import Experiment
from fieldfit.identify.incremental import OneStep
from fieldfit.identify.krylov import StepSolver
from fieldfit.identify.run import load_case

# u = exp(s - t) with s = x + y + z solves ρ (∂u/∂t + w·∇u) = ∇·(a ∇u) + source, for a = 1 + x + u/10.
EXACT = "exp(s - t)"


def experiment(dimension, points, steps, theta=0.5, law="p + q*x + r*u", substeps=1):
    names = "xyz"[:dimension]
    places = np.random.default_rng(1).random((40, dimension))
    times = np.linspace(0, 0.5, steps + 1)[1:]
    case = {
        "definitions": {"s": "+".join(names), "e": EXACT, "a": "1 + x + e/10"},
        "domain": {**{name: [0, 1] for name in names}, "points": points},
        "transport": {
            "molecular": 0.25,
            "density": "2 + x",
            "velocity": ["1 + t", *["x"] * (dimension - 1)],
            "source": f"(2 + x)*(t + {dimension - 1}*x)*e - e - {dimension}*(a*e + e^2/10)",
            "initial": "e",
        },
        "boundary": {"x_min": {"value": "e"}, "x_max": {"gradient": "e"}}
        | ({"y_max": {"flux": "a*e + (3 + t)*(e - u)"}, "y_min": {"flux": "-a*e"}} if dimension > 1 else {})
        | ({"other": {"gradient": "where(z > 0.5, e, -e)"}} if dimension > 2 else {}),
        "parameters": {"p": 0.75, "q": 1, "r": 0.1},
        "laws": {"law": law},
        "data": {"noise": 0},
        "method": {"theta": theta, "rtol": 1e-13},
    }
    case = load_case(case, {"t": times, "points": places, "u": np.exp(places.sum(axis=1) - times[:, None])})
    return Experiment(case, case.data, Elements(case.domain, case.physics), substeps)


def predicted(setup, derivatives=False, **values):
    return setup.predicted(setup.case.laws[0], {"p": 0.75, "q": 1, "r": 0.1} | values, derivatives)


def error(setup):
    """At the nodes, after the last step."""
    *_, (state,) = setup.transport.under_law(setup.case.laws[0], {"p": 0.75, "q": 1, "r": 0.1})
    exact = np.exp(setup.elements.points.sum(axis=1) - 0.5)
    return np.average((state - exact) ** 2, weights=setup.elements.volumes) ** 0.5


@pytest.mark.parametrize(("dimension", "cells", "bound"), [(1, 16, 1e-3), (2, 8, 1e-2), (3, 6, 3e-2)])
def test_the_error_is_of_second_order(dimension, cells, bound):
    coarse, fine = (error(experiment(dimension, n + 1, n)) for n in (cells, 2 * cells))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.15)
    assert fine < bound


def test_implicit_euler_is_of_first_order():
    coarse, fine = (error(experiment(1, 401, steps, theta=1)) for steps in (16, 32))
    assert np.log2(coarse / fine) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("theta", [0.5, 1])
def test_the_estimated_errors_add_up_to_the_true_one(theta):
    setup = experiment(1, 21, 5, theta, law="p + q*x + r*e", substeps=2)
    true = predicted(setup)[0] - setup.measured.ravel()
    estimated = setup.discretization_errors(setup.case.laws[0], {"p": 0.75, "q": 1, "r": 0.1}).sum(axis=0)
    assert np.linalg.norm(estimated - true) < 0.25 * np.linalg.norm(true)


@pytest.mark.parametrize("law", ["p + q*x*t + exp(r*x)", "p + q*x + r*u^2"])
def test_a_laws_sensitivities_match_central_differences(law):
    setup = experiment(2, 5, 4, theta=0.7, law=law, substeps=2)
    for row, (name, value) in zip(
        predicted(setup, True)[1:], {"p": 0.75, "q": 1, "r": 0.1}.items(), strict=True
    ):
        above, below = (predicted(setup, **{name: value + h})[0] for h in (1e-5, -1e-5))
        assert np.linalg.norm(row - (above - below) / 2e-5) < 1e-6 * np.linalg.norm(row)


@pytest.fixture(
    params=[(kind, *rest) for kind in ("all", "one") for rest in ((1, 1), (2, 0.5), (3, 0.7))], ids=str
)
def linearization(request):
    """A function of the coefficient, a coefficient, and a rough direction."""
    kind, dimension, theta = request.param
    setup, random = experiment(dimension, 7, 5, theta), np.random.default_rng(2)
    a, direction = (
        1 + random.random((5, setup.elements.size)),
        random.standard_normal((5, setup.elements.size)),
    )
    levels = 0.1 + random.random((5, 1))
    if kind == "all":
        return lambda a: AllSteps(setup, levels, a), a, direction
    return lambda a: OneStep(setup, 2, setup.transport.initial, levels[2], a), a[2], direction[2]


def test_the_adjoint_passes_the_dot_product_test(linearization):
    linearize, a, direction = linearization
    at = linearize(a)
    weights = np.random.default_rng(3).standard_normal(at.residual.shape)
    forward, backward = np.vdot(at.product(direction), weights), np.vdot(direction, at.transposed(weights))
    assert abs(forward / backward - 1) < 1e-10


def test_the_gradient_passes_the_taylor_test(linearization):
    linearize, a, direction = linearization
    at = linearize(a)
    slope = -2 * np.vdot(at.transposed(at.residual), direction)
    sizes = 1e-3 / 2 ** np.arange(4)
    left = [(linearize(a + h * direction).residual ** 2 - at.residual**2).sum() - h * slope for h in sizes]
    assert -np.diff(np.log2(np.abs(left))) == pytest.approx(2, abs=0.05)


def test_a_matrix_without_an_incomplete_factorization_is_solved_all_the_same():
    matrix = sparse.csr_array(([0.0, 1, 1, 0, 2], [0, 1, 0, 1, 2], [0, 2, 4, 5]))
    assert StepSolver(matrix, 1e-9).solve(np.array([1.0, 2, 3]), np.zeros(3)) == pytest.approx([2, 1, 1.5])
