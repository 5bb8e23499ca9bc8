"""Conditions on a field, resolved within the cell. All data are simulated."""

from pathlib import Path

import numpy as np
import pytest
from kinds import fronts, manufactured
from kinds.verdict import judge
from problems import assert_sensitivities_equal_differences, problem, values
from scipy.optimize import brentq
from scipy.special import erf, erfc, erfcinv

import fieldfit


def rod(equation, observable, parameters, initial=0, left="u = 1", right="dx(u) = 0", length=1):
    return fieldfit.Problem(
        parameters=parameters,
        domain={"x": [0, length]},
        fields={"u": {"equation": equation, "initial": initial, "boundary": {"x_min": left, "x_max": right}}},
        observables={"y": observable},
    )


def assert_second_order(model, times, exact, bound, grids=(51, 201)):
    """The error depends on where in its cell the front is, so the slope is taken over two halvings."""
    coarse, fine = (np.abs(values(model, times, points=n, rtol=1e-8) / exact - 1).max() for n in grids)
    assert np.log(coarse / fine) / np.log(4) > 1.7 and fine < bound


def test_the_depth_of_a_front():
    model = rod("dt(u) = D*dx(dx(u))", "integral(u > level)", {"D": 0.3, "level": 0.5}, length=6)
    t = np.linspace(0.5, 2, 9)
    assert_second_order(model, t, 2 * np.sqrt(0.3 * t) * erfcinv(0.5), 3e-4)
    assert_sensitivities_equal_differences(model, [0.7, 1.3], tolerance=1e-4, points=41)


@pytest.mark.parametrize(
    "flux",
    [
        "where(u > level, a, b)*dx(u)",
        "where(u <= level, b*dx(u), a*dx(u))",
        "(a + b + (a - b)*sign(u - level))/2*dx(u)",
    ],
)
def test_a_diffusivity_that_jumps(flux):
    """Neumann's solution without latent heat."""
    a, b, level, t = 0.3, 0.05, 0.4, np.array([0.5, 0.75, 1])

    def imbalance(s):
        behind = (1 - level) * a**0.5 * np.exp(-s * s / a) / erf(s / a**0.5)
        return behind - level * b**0.5 * np.exp(-s * s / b) / erfc(s / b**0.5)

    exact = 1 - (1 - level) * erf(0.1 / np.sqrt(a * t)) / erf(brentq(imbalance, 0.01, 2) / a**0.5)
    model = rod(f"dt(u) = dx({flux})", "at(u, 0.2)", {"a": a, "b": b, "level": level}, length=3)
    assert_second_order(model, t, exact, 2e-5)


def test_the_product_rule_warns_of_such_a_jump():
    model = rod("dt(u) = dx(where(u > 0.5, a, 1)*dx(u))", "at(u, 0.2)", {"a": 2})
    for discretizer, codes in (("fd", ["discontinuous-flux"]), ({"name": "fd", "conservative": True}, [])):
        result = fieldfit.simulate(model, [0.1], discretizer=discretizer, numerical_error=False)
        assert [finding.code for finding in result.findings] == codes


def test_a_dead_core():
    model = rod("dt(u) = dx(dx(u)) - where(u > 0, k, 0)", "integral(u)", {"k": 8})
    result = fieldfit.simulate(model, [5], sensitivities=True)
    assert not result.warnings and result.observables["y"] == pytest.approx([1 / 6], rel=2e-3)
    assert result.sensitivities["y"]["k"] == pytest.approx([-1 / 96], rel=0.02)


@pytest.mark.parametrize("form", ["dt(u) = dx(dx(u)) + {}", "2*(dt(u) - {}) = dx(dx(u))"])
def test_a_field_that_crosses_everywhere_at_once(form):
    model = rod(form.format("where(u < 1, a, b)"), "at(u, 0.3)", {"a": 1.1, "b": 0.2}, left="dx(u) = 0")
    found = fieldfit.simulate(model, [3], sensitivities=True, numerical_error=False, points=11).sensitivities
    assert found["y"]["a"] == pytest.approx([0.2 / 1.1**2], rel=1e-3)


