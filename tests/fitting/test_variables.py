"""Columns of the data as variables, data without times, and the time inf. Only NIST's data are measured."""

import csv
import json

import numpy as np
import pytest
from reference import reference_file

import fieldfit
from fieldfit.analysis.curves import panels
from fieldfit.base.internal import internal
from fieldfit.fitting.check import check
from fieldfit.fitting.method import method_of
from fieldfit.fitting.objective import Objective
from fieldfit.model.portable import portable

RANDOM = np.random.default_rng(0)
TIMES, GAINS = np.array([0.5, 1, 1, 1, 2, 3, 3, 4]), np.array([1, 2, 3, 2, 0.5, 4, 1, 2.5])


def decay(times=TIMES, gains=GAINS, **keys):
    measured = np.exp(-0.5 * times * gains) + 0.7 * gains + 0.002 * RANDOM.normal(size=len(times))
    return fieldfit.Problem(
        parameters={"k": 0.4, "b": 1},
        states={"u": {"equation": "dt(u) = -k*u", "initial": 1}},
        observables={"y": {"value": "u^g + b*g", "sigma": 0.002}},
        data={"variables": ["g"], "values": {"t": times, "g": gains, "y": measured}},
        **keys,
    )


def at_start(problem):
    objective = Objective(problem, method_of(problem))
    found = objective(np.array([p.start for p in problem.parameters.values()]), True)
    return objective.fitted(found.residuals), found.jacobian / objective.weights[:, None]


@pytest.mark.parametrize("start", [[2, 1e-4, -0.01], [2.5, 5e-9, -0.05]])
def test_nelson_has_the_certified_values(start):
    y, x1, x2 = np.loadtxt(reference_file("data/nist/Nelson.dat").read_text().splitlines()[60:]).T
    problem = fieldfit.Problem(
        parameters=dict(zip(["b1", "b2", "b3"], start, strict=True)),
        observables={"log_y": "b1 - b2*t*exp(-b3*x2)"},
        data={"variables": ["x2"], "values": {"t": x1, "x2": x2, "log_y": np.log(y)}},
    )
    found = fieldfit.fit(problem).parameters.values()
    assert [p.value for p in found] == pytest.approx(
        [2.5906836021, 5.6177717026e-9, -5.7701013174e-2], 1e-4, 0
    )
    errors = [1.9149996413e-2, 6.1124096540e-9, 3.9572366543e-3]
    assert [p.std_error for p in found] == pytest.approx(errors, 1e-3, 0)


@pytest.mark.parametrize(
    "provider",
    [
        "internal",
        *(pytest.param(p, marks=pytest.mark.slow) for p in ("forward", "adjoint", "finite-difference")),
    ],
)
def test_each_row_has_its_own_value_and_exact_derivatives(provider):
    times, gains = np.sort(np.r_[TIMES, RANDOM.uniform(0, 4, 3000)]), RANDOM.uniform(0.5, 3, 3008)
    problem = portable(decay(times, gains, method={"sensitivity": provider, "integrator": {"rtol": 1e-9}}))
    values, jacobian = at_start(problem)
    power = np.exp(-0.4 * times * gains)
    assert values == pytest.approx(power + gains, abs=1e-6)
    assert jacobian == pytest.approx(np.column_stack([-times * gains * power, gains]), abs=1e-4)


def test_with_positions_and_inside_operators():
    x, g = RANDOM.uniform(0, 1, 8).round(1), GAINS
    problem = fieldfit.Problem(
        parameters={"k": 0.4},
        domain={"x": [0, 1]},
        fields={"u": {"equation": "dt(u) = -k*u", "initial": "x"}},
        observables={"y": "g*u + integral(u*x^g) + at(u, g/4)"},
        data={"variables": ["g"], "values": {"t": TIMES, "x": x, "g": g, "y": 0 * g}},
    )
    exact = np.exp(-0.4 * TIMES) * (g * x + 1 / (g + 2) + g / 4)
    values, jacobian = at_start(problem)
    assert values == pytest.approx(exact, abs=1e-4)
    assert jacobian[:, 0] == pytest.approx(-TIMES * exact, abs=2e-4)
    simulated = fieldfit.simulate(problem, [2])
    x, g = simulated.positions["y"].values()
    assert simulated.observables["y"][0] == pytest.approx(
        np.exp(-0.8) * (g * x + 1 / (g + 2) + g / 4), abs=1e-4
    )
    assert simulated.findings == [] and simulated.numerical_error["y"] < 1e-3


@pytest.mark.slow
def test_all_that_builds_on_a_fit(tmp_path):
    problem = decay()
    result = fieldfit.fit(problem, bootstrap=40, out=tmp_path)
    assert list(result.values.values()) == pytest.approx([0.5, 0.7], abs=0.01) and result.findings == []
    assert fieldfit.fit(problem, shooting=3).values == pytest.approx(result.values, 1e-4)
    assert fieldfit.load_result(tmp_path).values == result.values
    with (tmp_path / "residuals.csv").open() as stream:
        assert [float(row["g"]) for row in csv.DictReader(stream)] == GAINS.tolist()
    band = result.bands([1])["y"]
    assert band.value[0] == pytest.approx(
        np.exp(-0.5 * band.positions["g"]) + 0.7 * band.positions["g"], abs=0.01
    )
    assert check(problem)[0]["measurements"] == 8
    assert fieldfit.profile(problem, ["k"])


