"""Whole identifications, through Python and the command line."""

import json
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import skfem

from fieldfit import InputError
from fieldfit.cli import main
from fieldfit.identify import identify
from fieldfit.model.documents import built_in_cases, built_in_problems
from fieldfit.model.inheritance import read_document


def test_the_law_behind_a_closed_form_is_found(rod):
    found = identify(rod)
    assert (found.best.name, found.status, found.measurements) == ("ageing", "converged", 20 * 41)
    for name, true in {"a": 0.2, "b": 0.5}.items():
        estimate = found.best.parameters[name]
        assert abs(estimate.value - true) < 3 * estimate.std_error + estimate.numerical_error < 0.02
    middle = found.fields["corrected"][4:-4, 20]
    assert middle == pytest.approx(0.2 + 0.5 * (found.times[4:-4] - 0.01), rel=0.15)
    assert found.stages["correction"]["candidates"][0]["name"] == "ageing"
    assert not any("No law" in warning for warning in found.warnings)


def test_the_standard_errors_are_those_of_the_closed_form(rod, arrays):
    t, x = arrays["t"][1:, None], arrays["x"]
    u = np.pi**2 * np.exp(-(np.pi**2) * (0.3 * t + 0.25 * t**2)) * np.cos(np.pi * x)
    jacobian = np.column_stack(((u * t).ravel(), (u * t**2 / 2).ravel()))
    best = identify(rod).best
    expected = best.rms * np.sqrt(np.diag(np.linalg.inv(jacobian.T @ jacobian)))
    assert [e.std_error for e in best.parameters.values()] == pytest.approx(expected, rel=0.02)


def test_it_says_when_no_law_fits(rod):
    found = identify(rod, changes={"laws": {"ageing": "0.2", "graded": "-1 - a"}})
    assert [(c.name, c.status) for c in found.candidates][::2] == [
        ("constant", "converged"),
        ("graded", "failed"),
    ]
    assert any("No law explains the data" in warning for warning in found.warnings)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["candidates"][2]["aic"] is None


def test_a_law_that_fails_between_the_nodes_keeps_its_fit(rod):
    laws = {"ageing": "where(abs(x - 0.5125) < 0.001, -1, a + b*t)"}
    found = identify(rod, changes={"laws": laws, "method": {"finalists": 1, "starts": 1}})
    assert (found.best.name, found.best.parameters["b"].numerical_error) == ("ageing", None)
    assert any("numerical errors are unknown" in warning for warning in found.warnings)


def test_a_law_in_the_state_is_found():
    found = identify(
        {
            "domain": {"depth": [0, 2], "points": 41},
            "transport": {"molecular": 0, "velocity": 0.3, "initial": 0},
            "boundary": {"depth_min": {"value": "1 - exp(-5*t)"}, "depth_max": {"gradient": 0}},
            "parameters": {"D": {"start": 1, "transform": "log"}, "k": 0},
            "laws": {"deep": "D*exp(k*depth)", "wet": "D*exp(k*u)", "late": "D*exp(k*t)"},
            "data": {"noise": 0.003, "simulate": {"coefficient": "0.1*exp(2*u)", "t_end": 1, "steps": 15}},
            "method": {"starts": 4, "finalists": 1},
        }
    )
    assert found.best.name == "wet"
    assert found.best.fit.values == pytest.approx({"D": 0.1, "k": 2}, rel=0.03)


def test_a_gmsh_mesh_takes_data_on_a_grid_that_is_blank_outside(tmp_path):
    mesh = skfem.MeshTri.init_lshaped().refined(3)
    sides = mesh.facets[:, mesh.boundary_facets()].T
    tags = [np.where(mesh.p[0, sides].max(axis=1) == -1, 1, 2), np.full(mesh.nelements, 3)]
    meshio.Mesh(
        np.pad(mesh.p.T, ((0, 0), (0, 1))),
        [("line", sides), ("triangle", mesh.t.T)],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={"inlet": [1, 1], "walls": [2, 1], "plate": [3, 2]},
    ).write(tmp_path / "plate.msh", "gmsh22", binary=False)
    t, x = np.linspace(0.05, 0.5, 10), np.linspace(-0.95, 0.95, 20)
    # This has no gradient across any side of the L, if the whole coefficient is 0.2.
    u = np.exp(-0.2 * np.pi**2 * t)[:, None, None] * (np.cos(np.pi * x)[:, None] + np.cos(np.pi * x))
    u[:, 10:, 10:] = np.nan
    case = {
        "domain": {"mesh": str(tmp_path / "plate.msh")},
        "transport": {"molecular": 0.05, "velocity": [0, 0], "initial": "cos(pi*x) + cos(pi*y)"},
        "boundary": {"inlet": {"value": "exp(-0.2*pi^2*t)*(cos(pi*y) - 1)"}, "walls": {"gradient": 0}},
        "parameters": {"D": 1},
        "laws": {"constant": "D", "graded": "D*(2 + x)"},
        "data": {"noise": 0},
        "method": {"theta": 0.5, "starts": 2},
    }
    found = identify(case, data={"t": t, "x": x, "y": x, "u": u}, out=tmp_path / "out")
    estimate = found.best.parameters["D"]
    assert (found.best.name, found.measurements) == ("constant", 3000)
    assert abs(estimate.value - 0.15) == pytest.approx(estimate.numerical_error, rel=0.4)
    assert estimate.numerical_error < 0.02
    assert "data:image/png" in (tmp_path / "out" / "report.html").read_text()


