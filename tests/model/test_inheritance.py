"""What a file replaces or drops of those that it extends. All data are simulated."""

import pickle
import tomllib
from pathlib import Path

import pytest

import fieldfit
from fieldfit.base.internal import internal
from fieldfit.model.documents import built_in_problems
from fieldfit.model.portable import portable
from fieldfit.output.toml_text import toml_text
from fieldfit.report.fit_report import _equations

CASES = Path(__file__).parents[1] / "cases" / "language"


def said(problem):
    return [(w.finding.code, *w.finding.about) for w in internal(problem).experiments[0].model.warnings]


def test_dropped_data_are_named_with_a_key_that_keeps_them():
    dropped = fieldfit.fit(CASES / "inherited_data.toml", numerical_error=False)
    [found] = dropped.findings
    assert found.code == "dropped-data" and "first.csv" in found.message and "inherit = true" in found.message
    base = str(CASES / "inherited_data.toml")
    kept = fieldfit.fit(fieldfit.Problem(extends=base, data={"inherit": True}), numerical_error=False)
    assert kept.measurements == 7 and kept.values["k"] == pytest.approx(0.617, abs=5e-4)
    assert "dropped-data" not in [found.code for found in kept.findings]
    quiet = fieldfit.Problem(extends=base, data={"inherit": False})
    assert said(quiet) == [] and len(internal(quiet).experiments) == 1


def test_data_that_move_into_an_experiment_are_not_dropped():
    experiments = {"first": {"file": str(CASES / "first.csv")}}
    assert said(fieldfit.Problem(extends=str(CASES / "base.toml"), experiments=experiments)) == []


def test_a_replaced_helper_is_named_however_the_problem_travels():
    problem = fieldfit.load(CASES / "hidden_name.toml")
    for each in (
        problem,
        problem.with_values({"n": 2}),
        pickle.loads(pickle.dumps(problem.changed(name="a"))),
    ):
        assert said(each) == [("replaced-name", "suction")]
    assert said(problem.changed(replaces=["suction"])) == []


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ({"parameters": {"m": 0.3}}, ["m"]),
        ({"experiments": {"a": {"constants": {"m": 0.3}}}}, ["m"]),
        ({"definitions": {"m": "1-1/n", "uptake": "0.01", "rain": "t"}, "constants": {"n": 2}}, []),
        ({"definitions": {"K": "Ks*mualem", "mualem": "Se^3"}}, []),
    ],
)
def test_what_is_offered_or_changes_nothing_is_replaced_quietly(keys, names):
    expected = [("replaced-name", name) for name in names]
    assert said(fieldfit.Problem(extends="soil/richards", **keys)) == expected
    assert said(fieldfit.load("soil/richards").changed(**keys)) == expected


def test_the_built_in_problems_are_quiet():
    assert [name for name in built_in_problems() if said(fieldfit.load(name))] == []


def test_functions_steady_values_and_conditions_merge_travel_and_show():
    base = fieldfit.Problem(
        constants={"feed": 1},
        definitions={"uptake(s)": "s/(1 + s)"},
        states={"c": {"equation": "dt(c) = feed - uptake(c)", "initial": "steady", "guess": 1}},
        steady={"feed": 0.1},
        events=[{"when": "c > 2", "set": {"c": 0}}],
        observables={"c": "c", "y": "uptake(3)"},
    )
    problem = portable(base.changed(definitions={"uptake(u)": "2*u"}))
    problem = fieldfit.Problem(**tomllib.loads(toml_text(internal(problem).document)))
    assert internal(problem).experiments[0].model.observables["y"].value.value == 6
    shown = dict(_equations(problem))
    assert len(shown["Definitions"]) == len(shown["For the initial steady state"]) == 1
    assert [note for _, note in shown["Events"]] == ["set when c > 2"]
    assert "steady" not in internal(problem.changed(states={"c": {"initial": 0}})).document
