"""Regions and the conditions between them."""

import numpy as np
import pytest
from problems import assert_sensitivities_equal_differences, observed_order, problem, values

import fieldfit

LAYERS = """
parameters = {{ D1 = 1.0, D2 = 0.25, T = 1.0, l = 0.4, rho = 2.0 }}
domain.x = [0, 1]
regions = {{ a.x = [0, "l"], b.x = ["l", 1] }}
definitions = {{ D = {{ a = "D1", b = "D2" }}, store = {{ a = "rho", b = 1 }} }}
observables = {{ left = "at(u, 0.21)", right = "at(u, 0.77)", mass = "integral(store*u)" }}
[fields.u]
initial = {{ a = 1, b = 0 }}
{}
"""
CLOSED = 'boundary = { x_min = "dx(u) = 0", x_max = "dx(u) = 0" }\n'
JUMP = 'interface.b = ["after(u) = T*before(u)", "before(D*dx(u)) = after(D*dx(u))"]\n'


@pytest.mark.parametrize(
    "equation",
    [
        '"store*dt(u) = dx(D*dx(u))"',
        '"store*dt(u) = D*dx(dx(u))"',
        '"dt(u) = dx(D*dx(u))/store"',
        '{ a = "rho*dt(u) = D1*dx(dx(u))", b = "dx(D2*dx(u)) = dt(u)" }',
    ],
)
def test_by_default_value_and_flux_are_continuous(equation):
    model = problem(
        LAYERS.format(f'equation = {equation}\nboundary = {{ x_min = "u = 1", x_max = "u = 0" }}')
    )
    flux = 1 / (0.4 / 1 + 0.6 / 0.25)
    assert values(model, [50], points=7)[:2, 0] == pytest.approx([1 - 0.21 * flux, 0.23 * flux / 0.25])


def test_a_partition_coefficient_keeps_the_mass():
    model = problem(LAYERS.format(f'equation = "store*dt(u) = dx(D*dx(u))"\n{CLOSED}{JUMP}'))
    left, right, mass = values(model, [0, 0.05, 50], parameters={"T": 3}, points=9)
    assert mass == pytest.approx(0.8, abs=1e-9)
    assert (left[-1], right[-1]) == pytest.approx(np.array([1, 3]) * 0.8 / (0.8 + 3 * 0.6))


@pytest.mark.parametrize(
    "interface",
    [
        JUMP,
        'interface.b = ["-before(D*dx(u)) = T*(before(u) - after(u))", "before(D*dx(u)) = after(D*dx(u))"]',
    ],
)
def test_sensitivities_across_an_interface_that_moves(interface):
    model = problem(LAYERS.format(f'equation = "store*dt(u) = dx(D*(1 + u)*dx(u))"\n{CLOSED}{interface}'))
    assert_sensitivities_equal_differences(model, [0.02, 0.3], points=9)


@pytest.mark.parametrize(
    "flux", ["before(dx(u)) = after(2*dx(u))", "before(dx(u)^3 + dx(u)) = after(8*dx(u)^3 + 2*dx(u))"]
)
def test_second_order_with_a_jump(flux):
    model = problem(f"""
        regions = {{ a.x = [0, 1], b = {{ x = [1, 2], grading = 3 }} }}
        definitions.exact.a = "exp(-t)*sin(x)"
        definitions.exact.b = "exp(-t)*(3*sin(1)*cos((x - 1)/2) + cos(1)*sin((x - 1)/2))"
        observables = {{ a = "at(u, 1)", b = "at(u, 1.5)" }}
        [fields.u]
        equation = {{ a = "dt(u) = dx(dx(u))", b = "dt(u) = 4*dx(dx(u))" }}
        initial = "exact"
        boundary = {{ x_min = "u = exact", x_max = "u = exact" }}
        interface.b = ["after(u) = 3*before(u)", "{flux}"]
    """)
    exact = np.exp(-1) * np.array([[np.sin(1)], [3 * np.sin(1) * np.cos(0.25) + np.cos(1) * np.sin(0.25)]])
    order, error = observed_order(model, [1.0], exact, (41, 81))
    assert order == pytest.approx(2, abs=0.1)
    assert error < 1e-5


def test_a_first_order_field_carries_its_flux_across():
    model = problem("""
        regions = { fast.x = [0, 1], slow.x = [1, 2] }
        definitions.v = { fast = 2, slow = 1 }
        fields.u.equation = "dt(u) = -dx(v*u) - u"
        fields.u.initial = { fast = "exp(-x/2)", slow = "2*exp(0.5 - x)" }
        fields.u.boundary.x_min = "u = 1"
        observables.y = "at(u, 1.5)"
    """)
    assert values(model, [2.0], points=81) == pytest.approx(2 * np.exp(-1), rel=2e-4)


def test_by_default_the_discharge_of_a_channel_is_continuous():
    def channel(**domain):
        return fieldfit.Problem(
            **domain,
            fields={
                "h": {"equation": "dt(h) + dx(q) = 0", "initial": "1 + 0.1*exp(-100*(x - 0.3)^2)"},
                "q": {
                    "equation": "dt(q) + dx(q^2/h + h^2/2) = 0",
                    "initial": 0,
                    "boundary": {"x_min": "q = 0", "x_max": "q = 0"},
                },
            },
            observables={"level": "at(h, 0.7)"},
        )

    joined = fieldfit.simulate(channel(regions={"a": {"x": [0, 0.5]}, "b": {"x": [0.5, 1]}}), [0.3, 0.4])
    whole = fieldfit.simulate(channel(domain={"x": [0, 1]}), [0.3, 0.4], discretizer={"points": 201})
    assert joined.observables["level"] == pytest.approx(whole.observables["level"], abs=1e-4)
