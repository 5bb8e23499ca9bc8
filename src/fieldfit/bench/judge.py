"""Rescoring an answer with the reference method, whatever the run itself used and claimed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.failure import Failure
from fieldfit.fitting.method import method_of
from fieldfit.fitting.objective import Objective
from fieldfit.model.problem import Problem
from fieldfit.optimize.algebra import norm
from fieldfit.optimize.residual_function import Evaluation
from fieldfit.optimize.scaled_problem import ScaledProblem
from fieldfit.registry.choice import Choice, choose
from fieldfit.registry.descriptor import Kind

INTEGRATOR, PROVIDER = "bdf", "internal"
TIGHTENINGS = (100, 10, 1)
"""The problem's tolerances are divided by the first of these with which the integration succeeds."""


@dataclass(frozen=True)
class Score:
    residual: float
    objective: float
    noise: float
    """The norm of the error in the residuals that the problem's own tolerances allow."""
    stationary: bool
    feasible: bool
    integration_error: float
    """How far the run's simulated values are from the judge's, relative to the measurements."""


class Judge(Objective):
    """The problem on one grid, integrated far more accurately than it asks for.

    It reports the noise of the problem's own tolerances, since no run can be more stationary than that.
    """

    def __init__(self, problem: Problem, discretizer: Choice) -> None:
        own = method_of(problem)
        asked = own.integrator.to_dict()
        rtol, atol = asked.get("rtol", 1e-6), asked.get("atol", 1e-9)
        self._attempts = [
            (
                choose(
                    Kind.INTEGRATOR,
                    {
                        "name": INTEGRATOR,
                        "rtol": max(rtol / factor, 1e-13),
                        "atol": atol / factor,
                        "scaled": asked.get("scaled", False),
                        "patient": False,
                    },
                ),
                factor,
            )
            for factor in TIGHTENINGS
        ]
        provider = choose(Kind.SENSITIVITY, PROVIDER)
        method = replace(
            own, discretizer=discretizer, integrator=self._attempts[-1][0], sensitivity=provider, reserve=None
        )
        super().__init__(problem, method)

    def __call__(self, values: Array, derivatives: bool) -> Evaluation | Failure:
        for integrator, factor in self._attempts:
            self.integrator = integrator.create()
            found = super().__call__(values, derivatives)
            if not isinstance(found, Failure):
                self._residuals = found.residuals
                return replace(found, noise=found.noise * factor)
        return found

    def score(self, values: Mapping[str, float], fitted: Array) -> Score | Failure:
        """`fitted` are the values that the run simulated at its answer."""
        scaled = ScaledProblem(self, list(self.problem.parameters.values()), self.loss)
        if not all(p.lower <= values[p.name] <= p.upper for p in scaled.free):
            return Failure("it lies outside the bounds.")
        with np.errstate(all="ignore"):
            if self.has_relative_noise:
                self.residual(values)
            if failure := scaled.begin(self._free_values(values)):
                return failure
            point, residuals = scaled.start, self._residuals
            if not (verdict := scaled.judge(point)).stationary:
                verdict = scaled.judge(
                    replace(point, noise=point.noise + self._actual_error(values, residuals))
                )
            error = norm(self.weights * (fitted - self.fitted(residuals)))
        return Score(
            residual=norm(residuals) ** 2,
            objective=point.cost,
            noise=point.noise,
            stationary=bool(verdict.stationary),
            feasible=bool(verdict.feasible),
            integration_error=error / (norm(self.weights * self.measured) or 1.0),
        )

    def residual(self, values: Mapping[str, float]) -> float | None:
        """The residual alone. Relative noise is taken from the model at these values, from here on."""
        self.reweight()
        found = self(self._free_values(values), False)
        if isinstance(found, Failure):
            return None
        fitted = self.fitted(found.residuals)
        self.reweight(fitted)
        return norm(self.weights * (fitted - self.measured)) ** 2

    def _actual_error(self, values: Mapping[str, float], accurate: Array) -> float:
        """The error at the problem's own tolerances, which an unstable model makes far larger than they."""
        self.integrator = self._attempts[-1][0].create()
        found = super().__call__(self._free_values(values), False)
        return 0.0 if isinstance(found, Failure) else norm(found.residuals - accurate)

    def _free_values(self, values: Mapping[str, float]) -> Array:
        return np.array([values[name] for name in self.free], float)
