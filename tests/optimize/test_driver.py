import json
from dataclasses import replace

import numpy as np
import pytest

from fieldfit import InputError, Problem, Result, fit, least_squares
from fieldfit.base.parameters import Parameter
from fieldfit.core import Solution, Stop
from fieldfit.optimize.driver import estimate
from fieldfit.optimize.loss import LOSSES, Loss
from fieldfit.optimize.scaled_problem import ScaledProblem
from fieldfit.registry.choice import choose
from fieldfit.registry.descriptor import Kind
from fieldfit.testing.solvers import Decay

START = [Parameter("a", 1), Parameter("k", 2, unit="1/d")]


def ggn(solve=None, **options):
    """The default solver; or one that is described like it and runs `solve`."""
    choice = choose(Kind.SOLVER, {"name": "ggn", **options})
    if solve is None:
        return choice
    plugin = replace(
        choice.entry.plugin, factory=lambda _: type("Solver", (), {"solve": staticmethod(solve)})
    )
    return replace(choice, entry=replace(choice.entry, plugin=plugin))


def stationarity(function, parameters, values):
    problem = ScaledProblem(function, parameters)
    with np.errstate(all="ignore"):
        assert problem.begin(np.array([values[p.name] for p in parameters], float)) is None
        return problem.judge(problem.start)


def test_a_solver_cannot_claim_convergence():
    result = estimate(Decay(), START, ggn(lambda problem: Solution(problem.start, Stop.CONVERGED)))
    assert result.status == "stalled"
    assert "provisional" in result.warnings[0]


def test_a_solver_cannot_forge_a_point():
    def forge(problem):
        return Solution(
            replace(problem.start, residuals=0 * problem.start.residuals, cost=0.0), Stop.CONVERGED
        )

    assert estimate(Decay(), START, ggn(forge)).status == "stalled"


def test_a_solver_that_never_ends_is_stopped_and_kept_in_bounds():
    def wander(problem):
        rng = np.random.default_rng(0)
        while True:
            problem.evaluate(rng.normal(size=2))

    function = Decay()
    result = estimate(
        function, [Parameter("a", 1, 0.3, 1.1), Parameter("k", 2, 0.7, 3)], ggn(wander, max_iterations=1)
    )
    assert result.status == "max_iterations"
    assert np.min(function.visited, axis=0).tolist() == [0.3, 0.7]
    assert np.max(function.visited, axis=0).tolist() == [1.1, 3]


@pytest.mark.parametrize(
    ("k", "upper", "expected"),
    [(0.8, np.inf, True), (0.8001, np.inf, False), (0.5, 0.5, True), (0.9, 0.9, False)],
)
def test_stationarity_knows_which_way_a_bound_pushes(k, upper, expected):
    t = np.linspace(0, 4, 21)
    a = 3 * np.exp(-0.8 * t) @ np.exp(-k * t) / np.exp(-2 * k * t).sum()  # the best for this k
    parameters = [Parameter("a", 1), Parameter("k", 0.2, upper=upper)]
    assert stationarity(Decay(), parameters, {"a": a, "k": k}).stationary is expected


def test_stationarity_allows_for_noise_and_no_more():
    assert stationarity(Decay(noise=1e-3), START, {"a": 3, "k": 0.8001}).stationary
    assert not stationarity(Decay(noise=1e-3), START, {"a": 3, "k": 0.81}).stationary


@pytest.mark.parametrize("start", [0, 1e-14])
def test_a_start_near_zero_is_not_mistaken_for_a_solution(start):
    assert least_squares(lambda p: p - [4, 6], [start]).values["p0"] == pytest.approx(5)


def test_a_failure_at_the_start_is_the_message():
    result = estimate(Decay(fails=lambda p: True), START, ggn())
    assert (result.status, result.message) == ("failed", "fields.u: the step size became too small.")
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["residual"] is None


def test_ctrl_c_gives_the_best_point_without_another_evaluation():
    def interrupt(_):
        if len(function.visited) >= 4:
            raise KeyboardInterrupt

    function = Decay(fails=interrupt)
    result = estimate(function, START, ggn())
    assert (result.status, len(function.visited)) == ("interrupted", 4)
    assert result.residual == pytest.approx(
        min((Decay()(p, False).residuals ** 2).sum() for p in function.visited[:3])
    )


