"""The integrators on the built-in problems, on a soil column and on a wide band."""

from importlib.resources import files

import numpy as np
import pytest
from reference import reference_file

import fieldfit

IMPLICIT = ["radau", "sdirk", "limex"]
NAMES = sorted(
    f.name.removesuffix(".toml")
    for f in files("fieldfit").joinpath("problems/paper").iterdir()
    if f.name.endswith(".toml")
)


def outputs(problem, times=None, **options):
    """All values, and all sensitivities if they were asked for."""
    result = fieldfit.simulate(problem, times, numerical_error=False, **options)
    derivatives = [np.ravel(x) for each in result.sensitivities.values() for x in each.values()]
    values = np.concatenate([np.ravel(x) for x in result.observables.values()])
    return [values, np.concatenate(derivatives)] if derivatives else [values]


def assert_agree_with_bdf(problem, limits, times=None, rtol=1e-6, **options):
    expected = outputs(problem, times, integrator="bdf", rtol=rtol / 100, **options)
    for integrator in IMPLICIT:
        found = outputs(problem, times, integrator=integrator, rtol=rtol, **options)
        for mine, theirs, limit in zip(found, expected, limits, strict=True):
            assert np.abs(mine - theirs).max() < limit * np.abs(theirs).max(), integrator


@pytest.mark.parametrize("integrator", ["bdf", *IMPLICIT, "odex", "dopri5", "dop853"])
def test_fits_the_heat_equation_of_the_paper(integrator):
    result = fieldfit.fit("paper/heat", integrator=integrator, sensitivity="internal")
    assert result.status == "converged"
    assert result.values == pytest.approx({"D": 1.0006, "L": 1.00105}, abs=1e-5)


def test_radau_needs_fewer_right_hand_sides_than_the_best_of_the_paper():
    assert fieldfit.fit("paper/heat", integrator="radau", sensitivity="internal").counts["rhs"] < 4847


@pytest.mark.parametrize("points", [41, 241])
def test_soil_column(points):
    assert_agree_with_bdf(reference_file("peers/soil.toml"), [1e-5, 1e-4], points=points, sensitivities=True)


def test_a_wide_band_whose_sensitivities_are_found_by_iteration():
    ends = {"x_min": "u = a*sin(3*t)*y", "x_max": "u = 0", "y_min": "dy(u) = 0", "y_max": "dy(u) = -u"}
    equation = "dt(u + u^3) = dx(D*(1 + u^2)*dx(u)) + D*dy(dy(u))"
    problem = fieldfit.Problem(
        parameters={"D": {"start": 0.3}, "a": {"start": 1}},
        domain={"x": [0, 1], "y": [0, 1]},
        fields={"u": {"equation": equation, "initial": 0, "boundary": ends}},
        observables={"near": "at(u, 0.1, 0.8)", "far": "at(u, 0.6, 0.3)"},
    )
    assert_agree_with_bdf(problem, [2e-4, 1e-3], [0.3, 0.7, 1], 1e-5, points=[18, 18], sensitivities=True)


def test_a_rate_as_an_observable():
    problem = fieldfit.Problem(
        parameters={"D": {"start": 0.3}},
        domain={"x": [0, 1]},
        fields={
            "u": {
                "equation": "dt(u) = D*dx(dx(u))",
                "initial": 0,
                "boundary": {"x_min": "u = t^2", "x_max": "u = 0"},
            }
        },
        observables={"rate": "at(dt(u), 0.3)"},
    )
    assert_agree_with_bdf(problem, [1e-4, 1e-3], [0.3, 0.7, 1], points=21, sensitivities=True)


def test_there_are_twenty_problems():
    assert len(NAMES) == 20


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_simulates_each_problem_on_the_grid_of_the_paper(name):
    assert_agree_with_bdf(f"paper/{name}", [1e-4, 2e-3], sensitivities=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_simulates_each_problem_on_its_own_grid(name):
    assert_agree_with_bdf(name, [2e-3 if name == "waves" else 1e-4])  # there bdf at 1e-6 is 5e-4 off too
