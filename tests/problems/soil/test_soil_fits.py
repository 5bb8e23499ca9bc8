"""The worked examples, and fits of other people's measurements against independent results."""

from functools import cache

import numpy as np
import pytest
from reference import reference_file
from scipy.optimize import least_squares
from soil_columns import COLUMN, TRUTHS, inverse_laplace, passed, soil

import fieldfit
from fieldfit.cli import main
from fieldfit.model.documents import built_in_problems

FILES = [name for name in built_in_problems() if name.startswith("soil/") and "design" not in name]


# By day 10 only the foot of a front has reached an observable of these, and the grid misses that by 1 to 3%.
EARLY = [
    "example_5_1_1",
    "example_5_4_2",
    "example_5_5",
    "metabolite",
    "michaelis_menten",
    "mobile_immobile",
    "transport",
    "two_metabolites",
]


@pytest.mark.parametrize("name", FILES)
def test_every_file_checks_and_simulates(name):
    assert main(["check", name]) == 0
    result = fieldfit.simulate(name, [1, 10])
    assert [warning[:19] for warning in result.warnings] == ["The grid is shaping"] * (name[5:] in EARLY)
    assert all(np.isfinite(values).all() for values in result.observables.values())


def test_example_2_1_1_converges_from_the_far_start():
    result = fieldfit.fit("soil/example_2_1_1")
    assert result.converged and result.counts["iterations"] <= 10
    assert result.values == pytest.approx(COLUMN, rel=1e-3)


@cache
def worked_example(section):
    return fieldfit.fit(f"soil/example_{section}")


@pytest.mark.parametrize("section", TRUTHS)
def test_a_worked_example_recovers_its_truth(section):
    result = worked_example(section)
    assert result.converged and result.values.keys() == TRUTHS[section].keys()
    for name, found in result.parameters.items():
        assert abs(found.value - TRUTHS[section][name]) < 2.5 * found.std_error, name


def test_the_field_data_determine_every_parameter():
    """Wide errors would put the starts within reach of the truth too."""
    problem = fieldfit.load("soil/example_5_3")
    for name, found in worked_example("5_3").parameters.items():
        assert found.std_error < 0.1 * found.value, name
        assert abs(problem.parameters[name].start - found.value) > 5 * found.std_error, name


def test_boron_through_a_clay_loam():
    """Van Genuchten's measurements of 1974, in pore volumes and column lengths, with a retardation of 3.9."""
    file = reference_file("data/cxtfit_boron.csv")
    _, t, c = np.loadtxt(file, delimiter=",", skiprows=1).T
    dispersion, pulse = 15.5 / (38.5 * 30), 6.494

    def misfit(x):
        fast, slow, omega = 1 + 2.9 * x[0], 2.9 * (1 - x[0]), x[1]

        def step(p):
            return passed(fast * p + omega * slow * p / (omega + slow * p), 1, dispersion, 1) / p

        late = np.where(
            t > pulse + 0.5, t - pulse, np.nan
        )  # before that, none of the pulse's end has arrived
        return inverse_laplace(step, t) - np.nan_to_num(inverse_laplace(step, late)) - c

    with np.errstate(invalid="ignore"):
        exact = least_squares(misfit, [0.4, 0.7], diff_step=1e-4)
    text = f"""
    constants = {{ L = 1.5, depth = 1, rain = 1, theta = 1, rho = 1, Kd = 2.9, pulse = {pulse} }}
    definitions.D = {dispersion}
    parameters = {{ f_instant = {{ start = 0.3, min = 0, max = 1 }}, omega = {{ start = 0.2, min = 0.001 }} }}
    definitions.sorption_rate = "omega/(Kd*(1 - f_instant))"
    """
    result = fieldfit.fit(soil("kinetic_sorption", text), data={"t": t, "effluent": c}, points=601)
    assert result.converged
    assert list(result.values.values()) == pytest.approx(exact.x, rel=2e-3)
    assert result.residual == pytest.approx(2 * exact.cost, rel=2e-3)


MULTISTEP = """
constants = { L = 6, rain = 0 }
fields.water = { initial = "z - 25.189", boundary.z_max = "psi = plate(t)" }
method.discretizer = { points = 50, grading = 0.33 }
states.outflow = { equation = "dt(outflow) = -at(q, L)", initial = 0 }
observables = { outflow = "outflow", head = "at(psi, 3)", retention = "at(theta, 3)" }
[parameters]
theta_r = { min = 0, max = 0.3 }
theta_s = { min = 0.35, max = 0.6 }
alpha = { min = 1e-4, max = 1 }
n = { min = 1.05, max = 5 }
Ks = { start = 1.04, min = 1e-3, max = 100 }
l = { min = -2, max = 10 }
"""


@pytest.mark.slow
def test_multistep_outflow():
    """Hopmans's measurements, in cm and hours, against the estimates of HYDRUS-1D from the same start."""
    t, head = np.loadtxt(reference_file("data/multistep_suction.csv"), delimiter=",", skiprows=1).T
    plate = f'tables.plate = {{ kind = "step", x = {t.tolist()}, y = {head.tolist()} }}'
    result = fieldfit.fit(
        soil("richards", plate + MULTISTEP), data=reference_file("data/multistep_outflow.csv")
    )
    assert result.converged and 0.98 * 0.004712 < result.residual <= 0.004712
    # Its last iterations still moved along a flat valley, so the measure is the standard error.
    theirs = [0.19695, 0.43784, 0.0101, 1.43411, 0.52085, 3.79902]
    for found, value in zip(result.parameters.values(), theirs, strict=True):
        assert abs(found.value - value) < 0.5 * found.std_error
