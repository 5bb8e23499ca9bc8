"""Monotone interpolation and artificial diffusion."""

import numpy as np
import pytest

import fieldfit
from fieldfit.base.errors import InputError

RANDOM = np.random.default_rng(0)
POSITIONS = np.unique(np.vstack([RANDOM.random((60, 2)), [[0, 0], [1, 1], [0.5, 0.33], [1, 0.02]]]), axis=0)


def interpolated(formula, discretizer, length=1, parameters=None, sensitivities=False):
    problem = fieldfit.Problem(
        parameters=parameters or {},
        domain={"x": [0, length], "y": [0, 1]},
        fields={"u": {"equation": "dt(u) = 0*u", "initial": formula}},
        observables={"u": "u"},
        data={"t": np.ones(len(POSITIONS)), "x": POSITIONS[:, 0], "y": POSITIONS[:, 1], "u": POSITIONS[:, 0]},
    )
    found = fieldfit.simulate(problem, discretizer=discretizer, sensitivities=sensitivities)
    return found.sensitivities["u"] if sensitivities else found.observables["u"][0]


@pytest.mark.parametrize("name", ["fv", "fd"])
@pytest.mark.parametrize("length", [1, "L"])
def test_a_steep_front_is_interpolated_without_overshoot(name, length):
    front, grid = "tanh(60*(x + 0.7*y - 0.8))", {"name": name, "points": [9, 7]}
    assert abs(interpolated(front, grid, length, {"L": 1})).max() <= 1 + 1e-14
    assert abs(interpolated(front, grid | {"interpolation": "polynomial"}, length, {"L": 1})).max() > 1.05


@pytest.mark.parametrize("length", [1, "L"])
def test_monotone_parabolas_are_reproduced_on_a_graded_grid(length):
    x, y = POSITIONS.T
    found = interpolated("(1 + x)^2*(2 - y^2)", {"points": [6, 5], "grading": {"x": 3}}, length, {"L": 1})
    assert found == pytest.approx((1 + x) ** 2 * (2 - y**2), abs=1e-13)


def test_derivatives_pass_through_the_limiter():
    front, grid, start = "tanh(k*(x + 0.7*y - 0.8)) + sin(5*y)", {"points": [9, 7]}, {"k": 9.0, "L": 1.1}
    exact = interpolated(front, grid, "L", start, sensitivities=True)
    for name, value in start.items():
        up, down = (interpolated(front, grid, "L", start | {name: value + h}) for h in (1e-6, -1e-6))
        assert exact[name][0] == pytest.approx((up - down) / 2e-6, abs=1e-6)


def pipe(equation="dt(c) = div(D*dz(c) - c, D*dr(c))", **keys):
    return fieldfit.Problem(
        parameters={"D": 1e-4},
        domain={"z": [0, 1], "r": [0, 1], "geometry": "cylinder"},
        fields={
            "c": {
                "equation": equation,
                "initial": 0,
                "boundary": {"z_min": "c - D*dz(c) = 1", "z_max": "dz(c) = 0", "r_max": "dr(c) = 0"},
            }
        },
        observables={"c": "c", "mass": "2*integral(c)"},
    ).changed(**keys)


@pytest.mark.parametrize(
    "equation", ["dt(c) = div(D*dz(c) - c, D*dr(c))", "div(D*dz(c) - c, D*dr(c)) = dt(c)"]
)
def test_artificial_diffusion_removes_the_overshoot_and_keeps_the_mass(equation):
    grid = {"points": [41, 4], "grading": {"z": 2}}
    plain = fieldfit.simulate(pipe(equation), [0.3], discretizer=grid)
    damped = fieldfit.simulate(
        pipe(equation), [0.3], discretizer=grid | {"artificial_diffusion": True}, numerical_error=False
    )
    assert plain.observables["c"].max() > 1.1 and "Péclet" in plain.warnings[0]
    assert damped.observables["c"].max() < 1 + 1e-6 and not damped.warnings
    assert damped.observables["mass"] == pytest.approx(0.3, rel=1e-5)
    weak = fieldfit.simulate(pipe(equation), [0.3], discretizer=grid | {"artificial_diffusion": 0.25})
    assert "Péclet number reaches 8" in weak.warnings[0]


@pytest.mark.parametrize("name", ["fv", "fd"])
def test_artificial_diffusion_keeps_second_order(name):
    """The steady state of radial flow through a tube's wall is r^3 for these coefficients."""
    tube = fieldfit.Problem(
        domain={"r": [1, 2], "geometry": "cylinder"},
        fields={
            "c": {"equation": "0 = div(dr(c) - 3*c/r)", "boundary": {"r_min": "c = 1", "r_max": "dr(c) = 12"}}
        },
        observables={"c": "c"},
    )
    errors = []
    for points in (21, 41):
        found = fieldfit.simulate(
            tube, [1], discretizer={"name": name, "points": points, "artificial_diffusion": 1}
        )
        errors.append(abs(found.observables["c"] - found.positions["c"]["r"] ** 3).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {"artificial_diffusion": -1},
        {"artificial_diffusion": "yes"},
        {"name": "tvd", "artificial_diffusion": True},
        {"name": "fd", "artificial_diffusion": True, "upwind": {"c": "backward"}},
    ],
)
def test_artificial_diffusion_is_refused_where_it_has_no_meaning(options):
    with pytest.raises(InputError, match="artificial_diffusion"):
        fieldfit.simulate(pipe(), [1], discretizer=options)
