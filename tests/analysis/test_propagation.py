"""Bands, derived quantities, the ranking and the bootstrap, against linear regression."""

import numpy as np
import pytest
from formulas import LINE, T, formula, line, noisy, regression
from scipy import stats

import fieldfit

Y = noisy(1 + 2 * T, 0.1)
STUDENT = stats.t.ppf(0.975, len(T) - 2)


def test_bands_are_those_of_linear_regression():
    (values, covariance, variance), new = regression(LINE, Y), np.array([[1, 0.0], [1, 2.0], [1, 9.0]])
    squares = np.einsum("ij,jk,ik->i", new, covariance, new)
    band = fieldfit.fit(line(noise={"sigma": 7})).bands(new[:, 1])["y"]
    assert band.value == pytest.approx(new @ values)
    assert band.confidence[1] - band.value == pytest.approx(STUDENT * np.sqrt(squares))
    assert band.value - band.prediction[0] == pytest.approx(STUDENT * np.sqrt(squares + variance))


def test_the_prediction_band_follows_relative_noise():
    problem = formula("b*t", {"b": 1}, noisy(2 * T, 0.2 * T), noise={"relative_sigma": 0.1})
    low, high = fieldfit.fit(problem).bands([1, 10])["y"].prediction
    assert (high - low)[1] == pytest.approx(10 * (high - low)[0])


def test_a_ratio_has_the_error_of_the_delta_method():
    (a, b), covariance, _ = regression(LINE, Y)
    gradient = np.array([1 / b, -a / b**2])
    derived = fieldfit.fit(line(derived={"ratio": "a/b", "known": "2*pi", "bad": "log(-a)"})).derived
    error = np.sqrt(gradient @ covariance @ gradient)
    assert derived["ratio"].interval == pytest.approx((a / b - STUDENT * error, a / b + STUDENT * error))
    assert derived["known"].fixed and derived["bad"].std_error is None


def test_a_product_is_determined_though_its_factors_are_not():
    problem = formula("a + b*c*t", {"a": 1, "b": 1, "c": 3}, Y, derived={"product": "b*c", "ratio": "b/c"})
    result, plain = fieldfit.fit(problem), fieldfit.fit(line())
    assert result.derived["product"].std_error == pytest.approx(plain.parameters["b"].std_error)
    assert result.derived["ratio"].identifiable is False and result.derived["ratio"].std_error is None
    assert result.bands([7])["y"].confidence[0] == pytest.approx(plain.bands([7])["y"].confidence[0])
    assert [rank.name for rank in result.significance if rank.fix] in (["b"], ["c"])
    assert result.significance[0].relative_error < result.significance[1].relative_error


def test_the_ranking_is_backward_elimination():
    design, names = np.column_stack([LINE, np.sin(5 * T)]), ["a", "b", "c"]
    values, covariance, variance = regression(design, Y)
    ranks = fieldfit.fit(formula("a + b*t + c*sin(5*t)", dict.fromkeys(names, 1), Y)).significance
    assert [(rank.name, rank.fix) for rank in ranks] == [("b", False), ("a", False), ("c", True)]
    errors = [variance / (T @ T), variance * np.linalg.inv(LINE.T @ LINE)[0, 0], covariance[2, 2]]
    assert [rank.relative_error for rank in ranks] == pytest.approx(np.sqrt(errors) / abs(values[[1, 0, 2]]))


@pytest.mark.parametrize("prior", [False, True])
def test_the_bootstrap_of_a_line_gives_its_linear_intervals(prior):
    slope = {"start": 1} | ({"prior": {"mean": 2, "sigma": 0.01}} if prior else {})
    keys = {"noise": {"sigma": 0.1}, "data": {"sigma_known": prior}, "derived": {"sum": "a + b"}}
    result = fieldfit.fit(formula("a + b*t", {"a": 1, "b": slope}, Y, **keys), bootstrap=600, seed=1)
    for estimate in (result.parameters | result.derived).values():
        assert estimate.bootstrap_interval == pytest.approx(estimate.interval, abs=0.35 * estimate.std_error)


def test_the_bootstrap_follows_its_seed():
    one, same, other = (fieldfit.fit(line(), bootstrap=40, seed=seed).parameters for seed in (1, 1, 2))
    assert one == same != other
