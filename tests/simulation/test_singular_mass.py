"""Systems of index 1 whose singular mass matrix has no zero row."""

import numpy as np
import pytest
from problems import assert_sensitivities_equal_differences, problem

import fieldfit
from fieldfit.testing.integrators import ode

# The transistor amplifier of Mazzia and Magherini, Test Set for Initial Value Problem Solvers (Bari, 2008).
AMPLIFIER = """
    constants = { Ub = 6, UF = 0.026, a = 0.99, R0 = 1000, R = 9000 }
    definitions = { f = "1e-6*(exp((y2 - y3)/UF) - 1)", g = "1e-6*(exp((y5 - y6)/UF) - 1)" }
    observables = { y1 = "y1", y8 = "y8" }
    [states]
    y1 = { equation = "1e-6*dt(y2 - y1) = (y1 - 0.1*sin(200*pi*t))/R0", initial = 0 }
    y2 = { equation = "1e-6*(dt(y1) - dt(y2)) = (2*y2 - Ub)/R + (1 - a)*f", initial = 3 }
    y3 = { equation = "-2e-6*dt(y3) = y3/R - f", initial = 3 }
    y4 = { equation = "-3e-6*dt(y4) + 3e-6*dt(y5) = (y4 - Ub)/R + a*f", initial = 6 }
    y5 = { equation = "3e-6*dt(y4 - y5) = (2*y5 - Ub)/R + (1 - a)*g", initial = 3 }
    y6 = { equation = "-4e-6*dt(y6) = y6/R - g", initial = 3 }
    y7 = { equation = "5e-6*dt(y8 - y7) = (y7 - Ub)/R + a*g", initial = 6 }
    y8 = { equation = "5e-6*dt(y7 - y8) = y8/R", initial = 0 }
"""


@pytest.mark.parametrize("integrator", ["bdf", "radau", "sdirk", "limex", "dopri5"])
def test_the_transistor_amplifier_ends_at_its_published_values(integrator):
    found = fieldfit.simulate(
        problem(AMPLIFIER), [0.2], integrator=integrator, numerical_error=False
    ).observables
    assert [found["y1"][0], found["y8"][0]] == pytest.approx([-0.005562145, 1.236995868], rel=1e-4)


def test_an_uncharged_capacitor_stays_so_while_its_nodes_find_their_level():
    model = ode({"C": 2, "R": 3}, a=("C*dt(a - b) = 1 - a", 0), b=("dt(b - a) = -b/(R*C)", 0))
    assert fieldfit.simulate(model, [0, 8]).observables["b"] == pytest.approx([0.75, 0.75 / np.e], rel=1e-4)
    assert_sensitivities_equal_differences(model, [0, 8])


def test_a_double_layer_between_two_fields():
    model = problem("""
        domain.x = [0, 1]
        observables.gap = "at(a - b, 0)"
        [fields.a]
        equation = "dt(a - b) = dx(dx(a))"
        initial = "cos(pi*x)"
        boundary = { x_min = "dx(a) = 0", x_max = "a = -exp(-pi^2*t/2)" }
        [fields.b]
        equation = "dt(b - a) = dx(dx(b))"
        initial = "-cos(pi*x)"
        boundary = { x_min = "dx(b) = 0", x_max = "dx(b) = 0" }
    """)
    assert fieldfit.simulate(model, [0.3]).observables["gap"] == pytest.approx(
        [2 * np.exp(-0.15 * np.pi**2)], rel=1e-3
    )


def test_coefficients_that_agree_only_at_the_start_are_no_constraint():
    model = ode({"m": 1}, a=("dt(a + m*b) = -a", 1), b=("dt(a + b) = -b", 1))
    found = fieldfit.simulate(model, [1], {"m": 0}).observables
    assert found["a"] == pytest.approx([1 / np.e], rel=1e-4)
