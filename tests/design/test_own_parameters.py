"""Planning beside experiments that have parameters of their own, and options that a design cannot use."""

from pathlib import Path

import numpy as np
import pytest

import fieldfit

CASE = Path(__file__).parents[1] / "cases" / "language" / "design_own_parameter.toml"


@pytest.mark.parametrize("earlier", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_planned_experiment_gets_its_own_too(earlier, tmp_path):
    problem = fieldfit.load(CASE).changed(design={"earlier": earlier})
    design = fieldfit.design_experiment(problem, out=tmp_path, numerical_error=False)
    old = np.linspace(0.25, 4, 12)
    runs = [(1, np.array([sample["t"] for sample in design.samples])), *[(1, old), (2, old)] * earlier]
    rows = [
        np.exp(-0.3 * s * t) * np.r_[-2 * s * t, np.arange(len(runs)) == i]
        for i, (s, times) in enumerate(runs)
        for t in times
    ]
    errors = np.sqrt(np.linalg.inv(np.transpose(rows) @ rows).diagonal()[:2])
    assert [design.parameters[name]["std_error"]["optimum"] for name in ("k", "c0")] == pytest.approx(
        errors, 1e-3
    )
    assert list(fieldfit.load(tmp_path).parameters) == (
        ["k", "a.c0", "b.c0", "planned.c0"] if earlier else ["k", "c0"]
    )


def test_options_without_effect_are_named():
    problem = fieldfit.Problem(
        parameters={"a": 1},
        observables={"y": {"value": "a*t", "sigma": 1}},
        design={"samples": {"y": {"times": [1, 2]}}},
    )
    assert fieldfit.design_experiment(problem).findings == []
    problem = problem.changed(method={"shooting": 2}, design={"starts": 2})
    found = fieldfit.design_experiment(problem, solver="sqp", overwrite=True).findings
    assert [(each.code, *each.about) for each in found] == [
        ("unused-option", name) for name in ("solver", "shooting", "overwrite", "starts")
    ]


def test_but_none_that_only_an_earlier_one_uses():
    problem = fieldfit.Problem(
        parameters={"a": 1},
        constants={"offset": 0},
        observables={"y": {"value": "a*t + offset", "sigma": 1}},
        experiments={
            "old": {
                "parameters": {"b": 1},
                "constants": {"offset": "b"},
                "values": {"t": [0, 1], "y": [1, 2]},
            }
        },
        design={"samples": {"y": {"times": [2]}}},
    )
    error = fieldfit.design_experiment(problem).parameters["a"]["std_error"]["optimum"]
    assert error == pytest.approx(4.5**-0.5)
