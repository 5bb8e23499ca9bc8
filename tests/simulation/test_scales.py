"""Tolerances from each unknown's own size, against closed forms."""

import numpy as np
import pytest
from problems import problem

import fieldfit
from fieldfit.testing.integrators import ode

TIMES = np.array([0.5, 2, 5])
INTEGRATORS = ["bdf", "radau", "sdirk", "limex", "dopri5", "dop853", "odex", "cvode", "ida"]


def solved(model, times=TIMES, integrator=None, **options):
    if integrator in ("cvode", "ida"):
        pytest.importorskip("sksundae")
    return fieldfit.simulate(model, times, integrator=integrator, numerical_error=False, **options)


@pytest.mark.parametrize("integrator", INTEGRATORS)
def test_sizes_differ_by_twenty_decades_and_one_starts_at_zero(integrator):
    chain = ode({}, a=("dt(a) = -1e-3*a", 1e8), b=("dt(b) = 3e-20*a - 3*b", 0))
    exact = 3e-12 * (np.exp(-1e-3 * TIMES) - np.exp(-3 * TIMES)) / 2.999
    assert solved(chain, integrator=integrator).observables["b"] == pytest.approx(exact, rel=1e-4, abs=0)


@pytest.mark.parametrize("integrator", INTEGRATORS)
def test_a_millikelvin_on_room_temperature(integrator):
    probe = ode({}, T=("dt(T) = 3*(293.15 + 1e-3*sin(2*t) - T)", 293.15))
    exact = 3e-3 / 13 * (3 * np.sin(2 * TIMES) - 2 * np.cos(2 * TIMES) + 2 * np.exp(-3 * TIMES))
    assert solved(probe, integrator=integrator).observables["T"] - 293.15 == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("provider", ["internal", "forward", "adjoint", "finite-difference"])
def test_sensitivities_of_a_tiny_unknown_at_rest(provider):
    result = solved(
        ode({"a": 0}, u=("dt(u) = 5e-15*a*cos(5*t)", 0)), sensitivities=True, sensitivity=provider
    )
    assert result.sensitivities["u"]["a"] == pytest.approx(1e-15 * np.sin(5 * TIMES), abs=1e-18)


def test_a_tiny_source_is_followed_from_its_beginning():
    ignition = ode({}, y=("dt(y) = 1e-18 + y*(1 - y)", 0))
    assert solved(ignition, [18 * np.log(10)]).observables["y"] == pytest.approx([0.5], rel=1e-3)


def test_a_dose_sets_the_size():
    dosed = problem("""
        states.y = { equation = "dt(y) = -y", initial = 0 }
        observables.y = "y"
        events = [{ time = 50, set = { y = "y + 1e-20" } }]
    """)
    assert solved(dosed, 50 + TIMES).observables["y"] == pytest.approx(
        1e-20 * np.exp(-TIMES), rel=1e-4, abs=0
    )


def test_the_logarithm_of_survivors():
    cells = ode({}, n=("dt(n) = -n", 1e13)).changed(observables={"n": "log10(n)"})
    assert solved(cells, [10, 30]).observables["n"] == pytest.approx(
        13 - np.array([10, 30]) / np.log(10), abs=1e-3
    )


def test_an_unknown_that_is_only_rounding_error_stops_nothing():
    model = ode({}, a=("dt(a) = -a", 0.3), b=("dt(b) = -b", 0.1), gap=("dt(gap) = a - 3*b", 0))
    assert np.abs(solved(model).observables["gap"]).max() < 1e-12


def test_a_stated_atol_is_obeyed_and_the_options_of_a_result_repeat_its_fit():
    decay = ode({"k": 2}, c=("dt(c) = -k*c", 1e-9))
    assert abs(solved(decay, atol=1e-9).observables["c"][-1] / (1e-9 * np.exp(-10)) - 1) > 0.1
    data = {"t": TIMES, "c": 1e-9 * np.exp(-TIMES) * [1.01, 0.99, 1]}
    first = fieldfit.fit(decay, data=data)
    assert fieldfit.fit(decay, data=data, integrator=first.method["integrator"]).values == first.values


def test_multiple_shooting_in_small_units():
    times = np.linspace(0.2, 5, 25)
    decay = ode({"k": 3}, c=("dt(c) = -k*c", 1e-12))
    result = fieldfit.fit(decay, data={"t": times, "c": 1e-12 * np.exp(-times)}, shooting=4)
    assert result.converged and result.values["k"] == pytest.approx(1, rel=1e-4)


