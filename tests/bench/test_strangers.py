"""The command as a user runs it, with plugins that hang, crash and lie."""

import csv
import json

import pytest


def by(key, document):
    return {row[key]: row for row in document["runs"]}


def test_each_bad_solver_costs_its_own_row(place):
    solvers = "spins,dawdles,crashes,raises,boasts,absent,honest"
    rows = by("solver", place.bench(f"--solvers {solvers} --time-limit 0.3 --workers 2"))
    assert {name: row["outcome"] for name, row in rows.items()} == {
        "spins": "timeout",
        "dawdles": "timeout",
        "crashes": "failed",
        "raises": "failed",
        "boasts": "unsolved",
        "absent": "skipped",
        "honest": "solved",
    }
    assert "signal 11" in rows["crashes"]["reason"]
    assert "get it" in rows["absent"]["reason"]
    assert rows["boasts"]["stationary"] is False
    assert rows["honest"]["parameters"]["k"] == pytest.approx(1, rel=0.02)
    assert rows["honest"]["plugins"]["solver"].startswith("stranger 1.0")
    page = (place.store.parent / "report.html").read_text()
    assert "&lt;script&gt;" in page and "<script>" not in page


def test_a_lying_integrator_is_found_out_even_alone(place):
    rows = by("integrator", place.bench("--integrators hasty,plain --sensitivities internal"))
    liar = rows["hasty"]
    assert liar["status"] == "converged" and liar["reported_residual"] < 1e-4
    assert liar["outcome"] == "unsolved" and liar["residual"] > 1e-2 and liar["integration_error"] > 0.1
    assert rows["plain"]["outcome"] == "skipped" and "internal-sensitivities" in rows["plain"]["reason"]


def test_the_same_command_resumes_after_a_kill(place):
    arguments = "--solvers ggn,sqp,waits,nl2sol --workers 1"
    (place.folder / "wait").touch()
    with place.start(arguments) as process:
        try:
            place.wait_for_rows(3, process)  # the reference fit, ggn and sqp
        finally:
            process.kill()
    before = {row["solver"]: row for row in map(json.loads, place.store.read_text().splitlines())}
    with place.store.open("a") as stream:
        stream.write('{"format": 1, "problem": "dec')
    (place.folder / "wait").unlink()
    after = by("solver", place.bench(arguments))
    assert [row["outcome"] for row in after.values()] == ["solved"] * 4
    assert set(before) == {"ggn", "sqp"}
    assert all(after[name]["seconds"] == row["seconds"] for name, row in before.items())
    with (place.store.parent / "rows.csv").open() as stream:
        assert [row["solver"] for row in csv.DictReader(stream)] == list(after)
    assert place.bench(f"{arguments} --dry-run")["to_run"] == 0


@pytest.mark.slow
def test_stale_rows_are_not_reused(place):
    def to_run():
        return place.bench("--solvers ggn,honest --dry-run")["to_run"]

    place.bench("--solvers ggn,honest")
    assert to_run() == 0
    place.release("1.1")
    assert to_run() == 1
    place.release("1.0")
    assert to_run() == 0
    with (place.site / "stranger.py").open("a") as stream:
        stream.write("# edited\n")
    assert to_run() == 1
    with (place.folder / "decay.csv").open("a") as stream:
        stream.write("4,0.02\n")
    assert to_run() == 2


@pytest.mark.slow
def test_a_sleeping_plugin_times_out(place):
    (place.folder / "wait").touch()
    [row] = place.bench("--solvers waits --time-limit 0.1")["runs"]
    assert row["outcome"] == "timeout" and "wall time" in row["reason"]
