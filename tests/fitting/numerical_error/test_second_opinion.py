"""The check of a simulation, a design and a fit, where the first solution is wrong in known ways."""

import json
from dataclasses import replace

import numpy as np
import pytest
from problems import problem

import fieldfit
from fieldfit.cli import main
from fieldfit.simulation.consistency import Consistency
from fieldfit.testing.integrators import ode

TIMES = np.array([250, 500, 1000, 1500, 2000, 3000])
NANOMOLAR = ode({"k": 1e-2}, c=("dt(c) = -k*c", 1e-9)).changed(
    data={"t": TIMES, "c": 1e-9 * np.exp(-1e-3 * TIMES) * [1.01, 0.99, 1, 1.01, 0.99, 1]}
)
ROD = """
    parameters.D = 1
    domain.x = [0, 1]
    observables.u = { value = "at(u, 0.5)", sigma = 1e-4 }
    design = { choose = 2, shifts = [], samples.u.times = [0.05, 0.1, 0.2, 0.3] }
    data.values = { t = [0.1, 0.2], u = [0.37, 0.14] }
    [fields.u]
    equation = "dt(u) = D*dx(dx(u))"
    initial = "sin(pi*x)"
    boundary = { x_min = "u = 0", x_max = "u = 0" }
"""


def codes(result):
    return [finding.code for finding in result.findings]


@pytest.mark.parametrize(("points", "warned"), [(5, True), (41, False)])
def test_a_simulation_states_its_true_error(points, warned):
    result = fieldfit.simulate(problem(ROD), [0.1], points=points)
    error = abs(result.observables["u"][0] - np.exp(-0.1 * np.pi**2))
    assert result.numerical_error["u"] == pytest.approx(error, rel=0.1)
    assert codes(result) == ["numerical-error"] * warned


def test_the_second_grid_has_other_nodes():
    narrow = problem(ROD).changed(
        fields={"u": {"equation": "dt(u) = D*dx(dx(u)) + 1e3*exp(-1e8*(x - 0.5)^2)"}}
    )
    assert "The grid is shaping" in fieldfit.simulate(narrow, [0.1]).warnings[0]


@pytest.mark.parametrize("full", [None, True])
def test_a_fit_names_the_atol_that_shapes_it_and_claims_nothing(full):
    result = fieldfit.fit(NANOMOLAR, atol=1e-9, numerical_error=full)
    assert "atol = 1e-09" in " ".join(result.warnings) and "no-effect" not in codes(result)
    assert "small enough" not in str(result)
    assert fieldfit.fit(NANOMOLAR).values["k"] == pytest.approx(1e-3, rel=0.01)


def test_without_the_check_no_effect_is_not_claimed_either():
    assert "no-effect" not in codes(fieldfit.fit(NANOMOLAR, atol=1e-9, numerical_error=False))


def test_a_simulation_names_atol_only_if_that_is_the_cause():
    assert "atol = 1e-09" in fieldfit.simulate(NANOMOLAR, atol=1e-9, parameters={"k": 1e-3}).warnings[0]
    loose = fieldfit.simulate(NANOMOLAR, atol=1e-20, rtol=0.05, parameters={"k": 1e-3}).warnings[0]
    assert "--rtol" in loose and "atol" not in loose


def test_a_balance_that_does_not_close_is_reported(monkeypatch):
    """An integrator whose y lags behind what it has stored, and outputs that cannot be put right."""
    from fieldfit.plugins.integrators.bdf import Bdf

    def lagging(self, system, task, integrate=Bdf.integrate):
        result = integrate(self, system, task)
        return replace(result, states=result.states - 2e-4 * system.algebraic())

    melting = ode({}, T=("dt(T + 80*min(1, max(0, T/1e-3))) = 20", -5))
    monkeypatch.setattr(Bdf, "integrate", lagging)
    assert codes(fieldfit.simulate(melting, [2, 6])) == []
    monkeypatch.setattr(Consistency, "project", lambda self, y, s, *_: (y, s, np.zeros(len(y), bool)))
    assert "imbalance" in codes(fieldfit.simulate(melting, [2, 6]))


@pytest.mark.parametrize("command", ["simulate", "check", "design"])
def test_each_command_checks_times_that_apart_and_can_leave_it_out(command, tmp_path, capsys):
    (file := tmp_path / "rod.toml").write_text(ROD)

    def run(*flags):
        assert main([command, str(file), "--points", "5", "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    checked, unchecked = run(), run("--no-numerical-error")
    assert checked["findings"][0]["code"] == "numerical-error" and checked["numerical_error"]
    assert checked["seconds"]["numerical_error"] > 0
    assert not (
        unchecked["findings"] or unchecked["numerical_error"] or "numerical_error" in unchecked["seconds"]
    )


def test_neither_rounding_nor_the_first_trace_of_a_front_is_an_alarm():
    wall = problem("""
        domain.x = [0, 1]
        observables = { near = "at(u, 0.05)", far = "at(u, 0.9)", excess = "at(dx(u), 1) - 0.3" }
        [fields.u]
        equation = "dt(u) = dx(dx(u))"
        initial = "0.3*(x - 0.9)"
        boundary = { x_min = "u = 1", x_max = "u = 0.03" }
    """)
    assert fieldfit.simulate(wall, [0.005]).warnings == []


def test_a_spike_in_the_initial_values_excuses_no_error():
    ball = problem("""
        domain = { r = [0, 1], geometry = "sphere" }
        observables.mass = "integral(u)"
        [fields.u]
        equation = "dt(u) = div(dr(u))"
        initial = "3e6*(r < 0.01)"
        boundary.r_max = "dr(u) = 0"
    """)
    result = fieldfit.simulate(ball, [1])
    assert result.observables["mass"] == pytest.approx([1], rel=0.01) or codes(result) == ["numerical-error"]
