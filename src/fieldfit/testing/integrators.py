"""What every integrator must do. The expected answers are closed forms."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np
import pytest
from numpy.typing import ArrayLike

from fieldfit.base.failure import Failure
from fieldfit.base.internal import internal
from fieldfit.fitting.method import method_of
from fieldfit.model.problem import Problem
from fieldfit.registry.choice import Choice, Spec, choose
from fieldfit.registry.descriptor import Capability, Kind
from fieldfit.simulation.integrator import Task, Trajectory
from fieldfit.simulation.prediction import Prediction
from fieldfit.simulation.readout import Request
from fieldfit.simulation.simulation import Simulation
from fieldfit.simulation.system import System

TIMES = np.linspace(0.25, 3.0, 12)
SLACK = 100
"""The error may be this many times the tolerance, which bounds the error of one step only."""
SENSITIVITY_SLACK = 1000


def ode(parameters: Mapping[str, float], **states: tuple[str, float | str]) -> Problem:
    """A problem that observes each of its states, which are given as (equation, initial value)."""
    return Problem(
        parameters={name: {"start": start} for name, start in parameters.items()},
        states={name: {"equation": equation, "initial": start} for name, (equation, start) in states.items()},
        observables={name: name for name in states},
    )


def oscillator() -> Problem:
    return ode({"w": 2, "a": 1}, u=("dt(u) = w*v", 0), v=("dt(v) = -w*u", "a"))


def simulation_of(problem: Problem, times: ArrayLike) -> Simulation:
    model = internal(problem).experiments[0].model
    requests = dict.fromkeys(model.observables, Request(np.array(times, dtype=float)))
    return Simulation(model, method_of(problem).discretizer.create(), requests)


def run(integrator: Any, simulation: Simulation, sensitivities: bool = False) -> Prediction | Failure:
    starts = np.array([parameter.start for parameter in simulation.parameters])
    return simulation.run(integrator, starts, np.eye(len(starts)) if sensitivities else None)


class IntegratorSuite:
    """Subclass it as `Test...` and set `plugin` to an integrator's name, or a table with its options."""

    plugin: ClassVar[Spec]

    @property
    def choice(self) -> Choice:
        return choose(Kind.INTEGRATOR, self.plugin)

    def need(self, capability: Capability) -> None:
        if capability not in self.choice.capabilities:
            pytest.skip(f"the integrator does not declare the capability '{capability}'")

    def create(self, **options: float) -> Any:
        for name in options:
            if not hasattr(self.choice.options, name):
                pytest.skip(f"the integrator has no option {name}")
        spec = self.plugin if isinstance(self.plugin, Mapping) else {"name": self.plugin}
        return choose(Kind.INTEGRATOR, {**spec, **options}).create()

    def predict(self, simulation: Simulation, sensitivities: bool = False, **options: float) -> Prediction:
        prediction = run(self.create(**options), simulation, sensitivities)
        assert not isinstance(prediction, Failure), str(prediction)
        return prediction

    def check(
        self, problem: Problem, values: ArrayLike, *derivatives: ArrayLike, times: ArrayLike = TIMES
    ) -> Simulation:
        """Compare with values near 1 in size, by (observable, time), and with their derivatives."""
        if derivatives:
            self.need(Capability.INTERNAL_SENSITIVITIES)
        simulation, integrator = simulation_of(problem, times), self.create()
        prediction, tolerance = self.predict(simulation, bool(derivatives)), integrator.rtol + integrator.atol
        assert prediction.values == pytest.approx(np.ravel(values), abs=SLACK * tolerance)
        for column, expected in zip(prediction.derivatives.T, derivatives, strict=True):
            assert column == pytest.approx(np.ravel(expected), abs=SENSITIVITY_SLACK * tolerance)
        return simulation

    def test_follows_an_oscillator(self) -> None:
        self.check(oscillator(), [np.sin(2 * TIMES), np.cos(2 * TIMES)])

    def test_follows_a_nonlinear_equation_that_depends_on_time(self) -> None:
        self.check(ode({}, u=("dt(u) = -2*t*u^2", 1)), 1 / (1 + TIMES**2))

    def test_stays_at_rest(self) -> None:
        self.check(ode({}, u=("dt(u) = u*(1 - u)", 1), v=("dt(v) = -v", 0)), [1 + 0 * TIMES, 0 * TIMES])

    @pytest.mark.parametrize("unit", [1e-7, 1e7])
    def test_does_not_depend_on_the_unit_of_time(self, unit: float) -> None:
        self.check(ode({"k": 1 / unit}, u=("dt(u) = -k*u", 1)), np.exp(-TIMES), times=unit * TIMES)

    def test_error_follows_the_tolerance(self) -> None:
        simulation, exact = (
            simulation_of(oscillator(), TIMES),
            np.ravel([np.sin(2 * TIMES), np.cos(2 * TIMES)]),
        )
        tolerances = np.array([1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9])
        errors = [np.abs(self.predict(simulation, rtol=x, atol=x).values - exact).max() for x in tolerances]
        assert (errors < 10 * SLACK * tolerances).all()  # the errors of ever more steps add up
        assert np.polyfit(np.log(tolerances), np.log(errors), 1)[0] == pytest.approx(1, abs=0.35)

    def test_gives_many_outputs_without_stepping_to_each(self) -> None:
        times = np.linspace(0.001, 3, 3000)
        assert (
            self.check(oscillator(), [np.sin(2 * times), np.cos(2 * times)], times=times).evaluations < 3000
        )

    def test_gives_outputs_that_nearly_coincide(self) -> None:
        times = np.array([1e-12, 1, 1 + 1e-12, 2 - 1e-12, 2])
        self.check(oscillator(), [np.sin(2 * times), np.cos(2 * times)], times=times)

    def test_does_not_pass_the_end(self) -> None:
        problem = ode({}, u=("dt(u) = -u + 1e-30*sqrt(3.000000000001 - t)", 1))
        self.check(problem, np.exp(-TIMES))

    def test_restarts_at_break_points(self) -> None:
        problem = ode({}, u=("dt(u) = where(t > 1.1 and t < 1.101, 1000, 0) - u", 0))
        self.check(problem, np.where(TIMES > 1.1, 1000 * np.expm1(0.001) * np.exp(1.1 - TIMES), 0))

    def test_keeps_an_algebraic_constraint(self) -> None:
        problem = ode({}, u=("dt(u) = -v^3", 1), v=("v^3 = u", 0.7))
        self.check(problem, [np.exp(-TIMES), np.exp(-TIMES / 3)])

    def test_follows_an_algebraic_unknown_between_its_steps(self) -> None:
        problem = ode({}, u=("dt(u) = -u", 1), v=("v = sin(5*t)", 0))
        self.check(problem, [np.exp(-TIMES), np.sin(5 * TIMES)])

    def test_takes_a_mass_matrix_that_depends_on_the_state(self) -> None:
        problem = ode({}, u=("dt(exp(u)) = 1", 0), v=("dt(v*exp(u)) = cos(t)", 0))
        self.check(problem, [np.log1p(TIMES), np.sin(TIMES) / (1 + TIMES)])

    def test_follows_diffusion_with_fixed_ends(self) -> None:
        field = {"equation": "dt(u) = 0.05*dx(dx(u))", "initial": "sin(pi*x)"}
        problem = Problem(
            domain={"x": [0, 1]},
            fields={"u": field | {"boundary": {"x_min": "u = 0", "x_max": "u = 0"}}},
            observables={"middle": "at(u, 0.5)"},
            method={"discretizer": {"name": "fv", "points": 11}},
        )
        self.check(
            problem, np.exp(-0.05 * 400 * np.sin(np.pi / 20) ** 2 * TIMES)
        )  # the grid's own eigenvalue

    @pytest.mark.parametrize("equation", ["dt(u) = u^2", "dt(u) = sqrt(1 - t)"])
    def test_returns_a_failure_and_works_again(self, equation: str) -> None:
        integrator = self.create()
        failure = run(integrator, simulation_of(ode({}, u=(equation, 1)), [0.5, 2]))
        assert isinstance(failure, Failure)
        assert "stopped at t = " in str(failure)
        again = run(integrator, simulation_of(ode({}, u=(equation, 1)), [0.5]))
        assert isinstance(again, Prediction)

    def test_obeys_max_steps(self) -> None:
        assert isinstance(run(self.create(max_steps=5), simulation_of(oscillator(), [50])), Failure)

    def test_keeps_no_state_between_runs(self) -> None:
        integrator, simulation = self.create(), simulation_of(oscillator(), TIMES)
        first, second = (run(integrator, simulation) for _ in range(2))
        assert isinstance(first, Prediction)
        assert isinstance(second, Prediction)
        assert first.values.tolist() == second.values.tolist()

    def test_runs_in_several_threads(self) -> None:
        self.need(Capability.THREADS)
        integrator, simulations = self.create(), [simulation_of(oscillator(), k * TIMES) for k in range(5, 9)]
        alone = [self.predict(simulation).values.tolist() for simulation in simulations]
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(lambda simulation: run(integrator, simulation), simulations))
        assert [p.values.tolist() for p in together if isinstance(p, Prediction)] == alone

    def test_replays_its_steps_and_watches_their_error(self) -> None:
        self.need(Capability.REPLAY)
        integrator, simulation = self.create(replay=True), simulation_of(oscillator(), TIMES)
        runs: list[Trajectory] = []

        def integrate(system: System, task: Task) -> Trajectory:
            runs.append(integrator.integrate(system, replace(task, record=runs[0].record if runs else None)))
            return runs[-1]

        replaying: Any = SimpleNamespace(rtol=integrator.rtol, atol=integrator.atol, integrate=integrate)
        for frequency in (2.0, 2.0, 8.0):
            simulation.run(replaying, np.array([frequency, 1.0]))
        master, same, faster = runs
        assert same.states == pytest.approx(master.states, abs=1e-10)
        assert faster.steps == master.steps
        assert 0 < same.error < 3 and faster.error > 10

    def test_takes_long_steps_on_a_stiff_problem(self) -> None:
        self.need(Capability.STIFF)
        problem = ode({}, u=("dt(u) = -1e7*(u - cos(t)) - sin(t)", 0), v=("dt(v) = u", 0))
        assert self.check(problem, [np.cos(TIMES), np.sin(TIMES) - 1e-7]).evaluations < 20_000

    def test_differentiates_by_a_rate_and_an_initial_value(self) -> None:
        sine, cosine = np.sin(2 * TIMES), np.cos(2 * TIMES)
        self.check(oscillator(), [sine, cosine], [TIMES * cosine, -TIMES * sine], [sine, cosine])

    def test_differentiates_a_state_at_rest(self) -> None:
        problem = ode({"a": 1}, u=("dt(u) = (a - 1)*(5*cos(5*t) + sin(5*t)) + 1 - u", 1))
        self.check(problem, 1 + 0 * TIMES, np.sin(5 * TIMES))

    def test_differentiates_a_constraint_and_a_mass_matrix(self) -> None:
        problem = ode({"k": 2}, u=("dt(exp(k*u)) = 1", 0), v=("v^3 = k*exp(k*u)", 1))
        u, v = np.log1p(TIMES) / 2, np.cbrt(2 + 2 * TIMES)
        self.check(problem, [u, v], [-u / 2, v / 6])

    def test_differentiates_by_the_time_of_a_break_point(self) -> None:
        decay = np.where(TIMES > 1.1, np.exp(1.1 - TIMES), 0)
        self.check(ode({"b": 1.1}, u=("dt(u) = where(t > b, 1, 0) - u", 0)), (TIMES > 1.1) - decay, -decay)

    def test_differentiates_a_stiff_problem(self) -> None:
        self.need(Capability.STIFF)
        problem = ode({"w": 1}, u=("dt(u) = -1e7*(u - cos(w*t)) - w*sin(w*t)", 0))
        assert self.check(problem, np.cos(TIMES), -TIMES * np.sin(TIMES)).evaluations < 20_000
