"""Stiffness that fades, and runs that need more than `max_steps`."""

import numpy as np
import pytest
from problems import problem

import fieldfit
from fieldfit.testing.integrators import ode

IMPLICIT = ["bdf", "radau", "sdirk", "limex"]
SPRING = ode({}, y=("dt(y) = v", 1), v=("dt(v) = -y", 0))


@pytest.mark.parametrize("integrator", IMPLICIT)
@pytest.mark.parametrize("place", [0, 1, 2])
def test_an_equilibrium_shifts_beside_unknowns_that_converge_well(integrator, place):
    states = [("v", ("dt(v) = -v", 1)), ("w", ("dt(w) = v", 1))]
    states.insert(place, ("u", ("u = (1 - u)*exp(44*(0.6 - t))", 1)))
    times = np.array([0.55, 0.6, 0.8])
    result = fieldfit.simulate(ode({}, **dict(states)), times, integrator=integrator, numerical_error=False)
    assert result.observables["u"] == pytest.approx(1 / (1 + np.exp(44 * (times - 0.6))), rel=1e-3)


@pytest.mark.parametrize("integrator", IMPLICIT)
def test_traps_fill_on_cooling_where_the_factors_are_too_dear_to_renew(integrator):
    closed = ", ".join(f'{side} = "d{side[0]}(u) = 0"' for side in ("x_min", "x_max", "y_min", "y_max"))
    plate = problem(f"""
        domain = {{ x = [0, 1], y = [0, 1] }}
        definitions.release = "1e13*exp(-1.2/8.617e-5/(1500 - 1.2*t))"
        observables.mean = "integral(u)"
        [fields.u]
        equation = "dt(u) = dx(dx(u)) + dy(dy(u)) + 1e-2*(1 - u) - release*u"
        initial = 0
        boundary = {{ {closed} }}
    """)
    result = fieldfit.simulate(plate, [1000], integrator=integrator, points=19, numerical_error=False)
    assert result.observables["mean"] == pytest.approx([0.64341], rel=1e-3)


@pytest.mark.parametrize("integrator", [*IMPLICIT, "dopri5", "dop853", "odex", "ida"])
def test_a_run_goes_on_while_the_end_is_in_reach_unless_max_steps_is_stated(integrator):
    if integrator == "ida":
        pytest.importorskip("sksundae")
    stated = {"name": integrator, "max_steps": 20 if integrator == "odex" else 90}
    with pytest.raises(fieldfit.ComputationError, match="max_steps"):
        fieldfit.simulate(SPRING, [150], integrator=stated)
    result = fieldfit.simulate(SPRING, [150], integrator=stated | {"patient": True}, numerical_error=False)
    assert result.observables["y"] == pytest.approx([np.cos(150)], abs=2e-3)


def test_a_hopeless_run_ends_after_its_first_max_steps():
    with pytest.raises(fieldfit.ComputationError, match=r"at t = \d{4}\..*max_steps"):
        fieldfit.simulate(SPRING, [1e9])


def test_a_named_integrator_is_kept_and_an_unnamed_one_is_changed():
    times = np.linspace(1, 6000, 30)
    spring = ode({"w": 1}, y=("dt(y) = v", 1), v=("dt(v) = -w*y", 0))
    data = {"t": times, "y": np.cos(times) + 0.2 * (-1) ** np.arange(30)}
    named, unnamed = (
        fieldfit.fit(spring, data=data, integrator=name, numerical_error=False) for name in ("bdf", None)
    )
    assert [result.method["integrator"]["name"] for result in (named, unnamed)] == ["bdf", "radau"]
    assert ["integrator-changed" in [f.code for f in r.findings] for r in (named, unnamed)] == [False, True]
