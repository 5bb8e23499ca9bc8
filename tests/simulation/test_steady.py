"""Steady states as a start, as a measurement and as the whole model. All data are simulated."""

import numpy as np
import pytest
from closed_forms import STEADY_STATES, misses
from problems import observed_order, problem, values

import fieldfit

FIN = """
parameters.m = 2
domain.x = [0, 1]
observables.tip = "at(T, 1)"
[fields.T]
boundary = { x_min = "T = 1", x_max = "dx(T) = 0" }
"""


@pytest.mark.parametrize("name", STEADY_STATES)
def test_values_and_sensitivities(name):
    of_values, of_sensitivities, warnings = misses(STEADY_STATES[name])
    assert of_values < 3e-5 and of_sensitivities < 1e-4 and not warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"sensitivity": "adjoint"}, {"integrator": "radau"}, {"integrator": "ida"}], ids=str
)
def test_other_methods(options):
    for known in STEADY_STATES.values():
        assert max(misses(known, **options)[:2]) < 1e-3


@pytest.mark.parametrize(
    ("lines", "t"),
    [
        ('equation = "dt(T) = dx(dx(T)) - m^2*T"\ninitial = "steady"', 0),
        ('equation = "dt(T) = dx(dx(T)) - m^2*T"\ninitial = 0', np.inf),
        ('equation = "dx(dx(T)) = m^2*T"', 0),
    ],
    ids=["start", "measurement", "whole model"],
)
def test_the_order_on_a_cooling_fin(lines, t):
    order, error = observed_order(problem(FIN + lines), [t], 1 / np.cosh(2))
    assert order == pytest.approx(2, abs=0.1) and error < 1e-4
    result = fieldfit.simulate(problem(FIN + lines), [t], sensitivities=True)
    assert not result.warnings
    assert result.sensitivities["tip"]["m"] == pytest.approx([-np.tanh(2) / np.cosh(2)], rel=1e-3)


@pytest.mark.parametrize(("condition", "start"), [("t > 0", 1), ("t >= 0", 3)])
def test_a_step_at_the_start_is_taken_as_written(condition, start):
    states = {"u": {"equation": f"dt(u) = where({condition}, 3, 1) - u", "initial": "steady"}}
    found = values(fieldfit.Problem(states=states, observables={"u": "u"}), [0, 1])[0]
    assert found == pytest.approx([start, 3 + (start - 3) / np.e])


def test_a_guess_chooses_among_stable_states():
    text = 'observables.u = "u"\n[states.u]\nequation = "dt(u) = u - u^3"\ninitial = "steady"\nguess = '
    assert [values(problem(text + guess), [0]).item() for guess in ("-0.1", "3")] == pytest.approx([-1, 1])


def test_a_fit_takes_the_steady_state_beside_a_curve():
    known, t = STEADY_STATES["equilibrium"], np.array([0.1, 0.2, 0.4, 0.8, np.inf])
    data = {"t": t, "y": [known.solution(each, 3, 1, 3) + 1e-4 * (-1) ** i for i, each in enumerate(t)]}
    result = fieldfit.fit(problem(known.text).changed(constants={"a0": 3}), data=data)
    assert result.values == pytest.approx({"f": 3, "b": 1}, rel=2e-3) and not result.warnings


@pytest.mark.parametrize("time", [0, 3])
def test_inf_comes_after_the_last_event(time):
    states = {"u": {"equation": "dt(u) = 0*u", "initial": 1}}
    model = fieldfit.Problem(
        states=states, events=[{"time": time, "set": {"u": "u + 2"}}], observables={"u": "u"}
    )
    assert values(model, [np.inf]).tolist() == [[3]] and values(model, [time, np.inf]).tolist() == [[1, 3]]


def test_the_mean_up_to_inf_is_the_steady_value():
    model = problem("""
        states.u = { equation = "dt(u) = 2 - u^2", initial = 0 }
        observables.mean = { value = "u", average = true }
    """)
    assert values(model, [1, np.inf])[0, 1] == pytest.approx(2**0.5)