def test_a_mode_that_grows_once_over_the_horizon_does_not_loosen_the_tolerances():
    model = problem("""
        domain = { x = [0, "2*pi"], periodic = ["x"] }
        fields.u = { equation = "dt(u) = -dx(dx(u)) - dx(dx(dx(dx(u))))/2", initial = "sin(x)" }
        observables.u = "at(u, 1)"
    """)
    found = fieldfit.simulate(model, [2], numerical_error=False).observables["u"]
    assert found == pytest.approx([np.e * np.sin(1)], rel=1e-4)


@pytest.mark.parametrize(("mass", "damping", "stiffness"), [(1, 10, 1e4), (10, 1e4, 1e10)])
def test_an_oscillator_of_second_order_long_after_it_has_settled(mass, damping, stiffness):
    spring = ode({"m": mass, "c": damping, "k": stiffness}, x=("m*dt(dt(x)) + c*dt(x) + k*x = 10", 0))
    assert solved(spring, [1e7], "radau").observables["x"] == pytest.approx([10 / stiffness], rel=1e-6, abs=0)


def test_an_algebraic_unknown_that_stands_still_until_it_decays():
    charger = ode(
        {"R": 0.05},
        q=("9000*dt(q) = I", 0.1),
        full=("dt(full) = 0", 0),
        I=("where(full > 0.5, 1.2*q + R*I - 1.15, I - 2) = 0", 2),
    ).changed(events=[{"when": "1.2*q + R*I >= 1.15", "set": {"full": 1}}])
    exact = 2 * np.exp(-(np.array([4000, 30000]) - 3487.5) / 375)
    assert solved(charger, [4000, 30000]).observables["I"] == pytest.approx(exact, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("drift", [0, 1e-10])
def test_a_profile_that_stands_still_has_a_known_error(drift):
    field = {"equation": "dx(dx(u)) = (1 + drift*t)*x/2", "boundary": {"x_min": "u = 0", "x_max": "u = 0"}}
    model = fieldfit.Problem(
        parameters={"drift": drift},
        domain={"x": [0, 1]},
        fields={"u": field},
        observables={"u": "at(u, 0.5)"},
    )
    result = fieldfit.simulate(model, [1])
    assert result.warnings == []
    assert result.observables["u"] == pytest.approx([-1 / 32])


@pytest.mark.parametrize("step", [0, pytest.param(1e-4, marks=pytest.mark.slow)])
def test_a_laser_near_its_steady_start(step):
    laser = ode(
        {"step": step},
        N=("dt(N) = 2.5e33*(1 + where(t > 1e-9, step, 0)) - N/2e-9 - 1e-12*(N - 1e24)*S", "steady"),
        S=("dt(S) = 1e-12*(N - 1e24)*S - S/2e-12 + N/2", "steady"),
    )
    result = fieldfit.simulate(laser, [1e-6], integrator="radau")
    assert result.warnings == []
    assert result.observables["S"] == pytest.approx([3.5e21 + 5e21 * step], rel=1e-6)


def test_a_slow_decay_beside_a_fast_exchange():
    pair = ode({"k": 1e-7}, a=("dt(a) = -1e7*(a - 0.3*b) - k*a", 0.3), b=("dt(b) = 1e7*(a - 0.3*b) - k*b", 1))
    assert solved(pair, [1e7]).observables["b"] == pytest.approx([np.exp(-1)], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("diffusivity", ["D", "1e-9"])
def test_a_slow_decay_beside_fast_diffusion_is_right_or_warned_of(diffusivity, start):
    """A number is multiplied into the stencil, and then its rounding errors no longer cancel."""
    equation = f"dt(c) = div({diffusivity}*dr(c)) + 1e-9*(end - c)"
    droplet = fieldfit.Problem(
        parameters={"D": 1e-9, "end": 1 - start},
        domain={"r": [0, 1e-6], "geometry": "sphere"},
        fields={"c": {"equation": equation, "initial": start, "boundary": {"r_max": "dr(c) = 0"}}},
        observables={"c": "at(c, 0)"},
    )
    result = fieldfit.simulate(droplet, [1e9])
    if diffusivity == "D":
        assert result.warnings == []
        assert abs(result.observables["c"] - (1 - start)) == pytest.approx([np.exp(-1)], rel=1e-4)
    else:
        assert any("Rounding errors" in each for each in result.warnings)
