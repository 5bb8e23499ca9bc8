"""The view y' = f(t, y) and the variational system, as an integrator meets them."""

import numpy as np
import pytest
from problems import TIGHT

import fieldfit
from fieldfit.base.internal import internal
from fieldfit.core import Failure, VariationalSystem
from fieldfit.testing.integrators import ode, run, simulation_of

PARAMETERS = {"a": 1.3, "b": 0.7}


def rod(left, equation="dt(u) = a*dx(dx(u))/10", discretizer="fv", **tables):
    boundary = {"x_min": left, "x_max": "dx(u) = 0"}
    return fieldfit.Problem(
        parameters=PARAMETERS,
        domain={"x": [0, 1]},
        fields={"u": {"equation": equation, "initial": "b*(1 + x^2 - 2*x^3/3)", "boundary": boundary}},
        observables={"u": "at(u, 0.3)", "gradient": "at(dx(u), 0)"},
        method={"discretizer": {"name": discretizer, "points": 11}},
        **tables,
    )


SYSTEMS = {
    "plain": rod("dx(u) = 0"),
    "held": rod("u = b"),
    "driven": rod("u = b*cos(t)"),
    "nonlinear storage": rod("u = b*cos(t)", "dt(u + a*u^3) = dx(dx(u))/10"),
    "bordered": rod("u = w", states={"w": {"equation": "dt(w) = a*integral(u) - 2*w", "initial": "b"}}),
    "constraint": ode(PARAMETERS, u=("(b + u^2)*dt(u) = -a*v", 1), v=("v^3 + v = u + b*sin(t)", 0)),
    "moving null space": ode(PARAMETERS, u=("dt(u) + b*u*dt(v) = -a*v", 1), v=("v^3 + v = u + b*sin(t)", 0)),
    "rate-like": ode(PARAMETERS, u=("dt(u) = -a*u - w/3", 1), w=("w + w^3 = b*dt(u)", 0)),
}


class Capture:
    rtol, atol = 1e-9, 1e-12

    def integrate(self, system, task):
        self.system, self.task = system, task
        system.enable_explicit(self.atol)
        return Failure("captured")


def captured(problem, sensitivities=False):
    capture = Capture()
    run(capture, simulation_of(problem, [1]), sensitivities)
    return capture.system, capture.task


def differences(function, x):
    return np.array([function(x + step) - function(x - step) for step in 1e-5 * np.eye(len(x))]).T / 2e-5


def test_slope_and_projection_match_a_closed_form():
    system, _ = captured(ode({}, u=("2*dt(u) = -v", 1), v=("v^3 = u + t", 1)))
    assert system.project(1, np.array([7, 1.5])) == pytest.approx([7, 2], rel=1e-12)
    assert system.slope(1, np.array([7, 1.5])) == pytest.approx([-1, 0], abs=1e-9)
    assert system.algebraic().tolist() == [False, True]


def test_projection_keeps_what_is_stored():
    system, _ = captured(ode({}, u=("dt(u + 2*v) = -u", 1), v=("v = u", 1)))
    assert system.project(0, np.array([4.0, 1.0])) == pytest.approx([2, 2])


def test_a_constraint_without_solution_gives_nan():
    system, _ = captured(ode({}, u=("dt(u) = -1", 1), v=("v^2 = u", 1)))
    assert np.isnan(system.slope(0, np.array([-1.0, 0.7]))).all()
    assert system.slope(0, np.array([4.0, 1.9])) == pytest.approx([-1, -0.25])


def test_a_storage_that_vanishes_makes_a_constraint():
    system, _ = captured(ode({}, u=("max(v, 0)*dt(u) = 3 - u", 0), v=("dt(v) = -1", 1)))
    assert system.slope(0, np.array([1.0, 1.0])) == pytest.approx([2, -1])
    assert system.slope(0, np.array([1.0, -1.0])) == pytest.approx([0, -1])
    assert system.project(0, np.array([1.0, -1.0])) == pytest.approx([3, -1])


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_slope_solves_the_system_and_spares_the_factors(name):
    system, task = captured(SYSTEMS[name])
    state = task.state + 0.01 * np.cos(np.arange(system.size))
    assert system.factor(2.0)
    before = system.solve(state)
    moved, rate = system.project(0.3, state), system.slope(0.3, state)
    assert system.residual(0.3, moved, rate) == pytest.approx(0, abs=1e-8)
    assert system.solve(state).tolist() == before.tolist()


@pytest.mark.parametrize("name", ["plain", "held", "driven", "bordered", "rate-like"])
def test_the_slope_jacobian_matches_differences(name):
    system, task = captured(SYSTEMS[name])
    pattern, jacobian = system.slope_pattern().toarray(), system.slope_jacobian(0.0, task.state).toarray()
    assert jacobian == pytest.approx(differences(lambda y: system.slope(0.0, y), task.state), abs=1e-4)
    assert not jacobian[pattern == 0].any()


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_slope_solver_inverts_the_newton_matrix(name):
    system, task = captured(SYSTEMS[name])
    b = np.cos(np.arange(system.size))
    x = system.slope_solver(0.0, task.state, 0.3)(b)
    assert x - 0.3 * system.slope_jacobian(0.0, task.state) @ x == pytest.approx(b)


@pytest.mark.parametrize("left", ["dx(u) = 0", "u = b"])
def test_a_simple_slope_is_one_residual(left):
    system, task = captured(rod(left).changed(observables={"gradient": "at(u, 0)"}))
    system.slope(0.0, task.state)
    record = internal(system).compiled.record
    record.residual_count = record.linearization_count = record.factorization_count = 0
    system.slope(0.5, task.state)
    assert (record.residual_count, record.linearization_count, record.factorization_count) == (1, 0, 0)


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize(("integrator", "provider"), [("dopri5", "internal"), ("cvode", "forward")])
def test_both_views_give_the_same_sensitivities(name, integrator, provider):
    def results(**method):
        result = fieldfit.simulate(SYSTEMS[name], [0.5, 1], sensitivities=True, **TIGHT, **method)
        return np.array([[*each.values(), result.observables[o]] for o, each in result.sensitivities.items()])

    assert results(integrator=integrator, sensitivity=provider) == pytest.approx(results(), abs=2e-6)


@pytest.mark.parametrize("name", ["nonlinear storage", "bordered"])
def test_the_variational_system_is_block_diagonal_but_for_its_pattern(name):
    inner, task = captured(SYSTEMS[name], sensitivities=True)
    system = VariationalSystem(inner)
    joined = system.joined(task, 1e-12)
    y, rate = joined.state, joined.rate
    assert system.size == 3 * inner.size
    assert system.linearize(0.0, y, rate) == pytest.approx(0, abs=1e-7)

    exact = differences(lambda x: system.residual(0.0, y + x, rate + 3 * x), 0 * y)
    system.residual(0.5, 2 * y, rate)  # which must not disturb the linearization
    matrix = (system.jacobian() + 3 * system.mass()).toarray()
    blocks = np.kron(np.eye(3), np.ones((inner.size, inner.size)))
    assert matrix == pytest.approx(exact * blocks, abs=1e-5)
    assert np.abs(exact[system.pattern().toarray() == 0]).max() < 1e-9

    b = np.cos(np.arange(2 * system.size)).reshape(-1, 2)
    assert system.jacobian_times(b) + 3 * system.mass_times(b) == pytest.approx(matrix @ b)
    assert system.factor(3.0)
    assert matrix @ system.solve(b) == pytest.approx(b)