def test_a_design_chooses_among_the_values_of_a_variable(tmp_path):
    problem = fieldfit.Problem(
        parameters={"a": 1, "b": 1, "c": 1},
        observables={"y": {"value": "a + b*h + c*h^2", "sigma": 1}},
        data={"variables": ["h"]},
        design={"criterion": "D", "samples": {"y": {"h": {"from": -1, "to": 1, "step": 0.1}, "choose": 3}}},
    )
    design = fieldfit.design_experiment(problem, out=tmp_path)
    assert [sample["position"] for sample in design.samples] == [{"h": -1}, {"h": 0}, {"h": 1}]
    assert fieldfit.simulate(tmp_path).observables["y"].tolist() == [[1, 1, 3]]
    with pytest.raises(fieldfit.InputError, match="no data give the values of its variables"):
        fieldfit.simulate(problem)


@pytest.mark.slow
def test_retention_points_and_an_outflow_curve_share_their_parameters(tmp_path):
    soil = fieldfit.Problem(
        extends="soil/richards",
        constants={"L": 10, "rain": 0},
        parameters={"alpha": {"min": 0.001}, "n": {"min": 1.05}, "Ks": {"min": 0.1}},
        fields={"water": {"initial": "z - 20", "boundary": {"z_max": "psi = -100"}}},
        observables={"point": "theta_r + (theta_s - theta_r)*(1 + (alpha*h)^n)^(-m)"},
        data={"variables": ["h"]},
    )
    times, h = [0.02, 0.05, 0.1, 0.3, 1], np.geomspace(3, 1e4, 8)
    simulated = fieldfit.simulate(soil, times, numerical_error=False)
    assert [(found.code, found.about) for found in simulated.findings] == [("no-data", ["point"])]
    experiments = {
        "core": {"values": {"t": times, "storage": simulated.observables["storage"]}},
        "plate": {"values": {"h": h, "point": 0.078 + 0.352 * (1 + (0.036 * h) ** 1.56) ** (1 / 1.56 - 1)}},
    }
    problem = soil.changed(experiments=experiments).with_values({"alpha": 0.02, "n": 1.4, "Ks": 10})
    result = fieldfit.fit(problem, out=tmp_path, numerical_error=False)
    assert list(result.values.values()) == pytest.approx([0.036, 1.56, 25], 1e-3)
    assert [(panel.axis, panel.traces[0].label) for panel in panels(problem, result)] == [
        ("t", ""),
        ("h", ""),
    ]


@pytest.mark.parametrize(
    "text", ["h,y\n1,2\n2,4\n", "t,h,y\n,1,2\n,2,4\n", "observable,h,value\ny,1,2\ny,2,4\n"]
)
def test_only_what_depends_on_time_needs_one(text, tmp_path):
    (tmp_path / "data.csv").write_text(text)
    data = {"file": str(tmp_path / "data.csv"), "variables": ["h"]}
    problem = fieldfit.Problem(parameters={"a": 1}, observables={"y": "a*h"}, data=data)
    assert fieldfit.fit(problem).values["a"] == pytest.approx(2)
    with pytest.raises(fieldfit.InputError, match=r"no column is named t or time|has no time"):
        fieldfit.fit(problem.changed(observables={"y": "a*h*t"}))


def test_an_elliptic_problem_needs_positions_alone():
    x = np.linspace(0.1, 0.9, 5)
    problem = fieldfit.Problem(
        parameters={"D": 1},
        domain={"x": [0, 1]},
        fields={"u": {"equation": "D*dx(dx(u)) = -1", "boundary": {"x_min": "u = 0", "x_max": "u = 0"}}},
        observables={"u": "u"},
        data={"x": x, "u": x * (1 - x)},
    )
    assert fieldfit.fit(problem, numerical_error=False).values["D"] == pytest.approx(0.5, 1e-5)


@pytest.mark.parametrize(
    ("text", "keys", "times"),
    [
        ("t,y\ninf,3\n1,2\n", {}, [1, np.inf]),
        ("t;y\n1,5;2\nInf;3\n", {}, [1.5, np.inf]),
        ("t,y\ninf,3\n2020-01-03,2\n", {"time_origin": "2020-01-01", "time_unit": "d"}, [2, np.inf]),
        ("t,y\n1,2\ninf,\n", {"missing": ["inf"]}, [1]),
    ],
)
def test_inf_is_read_as_a_time(text, keys, times, tmp_path):
    (tmp_path / "data.csv").write_text(text)
    problem = fieldfit.Problem(observables={"y": "t"}, data={"file": str(tmp_path / "data.csv"), **keys})
    for each in (problem, portable(problem)):
        assert internal(each).experiments[0].measurements.series["y"].times.tolist() == times


def test_inf_is_fitted_saved_drawn_and_planned(tmp_path):
    times, g = np.array([1, 2, 3, np.inf, np.inf]), np.array([1, 2, 3, 4, 5])
    problem = fieldfit.Problem(
        parameters={"a": 1},
        observables={"y": {"value": "a*g*tanh(t)", "sigma": 1}},
        constraints={"low": {"require": "a*tanh(t) <= 5", "times": [np.inf]}},
        data={"variables": ["g"], "values": {"t": times, "g": g, "y": 2 * g * np.tanh(times)}},
        design={"samples": {"y": {"times": [1, np.inf, np.inf], "g": [1], "choose": 2}}},
    )
    result = fieldfit.fit(problem, out=tmp_path / "fit")
    assert result.values["a"] == pytest.approx(2)
    assert (tmp_path / "fit" / "residuals.csv").read_text().count(",y,inf,") == 2
    plots = json.loads((tmp_path / "fit" / "result.json").read_text())["plots"]
    assert [(p["name"], p["measurements"]) for p in plots] == [("y", 3), ("y at the steady state", 2)]
    assert fieldfit.simulate(problem, [1, np.inf]).to_dict()["times"] == [1, None]
    assert [sample["t"] for sample in fieldfit.design_experiment(problem, out=tmp_path).samples] == [
        np.inf
    ] * 2
    assert (tmp_path / "planned.csv").read_text().count("inf,y,") == 2
