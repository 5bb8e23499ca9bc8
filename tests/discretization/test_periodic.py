"""Periodic coordinates. The conformance suite holds the orders of each discretizer."""

import numpy as np
import pytest
from problems import TIGHT, assert_sensitivities_equal_differences, observed_order, problem, values

import fieldfit
from fieldfit.base.internal import internal
from fieldfit.fitting.method import method_of
from fieldfit.simulation.readout import Request

slow = pytest.mark.slow
RING = 'domain = { x = [0, 1], periodic = ["x"] }\n'
SCHEMES = [
    "fv",
    "fd",
    *(
        pytest.param(spec, marks=slow, id=str(spec))
        for spec in (
            {"name": "fv", "artificial_diffusion": True},
            {"name": "fd", "stencil": 5},
            {"name": "fd", "conservative": True},
            {"name": "tvd"},
            {"name": "eno"},
        )
    ),
]


def spec(scheme, **options):
    return ({"name": scheme} if isinstance(scheme, str) else scheme) | options


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_nonlinear_flux_on_a_graded_ring_keeps_the_integral(scheme):
    ring = problem(
        RING
        + """
        fields.u.equation = "dt(u) = dx((0.02 + u^2/50)*dx(u) - (2 + sin(2*pi*x))*u^2/4)"
        fields.u.initial = "1 + exp(sin(2*pi*x + 1))/2"
        observables.amount = "integral(u)"
        """
    )
    amounts = values(ring, [0, 0.3], discretizer=spec(scheme, points=24, grading=3), rtol=1e-6, atol=1e-8)[0]
    assert amounts[1] == pytest.approx(amounts[0], rel=1e-12)


@slow
@pytest.mark.parametrize(
    ("scheme", "order"),
    [
        ("tvd", 1.3),
        ("eno", 2.8),
        ({"name": "eno", "weighted": True}, 4.7),
        ({"name": "fd", "upwind": {"u": "backward"}}, 0.85),
        ({"name": "fd", "upwind": {"u": "biased_backward"}}, 3.8),
    ],
    ids=str,
)
def test_a_wave_goes_around(scheme, order):
    ring = problem(
        RING
        + """
        fields.u = { equation = "dt(u) = -dx(u)", initial = "sin(2*pi*x + 1)" }
        observables.error = "u - sin(2*pi*(x - t) + 1)"
        """
    )
    assert observed_order(ring, [0.6], 0, (41, 81), discretizer=scheme, rtol=1e-9)[0] > order


def test_a_jump_at_the_seam_costs_no_order():
    ring = problem(
        RING
        + """
        fields.u = { equation = "dt(u) = where(x < 0.3, 1, 0) + cos(2*pi*x)", initial = 1 }
        observables = { amount = "integral(u)", moment = "integral(x*x)" }
        """
    )
    assert values(ring, [1], points=21)[:, 0] == pytest.approx([1.3, 1 / 3 + 1 / 2400], abs=1e-9)


def test_the_seam_takes_the_mean_of_a_function_and_not_of_its_argument():
    ring = problem(
        RING + 'fields.u = { equation = "dt(u) = 0", initial = 1 }\nobservables.y = "cos(2*pi*x + u)"'
    )
    assert values(ring, [1], points=9)[0, 0] == pytest.approx(np.cos(np.linspace(0, 2 * np.pi, 9) + 1))


TORUS = """
    domain = { x = [0, 1], y = [-1, 1], periodic = ["x", "y"] }
    definitions.exact = "exp(-0.25*pi^2*t)*sin(2*pi*(x - t/2) + pi*y)"
    fields.u = { equation = "dt(u) = div(dx(u)/20 - u/2, dy(u)/20)", initial = "exact" }
    observables.error = "abs(at(u, 0.99, 0.98) - exp(-0.25*pi^2*t)*sin(2*pi*(0.99 - t/2) + 0.98*pi))"
"""
PIPE = """
    domain = { z = [0, 1], r = [0, 1], geometry = "cylinder", periodic = ["z"] }
    definitions.exact = "exp(-t - r^2)*cos(2*pi*z + 1)"
    fields.u.equation = "dt(u) = div(dz(u), dr(u)) + (3 + 4*pi^2 - 4*r^2)*exact"
    fields.u.initial = "exact"
    fields.u.boundary.r_max = "dr(u) = -2*u"
    observables.error = "u - exact"
"""


@slow
@pytest.mark.parametrize("text", [TORUS, PIPE], ids=["torus", "pipe"])
@pytest.mark.parametrize("scheme", ["fv", "fd"])
def test_order_in_two_coordinates(text, scheme):
    order, error = observed_order(problem(text), [0.3], 0, (17, 33), discretizer=scheme, rtol=1e-7)
    assert order > 1.8 and error < 0.01


LAYERS = """
    parameters = { K = 0.25, place = 2.93, edge = 1 }
    domain.periodic = ["x"]
    regions = { a = { x = [0, "edge"] }, b = { x = ["edge", 3] } }
    definitions.D = { a = "K", b = 1 }
    fields.u.equation = "dt(u) = dx(D*dx(u) - u/2)"
    fields.u.initial = "1 + sin(2*pi*x/3)"
    observables = { amount = "integral(u)", probe = "at(u, place + t)" }
"""


