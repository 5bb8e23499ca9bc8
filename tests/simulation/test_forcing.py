"""No pulse is stepped over. Each is the rate of a state at rest, whose end value is its area."""

import numpy as np
import pytest
from problems import assert_sensitivities_equal_differences, problem
from scipy.interpolate import PchipInterpolator

import fieldfit
from fieldfit.base.internal import internal
from fieldfit.model.preparation.prepare import prepare_model
from fieldfit.simulation.schedule import Schedule
from fieldfit.testing.integrators import ode

TURNS = 20 * np.pi
PULSES = {
    "Gaussian": ("exp(-((t - 700)/0.01)^2)", 1000, 0.01 * np.pi**0.5),
    "sech": ("1/cosh((t - 700)/0.01)^2", 1000, 0.02),
    "gamma": ("(1000*t)^5*exp(-1000*t)", 1e6, 0.12),
    "logistic pair on a ramp": ("t/1e6 + 1/(1 + exp(7e5 - 1e3*t)) - 1/(1 + exp(700500 - 1e3*t))", 1000, 1),
    "burst": (
        "(t - 500)*sin(300*(t - 500))*exp(-1e4*(t - 500)^2)",
        1000,
        1.5e-4 * np.pi**0.5 * np.exp(-2.25),
    ),
    "von Mises": ("exp(1e6*(cos(t - 1) - 1))", TURNS, 0.01 * (2 * np.pi) ** 0.5),
    "comparison": ("(sin(t) > 0.9999999)", TURNS, 20 * np.arccos(0.9999999)),
    "half waves": ("max(sin(t), 0)^1.5", TURNS, 17.480383695),
    "guarded root": ("where(sin(t) > 0, sqrt(sin(t)), 0)", TURNS, 23.962804695),
}


@pytest.mark.parametrize("name", PULSES)
@pytest.mark.parametrize("integrator", ["bdf", "radau", "limex", "dop853"])
def test_a_pulse_delivers_its_area(integrator, name):
    rate, end, area = PULSES[name]
    result = fieldfit.simulate(
        ode({}, y=(f"dt(y) = {rate}", 0)), [end], integrator=integrator, numerical_error=False
    )
    assert result.observables["y"] == pytest.approx([area], rel=1e-3, abs=0)


def test_a_spike_in_a_smooth_table_on_a_trend():
    x, y = [0, 400, 500, 500.01, 500.02, 1000], [0, 4e-4, 5e-4, 100, 5e-4, 1e-3]
    model = problem(f"""
        tables.f = {{ x = {x}, y = {y}, kind = "pchip" }}
        states.y = {{ equation = "dt(y) = f(t)", initial = 0 }}
        observables.y = "y"
    """)
    area = PchipInterpolator(x, y).integrate(0, 1000).item()
    assert fieldfit.simulate(model, [1000]).observables["y"] == pytest.approx([area], rel=1e-4)


def test_a_source_that_sweeps_through_the_domain():
    model = problem("""
        domain.x = [0, 1]
        observables.heat = "integral(u)"
        [fields.u]
        equation = "dt(u) = 0.01*dx(dx(u)) + exp(-((x - 100*(t - 70))/0.05)^2)"
        initial = 0
        boundary = { x_min = "dx(u) = 0", x_max = "dx(u) = 0" }
    """)
    assert fieldfit.simulate(model, [100]).observables["heat"] == pytest.approx([5e-4 * np.pi**0.5], rel=1e-3)


def test_the_edges_of_a_sine_move_with_its_parameters():
    model = ode({"level": 0.3, "w": 2}, y=("dt(y) = (sin(w*t) > level) - y", 0))
    assert_sensitivities_equal_differences(model, [1, 5, 9], tolerance=1e-4)


def test_a_plain_sine_costs_no_restart():
    model = internal(ode({}, y=("dt(y) = 2 + sin(t) - y", 0))).experiments[0].model
    assert len(Schedule(model, prepare_model(model).switches).smooth_intervals({}, 1000.0)) == 1


def test_endless_switching_is_refused():
    with pytest.raises(fieldfit.ComputationError, match="switches too often"):
        fieldfit.simulate(ode({}, y=("dt(y) = (sin(1e9*t) > 0)", 0)), [1])
