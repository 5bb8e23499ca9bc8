"""Planning an experiment whose model switches."""

from pathlib import Path

import numpy as np
import pytest

import fieldfit

CASE = Path(__file__).parents[1] / "cases" / "switches" / "two_rates_design.toml"


def errors(a, b, level, times):
    """Those of a and b, where u = min(a t, level + b (t - level / a)) is measured to 0.01."""
    rows = np.array([[t, 0] if a * t < level else [b * level / a**2, t - level / a] for t in times])
    return 0.01 * np.sqrt(np.linalg.inv(rows.T @ rows).diagonal())


def test_the_promised_errors_heed_the_moving_switch():
    design = fieldfit.design_experiment(CASE)
    promised = [design.parameters[name]["std_error"]["optimum"] for name in "ab"]
    assert promised == pytest.approx(errors(1.1, 0.2, 1, [1.5, 2, 3, 4]), rel=1e-4)
    assert promised[0] == pytest.approx(0.062, abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("condition", ["u < level", "t < level/a"])
def test_a_control_moves_the_switch(condition):
    problem = fieldfit.load(CASE).changed(
        constants={"level": 0.6},
        states={"u": {"equation": f"dt(u) = where({condition}, a, b)"}},
        design={"controls": {"level": {"min": 0.2, "max": 1.5}}},
    )
    design = fieldfit.design_experiment(problem)
    promised = [design.parameters[name]["std_error"]["optimum"] for name in "ab"]
    assert promised == pytest.approx(errors(1.1, 0.2, 1.5, [1.5, 2, 3, 4]), rel=1e-3)
    assert "wrong-derivatives" not in [finding.code for finding in design.findings]


@pytest.mark.slow
def test_a_start_on_a_kink_is_not_taken_for_wrong_derivatives():
    problem = fieldfit.Problem(
        parameters={"k": 0.2, "V": 3},
        constants={"period": 8},
        states={"A": {"equation": "dt(A) = where(mod(t, period) < 0.5, 1, 0) - k*A", "initial": 0}},
        observables={"c": {"value": "A/V", "sigma": 0.01}},
        design={"controls": {"period": {"min": 4, "max": 11}}, "samples": {"c": {"times": [1, 8, 9, 16]}}},
    )
    assert fieldfit.design_experiment(problem, numerical_error=False).derivative_error < 0.01
