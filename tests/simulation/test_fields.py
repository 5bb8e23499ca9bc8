"""Fields on one region, against closed forms."""

import numpy as np
import pytest
from problems import assert_sensitivities_equal_differences, observed_order, problem, values

import fieldfit

# u = 2 + exp(-t) sin(x) solves dt(u^2/2) = dx(u*dx(u)) - v*dx(u) + source.
MANUFACTURED = """
parameters = {{ v = 0.5, k = 1.0 }}
domain.x = [0.2, 1.2]
[definitions]
exact = "2 + exp(-t)*sin(x)"
slope = "exp(-t)*cos(x)"
source = "-slope^2 + 0.5*slope"
[fields.u]
equation = "dt(u^2/2) = dx(k*u*dx(u)) - v*dx(u) + source"
initial = "exact"
boundary.x_min = "{}"
boundary.x_max = "{}"
[observables]
inside = "at(u, 0.7)"
between = "at(u, 0.333)"
flux = "at(u*dx(u), 0.2)"
far = "at(dx(u), 1.2)"
total = "integral(u)"
"""
CONDITIONS = {
    "value": "u = exact",
    "gradient": "dx(u) = slope",
    "flux": "k*u*dx(u) = exact*slope",
    "radiation": "dx(u) + u^4/50 = slope + exact^4/50",
    "nonlinear in the gradient": "dx(u)^3 + dx(u) = slope^3 + slope",
    "switching kind": "where(t < 0.25, u - exact, dx(u) - slope) = 0",
    "derivative of a function": "dx(log(u)) = slope/exact",
}


def manufactured(t):
    decay = np.exp(-t)
    flux = (2 + decay * np.sin(0.2)) * decay * np.cos(0.2)
    total = 2 + decay * (np.cos(0.2) - np.cos(1.2))
    return np.array([2 + decay * np.sin(0.7), 2 + decay * np.sin(0.333), flux, decay * np.cos(1.2), total])


@pytest.mark.parametrize("kind", CONDITIONS)
def test_second_order_with_any_boundary_condition(kind):
    times = np.array([0.5, 1.0])
    model = problem(MANUFACTURED.format(CONDITIONS[kind], CONDITIONS[kind]))
    order, error = observed_order(model, times, manufactured(times), grids=(41, 81))
    assert order == pytest.approx(2, abs=0.1)
    assert error < 3e-4


@pytest.mark.parametrize("kind", CONDITIONS)
def test_sensitivities_with_any_boundary_condition(kind):
    model = problem(MANUFACTURED.format(CONDITIONS[kind], "u = k*exact"))
    assert_sensitivities_equal_differences(model, [0.1, 0.5], points=15)


@pytest.mark.parametrize("grading", [8, [4, 0.25]])
def test_second_order_on_graded_grids(grading):
    times = np.array([0.5])
    model = problem(MANUFACTURED.format(CONDITIONS["value"], CONDITIONS["radiation"]))
    discretizer = {"name": "fv", "grading": grading}
    order, error = observed_order(model, times, manufactured(times), (81, 161), discretizer=discretizer)
    assert order == pytest.approx(2, abs=0.1)
    assert error < 1e-4


@pytest.mark.parametrize(("geometry", "power"), [("cylinder", 1), ("sphere", 2)])
def test_second_order_up_to_the_axis(geometry, power):
    model = problem(f"""
        domain = {{ r = [0, 1], geometry = "{geometry}" }}
        definitions.exact = "(1 + t)^-{(power + 1) / 2}*exp(-r^2/(4*(1 + t)))"
        fields.u = {{ equation = "dt(u) = div(dr(u))", initial = "exact", boundary.r_max = "u = exact" }}
        observables = {{ axis = "at(u, 0)", volume = "integral(1)", flat = "at(dr(u), 0)" }}
    """)
    order, error = observed_order(model, [1.0], [[2 ** (-(power + 1) / 2)], [1 / (power + 1)], [0]])
    assert order == pytest.approx(2, abs=0.1)
    assert error < 1e-5


def test_a_wave_takes_its_conditions_on_one_field():
    model = problem("""
        domain.x = [0, 1]
        fields.v = { equation = "dt(v) = dx(dx(u))", initial = 0 }
        observables.y = "at(u, 0.3)"
        [fields.u]
        equation = "dt(u) = v"
        initial = "sin(pi*x/2)"
        boundary = { x_min = "u = 0", x_max = "dx(u) = 0" }
    """)
    order, _ = observed_order(model, [0.7], np.sin(0.15 * np.pi) * np.cos(0.35 * np.pi))
    assert order == pytest.approx(2, abs=0.1)


def test_a_first_order_field_takes_one_condition():
    model = problem("""
        domain.x = [0, 1]
        fields.u = { equation = "dt(u) = -dx(u)", initial = "sin(x)", boundary.x_min = "u = sin(-t)" }
        observables.y = "at(u, 0.5)"
    """)
    assert values(model, [0.4], points=101) == pytest.approx(np.sin(0.1), abs=2e-5)


