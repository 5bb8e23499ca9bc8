"""Switches, events, tables, averages and formulas, against closed forms."""

import numpy as np
import pytest
from problems import assert_sensitivities_equal_differences, problem, values

import fieldfit


def accumulated(rate, extra=""):
    return problem(f'{extra}\nstates.u = {{ equation = "dt(u) = {rate}", initial = 0 }}\nobservables.u = "u"')


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("where(t > 500 and t <= 500.001, 1000, 0)", 1),
        ("1000*(500 < t < 500.001)", 1),
        ("where(abs(t - 500) < 0.0005, 1000, 0)", 1),
        ("1000*max(0, 1 - 1000*abs(t - 500))", 1),
        ("(1 + sign(2*t - 1999))/2", 0.5),
        ("steps(t - 100)", 1),
        ("spike(t/2)", 2),
        ("bump(t)", 1),
    ],
)
def test_a_short_pulse_is_never_missed(rate, total):
    tables = """
        tables.steps = { x = [0, 500, 500.001], y = [0, 1000, 0], kind = "step" }
        tables.spike = { x = [400, 400.001, 400.002], y = [0, 1000, 0] }
        tables.bump = { x = [0, 400, 400.001, 400.002, 900], y = [0, 0, 1000, 0, 0], kind = "pchip" }
    """
    assert values(accumulated(rate, tables), [1000], rtol=1e-8, atol=1e-10) == pytest.approx(total, rel=1e-6)


def test_the_derivative_by_a_switching_time_is_exact():
    model = accumulated("where(t < tau, 1, 0) - u", "parameters.tau = 0.5")
    found = fieldfit.simulate(model, [0.25, 2], sensitivities=True, rtol=1e-10, atol=1e-12)
    assert found.sensitivities["u"]["tau"] == pytest.approx([0, np.exp(-1.5)], abs=1e-7)


def test_a_delay_that_starts_at_zero_has_its_derivative():
    model = accumulated("where(t > delay, 1, 0)", "parameters.delay = 0")
    assert fieldfit.simulate(model, [1], sensitivities=True).sensitivities["u"]["delay"] == pytest.approx(-1)


def test_sensitivities_with_switches_events_tables_and_averages():
    model = problem("""
        parameters = { stop = 0.33, lag = 0.11, when = 0.52, dose = 0.7, D = 0.4, level = 1.5 }
        domain.x = [0, 1]
        tables.feed = { x = [0, 0.3, 0.6], y = [0, "level", 0.5], kind = "step" }
        tables.k = { x = [0, 0.5, 1, 2], y = [1, 1.2, 2, 2.1], kind = "pchip" }
        tables.ramp = { x = [0, 0.2, 0.9], y = [0, 1, 0] }
        states.v = { equation = "dt(v) = at(u, 0.5) - v + ramp(t - lag)", initial = 0 }
        events = [{ time = "when", set = { v = "v + dose*t", u = "u*dose + v*x" } }]
        observables.u = "at(u, 0.3)"
        observables.v = "v"
        observables.mean = { value = "at(u, 1)*(t < stop) + v", average = true }
        [fields.u]
        equation = "dt(u) = dx(D*k(u)*dx(u))"
        initial = 0
        boundary = { x_min = "u = where(t < stop, 1 + t, 0)", x_max = "dx(u) = feed(t - lag)" }
    """)
    assert_sensitivities_equal_differences(model, [0.2, 0.45, 0.6, 1.0], points=11)


def test_a_time_on_an_event_sees_the_state_before_it():
    events = """events = [
        { time = 0, set.u = "u + 1" }, { time = "3*0.1", set.u = "u + 1" }, { time = 0.3, set.u = "2*u" }
    ]"""
    assert values(accumulated("0*u", events), [0, 0.1, 0.3, 0.4])[0] == pytest.approx([0, 1, 1, 4])


def test_an_average_covers_the_interval_since_the_time_before():
    model = problem("""
        domain.t_start = 1
        states.u = { equation = "dt(u) = 2*t", initial = 1 }
        observables.mean = { value = "u", average = true }
    """)
    assert values(model, [4, 1, 2, 2])[0] == pytest.approx([56 / 6, 1, 7 / 3, 7 / 3])


def test_a_table_keeps_its_end_values():
    model = problem("""
        tables.line = { x = [1, 3], y = [10, 30] }
        tables.steps = { x = [1, 3], y = [10, 30], kind = "step" }
        observables = { line = "line(t)", steps = "steps(t)" }
    """)
    assert values(model, [0, 1, 2, 3, 4]).tolist() == [[10, 10, 20, 30, 30], [10, 10, 10, 30, 30]]


def test_a_formula_takes_times_of_any_sign_and_order():
    model = problem('parameters = { "θ" = 2.0, lambda = 0.5 }\nobservables.y = "θ*exp(-lambda*t)"')
    times = np.array([3.0, -1.0, 0.0, -1.0])
    found = fieldfit.simulate(model, times, sensitivities=True)
    assert found.observables["y"] == pytest.approx(2 * np.exp(-times / 2), rel=1e-15)
    assert found.sensitivities["y"]["lambda"] == pytest.approx(-2 * times * np.exp(-times / 2), rel=1e-15)


def test_sensitivities_are_followed_while_the_state_is_at_rest():
    model = accumulated("a*cos(20*t) - u", "parameters.a = 0")
    found = fieldfit.simulate(model, [5], sensitivities=True).sensitivities["u"]["a"]
    assert found == pytest.approx((np.cos(100) + 20 * np.sin(100) - np.exp(-5)) / 401, rel=5e-3)


def test_a_long_series_is_integrated_in_parts(monkeypatch):
    monkeypatch.setattr("fieldfit.simulation.runs.run._HELD", 1)
    monkeypatch.setattr("fieldfit.simulation.simulator._BATCH", 100)
    times = np.linspace(0, 2, 451)
    found = fieldfit.simulate(
        accumulated("k*(t < 1) - u", "parameters.k = 1"), times, sensitivities=True, rtol=1e-9
    )
    exact = -np.expm1(-times.clip(max=1)) * np.exp(-(times - 1).clip(min=0))
    assert found.observables["u"] == pytest.approx(exact, abs=1e-6)
    assert found.sensitivities["u"]["k"] == pytest.approx(exact, abs=1e-5)
