"""Problems and reference values of the Test Set for IVP Solvers (Mazzia and Magherini, Bari)."""

import numpy as np
import pytest

import fieldfit
from fieldfit.registry.choice import choose
from fieldfit.registry.descriptor import Kind
from fieldfit.testing.integrators import ode, simulation_of

IMPLICIT = ["bdf", "radau", "sdirk", "limex"]
EXPLICIT = ["odex", "dopri5", "dop853"]

ROBERTSON = {"a": ("dt(a) = -k*a + 1e4*b*c", 1), "b": ("dt(b) = k*a - 1e4*b*c - 3e7*b^2", 0)}
ROBERTSON_END = [0.2083340149701255e-7, 0.8333360770334713e-13, 0.9999999791665050]
HIRES = {
    "a": ("dt(a) = -k*a + 0.43*b + 8.32*c + 0.0007", 1),
    "b": ("dt(b) = k*a - 8.75*b", 0),
    "c": ("dt(c) = -10.03*c + 0.43*d + 0.035*e", 0),
    "d": ("dt(d) = 8.32*b + 1.71*c - 1.12*d", 0),
    "e": ("dt(e) = -1.745*e + 0.43*f + 0.43*g", 0),
    "f": ("dt(f) = -280*f*h + 0.69*d + 1.71*e - 0.43*f + 0.69*g", 0),
    "g": ("dt(g) = 280*f*h - 1.81*g", 0),
    "h": ("dt(h) = -280*f*h + 1.81*g", 0.0057),
}
HIRES_END = 1e-3 * np.array(
    [
        0.7371312573,
        0.1442485726,
        0.05888729741,
        1.175651343,
        2.386356199,
        6.238968253,
        2.849998395,
        2.850001605,
    ]
)
VAN_DER_POL = {"u": ("dt(u) = v", 2), "v": ("1e-6*dt(v) = (1 - u^2)*v - k*u", 0)}
# The currents into the two nodes of a capacitor are added, which leaves a constraint.
FIRST, SECOND = "1e-6*expm1((b - c)/0.026)", "1e-6*expm1((e - f)/0.026)"
AMPLIFIER = {
    "a": ("1e-6*dt(b - a) = (a - k*sin(200*pi*t))/1000", 0),
    "b": (f"(a - k*sin(200*pi*t))/1000 + (2*b - 6)/9000 + 0.01*{FIRST} = 0", 3),
    "c": (f"2e-6*dt(c) = {FIRST} - c/9000", 3),
    "d": (f"3e-6*dt(e - d) = (d - 6)/9000 + 0.99*{FIRST}", 6),
    "e": (f"(d - 6)/9000 + 0.99*{FIRST} + (2*e - 6)/9000 + 0.01*{SECOND} = 0", 3),
    "f": (f"4e-6*dt(f) = {SECOND} - f/9000", 3),
    "g": (f"5e-6*dt(h - g) = (g - 6)/9000 + 0.99*{SECOND}", 6),
    "h": (f"(g - 6)/9000 + 0.99*{SECOND} + h/9000 = 0", 0),
}
AMPLIFIER_END = [
    *(-0.005562145012, 3.006522472, 2.849958789, 2.926422536),
    *(2.704617865, 2.761837778, 4.770927632, 1.236995868),
]
# The states, k, the end, the values there, and atol / rtol.
PROBLEMS = {
    "robertson": (ROBERTSON | {"c": ("dt(c) = 3e7*b^2", 0)}, 0.04, 1e11, ROBERTSON_END, 1e-10),
    "robertson-dae": (ROBERTSON | {"c": ("a + b + c = 1", 0)}, 0.04, 1e11, ROBERTSON_END, 1e-7),
    "hires": (HIRES, 1.71, 321.8122, HIRES_END, 1e-4),
    "van-der-pol": (VAN_DER_POL, 1, 2, [1.706167732170483, -0.8928097010247975], 1),
    "amplifier": (AMPLIFIER, 0.1, 0.2, AMPLIFIER_END, 1),
}


def simulate(name, integrator, rtol, factor=1.0, **options):
    states, k, end, _, scale = PROBLEMS[name]
    method = {"name": integrator, "rtol": rtol, "atol": scale * rtol, "max_steps": 500_000}
    return fieldfit.simulate(ode({"k": k * factor}, **states), [end], integrator=method, **options)


@pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("integrator", IMPLICIT)
def test_reaches_the_published_values(integrator, name, rtol):
    values = np.ravel(list(simulate(name, integrator, rtol).observables.values()))
    *_, published, scale = PROBLEMS[name]
    assert values == pytest.approx(published, rel=100 * rtol, abs=100 * rtol * scale)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("integrator", IMPLICIT)
def test_sensitivities_equal_central_differences(integrator, name):
    up, down = (
        np.ravel(list(simulate(name, "radau", 1e-9, f).observables.values())) for f in (1.0001, 0.9999)
    )
    # In its jumps van der Pol's sensitivities grow a millionfold, and their errors stay when they fall back.
    rtol = 1e-11 if name == "van-der-pol" else 1e-7
    found = simulate(name, integrator, rtol, sensitivities=True).sensitivities
    differences = (up - down) / (0.0002 * PROBLEMS[name][1])
    assert [each["k"][0] for each in found.values()] == pytest.approx(
        differences, abs=1e-3 * abs(differences).max()
    )


@pytest.mark.parametrize("integrator", IMPLICIT + EXPLICIT)
def test_a_jump_in_the_rate_is_noticed_wherever_it_falls_in_a_step(integrator):
    problem = ode({"k": 1}, u=("dt(u) = where(u < k, 1, 2)", 0))
    simulation, method = simulation_of(problem, [10]), choose(Kind.INTEGRATOR, integrator).create()
    for k in np.geomspace(0.5, 9.9, 200):
        assert simulation.run(method, np.array([k])).values == pytest.approx([20 - k], rel=3e-4)


@pytest.mark.parametrize("name", ["robertson", "robertson-dae", "van-der-pol"])
@pytest.mark.parametrize("integrator", EXPLICIT)
def test_an_explicit_method_says_that_a_problem_is_stiff(integrator, name):
    states, k, end, *_ = PROBLEMS[name]
    with pytest.raises(fieldfit.ComputationError, match="the problem is stiff"):
        fieldfit.simulate(ode({"k": k}, **states), [end], integrator={"name": integrator, "patient": False})


@pytest.mark.parametrize("integrator", EXPLICIT)
def test_stiffness_in_the_sensitivities_alone_is_found(integrator):
    problem = ode({"k": 0}, u=("dt(u) = -1e7*(u - k*cos(t))", 0))
    with pytest.raises(fieldfit.ComputationError, match="the problem is stiff"):
        fieldfit.simulate(problem, [1], integrator={"name": integrator, "patient": False}, sensitivities=True)


@pytest.mark.parametrize("integrator", EXPLICIT)
def test_an_explicit_method_goes_on_while_it_can_afford_stiffness(integrator):
    result = fieldfit.simulate(ode({"k": 1.71}, **HIRES), [321.8122], integrator=integrator)
    assert np.ravel(list(result.observables.values())) == pytest.approx(HIRES_END, rel=1e-3)


@pytest.mark.parametrize("integrator", EXPLICIT)
def test_a_stiff_phase_that_passes_is_no_reason_to_stop(integrator):
    problem = ode({}, u=("dt(u) = -1e6*exp(-1e3*t)*(u - cos(t)) - sin(t)", 1))
    result = fieldfit.simulate(problem, [10], integrator=integrator)
    assert result.observables["u"] == pytest.approx([np.cos(10)], abs=1e-4)


@pytest.mark.parametrize("integrator", EXPLICIT)
def test_a_long_oscillation_is_not_called_stiff(integrator):
    problem = ode({}, u=("dt(u) = v", 0), v=("dt(v) = -u", 1))
    with pytest.raises(fieldfit.ComputationError, match="more steps than max_steps"):
        fieldfit.simulate(problem, [1e6], integrator={"name": integrator, "max_steps": 2000})


@pytest.mark.parametrize(
    "spec",
    [
        {"name": "limex", "max_order": 1},
        {"name": "limex", "max_order": 10},
        {"name": "odex", "max_order": 7},
        {"name": "radau", "max_order": 5},
    ],
)
def test_an_order_that_a_method_lacks_is_refused(spec):
    with pytest.raises(fieldfit.InputError, match="max_order"):
        fieldfit.simulate(ode({"k": 1}, **VAN_DER_POL), [1], integrator=spec)
