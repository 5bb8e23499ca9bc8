"""Functions with arguments, and the built-in functions that a file may give its own meaning."""

import numpy as np
import pytest
from problems import assert_sensitivities_equal_differences, observed_order, problem, values

import fieldfit

T = np.array([-2.3, -1, 0.4, 2, 3.7])


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("floor(t)", np.floor(T)),
        ("ceil(t)", np.ceil(T)),
        ("mod(t, 1.5)", T % 1.5),
        ("asinh(t)", np.arcsinh(T)),
        ("acosh(t + 4)", np.arccosh(T + 4)),
        ("atanh(t/4)", np.arctanh(T / 4)),
        ("atan2(t, -1)", np.arctan2(T, -1)),
    ],
)
def test_built_in_functions(text, right):
    assert values(fieldfit.Problem(observables={"y": text}), T)[0] == pytest.approx(right)


def test_their_sensitivities():
    y = "asinh(a*t) + acosh(5 + a*t) + atanh(a*t/9) + atan2(a*t, b) + mod(t, b)"
    assert_sensitivities_equal_differences(
        fieldfit.Problem(parameters={"a": 0.9, "b": 1.7}, observables={"y": y}), T
    )


def test_a_pulse_train_with_a_fitted_period_and_width():
    model = problem("""
        parameters = { P = 1.3, w = 0.01 }
        states.u = { equation = "dt(u) = (mod(t, P) < w)*t", initial = 0 }
        observables.u = "u"
    """)
    result = fieldfit.simulate(model, [20], sensitivities=True, numerical_error=False, rtol=1e-9)
    starts = 1.3 * np.arange(16)
    assert result.observables["u"] == pytest.approx([(starts * 0.01 + 0.01**2 / 2).sum()])
    assert result.sensitivities["u"]["P"] == pytest.approx([0.01 * np.arange(16).sum()])
    assert result.sensitivities["u"]["w"] == pytest.approx([(starts + 0.01).sum()])


@pytest.mark.parametrize("kind", ["step", "step-end", "linear"])
def test_a_repeating_table_has_its_break_points_in_every_period(kind):
    table = {
        "x": [0, 0.5, 0.501, 0.502, 1],
        "y": [0, 0, 1000, 0, 0],
        "kind": kind,
        "outside": "repeat",
        "period": 1,
    }
    model = fieldfit.Problem(
        tables={"feed": table},
        states={"u": {"equation": "dt(u) = feed(t)", "initial": 0}},
        observables={"u": "u"},
    )
    assert values(model, [30], rtol=1e-6)[0] == pytest.approx([30], rel=1e-4)


def test_functions_take_fields_derivatives_and_each_other():
    model = problem("""
        parameters.D = 0.3
        domain.x = [0, "pi"]
        observables.u = "at(u, 1)"
        [definitions]
        "spread(c, K)" = "-dx(flux(c, K))"
        "flux(u, D)" = "-D*dx(u)"
        [fields.u]
        equation = "dt(u) = spread(u, 2*D)"
        initial = "sin(x)"
        boundary = { x_min = "u = 0", x_max = "u = 0" }
    """)
    assert observed_order(model, [1], np.sin(1) * np.exp(-0.6))[0] == pytest.approx(2, abs=0.1)
    assert_sensitivities_equal_differences(model, [1], points=11)


def test_a_users_own_name_wins():
    model = problem("""
        constants = { floor = 2, steady = 3, delta = 5 }
        definitions."mod(a)" = "10*a"
        tables.delay = { x = [0, 1], y = [0, 100] }
        states.u = { equation = "dt(u) = 0", initial = "steady" }
        observables.y = "u + floor + delta + mod(t) + delay(t)"
    """)
    assert values(model, [1])[0] == pytest.approx([120])


@pytest.mark.parametrize(
    ("definitions", "use", "words"),
    [
        ({"f(a)": "a"}, "f(1, 2)", "takes 1 argument, not 2"),
        ({"f(a)": "a"}, "f", "is a function"),
        ({"f(a)": "f(a - 1)"}, "1", "circular"),
        ({"f(a, a)": "a"}, "1", "a name of its own"),
        ({"f(a)": "b"}, "1", "unknown name 'b'"),
    ],
)
def test_mistakes(definitions, use, words):
    with pytest.raises(fieldfit.InputError, match=words):
        values(fieldfit.Problem(definitions=definitions, observables={"y": use}), [1])
