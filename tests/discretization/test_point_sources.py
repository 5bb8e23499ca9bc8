"""delta(), against Green's functions and the amount that must enter."""

import math

import numpy as np
import pytest
from problems import assert_sensitivities_equal_differences, observed_order, problem, values

import fieldfit

slow = pytest.mark.slow


def rod(source, initial="0", observable="integral(u)", more="", end="dx(u) = 0"):
    return problem(f"""
        domain.x = [0, 1]
        fields.u.equation = "dt(u) = dx(dx(u)) + {source}"
        fields.u.initial = "{initial}"
        fields.u.boundary = {{ x_min = "{end}", x_max = "{end}" }}
        observables.y = "{observable}"
        {more}
    """)


def released(x, x0, t):
    """Green's function of the insulated rod."""
    k = np.pi * np.arange(1, 200)
    return 1 + 2 * np.sum(np.cos(k * x) * np.cos(k * x0) * np.exp(-k * k * t))


@pytest.mark.parametrize("scheme", ["fv", "fd"])
def test_order_of_a_release(scheme):
    model = rod("0", "delta(x - 0.3137)", "at(u, 0.6)")
    order, error = observed_order(model, [0.03], released(0.6, 0.3137, 0.03), (41, 81), discretizer=scheme)
    assert order == pytest.approx(2, abs=0.1) and error < 1e-3


def test_a_steady_source_between_held_ends_is_exact_away_from_it():
    model = rod("delta(x - 0.3137)", observable="at(u, 0.8)", end="u = 0")
    assert values(model, [10], discretizer={"points": 21, "grading": 3}) == pytest.approx(0.3137 * 0.2)


@slow
@pytest.mark.parametrize(("geometry", "m"), [("cylinder", 1), ("sphere", 2)])
def test_order_of_a_release_on_the_axis_in_si_units(geometry, m):
    model = problem(f"""
        domain = {{ r = [0, 1e-3], geometry = "{geometry}" }}
        fields.c.equation = "dt(c) = div(1e-9*dr(c))"
        fields.c.initial = "1e-15*delta(r)"
        fields.c.boundary.r_max = "c = 0"
        observables.c = "at(c, 2e-4)*(2e-4)^{m + 1}/1e-15"
    """)
    exact = 2 * math.exp(-1) / math.gamma((m + 1) / 2)
    order, error = observed_order(model, [10], exact, (41, 81), atol=None)
    assert order == pytest.approx(2, abs=0.1) and error < 2e-3


@slow
def test_a_release_in_a_plate_and_a_source_on_its_surface():
    model = problem("""
        domain = { x = [0, 1], z = [0, 1] }
        fields.u.equation = "dt(u) = div(dx(u), dz(u))"
        fields.u.initial = "delta(x - 0.4)*delta(0.3 - z)"
        fields.u.boundary = { x_min = "dx(u)=0", x_max = "dx(u)=0", z_min = "dz(u)=0", z_max = "dz(u)=0" }
        observables.y = "at(u, 0.5, 0.5)"
    """)
    exact = released(0.5, 0.4, 0.02) * released(0.5, 0.3, 0.02)
    assert observed_order(model, [0.02], exact, (21, 41), rtol=1e-8)[0] == pytest.approx(2, abs=0.15)
    heated = model.changed(
        fields={"u": {"initial": 0, "boundary": {"z_max": "dz(u) = 3*delta(x - 0.2 - t)"}}},
        observables={"y": "integral(u)"},
    )
    assert values(heated, [0.5], points=11) == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("source", "amount"),
    [("delta(0.3 - x) + delta(-4*(x - 1)) + delta((x - 0.01)/2)", 3.25), ("delta(x - 2*t + 0.5)", 0.5)],
    ids=["spellings", "passing"],
)
def test_the_amount_is_exact(source, amount):
    assert values(rod(source), [1], discretizer={"points": 7, "grading": 5}) == pytest.approx(amount, 1e-8)


