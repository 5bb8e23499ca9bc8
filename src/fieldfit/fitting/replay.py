"""Master/slave integration (Nowak, Grah and Schreier 2005, section 3.4).

An integrator that chooses its steps anew for each parameter value makes the residuals rough on the scale of
its tolerance ε. Here the first evaluation chooses them (the master) and the later ones repeat them (slaves),
so that the residuals are smooth however loose ε is. A slave still estimates its error, e at the most:

    (14)  if e is more than 10 times that of the present iterate, the trial fails and the solver shortens it;
    (13)  otherwise, if e > 10 ε, the trial is integrated again as a master.

The rest is ours. A trial that meets ε is never refused. After three refusals in a row a master decides. A
new record takes over only once the solver has accepted its point. And a solver that makes no progress, or
ends with e > 2 ε, starts again from there with a master, so that the answer has the accuracy asked for.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from fieldfit.base.arrays import Array
from fieldfit.base.errors import InputError
from fieldfit.base.failure import Failure
from fieldfit.base.parameters import Parameter
from fieldfit.fitting.continuation import counting_on, join_history, starting_at, with_work
from fieldfit.fitting.method import Method, method_of
from fieldfit.fitting.objective import Objective
from fieldfit.model.problem import Problem
from fieldfit.optimize.driver import estimate
from fieldfit.optimize.estimation import Estimation, Iteration
from fieldfit.optimize.residual_function import Evaluation
from fieldfit.optimize.scaled_problem import Callback
from fieldfit.registry.choice import conflict
from fieldfit.registry.descriptor import Capability
from fieldfit.simulation.integrator import Integrator, Task, Trajectory
from fieldfit.simulation.system import System

RESTART = 10.0
REJECT = 10.0
"""σ1 and σ2 of Nowak et al. (2005)."""
SMOOTHING = 0.01
"""The share of the tolerance by which a slave's values and derivatives may still disagree."""
_PATIENCE = 3
_MET = 2.0  # times the tolerance: a master aims at 1, and a slave next to it must not count as worse
_SLOW = 10  # iterations over which progress is judged
_MOST_RENEWALS = 10


@dataclass
class _Run:
    """An integrator for one evaluation. It follows the records of `master` as far as they go."""

    integrator: Integrator
    master: dict[System, list[Any]]
    records: dict[System, list[Any]] = field(default_factory=dict)
    """For each experiment's system, one for each smooth interval."""
    errors: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.rtol, self.atol = self.integrator.rtol, self.integrator.atol

    @property
    def error(self) -> float:
        """In units of the tolerance."""
        return max(self.errors, default=0.0)

    def integrate(self, system: System, task: Task) -> Trajectory | Failure:
        if task.scouting:
            return self.integrator.integrate(system, task)
        given, taken = self.master.get(system, []), self.records.setdefault(system, [])
        record = given[len(taken)] if len(taken) < len(given) else None
        result = self.integrator.integrate(system, replace(task, record=record))
        if isinstance(result, Trajectory):
            taken.append(result.record if record is None else record)
            self.errors.append(result.error)
        return result