@pytest.mark.parametrize("scheme", ["fv", pytest.param("tvd", marks=slow)])
def test_a_ring_of_regions_conserves_and_has_exact_sensitivities(scheme):
    amounts = values(problem(LAYERS), [0, 0.5], points=11, discretizer=scheme)[0]
    assert amounts[1] == pytest.approx(amounts[0], rel=1e-9)
    assert_sensitivities_equal_differences(problem(LAYERS), [0.5], 1e-4, points=11, discretizer=scheme)


def test_the_first_region_may_have_an_interface():
    ring = problem(
        LAYERS.replace(" - u/2", "").replace('"at(u, place + t)"', '"at(u, 0.5)/at(u, 2)"')
        + """
        fields.u.interface.a = ["after(u) = 2*before(u)", "after(D*dx(u)) = before(D*dx(u))"]
        fields.u.interface.b = ["2*after(u) = before(u)", "after(D*dx(u)) = before(D*dx(u))"]
        """
    )
    assert values(ring, [100], points=11)[1] == pytest.approx(2)


@pytest.mark.parametrize(("text", "width"), [(LAYERS, 2), (TORUS, 2 * 40)], ids=["regions", "torus"])
def test_the_band_has_no_corners(text, width):
    ring = problem(text).changed(method={"discretizer": {"points": 41}})
    model = internal(ring).experiments[0].model
    simulation = method_of(ring).create_simulation(
        model, dict.fromkeys(model.observables, Request(np.ones(1)))
    )
    entries = simulation.dynamics.compiled.jacobian
    assert simulation.discretization.border == 0
    assert np.abs(entries.rows - entries.columns).max() <= width * (1 + (text is LAYERS))


POISSON = """
    constants = { L = 1e-6, eps = 7e-10 }
    domain = { x = [0, "L"], periodic = ["x"] }
    fields.rho = { equation = "dt(rho) = -rho", initial = "1e3*sin(2*pi*x/L + 1)" }
    fields.phi.equation = "dx(eps*dx(phi)) = -rho GAUGE"
    observables.error = "phi*eps*(2*pi/L)^2/1e3 - exp(-t)*sin(2*pi*x/L + 1)"
"""


@pytest.mark.parametrize(
    "gauge",
    [
        '+ eps*integral(phi)/L^3"',
        pytest.param('+ integral(phi)"', marks=slow),
        pytest.param('+ mean"\nstates.mean.equation = "integral(phi) = 0"', marks=slow),
    ],
)
def test_poissons_equation_with_a_gauge(gauge):
    order, error = observed_order(
        problem(POISSON.replace('GAUGE"', gauge)), [1], 0, (17, 33), rtol=1e-7, atol=None
    )
    assert order == pytest.approx(2, abs=0.1) and error < 2e-3


@slow
def test_a_soliton_of_the_korteweg_de_vries_equation_passes_the_seam():
    ring = problem("""
        domain = { x = [-12, 12], periodic = ["x"] }
        fields.u.equation = "dt(u) = -dx(3*u^2 + w)"
        fields.u.initial = "1/cosh((x - 11)/2^0.5)^2 + 1/cosh((x + 13)/2^0.5)^2"
        fields.w.equation = "w = dx(dx(u))"
        observables.crest = "at(u, 11 + 2*t + 0.5) - 1/cosh(0.5/2^0.5)^2"
    """)
    order, error = observed_order(ring, [1], 0, (121, 241), rtol=1e-7, atol=1e-8)
    assert order == pytest.approx(2, abs=0.2) and error < 0.01


@slow
def test_a_fit_refines_its_ring():
    times, places = np.repeat([0.2, 0.5, 1.0], 4), np.tile([-0.2, 0, 0.5, 1], 3)
    exact = np.exp(-0.08 * np.pi**2 * times) * np.sin(2 * np.pi * (places - 0.7 * times))
    ring = problem(
        RING
        + """
        parameters = { D = { start = 0.03, min = 1e-3 }, v = 0.6 }
        fields.u = { equation = "dt(u) = dx(D*dx(u) - v*u)", initial = "sin(2*pi*x)" }
        observables.u = { value = "u", sigma = 1e-3 }
        """
    )
    data = {"t": times, "x": places, "u": exact + 1e-3 * np.cos(2.4 * np.arange(12))}
    result = fieldfit.fit(ring, data=data, points=21, refine=True)
    assert [result.values[name] for name in ("D", "v")] == pytest.approx([0.02, 0.7], rel=3e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (POISSON.replace("GAUGE", ""), r"fields.phi.equation.*nothing fixes its level.*integral\(phi\)"),
        (PIPE + 'fields.u.boundary.z_min = "u = 0"', "boundary.z_min.*z is periodic"),
        (PIPE + 'fields.w = { on = "z_max", equation = "w = u" }', "fields.w.on.*z is periodic"),
        (PIPE.replace('["z"]', '["r"]'), "radius of a cylinder"),
        (PIPE.replace("dz(u)", "dz(u + 9.8*z)"), "jumps where the ends meet"),
        (
            LAYERS.replace('domain.periodic = ["x"]', 'fields.u.interface.a = "after(u) = 1"'),
            "no region lies before",
        ),
    ],
    ids=range(6),
)
def test_what_a_ring_cannot_have_is_refused(text, message):
    with pytest.raises(fieldfit.InputError, match=message):
        fieldfit.simulate(problem(text), [1], **TIGHT)
