"""Switches on the solution and events with a condition, against closed forms. All data are simulated."""

from pathlib import Path

import numpy as np
import pytest
from closed_forms import STIFF_SWITCHES, SWITCHES, misses
from problems import assert_sensitivities_equal_differences, problem, values
from scipy.integrate import solve_ivp

import fieldfit
from fieldfit.core import Trajectory

CASES = Path(__file__).parents[1] / "cases" / "switches"
ALL = SWITCHES | STIFF_SWITCHES
MAIN = ["bounce", "relay", "threshold"]


def assert_right(known, **options):
    of_values, of_sensitivities, warnings = misses(known, **options)
    assert of_values < 1e-4 and of_sensitivities < 1e-3 and not warnings


@pytest.mark.parametrize("name", ALL)
def test_values_and_sensitivities(name):
    assert_right(ALL[name])


@pytest.mark.parametrize("name", MAIN)
def test_the_sensitivities_are_exact(name):
    assert max(misses(ALL[name], rtol=1e-11)[:2]) < 3e-8


@pytest.mark.slow
@pytest.mark.parametrize("sensitivity", ["forward", "adjoint"])
def test_every_provider(sensitivity):
    for known in ALL.values():
        assert_right(known, sensitivity=sensitivity)


@pytest.mark.slow
@pytest.mark.parametrize(
    "integrator", ["radau", "sdirk", "limex", "dopri5", "dop853", "odex", "cvode", "ida"]
)
def test_every_integrator(integrator):
    stiff = [] if integrator in ("dopri5", "dop853", "odex") else ["sliding", "dry friction"]
    for name in [*MAIN, "algebraic", "floor", *stiff]:
        assert_right(ALL[name], integrator=integrator)


class Stranger:
    """It knows nothing but y' = f(t, y)."""

    rtol, atol = 1e-8, 1e-10

    def integrate(self, system, task):
        system.enable_explicit(self.atol)
        span = 0, task.times[-1]
        found = solve_ivp(system.slope, span, task.state, t_eval=task.times, rtol=self.rtol, atol=self.atol)
        return Trajectory(found.y.T.copy())


@pytest.mark.slow
@pytest.mark.parametrize("name", MAIN)
def test_a_strangers_integrator(name, monkeypatch):
    monkeypatch.setattr("fieldfit.fitting.method.Method.create_integrator", lambda _: Stranger())
    assert_right(ALL[name], sensitivity="forward")


def measured(known, times, noise):
    """The problem with data from its start values, which are then moved."""
    model = problem(known.text)
    truth = {name: parameter.start for name, parameter in model.parameters.items()}
    y = np.array([known.solution(t, **truth) for t in times])
    data = {"t": times, "y": y + noise * np.random.default_rng(1).standard_normal(len(times))}
    moved = {name: value * (1 + 0.03 * (-1) ** i) for i, (name, value) in enumerate(truth.items())}
    return model.changed(parameters=moved, data=data), truth


