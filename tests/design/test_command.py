"""`fieldfit design`, as a user runs it."""

import csv
import json
from pathlib import Path

import pytest

import fieldfit
from fieldfit import design_experiment
from fieldfit.base.internal import internal
from fieldfit.cli import main

TANK = """\
description = "<script>tank</script>"
constants.dose = 1
parameters = { k = 0.5, V = 2 }
tables.feed = { x = [0, 2, 4], y = [1, 1, 1], kind = "step" }
states.m = { equation = "dt(m) = feed(t) - k*m", initial = "dose" }
observables.c = { value = "m/V", sigma = 0.01, relative_sigma = 0.02 }
observables.out = { value = "k*m", average = true }
data.sigma_known = true

[design]
controls = { dose = { min = 0, max = 3 }, feed = { min = 0, max = 2 } }
samples.c = { times = [1, 2, 3, 4, 5, 6], choose = 2 }
samples.out = { times = [1, 2, 3, 4, 5, 6], choose = 2, total_sigma = 0.05 }
constraints.stock = "dose + feed(0) + feed(2) + feed(4) <= 4"
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("tank.toml").write_text(TANK)

    def run(line, status=0):
        assert main(line.split()) == status
        out, err = capsys.readouterr()
        return json.loads(out, parse_constant=pytest.fail) if "--json" in line else out + err

    return run


def fill(sheet, samples):
    header, *rows = csv.reader(Path(sheet).read_text().splitlines())
    assert [row[-1] for row in rows] == [""] * len(samples)
    rows = [[*row[:-1], str(sample["expected"])] for row, sample in zip(rows, samples, strict=True)]
    Path(sheet).write_text("\n".join(map(",".join, [header, *rows])))


@pytest.mark.parametrize("earlier", [False, True])
def test_the_filled_sheet_gives_the_promised_errors(run, earlier):
    if earlier:  # at the problem's own controls the tank holds 2 - exp(-t/2)
        Path("old.csv").write_text("Zeit;c\n1;0,696735\n3;0,888435\n")
        Path("tank.toml").write_text('data.file = "old.csv"\ndata.columns.t = "Zeit"\n' + TANK)
    design = run("design tank.toml --json --out plan")
    assert design["criterion"]["optimum"] < 0.8 * design["criterion"]["start"]
    assert design["controls"]["dose"] + sum(design["controls"]["feed"]) == pytest.approx(4, abs=1e-4)
    assert json.loads(Path("plan/design.json").read_text()) == design
    fill("plan/planned.csv", design["samples"])
    fit = run("fit plan/problem.toml --json --set k=0.7")
    for name, promised in design["parameters"].items():
        assert fit["parameters"][name]["value"] == pytest.approx(promised["value"], rel=1e-3)
        assert fit["parameters"][name]["std_error"] == pytest.approx(
            promised["std_error"]["optimum"], rel=5e-3
        )


def test_the_plan_keeps_a_data_frame(run):
    frame = pytest.importorskip("pandas").DataFrame({"t": [1, 3], "c": [0.7, 0.89]})
    design_experiment("tank.toml", data=frame, out="plan")
    assert fieldfit.fit("plan").series["earlier.c"].measured.tolist() == [0.7, 0.89]


def test_report_and_nothing_lost(run):
    assert "Set dose to" in run("design tank.toml --out plan --criterion D --integrator radau --rtol 1e-5")
    page = Path("plan/report.html").read_text("utf-8")
    assert page.count("<svg") == 4 and "<script" not in page and "Criterion D" in page
    assert "exists already" in run("design tank.toml --out plan", 2)
    design = run("design tank.toml --out plan --overwrite --json")
    fill("plan/planned.csv", design["samples"])
    assert "has been edited" in run("design tank.toml --out plan --overwrite", 2)
    Path("problem.toml").write_text(TANK)
    assert "the problem itself" in run("design problem.toml --out . --overwrite", 2)


def test_what_fails_is_said(run):
    Path("tank.toml").write_text(TANK + 'constraints.full = { require = "m >= 50", times = [3] }')
    assert "meets design.constraints.full" in run("design tank.toml", 1)
    Path("tank.toml").write_text(TANK + "max_iterations = 1")
    assert run("design tank.toml --json", 1)["status"] == "stopped"


@pytest.mark.parametrize(
    ("change", "key", "words"),
    [
        ("design.criterium = 'A'", "design.criterium", "Did you mean"),
        ("design.criterion = 'G'", "design.criterion", "not allowed"),
        ("design.rival = 'heat'", "design.rival", "unknown key"),
        ("design = { criterion = 'discrimination', rival = 'heat' }", "design.rival", "lacks the control"),
        ("design = { criterion = 'discrimination', rival = 'no.toml' }", "design.rival", "no file"),
        ("design.controls.k = { min = 0, max = 1 }", "design.controls.k", "[constants] or [tables]"),
        ("design.controls.dose.max = 0.5", "design.controls.dose", "starts at 1"),
        ("design.controls.dose.min = 3", "design.controls.dose", "no range"),
        ("tables.feed.kind = 'pchip'", "tables.feed.kind", "linear"),
        ("design.samples.c.choose = 7", "design.samples.c.choose", "7 of 6"),
        ("design.choose = 1", "design.choose", "1 of 0"),
        ("design.samples.c.times = []", "design.samples.c.times", "empty"),
        ("design.samples.c.times = [-1, 2]", "design.samples.c.times", "before the start"),
        ("design.samples.c.times = { from = 0, to = 1e9, step = 1 }", "design.samples.c.times", "fewer"),
        ("design.samples.c.total_sigma = 1", "design.samples.c.total_sigma", "unknown key"),
        ("design.samples.out.times = [1, 1, 2]", "design.samples.out.times", "interval"),
        ("design.samples.d.times = [1]", "design.samples.d", "unknown key"),
        ("design.constraints.low = 'm <= 1'", "design.constraints.low", "needs its times"),
        ("design.parameters = ['dose']", "design.parameters", "not estimated"),
        ("design.starts = 0", "design.starts", "from 1"),
        ("constraints.end = { require = 'm = 1', times = [1] }", "constraints.end", "while you plan"),
    ],
)
def test_mistakes(run, change, key, words):
    Path("wrong.toml").write_text(f'extends = "tank.toml"\n{change}')
    message = run("design wrong.toml", 2)
    assert "wrong.toml" in message and key in message and words in message


def test_a_problem_without_a_design(run):
    assert "samples." in run("design heat", 2)


def test_the_soil_column_at_its_start(run):
    problem = fieldfit.load("soil/column_design")
    keys = {
        **internal(problem).document,
        "design": {"samples": internal(problem).document["design"]["samples"], "shifts": []},
    }
    design = design_experiment(fieldfit.Problem(**keys))
    deviations = [p["std_error"]["start"] / p["value"] for p in design.parameters.values()]
    assert design.criterion["start"] == pytest.approx(0.0825, abs=5e-5)
    assert deviations == pytest.approx([0.0125, 0.187, 0.279, 0.0107, 0.615, 0.0623], rel=5e-3)


@pytest.mark.slow
def test_the_soil_column_is_improved(run):
    """Designed on a coarse grid, and confirmed by a fit of the plan with another integrator."""
    reached = []
    for name in ("column_design", "column_design_sampling"):
        design = run(f"design soil/{name} --points 61 --json --out {name}")
        assert len(design["samples"]) == 30 and design["criterion"]["start"] == pytest.approx(
            0.0825, rel=0.01
        )
        reached.append(design["criterion"]["optimum"])
        fill(f"{name}/planned.csv", design["samples"])
        plan = fieldfit.load(name).changed(data={"sigma_known": True})
        fit = fieldfit.fit(plan, integrator="radau", numerical_error=False)
        variances = [(p.std_error / p.value) ** 2 for p in fit.parameters.values()]
        assert sum(variances) / 6 == pytest.approx(reached[-1], rel=0.02)
    assert reached[0] <= 0.0060 and reached[1] < 0.8 * reached[0]