def test_fixed_parameters_are_reported_but_not_passed():
    result = estimate(Decay(), [Parameter("c", 7, fixed=True), *START], ggn())
    assert result.values == pytest.approx({"c": 7, "a": 3, "k": 0.8})
    assert result.history[-1].parameters == result.values
    assert result.to_dict()["correlation"][0] == [None] * 3


def test_without_free_parameters_it_evaluates_once():
    result = least_squares(lambda p: p - [1, 2], [3], bounds=(3, 3))
    assert (result.status, result.residual, result.counts["residuals"]) == ("converged", 5, 1)


def test_log_transform_keeps_the_error_and_makes_the_interval_multiplicative():
    plain, logged = (
        estimate(
            Decay(), [START[0], replace(START[1], transform=transform)], ggn(), sigma_known=True
        ).parameters["k"]
        for transform in ("none", "log")
    )
    assert logged.std_error == pytest.approx(plain.std_error)
    assert np.log(np.array(logged.interval) / 0.8) == pytest.approx((np.array(plain.interval) - 0.8) / 0.8)


def test_ggn_evaluates_no_point_twice():
    function = Decay(noise=1e-6)
    result = estimate(function, START, ggn())
    assert len({p.tobytes() for p in function.visited}) == len(function.visited) == result.counts["residuals"]
    assert result.counts["residuals"] <= 10


def test_ggn_slides_along_a_wall_of_failures():
    # The way to the solution leads over a = 1.5 only while k is still large.
    result = estimate(Decay(fails=lambda p: p[0] > 1.1 and p[1] > 1), START, ggn())
    assert result.values == pytest.approx({"a": 3, "k": 0.8})


def test_ggn_crosses_decades_in_few_steps_above_a_positive_bound():
    result = least_squares(lambda p: np.log10(p) - [-12, 9], [1, 1], bounds=(1e-30, np.inf))
    assert list(result.values.values()) == pytest.approx([1e-12, 1e9], abs=0, rel=1e-6)
    assert result.counts["iterations"] <= 10


@pytest.mark.parametrize("solver", ["ggn", "nl2sol", "sqp"])
def test_second_order_information_speeds_up_large_residuals(solver):
    """Brown and Dennis's function, number 16 of Moré, Garbow and Hillstrom (1981)."""
    t = np.arange(1, 21) / 5

    def residuals(x):
        return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2

    result = least_squares(residuals, [25, 5, -5, -1], solver=solver)
    assert (result.status, result.residual) == ("converged", pytest.approx(85822.2, abs=0.01))
    assert result.counts["iterations"] <= 40


@pytest.mark.parametrize("name", LOSSES)
def test_losses_match_their_definitions(name):
    loss, r = Loss(name, 2.0), np.array([-50, -2.5, -1, 0, 1e-9, 0.3, 7])
    z = (r / 2) ** 2
    rho = {
        "huber": np.where(z < 1, z, 2 * z**0.5 - 1),
        "soft_l1": 2 * (1 + z) ** 0.5 - 2,
        "cauchy": np.log(1 + z),
    }
    assert loss.transform(r)[0] ** 2 == pytest.approx(4 * rho[name])
    for function in (loss.transform, loss.influence):
        difference = (function(r + 1e-6)[0] - function(r - 1e-6)[0]) / 2e-6
        assert function(r)[1] == pytest.approx(difference, abs=1e-7)


def test_result_survives_json():
    content = estimate(Decay(noise=1e-3), [Parameter("c", 7, fixed=True), *START], ggn()).to_dict()
    assert Result.from_dict(json.loads(json.dumps(content, allow_nan=False))).to_dict() == content
    for damage in ({"format": 2}, {"parameters": 3}, {"correlation": [[1]]}, {"history": [{}]}):
        with pytest.raises(InputError):
            Result.from_dict(content | damage)


def test_a_minimum_on_a_kink_has_converged():
    t, y = np.array([0.0, 1, 2, 3, 4]), np.array([0.1, 0.9, 2.5, 1.8, 1.9])
    model = Problem(
        parameters={"end": 2.6}, observables={"y": "min(t, end)"}, data={"values": {"t": t, "y": y}}
    )
    result = fit(model)
    assert result.converged and "kink" in result.message
    assert result.parameters["end"].value == pytest.approx(2, abs=1e-3)
