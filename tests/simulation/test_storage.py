"""What dt(e) stores is what has flowed in, however steep e is."""

import numpy as np
import pytest
from problems import problem

import fieldfit
from fieldfit.testing.integrators import ode

STORES = {
    "ramp": "T + 80*min(1, max(0, T/1e-3))",
    "tanh": "T + 40*tanh(T/1e-4)",
    "algebraic": "T + 40*T/sqrt(T^2 + 1e-8)",
    "piecewise": "where(T < 0, T, where(T < 0.01, 8001*T, 80 + T))",
}
PEAKS = {
    "Gaussian": "exp(-T^2/2e-4)/sqrt(2e-4*pi)",
    "sech": "50/cosh(100*T)^2",
    "table": "hat(T)",
}


def heated(store):
    model = ode({"q": 20}, T=(f"dt({store}) = q", -5))
    return model.changed(observables={"e": store})


@pytest.mark.parametrize("store", STORES.values(), ids=STORES)
@pytest.mark.parametrize("integrator", ["bdf", "radau", "sdirk", "limex", "dopri5", "dop853", "odex"])
def test_a_store_holds_its_inflow_at_every_time(integrator, store):
    times = np.linspace(0, 6, 13)
    e = fieldfit.simulate(heated(store), times, integrator=integrator, numerical_error=False).observables["e"]
    assert e - e[0] == pytest.approx(20 * times, abs=2e-3)


@pytest.mark.parametrize("provider", ["internal", "forward", "adjoint"])
def test_sensitivities_pass_through_a_melting_range(provider):
    result = fieldfit.simulate(heated(STORES["ramp"]), [0.1, 2, 6], sensitivities=True, sensitivity=provider)
    assert result.sensitivities["T"]["q"] == pytest.approx([0.1, 2 / 80001, 6], rel=1e-3)


def test_melting_and_freezing_between_two_outputs():
    model = ode({}, T=(f"dt({STORES['ramp']}) = 50*pi*sin(pi*t)", -5), seen=("dt(seen) = T", 0))
    t = np.linspace(0, 2, 200_001)
    e = 45 - 50 * np.cos(np.pi * t)
    exact = np.trapezoid(np.interp(e, [-5, 0, 80.001, 95], [-5, 0, 0.001, 15]), t)
    assert fieldfit.simulate(model, [2]).observables["seen"] == pytest.approx([exact], rel=1e-3)


@pytest.mark.parametrize("sorbed", ["3*max(c, 0)^0.35", "3e5*c/(1 + 1e5*c)"], ids=["Freundlich", "Langmuir"])
def test_a_sorption_front_holds_what_came_in(sorbed):
    column = problem(f"""
        domain.x = [0, 1]
        observables.mass = "integral(c + {sorbed})"
        [fields.c]
        equation = "dt(c + {sorbed}) = dx(0.01*dx(c) - c)"
        initial = 0
        boundary = {{ x_min = "c - 0.01*dx(c) = 1", x_max = "dx(c) = 0" }}
    """)
    assert fieldfit.simulate(column, [1, 2], numerical_error=False).observables["mass"] == pytest.approx(
        [1, 2], rel=1e-4
    )


def test_a_charge_is_kept_when_its_capacity_jumps_in_time():
    model = ode({"b": 1}, V=("dt(where(t < b, 2, 1)*V) = -V", 1))
    result = fieldfit.simulate(model, [0.5, 2], sensitivities=True)
    assert result.observables["V"] == pytest.approx([np.exp(-0.25), 2 * np.exp(-1.5)], rel=1e-4)
    assert result.sensitivities["V"]["b"] == pytest.approx([0, np.exp(-1.5)], rel=1e-3)
    with pytest.raises(fieldfit.InputError, match="jumps in time"):
        fieldfit.simulate(model, [2], sensitivities=True, sensitivity="adjoint")


@pytest.mark.parametrize("peak", PEAKS.values(), ids=PEAKS)
def test_an_apparent_heat_capacity_is_not_stepped_over(peak):
    model = problem(f"""
        tables.hat = {{ x = [-0.01, 0, 0.01], y = [0, 100, 0] }}
        states.T = {{ equation = "(1 + 80*{peak})*dt(T) = 20", initial = -5 }}
        observables.T = "T"
    """)
    assert fieldfit.simulate(model, [6]).observables["T"] == pytest.approx([35], rel=1e-3)


@pytest.mark.parametrize("store", ["T + 80*(T > 0)", "T + 40*sign(T)"])
@pytest.mark.parametrize("integrator", ["bdf", "radau", "sdirk", "limex", "dopri5", "odex"])
def test_a_jump_is_refused_only_once_it_is_reached(integrator, store):
    before = fieldfit.simulate(heated(store), [0, 0.1], integrator=integrator).observables["e"]
    assert np.diff(before) == pytest.approx([2])
    with pytest.raises(fieldfit.ComputationError, match="Spread it over a narrow range"):
        fieldfit.simulate(heated(store), [6], integrator=integrator)


def test_a_design_has_the_right_gradient_through_a_melting_range():
    model = problem(f"""
        constants.heater = 30
        parameters.loss = 0.5
        states.T = {{ equation = "dt({STORES["tanh"]}) = heater - loss*T", initial = -5 }}
        observables.T = {{ value = "T", sigma = 0.1 }}
        design = {{ controls.heater = {{ min = 25, max = 40 }}, samples.T.times = [5, 6] }}
    """)
    design = fieldfit.design_experiment(model)
    assert design.controls["heater"] == pytest.approx(40) and design.derivative_error < 0.01
