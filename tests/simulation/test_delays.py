"""delay(), against solutions by the method of steps. All data are simulated."""

import numpy as np
import pytest
from closed_forms import DELAYS, misses
from problems import assert_sensitivities_equal_differences, problem

import fieldfit


@pytest.mark.parametrize("name", DELAYS)
def test_values_and_sensitivities(name):
    of_values, of_sensitivities, warnings = misses(DELAYS[name])
    assert of_values < 3e-5 and of_sensitivities < 2e-4 and not warnings


def test_the_error_falls_with_the_tolerance():
    tolerances = [1e-4, 1e-8]
    errors = np.array([misses(DELAYS["feedback"], rtol=rtol)[:2] for rtol in tolerances])
    orders = np.log(errors[0] / errors[1]) / np.log(tolerances[0] / tolerances[1])
    assert (orders > 0.75).all() and errors[1].max() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("integrator", ["radau", "limex", "dopri5", "cvode"])
def test_other_integrators(integrator):
    for name in ("feedback", "dose", "late switch"):
        assert max(misses(DELAYS[name], integrator=integrator)[:2]) < 3e-4


@pytest.mark.slow
def test_two_lags_and_a_nonlinear_term():
    model = problem("""
        parameters = { a = 2, long = 1.7, short = 0.45 }
        states.u = { equation = "dt(u) = a*delay(u/(1 + u^4), long) - delay(u, short)", initial = 0.5 }
        observables.u = "u"
    """)
    assert_sensitivities_equal_differences(model, [1, 5])


def test_a_lag_is_fitted():
    known, t = DELAYS["feedback"], np.linspace(0.2, 5, 25)
    data = {"t": t, "y": [known.solution(each, 1.2, 0.9, 2) for each in t]}
    result = fieldfit.fit(problem(known.text), data=data, numerical_error=False)
    assert list(result.values.values()) == pytest.approx([1.2, 0.9, 2], rel=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"sensitivity": "adjoint"}, "cannot follow delay"), ({"shooting": 3}, "the past that delay")],
)
def test_what_cannot_follow_it_is_refused(options, words):
    with pytest.raises(fieldfit.InputError, match=words):
        fieldfit.fit(problem(DELAYS["feedback"].text), data={"t": [1, 2, 3, 4], "y": [0, 0, 0, 0]}, **options)


@pytest.mark.parametrize(("tau", "words"), [(-1, "Give a positive one"), (1e-9, "must be above")])
def test_an_impossible_lag_is_named(tau, words):
    with pytest.raises(fieldfit.FieldfitError, match=rf"states\.u\.equation: the lag .*{words}"):
        fieldfit.simulate(problem(DELAYS["feedback"].text), [1], parameters={"tau": tau})


@pytest.mark.parametrize(
    "step", ["definitions.u = 5\nsteady.u = 1", 'definitions.u = "where(t > 0, 5, 1)*(y > -1)"']
)
def test_the_past_of_a_steady_start_is_the_steady_one(step):
    model = problem(
        step
        + """
        parameters.L = 30
        states.y = { equation = "100*dt(y) = 2*delay(u, L) - y", initial = "steady" }
        observables = { y = "y", valve = "delay(u, L)" }
        """
    )
    result = fieldfit.simulate(model, [20, 50], sensitivities=True, numerical_error=False)
    assert result.observables["y"] == pytest.approx([2, 10 - 8 * np.exp(-0.2)], rel=1e-5)
    assert result.observables["valve"] == pytest.approx([1, 5])
    assert result.sensitivities["y"]["L"] == pytest.approx([0, -0.08 * np.exp(-0.2)], abs=1e-5)
