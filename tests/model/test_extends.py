import pickle

import pytest

import fieldfit

BASE = """
constants = { a = 2, half = "a/2" }
parameters.k = { start = 1, min = 0, max = 5 }
tables.f = { file = "f.csv", x = "x", y = "y" }
observables.y = "half*f(t) + k"
data.file = "d.csv"
method.integrator = { name = "bdf", rtol = 1e-4, max_order = 2 }
"""


@pytest.fixture
def child(tmp_path):
    (tmp_path / "base").mkdir()
    (tmp_path / "base/base.toml").write_text(BASE)
    (tmp_path / "base/f.csv").write_text("x,y\n0,0\n10,10\n")
    (tmp_path / "base/d.csv").write_text("t,y\n1,5\n2,7\n3,9\n")

    def load(text):
        (tmp_path / "child.toml").write_text(f'extends = "base/base.toml"\n{text}')
        return fieldfit.load(tmp_path / "child.toml")

    return load


def test_keys_are_overridden_one_by_one_and_paths_follow_their_file(child):
    problem = child("parameters.k.start = 3\nconstants.a = 4")
    assert (problem.parameters["k"].start, problem.parameters["k"].upper) == (3, 5)
    assert fieldfit.simulate(problem).observables["y"] == pytest.approx([5, 7, 9])


def test_constants_and_parameters_trade_places(child):
    result = fieldfit.fit(child("parameters.a = { min = 0 }\nconstants.k = 3"))
    assert result.history[0].parameters == {"a": 2}
    assert result.values == pytest.approx({"a": 4})


def test_a_table_in_a_file_gives_way_to_a_list(child):
    problem = child("tables.f = { x = [0, 1], y = [7, 7] }")
    assert fieldfit.simulate(problem, [1]).observables["y"] == pytest.approx(8)


def test_options_of_the_same_plugin_add_up(child):
    method = fieldfit.fit(child("method.integrator.atol = 1e-3"), rtol=1e-5).method["integrator"]
    assert (method["rtol"], method["atol"], method["max_order"]) == (1e-5, 1e-3, 2)


def test_a_built_in_problem_can_be_extended_and_pickled():
    problem = pickle.loads(pickle.dumps(fieldfit.Problem(extends="g_water", constants={"theta_m": 0.1})))
    assert list(problem.parameters) == ["Vm", "Dm", "alpha", "theta_im"]
    assert fieldfit.fit(problem).values["alpha"] == pytest.approx(1.344, rel=5e-3)


def test_a_common_ancestor_does_not_undo_an_earlier_file(child, tmp_path):
    for name, change in {"one": "constants.a = 4", "two": "parameters.k.start = 3"}.items():
        (tmp_path / f"{name}.toml").write_text(f'extends = "base/base.toml"\n{change}')
    problem = fieldfit.Problem(extends=[str(tmp_path / "one.toml"), str(tmp_path / "two.toml")])
    assert fieldfit.simulate(problem).observables["y"] == pytest.approx([5, 7, 9])