def test_what_does_not_move_is_used_up_node_by_node():
    model = problem("""
        domain.x = [0, 1]
        fields.u = { equation = "dt(u) = -where(u > 0, 1, 0)", initial = "1 + x" }
        observables.u = "u"
    """)
    assert np.abs(values(model, [3], points=11)).max() < 3e-4


def test_an_area_in_two_coordinates():
    model = problem("""
        domain = { x = [-2, 2], y = [-2, 2] }
        fields.u = { equation = "dt(u) = -u/2", initial = "exp(-x^2 - y^2)" }
        observables.area = "integral(u > 0.3)"
    """)
    t = np.array([0, 0.5, 1])
    assert_second_order(model, t, -np.pi * (np.log(0.3) + t / 2), 2e-3, grids=(21, 81))


@pytest.mark.parametrize("peak", ["where(abs(u - 1) < 0.001, 500, 0)", "1000*max(0, 1 - 1000*abs(u - 1))"])
def test_an_apparent_heat_capacity_is_not_stepped_over(peak):
    model = rod(f"(1 + L*{peak})*dt(u) = dx(dx(u)) + 2", "integral(u)", {"L": 3}, left="dx(u) = 0")
    found = fieldfit.simulate(model, [4], numerical_error=False, points=11).observables["y"]
    assert found == pytest.approx([5], rel=1e-3)


def test_a_guard_stays_as_it_is_written():
    guarded, plain = (
        values(rod(f"dt(u) = dx(dx(u)) - {sink}", "integral(u)", {}), [0.01], points=21, rtol=1e-7)
        for sink in ("where(u > 1e-12, u^2/u + 1e-30/u, 0)", "u")
    )
    assert guarded == pytest.approx(plain, rel=1e-5)


def test_a_guarded_quotient_has_no_spike_where_its_divisor_changes_sign():
    quotient = "integral(where(abs(dx(u)) > 1e-12, (1e-3 + dx(u))/dx(u), 1))"
    model = rod("dt(u) = dx(dx(u))", quotient, {}, initial="(x - 0.43)^2", left="dx(u) = 0")
    assert values(model, [0.001], points=21).item() == pytest.approx(1, abs=0.05)


@pytest.mark.slow
def test_a_diffusivity_is_fitted_to_the_depth_of_a_front():
    result = fieldfit.fit(Path(__file__).parents[1] / "cases" / "switches" / "front_depth.toml")
    found = result.parameters["D"]
    assert not result.warnings and found.value == pytest.approx(0.3012, abs=2e-4)
    assert found.std_error == pytest.approx(0.0032, rel=0.03)


@pytest.mark.parametrize("above", ["u >= 0.5", "max(sign(u - 0.5), 0)"])
def test_a_front_on_a_node_does_not_depend_on_its_spelling(above):
    model = rod("dt(u) = dx((1 + (u > 0.5))*dx(u))", f"integral({above})", {}, "1 - x", right="u = 0")
    assert values(model, [0], points=9)[0, 0] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("discretizer", ["fv", "fd"])
def test_the_derivative_of_a_front_has_second_order(discretizer):
    model = rod("dt(u) = dx(dx(u))", "integral(u > level)", {"level": 0.29}, "exp(-5*x)")
    found = fieldfit.simulate(model, [0], sensitivities=True, numerical_error=False, discretizer=discretizer)
    assert found.sensitivities["y"]["level"][0] == pytest.approx(-1 / (5 * 0.29), rel=5e-3)


@pytest.mark.slow
def test_the_sensitivities_of_a_travelling_front_on_a_fine_grid():
    case = manufactured.draw(
        [family for _, family in manufactured.FAMILIES].index(fronts.ignition), plain=True
    )
    assert judge(case, points=1201).name == "right"
