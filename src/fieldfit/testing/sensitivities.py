"""What every sensitivity provider must do. The expected answers are closed forms."""

from typing import Any, ClassVar

import numpy as np
import pytest
from numpy.typing import ArrayLike

from fieldfit.api.fit import fit
from fieldfit.base.arrays import Array
from fieldfit.base.failure import Failure
from fieldfit.model.problem import Problem
from fieldfit.registry.choice import Spec, choose
from fieldfit.registry.descriptor import Capability, Kind
from fieldfit.simulation.prediction import Prediction
from fieldfit.simulation.simulation import Simulation
from fieldfit.testing.integrators import TIMES, ode, oscillator, simulation_of

SLACK = 100
"""The error may be this many times the `accuracy` that the provider declares."""


class SensitivitySuite:
    """Subclass it as `Test...` and set `plugin` to a provider's name, or a table of its name and options."""

    plugin: ClassVar[Spec]
    integrator: ClassVar[str] = "bdf"

    def create(self, rtol: float = 1e-9) -> tuple[Any, Any]:
        """The provider and an integrator."""
        integrator = choose(Kind.INTEGRATOR, {"name": self.integrator, "rtol": rtol, "atol": rtol / 10})
        return choose(Kind.SENSITIVITY, self.plugin).create(), integrator.create()

    def attempt(self, simulation: Simulation, directions: ArrayLike | None = None, rtol: float = 1e-9) -> Any:
        provider, integrator = self.create(rtol)
        starts = np.array([parameter.start for parameter in simulation.parameters])
        columns = np.eye(len(starts)) if directions is None else np.array(directions, dtype=float)
        return provider.predict(simulation, integrator, starts, columns)

    def check(
        self,
        problem: Problem,
        values: ArrayLike,
        *derivatives: ArrayLike,
        directions: ArrayLike | None = None,
        rtol: float = 1e-9,
    ) -> None:
        """Compare with values of about size 1 by (observable, time), and with their derivatives."""
        prediction = self.attempt(simulation_of(problem, TIMES), directions, rtol)
        assert isinstance(prediction, Prediction), str(prediction)
        provider, integrator = self.create(rtol)
        assert prediction.values == pytest.approx(np.ravel(values), abs=1000 * rtol)
        for column, expected in zip(prediction.derivatives.T, derivatives, strict=True):
            assert column == pytest.approx(np.ravel(expected), abs=SLACK * provider.accuracy(integrator))

    def test_declares_an_accuracy_that_is_of_use(self) -> None:
        provider, integrator = self.create()
        assert 0 < provider.accuracy(integrator) < 1e-4

    @pytest.mark.parametrize("rtol", [1e-6, 1e-9])
    def test_differentiates_by_a_rate_and_an_initial_value(self, rtol: float) -> None:
        sine, cosine = np.sin(2 * TIMES), np.cos(2 * TIMES)
        self.check(oscillator(), [sine, cosine], [TIMES * cosine, -TIMES * sine], [sine, cosine], rtol=rtol)

    def test_follows_directions_that_mix_parameters(self) -> None:
        u = np.exp(-TIMES)
        problem, directions = (
            ode({"k": 1, "a": 1}, u=("dt(u) = -k*u", "a")),
            np.array([[1, 0, 0.5], [-1, 0, 2]]),
        )
        self.check(problem, u, -TIMES * u - u, 0 * u, (2 - TIMES / 2) * u, directions=directions)

    def test_does_not_depend_on_units(self) -> None:
        u, problem = np.exp(-TIMES), ode({"k": 1e-9, "a": 1e9}, u=("dt(u) = -1e9*k*u", "1e-9*a"))
        self.check(problem, u, -TIMES * u, u, directions=np.diag([1e-9, 1e9]))

    def test_differentiates_a_state_at_rest_by_a_parameter_that_is_zero(self) -> None:
        self.check(ode({"a": 0}, u=("dt(u) = 5*a*cos(5*t)", 1)), 1 + 0 * TIMES, np.sin(5 * TIMES))

    def test_differentiates_a_constraint_and_a_mass_matrix(self) -> None:
        problem = ode({"k": 2}, u=("dt(exp(k*u)) = 1", 0), v=("v^3 = k*exp(k*u)", 1))
        u, v = np.log1p(TIMES) / 2, np.cbrt(2 + 2 * TIMES)
        self.check(problem, [u, v], [-u / 2, v / 6])

    def test_differentiates_a_constraint_inside_a_rate(self) -> None:
        problem = ode({"k": 1}, u=("dt(u) = u*dt(v)", 1), v=("v = k*sin(t)", 0))
        u, v = np.exp(np.sin(TIMES)), np.sin(TIMES)
        self.check(problem, [u, v], [u * v, v])

    def test_differentiates_by_the_time_of_a_break_point(self) -> None:
        decay = np.where(TIMES > 1.1, np.exp(1.1 - TIMES), 0)
        self.check(ode({"b": 1.1}, u=("dt(u) = where(t > b, 1, 0) - u", 0)), (TIMES > 1.1) - decay, -decay)

    def test_differentiates_an_event(self) -> None:
        problem = ode({"dose": 1}, u=("dt(u) = -u", 0)).changed(events=[{"time": 1.1, "set": {"u": "dose"}}])
        decay = np.where(TIMES > 1.1, np.exp(1.1 - TIMES), 0)
        self.check(problem, decay, decay)

    def test_differentiates_by_the_length_of_a_domain(self) -> None:
        field = {"equation": "dt(u) = D*dx(dx(u))/20", "initial": "sin(pi*x/L)"}
        problem = Problem(
            parameters={"D": 1, "L": 1},
            domain={"x": [0, "L"]},
            fields={"u": field | {"boundary": {"x_min": "u = 0", "x_max": "u = 0"}}},
            observables={"middle": "at(u, L/2)"},
            method={"discretizer": {"name": "fv", "points": 11}},
        )
        exponent = -20 * np.sin(np.pi / 20) ** 2 * TIMES  # with the grid's own eigenvalue
        u = np.exp(exponent)
        self.check(problem, u, exponent * u, -2 * exponent * u)

    def test_differentiates_a_formula(self) -> None:
        problem = Problem(parameters={"k": 1}, observables={"u": "exp(-k*t)"})
        self.check(problem, np.exp(-TIMES), -TIMES * np.exp(-TIMES))

    @pytest.mark.parametrize("bounds", [(1, 2), (0, 1), (1 - 1e-4, 1 + 1e-4)])
    def test_stays_within_bounds(self, bounds: tuple[float, float], monkeypatch: pytest.MonkeyPatch) -> None:
        run, visited = Simulation.run, []

        def watched(simulation: Simulation, integrator: Any, parameters: Array, *rest: Any) -> Any:
            visited.append(float(parameters[0]))
            return run(simulation, integrator, parameters, *rest)

        monkeypatch.setattr(Simulation, "run", watched)
        problem = ode({"k": 1}, u=("dt(u) = -k*u", 1))
        bounded = problem.changed(parameters={"k": {"start": 1, "min": bounds[0], "max": bounds[1]}})
        self.check(bounded, np.exp(-TIMES), -TIMES * np.exp(-TIMES))
        assert all(bounds[0] <= k <= bounds[1] for k in visited)

    def test_returns_a_failure(self) -> None:
        assert isinstance(self.attempt(simulation_of(ode({"k": 1}, u=("dt(u) = k*u^2", 1)), [2])), Failure)

    def test_leaves_its_arguments_and_the_simulation_as_they_were(self) -> None:
        (provider, integrator), simulation = self.create(), simulation_of(oscillator(), TIMES)
        parameters, directions = np.array([2.0, 1.0]), np.eye(2)
        before = simulation.run(integrator, parameters)
        first, second = (provider.predict(simulation, integrator, parameters, directions) for _ in range(2))
        after = simulation.run(integrator, parameters)
        assert (parameters.tolist(), directions.tolist()) == ([2, 1], [[1, 0], [0, 1]])
        assert first.derivatives.tolist() == second.derivatives.tolist()
        assert isinstance(before, Prediction)
        assert isinstance(after, Prediction)
        assert before.values.tolist() == after.values.tolist()

    def test_has_products_that_are_transposes_and_outlast_other_runs(self) -> None:
        if Capability.PRODUCTS not in choose(Kind.SENSITIVITY, self.plugin).capabilities:
            pytest.skip("the provider does not declare the capability 'products'")
        (provider, integrator), simulation = self.create(), simulation_of(oscillator(), TIMES)
        prediction, products = provider.products(simulation, integrator, np.array([2.0, 1.0]), np.ones(2))
        sine, cosine = np.sin(2 * TIMES), np.cos(2 * TIMES)
        jacobian = np.column_stack([np.r_[TIMES * cosine, -TIMES * sine], np.r_[sine, cosine]])
        v, w = np.array([0.3, -1.0]), np.cos(np.arange(len(jacobian)))
        simulation.run(integrator, np.array([1.0, 5.0]))
        forward = products.times(v)
        simulation.run(integrator, np.array([3.0, 2.0]))
        assert prediction.values == pytest.approx(jacobian[:, 1], abs=1e-6)
        assert forward == pytest.approx(jacobian @ v, abs=SLACK * provider.accuracy(integrator))
        assert products.transposed_times(w) @ v == pytest.approx(w @ forward, rel=1e-10, abs=0)

    def test_serves_a_fit(self) -> None:
        problem = ode({"k": 2, "a": 1}, u=("dt(u) = -k*u", "a"))
        data = {"t": TIMES, "u": 3 * np.exp(-0.8 * TIMES)}
        result = fit(
            problem, data=data, integrator=self.integrator, sensitivity=self.plugin, numerical_error=False
        )
        assert result.status == "converged", result.message
        assert list(result.values.values()) == pytest.approx([0.8, 3], rel=1e-4)
