"""A tank that cools at the rate k, and at a fifth of that below a threshold."""

import numpy as np
import pytest

import fieldfit

TIMES = np.linspace(0.1, 3, 30)
NOISE = 1e-3 * np.random.default_rng(0).standard_normal(len(TIMES))
STEPS = np.linspace(-1, 2, 151)  # too many to be located one by one
LONG = {
    "x": STEPS.round(9).tolist(),
    "y": (np.where(STEPS < 0.499, 0.2, 1) + 1e-9 * STEPS).tolist(),
    "kind": "step",
}


def fit(rate, exact, **options):
    problem = fieldfit.Problem(
        parameters={"k": 1.02},
        states={"u": {"equation": f"dt(u) = {rate}", "initial": 1}},
        observables={"u": "u"},
        tables={"factor": {"x": [-9, 0.5], "y": [0.2, 1], "kind": "step"}, "long": LONG},
        data={"t": TIMES, "u": exact + NOISE},
    )
    result = fieldfit.fit(problem, **options)
    return result, [warning for warning in result.warnings if "derivatives are wrong" in warning]


SLOWED = np.where(TIMES < 0.5, 1 - TIMES, 0.5 - 0.2 * (TIMES - 0.5))


@pytest.mark.parametrize(
    "rate", ["-k*where(u > 0.5, 1, 0.2)", "-k*(0.6 + 0.4*sign(u - 0.5))", "-k*factor(u)"]
)
def test_a_located_jump_gives_the_true_standard_error(rate):
    assert_true_error(*fit(rate, SLOWED))


def assert_true_error(result, warnings):
    slope = np.where(TIMES < 0.5, TIMES, 0.2 * TIMES)
    assert not warnings
    assert result.parameters["k"].std_error == pytest.approx(NOISE.std() / np.linalg.norm(slope), rel=0.1)


def test_any_other_jump_is_reported_and_the_remedy_works():
    _, [warning] = fit("-k*long(u)", SLOWED)
    assert "states.u.equation" in warning and "finite-difference" in warning
    assert_true_error(*fit("-k*long(u)", SLOWED, sensitivity="finite-difference"))


def test_it_is_reported_by_simulate_beside_a_far_larger_observable():
    problem = fieldfit.Problem(
        parameters={"k": 1},
        states={"u": {"equation": "dt(u) = -k*long(u)", "initial": 1}},
        observables={"u": "u", "large": "1e9*k*t"},
        tables={"long": LONG},
    )
    assert [each.code for each in fieldfit.simulate(problem, [2], sensitivities=True).findings] == [
        "wrong-derivatives"
    ]


def test_a_condition_without_a_jump_passes():
    exact = np.where(TIMES < 0.5, 1 - TIMES, 0.5 * np.exp(1 - 2 * TIMES))
    result, warnings = fit("-k*where(u > 0.5, 1, 2*u)", exact)
    assert result.converged and not warnings


def test_the_check_can_be_switched_off():
    assert not fit("-k*long(u)", SLOWED, numerical_error=False)[1]
