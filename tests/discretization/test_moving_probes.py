"""at() with a position that depends on the unknowns."""

import math

import numpy as np
import pytest
from problems import assert_sensitivities_equal_differences, observed_order, problem, values
from scipy.optimize import brentq

import fieldfit
from fieldfit.fitting.check import check

MELTING = """
    constants = { rho = 1000, cp = 4200, latent = 334e3 }
    parameters.k = 0.6
    domain.x = [0, 1]
    fields.T.equation = "dt(T) = k/(rho*cp)/s^2*dx(dx(T)) + x*dt(s)/s*dx(T)"
    fields.T.initial = "20*(1 - x)"
    fields.T.boundary = { x_min = "T = 20", x_max = "T = 0" }
    states.s = { equation = "rho*latent*dt(s) = -k*at(dx(T), 1)/s", initial = 1e-6 }
    observables.probe = "at(T, 0.002/s)"
"""


def test_a_fixed_thermometer_in_melting_ice_follows_neumanns_solution():
    root = brentq(
        lambda z: z * math.exp(z * z) * math.erf(z) - 4200 * 20 / 334e3 / math.sqrt(math.pi), 0.1, 1
    )
    times = [600, 1800, 3600]
    exact = [20 - 20 * math.erf(0.001 / math.sqrt(0.6 / 4.2e6 * t)) / math.erf(root) for t in times]
    order, error = observed_order(problem(MELTING), times, exact, (21, 41), atol=None)
    assert order > 1.8 and error < 1e-3


def test_a_position_outside_the_domain_fails():
    with pytest.raises(fieldfit.ComputationError, match=r"observables.probe.*t = 10.*outside the domain"):
        fieldfit.simulate(problem(MELTING), [10, 600])


def test_times_that_nobody_asks_for_raise_no_alarm():
    result = fieldfit.simulate(problem(MELTING), [600, 3600])
    assert not result.warnings and 0 < result.numerical_error["probe"] < 1e-3
    assert check(problem(MELTING))[0]["observables"] == ["probe"]


def test_a_comparison_does_not_hide_it():
    def warm(condition):
        return values(problem(MELTING).changed(observables={"probe": condition}), [10, 600], rtol=1e-6)[0]

    with pytest.raises(fieldfit.ComputationError, match="outside the domain"):
        warm("at(T, 0.002/s) > 5")
    assert list(warm("s > 0.002 and at(T, 0.002/s) > 5")) == [0, 1]


def swimmer(source, speed="a*at(u, s)"):
    return problem(f"""
        parameters = {{ a = 0.5, b = 1 }}
        domain.x = [0, 1]
        fields.u.equation = "dt(u) = dx(dx(u)) + b*{source}"
        fields.u.initial = "1 + x"
        fields.u.boundary = {{ x_min = "u = 1", x_max = "u = 2" }}
        states.s = {{ equation = "dt(s) = {speed}", initial = 0.1 }}
        observables = {{ s = "s", rate = "dt(at(u, s))", nested = "at(u, at(u, s)/3)" }}
    """)


def test_a_state_follows_the_field_at_its_own_position():
    assert values(swimmer("0"), [1], points=11)[0] == pytest.approx(1.1 * np.exp(0.5) - 1)


@pytest.mark.slow
def test_sensitivities_through_equations_and_observables():
    assert_sensitivities_equal_differences(swimmer("at(u, s)"), [0.3, 0.6], 1e-4, points=21)


@pytest.mark.slow
def test_an_equation_fails_when_its_position_leaves_unless_it_is_guarded():
    def leaving(source):
        return swimmer(source, "1").changed(observables={"rate": "s", "nested": "s"})

    with pytest.raises(fieldfit.ComputationError, match=r"t = 0\.9.*outside the domain"):
        fieldfit.simulate(leaving("at(u, s)"), [2])
    assert values(leaving("where(s < 0.95, (0.95 - s)*at(u, s), 0)"), [2], points=11)[0] == pytest.approx(2.1)


def test_a_position_cannot_be_a_field():
    with pytest.raises(fieldfit.InputError, match="must be one number"):
        swimmer("at(u, u)")
