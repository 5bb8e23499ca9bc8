import json
from pathlib import Path

import pytest

from fieldfit.cli import main

COOLING = str(Path(__file__).parent.parent / "cooling.toml")


@pytest.mark.parametrize("choices", [[], ["--integrator", "lsoda", "--sensitivity", "forward"]])
def test_the_plugins_are_used_by_name(choices, capsys):
    assert main(["fit", COOLING, "--json", *choices]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["method"]["discretizer"]["name"] == "lobatto"
    assert [p["value"] for p in result["parameters"].values()] == pytest.approx([0.1, 1], rel=1e-4)


def test_a_pair_that_cannot_work_is_refused(capsys):
    assert main(["fit", COOLING, "--integrator", "lsoda"]) == 2
    assert "internal-sensitivities" in capsys.readouterr().err