def test_an_interrupted_run_resumes_and_a_changed_law_keeps_the_fields(rod, tmp_path):
    def interrupt(text):
        if text.startswith("regression"):
            raise KeyboardInterrupt

    out = tmp_path / "out"
    with pytest.raises(KeyboardInterrupt):
        identify(rod, out=out, progress=interrupt)
    with pytest.raises(InputError, match="--resume"):
        identify(rod, out=out)
    (out / "stages" / "source.npz").write_bytes(b"PK damaged")
    resumed = identify(rod, out=out, resume=True)
    assert resumed.resumed == ["start", "coefficient", "correction"]
    assert resumed.to_dict()["candidates"] == identify(rod).to_dict()["candidates"]
    changed = identify(rod, changes={"laws": {"graded": "a + b*x^2"}}, out=out, resume=True)
    assert {"correction", "fit ageing"} <= set(changed.resumed)
    assert not [stage for stage in changed.resumed if "graded" in stage]
    assert identify(rod, changes={"data": {"noise": 0.003}}, out=out, resume=True).resumed == []


def test_the_command_writes_json_a_report_and_files_for_paraview(rod, tmp_path, capsys):
    rod.write_text(rod.read_text().replace("graded =", '"<b>graded" ='))
    out = tmp_path / "out"
    assert (
        main(["identify", str(rod), "--json", "--out", str(out), "--solver", "nl2sol", "--set", "a=2"]) == 0
    )
    result = json.loads(capsys.readouterr().out)
    assert result == json.loads((out / "result.json").read_text())
    scores = [candidate["aic"] for candidate in result["candidates"]]
    assert (scores, result["method"]["solver"]["name"]) == (sorted(scores), "nl2sol")
    assert result["candidates"][0]["parameters"]["b"]["value"] == pytest.approx(0.5, abs=0.02)
    page = (out / "report.html").read_text()
    assert ("&lt;b&gt;graded" in page, "<b>" in page) == (True, False)
    last = ElementTree.parse(out / "fields.pvd").findall(".//DataSet")[-1]
    assert float(last.get("timestep")) == 0.4
    with np.load(out / "fields.npz") as fields:
        assert meshio.read(out / last.get("file")).point_data["corrected"] == pytest.approx(
            fields["corrected"][-1]
        )


def test_the_built_in_cases_are_listed_apart(capsys):
    assert main(["list", "--json"]) == 0
    assert [case["name"] for case in json.loads(capsys.readouterr().out)["identify"]] == [
        "film",
        "film_small",
    ]
    assert "film" not in built_in_problems()


@pytest.mark.slow
def test_fields_that_are_not_determined_do_not_mislead_the_final_fit():
    case = read_document(built_in_cases()["film_small"])
    del case["transport"]["guess"]
    case["laws"] = {"f1": case["laws"]["f1"]}
    found = identify(case)
    assert found.stages["correction"]["error"] > 2
    assert found.stages["fit"]["error"] < 0.2
    assert any("give transport.guess" in warning for warning in found.warnings)


@pytest.mark.slow
def test_the_small_film_ranks_the_true_law_first(tmp_path):
    found = identify("film_small", out=tmp_path)
    assert [c.name for c in found.candidates[:3]] == ["f1", "f3", "f2"]
    for stage in ("coefficient", "correction"):
        misfits = {row["name"]: row["rms"] for row in found.stages[stage]["candidates"]}
        assert 1.4 * max(misfits[f"f{i}"] for i in (1, 2, 3)) < min(misfits[f"f{i}"] for i in (4, 5, 6))
    assert found.stages["correction"]["error"] < 0.9 * found.stages["coefficient"]["error"]
    for estimate, true in zip(found.best.parameters.values(), (1.1, 1, np.pi, 0.02, 0.2, 0.02), strict=True):
        assert abs(estimate.value - true) < estimate.numerical_error + 2 * estimate.std_error < 0.3
