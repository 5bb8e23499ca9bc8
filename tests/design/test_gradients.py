"""The gradients of the criteria against central differences."""

from itertools import combinations

import numpy as np
import pytest

import fieldfit
from fieldfit import design_experiment
from fieldfit.design.checks import derivative_error
from fieldfit.design.objective import Gradients
from fieldfit.design.task import Task

# A moving end, a controlled probe, switch and event, a nonlinear storage, a state, a rate and an average.
COLUMN = fieldfit.Problem(
    constants={"probe": 0.43, "stop": 0.6, "dose": 0.5},
    parameters={"D": 0.3, "k": 0.8, "L": 1.0},
    domain={"x": [0, "L"]},
    tables={"feed": {"x": [0, 0.5, 1], "y": [0.4, 1, 0.7]}},
    fields={
        "u": {
            "equation": "dt(u + k*u^2) = dx(D*(1 + u)*dx(u)) - k*u + where(t < stop, pool, 0)",
            "initial": "0.4*feed(0)*k*(1 - x/L)^2",
            "boundary": {"x_min": "u = feed(t)", "x_max": "dx(u) = 0"},
        }
    },
    states={"pool": {"equation": "dt(pool) = integral(u) - D*pool", "initial": "k*dose"}},
    events=[{"time": "stop/2", "set": {"pool": "pool*(1 + D*dose)"}}],
    observables={
        "point": {"value": "at(u, probe)", "sigma": 0.01, "relative_sigma": 0.1},
        "mean": {"value": "u", "average": True, "sigma": 0.02},
        "rate": {"value": "dt(pool)", "sigma": 0.05},
    },
    method={"discretizer": {"points": 11}, "integrator": {"rtol": 1e-9, "atol": 1e-11}},
    design={
        "controls": {name: {"min": 0.1, "max": 1.1} for name in ("probe", "stop", "dose", "feed")},
        "samples": {
            "point": {"times": [0.2, 0.7, 1.2], "choose": 2},
            "mean": {"times": [0.25, 0.4, 0.8, 1.1], "x": [0.2, 0.75], "choose": 4},
            "rate": {"times": [0.45, 0.9]},
        },
        "constraints": {"low": {"require": "pool <= 2", "times": [0.4, 1]}, "sum": "dose + feed(0.7) <= 3"},
    },
)


def differences(function, x, step=1e-4):
    return np.array([(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(len(x))]).T


@pytest.fixture(scope="module")
def task():
    return Task(COLUMN)


@pytest.mark.parametrize("name", ["A", "D", "E", "minmax"])
def test_gradients(task, name, monkeypatch):
    objective, controls = task.objective, task.controls.start
    monkeypatch.setitem(vars(objective.criterion), "name", name)
    weights = np.random.default_rng(1).uniform(0.2, 0.9, task.sampling.size)
    trial = objective.trial(controls)
    expected = differences(lambda u: objective.pieces(objective.trial(u), weights), controls)
    assert objective.by_controls(trial, weights, objective.gradients(trial)) == pytest.approx(
        expected, rel=1e-3, abs=1e-4
    )
    expected = differences(lambda w: objective.pieces(trial, w), weights)
    assert objective.by_weights(trial, weights) == pytest.approx(expected, rel=1e-5, abs=1e-8)


def test_constraints_and_the_built_in_check(task):
    objective, controls = task.objective, task.controls.start
    gradients = objective.gradients(trial := objective.trial(controls))
    expected = differences(lambda u: objective.trial(u).constraints, controls)
    assert gradients.constraints == pytest.approx(expected, abs=1e-4)
    assert derivative_error(objective, trial, gradients) < 1e-3
    assert derivative_error(objective, trial, Gradients(1.1 * gradients.rows, gradients.constraints)) > 0.05


def test_gradients_across_a_jump_on_the_solution():
    problem = fieldfit.Problem(
        constants={"u": 1},
        parameters={"k": 1},
        states={"y": {"equation": "dt(y) = k*u*where(y < 0.5, 1, 3)", "initial": 0}},
        observables={"y": {"value": "y^2", "sigma": 1}},
        design={"controls": {"u": {"min": 0.8, "max": 2}}, "samples": {"y": {"times": [1]}}},
    )
    objective = (own := Task(problem)).objective
    gradients = objective.gradients(objective.trial(own.controls.start))
    # y = 3 k u - 1, so the sensitivity of y^2 is 6 u (3 u - 1), and u has a range of 1.2.
    assert gradients.rows.ravel() == pytest.approx([1.2 * (36 - 6)], rel=1e-4)


def test_averages_are_chosen_as_well_as_by_trying_every_choice():
    def problem(**samples):
        return fieldfit.Problem(
            parameters={"a": 1, "k": 1},
            states={"y": {"equation": "dt(y) = -k*y", "initial": "a"}},
            observables={"y": {"value": "y", "average": True}},
            design={"samples": {"y": {"total_sigma": 0.01, **samples}}},
        )

    def criterion(times):
        t = np.r_[0, times]
        rows = np.diff([-np.exp(-t), (1 + t) * np.exp(-t)]).T / 0.01
        return np.trace(np.linalg.inv(rows.T @ rows)) / 2

    feasible = np.arange(1, 13) / 2
    best = min(combinations(feasible, 3), key=criterion)
    design = design_experiment(problem(times=feasible, choose=3))
    assert [sample["t"] for sample in design.samples] == list(best)
    assert design.criterion["optimum"] == pytest.approx(criterion(best), rel=1e-4)
    assert design.criterion["start"] == pytest.approx(criterion([2, 4, 6]), rel=1e-4)


def test_a_stopping_condition_that_is_not_met_leaves_the_gradients_alone():
    decay = fieldfit.Problem(
        constants={"feed": 0.5},
        parameters={"k": 0.8},
        states={"u": {"equation": "dt(u) = feed - k*u^2", "initial": 1}},
        observables={"y": {"value": "u", "sigma": 0.1}},
        design={"controls": {"feed": {"min": 0, "max": 2}}, "samples": {"y": {"times": [1, 2]}}},
    )
    tasks = Task(decay), Task(decay.changed(stop={"full": "u > 5"}))
    plain, guarded = (
        each.objective.gradients(each.objective.trial(each.controls.start)).rows for each in tasks
    )
    assert plain.any() and guarded == pytest.approx(plain)