@pytest.mark.parametrize(
    ("rates", "initial", "t", "words"),
    [
        (("1 + u", "-v"), "steady", 0, r"states\.u\.equation: .* is unstable"),
        (("u*(1 - u)", "-v"), 0, np.inf, r"states\.u\.equation: .* is unstable"),
        (("1 + v", "-v"), "steady", 0, r"states\.u\.equation: there is no steady state"),
        (("1 + v", "-v"), 0, np.inf, "observables.u: .* grows for ever"),
        (("1 + u^2", "-v"), "steady", 0, "on the way to the steady state"),
        pytest.param(("1 + u^2*v - 4*u", "3*u - u^2*v"), "steady", 0, "oscillate", marks=pytest.mark.slow),
        pytest.param(("sin(t) - u", "-v"), 0, np.inf, "forcing that goes on", marks=pytest.mark.slow),
    ],
)
def test_a_failure_says_why(rates, initial, t, words):
    states = {
        n: {"equation": f"dt({n}) = {rate}", "initial": initial} for n, rate in zip("uv", rates, strict=True)
    }
    with pytest.raises(fieldfit.ComputationError, match=words):
        fieldfit.simulate(fieldfit.Problem(states=states, observables={"u": "u"}), [t])


def test_a_steady_start_under_multiple_shooting():
    known, t = STEADY_STATES["start"], np.linspace(0, 4, 12)
    data = {"t": t, "y": [known.solution(each, 2.4, 0.6, 0.2) for each in t]}
    result = fieldfit.fit(problem(known.text), data=data, shooting=3, numerical_error=False)
    assert list(result.values.values()) == pytest.approx([2.4, 0.6, 0.2], rel=1e-3)


@pytest.mark.slow
def test_a_soil_under_steady_rain_drains_it_all():
    model = fieldfit.load("soil/richards").changed(
        fields={"water": {"initial": "steady", "guess": -100}},
        definitions={"rain": 0},
        steady={"rain": 0.5},
        observables={"flux": "at(q, L/2)"},
    )
    assert fieldfit.simulate(model, [0], numerical_error=False).observables["flux"] == pytest.approx(
        [0.5], rel=1e-3
    )


@pytest.mark.parametrize("damping", ["", "+ dt(u)"])
def test_a_loaded_beam_is_stable(damping):
    model = problem(f"""
        domain.x = [0, 1]
        observables.middle = "at(u, 0.5)"
        [fields.u]
        equation = "dt(dt(u)) {damping} + dx(dx(dx(dx(u)))) = 1"
        initial = "steady"
        boundary = {{ x_min = ["u = 0", "dx(dx(u)) = 0"], x_max = ["u = 0", "dx(dx(u)) = 0"] }}
    """)
    found = fieldfit.simulate(model, [0, np.inf], numerical_error=False).observables["middle"]
    assert found == pytest.approx([5 / 384] * 2, rel=1e-3)


def test_what_sticks_does_not_creep_until_inf():
    model = problem("""
        parameters.mu = 0.15
        states.x = { equation = "dt(dt(x)) = -x - mu*sign(dt(x))", initial = 1 }
        observables.x = "x"
    """)
    result = fieldfit.simulate(model, [np.inf], sensitivities=True, numerical_error=False)
    assert result.observables["x"] == pytest.approx([6 * 0.15 - 1], abs=5e-5)
    assert result.sensitivities["x"]["mu"] == pytest.approx([6], rel=1e-3)


@pytest.mark.slow
def test_an_infection_that_all_but_dies_out_becomes_endemic():
    model = problem("""
        constants = { b = 1.5e-5, g = 1.5e-6, mu = 4.5e-10 }
        states.S = { equation = "dt(S) = mu*(1e6 - S) - b*S*I/1e6", initial = 9e5 }
        states.I = { equation = "dt(I) = b*S*I/1e6 - (g + mu)*I", initial = 10 }
        observables.S = "S"
    """)
    assert fieldfit.simulate(model, [np.inf], numerical_error=False).observables["S"] == pytest.approx(
        [100030]
    )


def test_a_clock_that_only_a_condition_reads_may_run_on():
    model = problem("""
        states.T = { equation = "dt(T) = where(clock < 5e4, 100, 20) - T", initial = 20 }
        states.clock = { equation = "dt(clock) = 1", initial = 0 }
        observables.T = "T"
    """)
    assert values(model, [np.inf]).item() == pytest.approx(20)