def test_inside_an_integral_it_reads_a_value():
    model = rod("0", "1 + x", "integral(u*delta(x - 0.02)) + integral(delta(x))", end="u = 1 + x")
    assert values(model, [1], points=11) == pytest.approx(2.02)


def test_a_source_goes_around_a_ring():
    model = problem("""
        parameters.v = 1.7
        domain = { x = [0, 1], periodic = ["x"] }
        fields.u = { equation = "dt(u) = dx(dx(u))/10 + delta(x - v*t)", initial = 0 }
        observables = { amount = "integral(u)", mode = "integral(u*cos(2*pi*x))" }
    """)
    rate = 0.4 * np.pi**2 + 3.4j * np.pi
    mode = ((np.exp(3.4j * np.pi) - np.exp(-rate.real)) / rate).real
    assert values(model, [1], points=81, rtol=1e-7, atol=1e-8)[:, 0] == pytest.approx([1, mode], abs=2e-4)


@pytest.mark.parametrize(
    ("source", "initial"),
    [
        ("delta(b*(x - a))", "delta(x - a/2)"),  # both on nodes
        pytest.param("delta(x - a - b*t)", "0", marks=slow),  # it leaves at t = 0.25
        pytest.param("delta(x - a*s)", "0", marks=slow),
    ],
)
def test_sensitivities(source, initial):
    more = 'parameters = { a = 0.5, b = 2 }\nstates.s = { equation = "dt(s) = b*at(u, s/2)", initial = 1 }'
    model = rod(source, initial, "at(u, 0.7)", more)
    assert_sensitivities_equal_differences(model, [0.1, 0.3], 3e-4, points=21)


@slow
def test_a_fit_finds_the_source():
    times = np.linspace(0.02, 0.2, 10)
    model = rod(
        "0", "m*delta(x - a)", "at(u, 0.9)", "parameters = { a = { start = 0.7, min = 0, max = 0.9 }, m = 1 }"
    )
    result = fieldfit.fit(model, data={"t": times, "y": [2 * released(0.9, 0.3137, t) for t in times]})
    assert [result.values[name] for name in "am"] == pytest.approx([0.3137, 2], rel=1e-3)


def test_a_function_may_hold_it_and_a_user_may_take_its_name():
    assert values(rod("well(x)", more='definitions."well(s)" = "delta(s - 0.3)"'), [1]) == pytest.approx(1)
    assert values(rod("delta", more="constants.delta = 2"), [1]) == pytest.approx(2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": "delta(t - 1)"}, r"\[\[events\]\] with time"),
        ({"source": "delta(u - 1)"}, "`when`"),
        ({"source": "delta(x^2 - 0.5)"}, "linear in x"),
        ({"source": "delta(abs(x - 0.5))"}, "linear in x"),
        ({"source": "delta(x - 0.5)^2"}, "product of two"),
        ({"source": "delta(x - 0.5)*u*delta(x - 0.2)"}, "product of two"),
        ({"source": "sqrt(delta(x - 0.5))"}, "function of delta"),
        ({"source": "dx(delta(x - 0.5))"}, "dipole"),
        ({"source": "delta(x - 50)"}, "x = 50 is outside"),
        ({"source": "delta(k*x - 1)", "more": "constants.k = 0"}, "is zero"),
        ({"source": "delta(x - 1)", "end": "u = 0"}, "nothing of it would enter"),
        ({"source": "delta(x - 1)", "end": "dx(u) + dx(u)^3 = 0"}, "would be lost"),
        ({"source": "0", "end": "dx(u) = delta(x)"}, "one value on this boundary"),
        ({"source": "0", "observable": "delta(x - 0.5)"}, "inside integral"),
        ({"source": "0", "observable": "at(delta(x - 0.5), 0.5)"}, "in place of at"),
        ({"source": "delta(x)", "more": 'method.discretizer = { name = "fd", stencil = 5 }'}, "conserves"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_misuse_is_refused(options, message):
    with pytest.raises(fieldfit.InputError, match=message):
        values(rod(**options), [1])
