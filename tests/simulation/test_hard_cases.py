"""Small problems as users of other tools pose them, with no option given. All their data are simulated."""

from pathlib import Path

import numpy as np
import pytest

import fieldfit

CASES = Path(__file__).parents[1] / "cases" / "time"
BUILT_IN = ["bdf", "radau", "sdirk", "limex", "dopri5", "dop853", "odex"]

# The times, the observable, its right values, and the relative error that the default grid leaves.
SIMULATED = {
    "melting": ([600, 1800, 3600], "s", [5.907e-3, 10.23e-3, 14.47e-3], 3e-3),  # Neumann's solution
    "latent_lumped": ([600], "H", [39000], 1e-6),
    "cooling_trap": ([1000], "th", [0.64341], 2e-5),
    "nernst": ([5, 6, 7], "ox", 1 / (1 + np.exp(np.array([-0.1, 0, 0.1]) / 0.025693)), 1e-4),
    "sweep": ([6.285], "chi", [0.4463], 1e-2),  # Randles and Ševčík
    "pulse_train": ([78000], "mean", [41000], 1e-6),
    "laser": ([0.05], "rear", [299.597], 5e-6),
    "porous": ([1, 3, 10], "u", [0.73387, 0.68271, 0.57707], 2e-4),  # Barenblatt's solution
    "subnormal": ([1], "y", [1e-310], 1e-6),
    "series_capacitor": ([1], "b", [np.exp(-0.5) / 2], 1e-5),
}
FITTED = {
    "nanomolar": {"k": 0.000998},
    "voltammogram": {"D": 1.001e-5},
    "pulse_train": {"D": 9.96e-15},
    "porous": {"n": 1.503},
    "offset": {"k": 0.4006},
}


def simulate(name, **options):
    times, observable, right, tolerance = SIMULATED[name]
    result = fieldfit.simulate(
        CASES / f"{name}.toml", times, {"k": 0.6} if name == "melting" else {}, **options
    )
    assert result.observables[observable] == pytest.approx(right, rel=tolerance, abs=0)
    return result


@pytest.mark.parametrize("name", SIMULATED)
def test_a_simulation_is_right_and_draws_no_warning(name):
    assert simulate(name).warnings == []


@pytest.mark.slow
@pytest.mark.parametrize("name", SIMULATED)
@pytest.mark.parametrize("integrator", BUILT_IN[1:])
def test_so_it_is_with_each_built_in_integrator(integrator, name):
    try:
        simulate(name, integrator=integrator, numerical_error=False)
    except fieldfit.ComputationError as error:
        assert integrator in BUILT_IN[4:] and name in ("cooling_trap", "sweep") and "stiff" in str(error)


@pytest.mark.parametrize("name", FITTED)
def test_a_fit_is_right_and_draws_no_warning(name):
    result = fieldfit.fit(CASES / f"{name}.toml")
    assert result.converged and result.warnings == []
    assert {key: result.values[key] for key in FITTED[name]} == pytest.approx(FITTED[name], rel=1e-3, abs=0)


def test_melting_leaves_the_minimum_that_its_grid_made_and_says_what_error_remains():
    result = fieldfit.fit(CASES / "melting.toml")
    k = result.parameters["k"]
    assert k.interval[0] < 0.602 < k.interval[1] and abs(k.value - 0.602) < 2 * k.numerical_error < 0.02


def test_a_jump_in_the_enthalpy_is_refused_with_a_remedy_that_works():
    problem = fieldfit.load(CASES / "melting_sharp.toml")
    with pytest.raises(fieldfit.ComputationError, match=r"fields.T.equation.*min\(1, max\(0, \(T - T0\)/w"):
        fieldfit.simulate(problem, [600])
    equation = "rho*dt(cp*T + Lh*min(1, max(0, (T - T0)/w))) = k*dx(dx(T))"
    changes = {
        "fields": {"T": {"equation": equation}},
        "observables": {"s": "integral(min(1, max(0, (T - T0)/w)))"},
    }
    result = fieldfit.simulate(problem.changed(**changes), [3600], {"w": 0.01}, numerical_error=False)
    assert result.observables["s"] == pytest.approx([14.47e-3], rel=3e-3)


def test_the_beam_changes_its_integrator_and_says_so():
    result = fieldfit.simulate(CASES / "pinned_beam.toml", [0.5, 1, 3, 10], numerical_error=False)
    assert result.observables["mid"] == pytest.approx([-0.02699, 0.02370, -0.00246, 0.01983], abs=1e-4)
    assert [finding.code for finding in result.findings] == ["integrator-changed"]


def test_clay_saturates_under_rain():
    result = fieldfit.simulate(CASES / "clay.toml", [1])
    assert [result.observables[name][0] for name in ("drainage", "storage")] == pytest.approx(
        [4.74, 57], rel=1e-4
    )
    assert result.warnings == []


def test_the_check_tells_where_a_library_is_wrong():
    pytest.importorskip("sksundae")
    result = fieldfit.simulate(CASES / "cooling_trap.toml", [1000], integrator="cvode")
    is_right = result.observables["th"] == pytest.approx([0.64341], rel=1e-3)
    assert is_right or "another --integrator than cvode" in result.warnings[0]
