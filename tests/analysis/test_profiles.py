import numpy as np
import pytest
from formulas import T, formula, line, noisy
from scipy import optimize, stats

import fieldfit


def test_for_a_linear_model_it_is_the_linear_interval():
    for found in fieldfit.profile(line()).values():
        assert found.interval == pytest.approx(found.linear_interval, rel=1e-3)
        assert found.verdict == "determined" and "describes that well" in found.explanation


@pytest.mark.parametrize("transform", ["none", "log"])
def test_a_curved_model_against_its_exact_profile(transform):
    y = noisy(np.exp(-T / 2), 0.25)

    def squares(tau):  # the amplitude has a closed form
        shape = np.exp(-T / tau)
        return y @ y - (shape @ y) ** 2 / (shape @ shape)

    best = optimize.minimize_scalar(squares, bounds=(0.3, 20))
    limit = best.fun * (1 + stats.f.ppf(0.95, 1, len(T) - 2) / (len(T) - 2))
    ends = [optimize.brentq(lambda tau: squares(tau) - limit, best.x, end) for end in (0.1, 100)]
    problem = formula("a*exp(-t/tau)", {"a": 1, "tau": {"start": 1, "transform": transform}}, y)
    found = fieldfit.profile(problem, ["tau"])["tau"]
    assert found.interval == pytest.approx(ends, rel=3e-3)
    assert found.threshold == pytest.approx(limit, rel=1e-4)
    assert transform == "log" or "misleads" in found.explanation


def test_a_prior_stays_in_the_profile_of_its_parameter():
    parameters = {"a": 1, "b": {"start": 1, "prior": {"mean": 1.8, "sigma": 0.05}}}
    problem = formula("a + b*t", parameters, noisy(2 * T, 1), data={"sigma_known": True})
    found = fieldfit.profile(problem)["b"]
    assert found.interval == pytest.approx(found.linear_interval, rel=1e-3)


def test_so_does_a_smoothness_prior_that_ties_it_to_a_fixed_value():
    table = {"x": [0, 10], "y": ["a", "b"], "smoothness": {"sigma": 0.5}}
    parameters = {"a": {"start": 0, "fixed": True}, "b": 1}
    problem = formula("a + b", parameters, noisy(0.2 * T, 1), data={"sigma_known": True})
    found = fieldfit.profile(problem.changed(tables={"f": table}, observables={"y": "f(t)"}))["b"]
    assert found.interval == pytest.approx(found.linear_interval, rel=1e-3)


def test_a_rate_too_fast_for_the_samples_has_no_upper_limit():
    problem = formula(
        "a*(1 - exp(-k*t))", {"a": 1, "k": {"start": 5, "min": 0}}, noisy(1 - np.exp(-15 * T), 0.05)
    )
    found = fieldfit.profile(problem)
    assert (found["a"].verdict, found["k"].verdict) == ("determined", "no upper limit")
    assert 3 < found["k"].interval[0] < 15 and found["k"].interval[1] is None


def test_an_effect_that_is_absent_has_no_lower_limit():
    problem = formula("a + b*t", {"a": 1, "b": {"start": 1, "min": 0}}, noisy(1 - 0.01 * T, 0.1))
    found = fieldfit.profile(problem)["b"]
    assert found.verdict == "no lower limit" and "its bound, 0" in found.explanation


def test_the_factors_of_a_product_are_not_determined():
    each = {"start": 1, "transform": "log"}
    found = fieldfit.profile(formula("a*b*t + c", {"a": each, "b": each, "c": 1}, noisy(2 * T, 0.1)))
    assert [p.verdict for p in found.values()] == ["not determined", "not determined", "determined"]


def test_a_constraint_is_not_taken_for_a_limit_set_by_the_data():
    result = fieldfit.fit(line())
    cap = result.values["b"] + 0.5 * result.parameters["b"].std_error
    found = fieldfit.profile(line(constraints={"cap": f"b <= {cap}"}))["b"]
    assert found.verdict == "no upper limit" and max(found.values) == pytest.approx(cap, rel=1e-4)


def test_a_lower_minimum_on_the_way_is_reported():
    problem = formula("t*((a^2 - 1)^2*0.01 - 0.004*a)", {"a": -1}, noisy(-0.05 * T, 0.15, 3))
    assert fieldfit.profile(problem)["a"].verdict == "not the minimum"


def test_a_fit_that_did_not_converge_has_no_profile():
    with pytest.raises(fieldfit.ComputationError, match="converged"):
        fieldfit.profile(fieldfit.fit(line(), callback=lambda iteration: True))
