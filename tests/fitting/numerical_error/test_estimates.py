import json

import numpy as np
import pytest
from known_estimates import CASES, cylinder, logistic, ratios, rod

import fieldfit
from fieldfit.cli import main
from fieldfit.fitting.numerical_error import refine, verdict
from fieldfit.fitting.numerical_error.resolution import Resolution
from fieldfit.registry.choice import choose


def is_warned(result):
    return any("is shaping the answer" in warning for warning in result.warnings)


@pytest.mark.parametrize("mode", [None, True])
@pytest.mark.parametrize("name", CASES)
def test_the_stated_error_is_within_a_factor_of_three(name, mode):
    make, options = CASES[name]
    case = make()
    found = ratios(fieldfit.fit(case.problem, numerical_error=mode, **options), case.converged)
    assert all(1 / 3 < ratio < 3 for ratio in found.values()), found


def test_second_order_is_extrapolated_with_its_sign():
    case = rod()
    result = fieldfit.fit(case.problem, points=41, numerical_error=True)
    tolerance, grid = result.numerical_check.sources
    assert grid.errors["D"] == pytest.approx(result.values["D"] - case.converged["D"], rel=0.1)
    assert abs(tolerance.errors["D"]) < 0.05 * abs(grid.errors["D"])


@pytest.mark.parametrize("limit", ["_CHEAP", "_LONG"])
def test_a_coarser_grid_serves_where_a_finer_one_is_dear(limit, monkeypatch):
    monkeypatch.setattr(f"fieldfit.fitting.numerical_error.second_opinion.{limit}", 10)
    case = rod()
    result = fieldfit.fit(case.problem, points=31)
    assert result.numerical_check.sources[0].resolution.startswith("24 points")
    assert list(ratios(result, case.converged).values()) == pytest.approx([1, 1], abs=0.5)


def test_each_coordinate_is_blamed_for_its_own_error():
    result = fieldfit.fit(cylinder().problem, points=[7, 7], numerical_error=True)
    _, z, r = result.numerical_check.sources
    assert (z.name, z.resolution, r.resolution) == (
        "grid in z",
        "18x7 points, rtol 1e-07 with radau",
        "7x18 points, rtol 1e-07 with radau",
    )
    assert abs(z.errors["Dz"]) > 5 * abs(r.errors["Dz"])
    assert abs(r.errors["Dr"]) > 5 * abs(z.errors["Dr"])


def test_only_a_coarse_grid_draws_the_warning():
    coarse, fine = (fieldfit.fit(rod().problem, points=points) for points in (11, 101))
    assert is_warned(coarse) and "D" in coarse.numerical_check.too_large
    assert "numerical error too large" in str(coarse)
    assert not fine.warnings and fine.numerical_check.acceptable


def test_published_skin_estimates_fit_the_grid():
    result = fieldfit.fit("paper/skin_3a")
    assert result.converged and "is shaping the answer" in result.warnings[0]


def test_the_check_changes_nothing_else_and_is_timed_apart():
    on, off = (fieldfit.fit(rod().problem, points=11, numerical_error=mode) for mode in (None, False))
    assert (on.values, on.counts, on.method) == (off.values, off.counts, off.method)
    assert on.seconds["numerical_error"] > 0 and off.to_dict()["seconds"]["numerical_error"] is None
    assert off.parameters["D"].numerical_error is None and off.numerical_check is None and not is_warned(off)


def test_constraints_priors_losses_and_derived_quantities_take_part():
    problem = rod().problem.changed(
        constraints={"tie": "k = 4*D"}, derived={"twice": "2*D"}, parameters={"D": {"transform": "log"}}
    )
    held = rod().problem.changed(
        parameters={"k": {"prior": {"mean": 2, "sigma": 1e-3}}}, data={"sigma_known": True}
    )
    robust = rod().problem.changed(data={"loss": {"name": "cauchy", "scale": 3e-3}})
    for each in (robust, held, problem):
        result, converged = fieldfit.fit(each, points=21), fieldfit.fit(each, points=641, rtol=1e-9)
        assert ratios(result, converged.values)["D"] == pytest.approx(1, abs=0.2)
    errors = {name: e.numerical_error for name, e in (result.parameters | result.derived).items()}
    assert [errors["k"], errors["twice"]] == pytest.approx([4 * errors["D"], 2 * errors["D"]], rel=1e-3)