class Replay:
    """The objective as a `ResidualFunction` that remembers steps. Each fit has its own."""

    def __init__(self, objective: Objective) -> None:
        _require_suitable(objective.method)
        self._objective = objective
        self.equalities, self.inequalities = objective.equalities, objective.inequalities
        self.accuracy = accuracy_of(objective)
        self._present: _Run | None = None
        self._trials: dict[tuple[float, ...], _Run] = {}
        self._refusals, self._creeping = 0, False
        self._counts = {"masters": 0, "refused_replays": 0}

    def estimate(self, parameters: Sequence[Parameter], callback: Callback | None) -> Estimation:
        self._counts = dict.fromkeys(self._counts, 0)
        result = self._descend(parameters, callback)
        for _ in range(_MOST_RENEWALS):
            if not (self._creeping or (self._is_inexact and result.status in ("converged", "stalled"))):
                break
            self._present, self._trials = None, {}
            again = self._descend(
                starting_at(parameters, result.values), counting_on(callback, result.history)
            )
            seconds = {"fit": result.seconds["fit"] + again.seconds["fit"]}
            in_vain = self._creeping and again.objective > 0.99 * again.history[0].residual
            result = replace(with_work(join_history(result.history, again), [result]), seconds=seconds)
            if in_vain:
                break
        if self._creeping or (self._is_inexact and result.converged):
            message = (
                "On replayed steps, the values or their derivatives are too inexact to go on. Lower rtol."
            )
            result = replace(result, status="stalled", message=message)
        return replace(result, counts=result.counts | self._counts)

    @property
    def _is_inexact(self) -> bool:
        return self._present is not None and self._present.error > _MET

    def _descend(self, parameters: Sequence[Parameter], callback: Callback | None) -> Estimation:
        objective, costs = self._objective, []

        def accept(iteration: Iteration) -> bool:
            point = tuple(iteration.parameters[name] for name in objective.free)
            self._present = self._trials.get(point, self._present)
            self._trials, self._refusals = {point: self._present} if self._present else {}, 0
            if callback and callback(iteration):
                return True
            costs.append(iteration.residual)
            if (
                len(costs) > _SLOW and not self.equalities + self.inequalities
            ):  # which may well raise the cost
                self._creeping = costs[-1] > (0.99 if self._is_inexact else 1.0) * costs[-1 - _SLOW]
            return self._creeping

        self._creeping = False
        solver, known = objective.method.solver, objective.sigma_known
        return estimate(self, parameters, solver, sigma_known=known, loss=objective.loss, callback=accept)

    def __call__(self, values: Array, derivatives: bool) -> Evaluation | Failure:
        if guide := self._trials.get(tuple(values.tolist()), self._present):
            found, run = self._evaluated(values, derivatives, guide.records)
            leapt = isinstance(found, Failure) or run.error > max(REJECT * guide.error, 1.0)
            if leapt and self._refusals < _PATIENCE:
                self._refusals += 1
                self._counts["refused_replays"] += 1
                grown = Failure(
                    f"on the recorded steps, the error grew to {run.error:.2g} times the tolerance."
                )
                return found if isinstance(found, Failure) else grown
        if not guide or leapt or run.error > RESTART:
            self._counts["masters"] += 1
            found, run = self._evaluated(values, derivatives, {})
        if isinstance(found, Failure):
            return found
        self._trials[tuple(values.tolist())] = run
        return replace(found, noise=SMOOTHING * found.noise)

    def _evaluated(
        self, values: Array, derivatives: bool, master: dict[System, list[Any]]
    ) -> tuple[Evaluation | Failure, _Run]:
        other = copy.copy(self._objective)
        other.integrator = run = _Run(self._objective.integrator, master)
        found = other(values, derivatives)
        self._objective.last = other.last
        return found, run


def replays(objective: Objective) -> bool:
    integrator = objective.method.integrator
    return Capability.REPLAY in integrator.capabilities and bool(getattr(integrator.options, "replay", False))


def with_replay(problem: Problem) -> Problem:
    """The problem with its integrator's option `replay` on."""
    if reason := conflict([method_of(problem).integrator.entry], {Capability.REPLAY: "replaying steps"}):
        raise InputError(reason, "method.integrator", problem.file)
    return problem.changed(method={"integrator": {"replay": True}})


def _require_suitable(method: Method) -> None:
    key, provider = "method.integrator.replay", method.sensitivity.entry.plugin
    if method.shooting:
        raise InputError("steps are not replayed in multiple shooting. Choose one of the two.", key)
    if (
        Capability.INTERNAL_SENSITIVITIES not in provider.requires
        or Capability.PRODUCTS in provider.capabilities
    ):
        message = f"this needs the derivatives of the replayed steps, which '{provider.name}' does not give."
        raise InputError(f'{message} Choose sensitivity = "internal".', key)


def accuracy_of(objective: Objective) -> float:
    """The relative error of the Jacobian, as a derivative of the residuals that the solver sees."""
    return objective.accuracy * (SMOOTHING if replays(objective) else 1.0)