def test_second_order_in_two_coordinates():
    model = problem("""
        domain = { z = [0, 1], r = [0, 1], geometry = "cylinder" }
        definitions.exact = "exp(-t)*cos(z)*exp(-r^2/(4*(1 + t)))/(1 + t)"
        observables = { axis = "at(u, 0.5, 0)", slope = "at(dz(u), 0.5, 0.5)" }
        [fields.u]
        equation = "dt(u) = div(dz(u), dr(u))"
        initial = "exact"
        boundary = { z_min = "dz(u) = 0", z_max = "u = exact", r_max = "dr(u) = -u/(2*(1 + t))" }
    """)
    exact = np.exp(-1) / 2 * np.array([[np.cos(0.5)], [-np.sin(0.5) * np.exp(-1 / 32)]])
    order, error = observed_order(model, [1.0], exact, (11, 21), rtol=1e-8)
    assert order == pytest.approx(2, abs=0.1)
    assert error < 1e-4
    assert_sensitivities_equal_differences(
        model.changed(parameters={"k": 1.0}, fields={"u": {"equation": "dt(u) = div(k*u*dz(u), dr(u))"}}),
        [0.3],
        points=[19, 18],
    )


MOVING = """
parameters = { L = 2.0, where_to = 0.63, D = 0.3, edge = 0.52 }
domain.x = [0, "L"]
[fields.u]
equation = "dt(u) = D*dx(dx(u)) + where(x < edge, 1, 0)"
initial = "sin(pi*x/L)"
boundary = { x_min = "u = 0", x_max = "dx(u) = -u" }
[observables]
probe = "at(u, where_to)"
fixed = "at(dx(u), 1.234)"
end = "at(u, L)"
mean = "integral(u)/L"
rate = "at(dt(u), 1.01)"
"""


def test_sensitivities_to_a_length_a_probe_and_the_edge_of_a_source():
    assert_sensitivities_equal_differences(problem(MOVING), [0.2, 1.0], points=31)


def test_a_fitted_length_gives_what_a_constant_one_does():
    fitted = problem(MOVING)
    constant = fitted.changed(constants={"L": 2.0, "where_to": 0.63})
    assert values(fitted, [0.5], points=31) == pytest.approx(values(constant, [0.5], points=31), abs=1e-7)


def test_a_source_that_ends_between_nodes_adds_the_right_mass():
    model = problem("""
        domain.x = [0, 1]
        observables.mass = "integral(u)"
        [fields.u]
        equation = "dt(u) = dx(dx(u)) + where(0.123 < x and x < 0.456, 1, 0)"
        initial = 0
        boundary = { x_min = "dx(u) = 0", x_max = "dx(u) = 0" }
    """)
    assert values(model, [1.0], points=11) == pytest.approx(0.333, abs=1e-9)


@pytest.mark.parametrize("length", ["constants.L = 1", "parameters.L = 1"])
def test_the_data_give_the_positions(length):
    model = problem(f"""
        {length}
        domain.x = [0, "L"]
        observables = {{ u = "u", mean = {{ value = "u", average = true }} }}
        data.values = {{ t = [0.1, 0.1], x = [0.25, 0.6], u = [0, 0], mean = [0, 0] }}
        [fields.u]
        equation = "dt(u) = dx(dx(u))"
        initial = "sin(pi*x)"
        boundary = {{ x_min = "u = 0", x_max = "u = 0" }}
    """)
    result, shape, decay = fieldfit.simulate(model), np.sin(np.pi * np.array([0.25, 0.6])), 0.1 * np.pi**2
    assert list(result.positions["u"]["x"]) == [0.25, 0.6]
    assert result.observables["u"][0] == pytest.approx(shape * np.exp(-decay), rel=2e-4)
    assert result.observables["mean"][0] == pytest.approx(shape * -np.expm1(-decay) / decay, rel=2e-4)


@pytest.mark.parametrize(("points", "warns"), [(11, True), (101, False)])
def test_a_large_cell_peclet_number_draws_a_warning(points, warns):
    model = problem("""
        domain.x = [0, 1]
        observables.y = "at(u, 0.5)"
        [fields.u]
        equation = "dt(u) = -dx(u - 0.01*dx(u))"
        initial = 0
        boundary = { x_min = "u = 1", x_max = "dx(u) = 0" }
    """)
    warnings = fieldfit.simulate(model, [0.5], points=points, numerical_error=False).warnings
    assert ["Péclet number reaches 10" in warning for warning in warnings] == [True] * warns


def test_central_advection_does_not_hold_bdf_at_its_stability_limit():
    """At this start the eigenvalues hug the imaginary axis, and orders 3 to 5 alone need 100,000 steps."""
    result = fieldfit.fit("disret", callback=lambda start: True)
    assert result.history[0].residual == pytest.approx(3, rel=0.1)
    assert result.counts["rhs"] < 10_000


def test_a_condition_may_hold_a_second_derivative():
    model = problem(MANUFACTURED.format("u = exact", "dx(dx(u) - u) = 2 - exact - slope"))
    assert values(model, [0.5], points=161)[:, 0] == pytest.approx(manufactured(0.5), abs=3e-3)