@pytest.mark.parametrize(
    ("make", "options"), [(rod, {"points": 11}), (cylinder, {"points": [7, 7]}), (logistic, {"rtol": 1e-3})]
)
def test_refining_ends_within_the_statistical_error(make, options):
    case = make()
    result = fieldfit.fit(case.problem, refine=True, **options)
    assert result.converged and result.numerical_check.levels and not is_warned(result)
    for name, estimate in result.parameters.items():
        assert estimate.numerical_error < estimate.std_error
        assert abs(estimate.value - case.converged[name]) < 1.5 * estimate.std_error


def test_refining_finds_what_a_loose_tolerance_hides():
    options = {"points": 81, "rtol": 2.5e-2}
    assert fieldfit.fit(rod().problem, **options).parameters["k"].identifiable is False
    assert (
        "hides that the data determine D and k"
        in fieldfit.fit(rod().problem, numerical_error=True, **options).warnings[0]
    )
    assert fieldfit.fit(rod().problem, refine=True, **options).parameters["k"].identifiable


def test_refining_says_why_it_gave_up(monkeypatch):
    monkeypatch.setattr(refine, "MOST_UNKNOWNS", 30)
    result = fieldfit.fit(rod(1e-5).problem, points=11, refine=True)
    assert result.converged and result.method["discretizer"]["points"] == 21
    assert "more than 30 unknowns" in result.warnings[0] and not result.numerical_check.acceptable


@pytest.mark.parametrize("mode", [None, True])
def test_a_check_that_fails_costs_no_fit(mode, monkeypatch):
    monkeypatch.setattr(
        "fieldfit.fitting.numerical_error.resolution.choose",
        lambda kind, spec: choose(kind, spec | {"max_steps": 3}),
    )
    data = {"t": [1, 2, 3], "u": np.exp(-np.arange(1, 4)) + 0.01}
    decay = {"states": {"u": {"equation": "dt(u) = -k*u", "initial": 1}}, "observables": {"u": "u"}}
    problem = fieldfit.Problem(parameters={"k": 1}, data=data, **decay)
    result = fieldfit.fit(
        problem, integrator={"max_order": 1, "rtol": 1e-4, "max_steps": 500}, numerical_error=mode
    )
    assert result.converged and result.parameters["k"].numerical_error is None
    assert "not known" in result.warnings[0] and "max_steps" in result.warnings[0]


@pytest.mark.parametrize(
    ("error", "status"), [(MemoryError, "converged"), (KeyboardInterrupt, "interrupted")]
)
def test_the_estimates_survive_whatever_ends_the_check(error, status, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr(Resolution, "applied", fail)
    result = fieldfit.fit(rod().problem, points=11)
    assert result.status == status and result.parameters["D"].std_error > 0


def test_inner_fits_make_no_check(monkeypatch):
    calls = []
    monkeypatch.setattr(verdict, "linearized", lambda *arguments: calls.append(1) or [])
    problem = logistic().problem
    fieldfit.profile(problem, "K")
    assert not calls
    fieldfit.fit(problem, bootstrap=40)
    assert len(calls) == 1


def test_a_refined_fit_is_saved_with_its_grid(tmp_path, capsys):
    assert main(["fit", "paper/heat", "--refine", "--json", "--out", str(tmp_path)]) == 0
    printed, loaded = json.loads(capsys.readouterr().out), fieldfit.load_result(tmp_path)
    points = printed["method"]["discretizer"]["points"]
    assert points > 11 and loaded.to_dict()["numerical_check"] == printed["numerical_check"]
    report = (tmp_path / "report.html").read_text()
    assert "The numerical error is small enough." in report and f"points = {points}" in report


def test_options_that_contradict_each_other_are_refused(capsys):
    assert main(["fit", "heat", "--refine", "--no-numerical-error"]) == 2
    assert "switched off" in capsys.readouterr().err