@pytest.mark.parametrize(
    "options",
    [
        {"shooting": 5},
        pytest.param({"integrator": {"name": "limex", "replay": True}}, marks=pytest.mark.slow),
        pytest.param({"sensitivity": "adjoint", "solver": "newton-cgne"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
@pytest.mark.parametrize("name", ["bounce", "relay", pytest.param("dry friction", marks=pytest.mark.slow)])
def test_other_ways_to_fit_agree_with_the_default(name, options):
    model, truth = measured(ALL[name], np.linspace(0.1, 12 if name == "dry friction" else 3.5, 40), 1e-3)
    usual, other = (fieldfit.fit(model, numerical_error=False, **each) for each in ({}, options))
    assert usual.converged and other.converged
    for parameter, value in truth.items():
        first, second = usual.parameters[parameter], other.parameters[parameter]
        assert abs(first.value - value) < 4 * first.std_error
        assert second.value == pytest.approx(first.value, abs=0.1 * first.std_error)
        assert second.std_error == pytest.approx(first.std_error, rel=0.02)


def test_the_time_above_a_level():
    result = fieldfit.fit(CASES / "time_above.toml")
    k, a = result.parameters.values()
    assert [finding.code for finding in result.findings] == ["strong-correlation"]
    assert result.residual == pytest.approx(4.46, abs=0.005)
    assert (k.value, k.std_error, a.value, a.std_error) == pytest.approx(
        (0.4744, 0.042, 3.19, 0.33), rel=0.016
    )


def test_two_rates_beside_a_precise_observable():
    result = fieldfit.fit(CASES / "two_rates.toml")
    errors = [result.parameters[name].std_error for name in "ab"]
    assert not result.warnings and errors == pytest.approx([0.00957, 0.00158], rel=4e-3)


@pytest.mark.parametrize(
    ("name", "t", "right"),
    [
        ("sliding", 1, 0.7),
        ("cut_off", 1, 1 / (1 / 0.7 + 0.1 * (1 - np.arctanh(0.7 * 0.1**0.5) / 0.1**0.5))),
        pytest.param("pulse_train", 78000, 41000, marks=pytest.mark.slow),
    ],
)
def test_simulated_cases(name, t, right):
    result = fieldfit.simulate(CASES / f"{name}.toml", [t])
    assert not result.warnings and next(iter(result.observables.values())) == pytest.approx([right], rel=1e-5)


@pytest.mark.parametrize(
    ("text", "key", "words"),
    [
        (SWITCHES["bounce"].text, r"events\[1\]", "pile up at t = 5.74"),
        (SWITCHES["relay"].text.replace("T < low", "T < high"), r"events\[1\]", "pile up at t = 0.916"),
        (
            """
            states.u = { equation = "dt(u) = 1", initial = 0 }
            states.w = { equation = "w = where(u + w > 1, -1, 0)" }
            observables.w = "w"
            """,
            "states.w.equation",
            "neither side",
        ),
    ],
    ids=["bounces", "no gap", "algebraic loop"],
)
def test_what_cannot_go_on_is_named(text, key, words):
    with pytest.raises(fieldfit.ComputationError, match=f"{key}: .*{words}"):
        fieldfit.simulate(problem(text), [10])


@pytest.mark.slow
def test_an_explicit_integrator_names_a_sliding_switch():
    with pytest.raises(
        fieldfit.ComputationError, match=r"states\.T\.equation: the solution slides .* t = 0\.7117"
    ):
        fieldfit.simulate(CASES / "sliding.toml", [100], integrator="dopri5")


HOT = """
states.T = { equation = "dt(T) = on", initial = 1 }
states.on = { equation = "dt(on) = 0", initial = 1 }
observables.T = "T"
[[events]]
when = "T > 0.7"
set = { on = 0 }
"""


@pytest.mark.parametrize(
    ("key", "right", "codes"),
    [("", 2, ["event-at-start"]), ("at_start = false", 2, []), ("at_start = true", 1, [])],
)
def test_a_condition_that_holds_from_the_start(key, right, codes):
    result = fieldfit.simulate(problem(HOT + key), [1], numerical_error=False)
    assert result.observables["T"] == pytest.approx([right])
    assert [finding.code for finding in result.findings] == codes


def test_a_start_on_the_floor_is_no_impact():
    text = SWITCHES["bounce"].text.replace('"h0"', "0").replace('-g", initial = 0', '-g", initial = 5')
    for condition in ("h < 0", "h <= 0"):
        result = fieldfit.simulate(problem(text.replace("h < 0", condition)), [0.5], numerical_error=False)
        assert result.observables["y"] == pytest.approx([2.5 - 9.81 / 8], rel=1e-5) and not result.warnings


def test_events_set_each_other_off_and_count():
    model = problem("""
        states.V = { equation = "dt(V) = 1", initial = 0 }
        states.spikes = { equation = "dt(spikes) = 0", initial = 0 }
        states.pairs = { equation = "dt(pairs) = 0", initial = 0 }
        states.ticks = { equation = "dt(ticks) = 0", initial = 0 }
        observables = { spikes = "spikes", pairs = "pairs", ticks = "ticks" }
        events = [
            { when = "V > 0.3", set = { V = 0, spikes = "spikes + 1" } },
            { when = "mod(spikes, 2) < 0.5 and spikes > 0", set = { pairs = "pairs + 1" } },
            { when = "mod(t, 0.5) > 0.2", set = { ticks = "ticks + 1" } },
        ]
    """)
    assert values(model, [2.15]).ravel().tolist() == [7, 3, 4]


def test_a_slide_ends_once_wherever_the_error_puts_its_end():
    model = problem("""
        parameters.belt = 0.2
        states.x = { equation = "dt(x) = v", initial = 0 }
        states.v = { equation = "dt(v) = -x - sign(v - belt)/(1 + 3*abs(v - belt))", initial = 0 }
        observables.x = "x"
    """)
    found = [
        values(model, [7, 30], parameters={"belt": 0.2 + 2e-5 * i}, rtol=1e-9, atol=None)
        for i in range(-2, 3)
    ]
    assert np.abs(np.diff(found, 2, axis=0)).max() < 1e-5


def test_a_stopping_condition_beyond_a_switch_is_not_met():
    model = problem(SWITCHES["relay"].text + 'stop.hot = "T > 1.21"')
    right = SWITCHES["relay"].solution(6.3, 2, 1, 1.2, 0.7)
    assert values(model, [6.3])[0] == pytest.approx([right], rel=1e-6)
    with pytest.raises(fieldfit.ComputationError, match=r"stop\.hot"):
        values(model, [6.3], parameters={"high": 1.3})


def test_a_switching_function_need_not_exist_in_a_branch_that_is_not_taken():
    model = problem("""
        states.u = { equation = "dt(u) = 1", initial = -1 }
        states.y = { equation = "dt(y) = where(u > 0, where(log(u) < 1, 1, 0), 0)", initial = 0 }
        observables.y = "y"
    """)
    assert values(model, [9])[0] == pytest.approx([np.e], rel=1e-7)


def test_a_probe_in_a_condition_must_stay_in_the_domain():
    model = problem("""
        domain.x = [0, 1]
        fields.u = { equation = "dt(u) = 0*u", initial = "x" }
        states.s = { equation = "dt(s) = 1", initial = 0 }
        events = [{ when = "at(u, s) > 2", set = { s = 0 } }]
        observables.s = "s"
    """)
    with pytest.raises(fieldfit.ComputationError, match=r"events\[1\]: .* outside the domain"):
        values(model, [2], points=5)


@pytest.mark.parametrize(
    ("source", "contact"),
    [
        ("0", "where(before(u) > 0.5, h, 0.1)"),
        ("0", "where(after(u) > 0.1, h, 1)"),
        ("where(u > 0.4, -h/10, 0)", "h"),
    ],
)
def test_switches_at_an_interface(source, contact):
    model = problem(f"""
        parameters.h = 3
        regions = {{ a = {{ x = [0, 1], points = 11 }}, b = {{ x = [1, 2], points = 11 }} }}
        observables.u = "at(u, 2)"
        [fields.u]
        equation = "dt(u) = dx(dx(u)) + {source}"
        initial = 0
        boundary = {{ x_min = "u = 1", x_max = "dx(u) = 0" }}
        interface.b = ["before(dx(u)) = after(dx(u))", "before(dx(u)) = {contact}*(after(u) - before(u))"]
    """)
    assert_sensitivities_equal_differences(model, [1, 2], rtol=1e-8)


@pytest.mark.parametrize(
    "lines",
    [
        'definitions.U = "where(T < Ts + 273, 230, 0)"\ndefinitions.power = "U^2/R"',
        'definitions.U = "115*(1 + sign(Ts + 273 - T))"\ndefinitions.power = "U*(U/R)"',
        'states.U.equation = "U = where(T < Ts + 273, 230, 0)"\nstates.I.equation = "R*I = U"\n'
        'definitions.power = "U*I"',
    ],
    ids=["square", "product", "algebraic"],
)
def test_a_slide_blends_the_power_and_not_the_voltage(lines):
    model = problem(
        lines
        + """
        parameters = { R = 26.45, Ts = 100 }
        states.T = { equation = "500*dt(T) = power - 10*(T - 293)", initial = 293 }
        observables = { duty = "T/(Ts + 273) < 1", power = "power" }
        """
    )
    result = fieldfit.simulate(model, [3000], sensitivities=True, numerical_error=False)
    assert np.ravel(list(result.observables.values())) == pytest.approx([0.4, 800], rel=1e-4)
    assert result.sensitivities["duty"]["R"] == pytest.approx([0.4 / 26.45], rel=1e-3)
