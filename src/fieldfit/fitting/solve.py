"""One run of the solver on a compiled problem, from one start.

Relative noise is taken from the fitted values. Weights from the measured ones would favour measurements that
happen to be low, and weights that moved with the parameters would reward a model that is too high. So the
weights stay fixed while the solver runs, and it runs again until they agree with its answer: generalized
least squares, as in Carroll and Ruppert, Transformation and Weighting in Regression (1988).
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
from numba.core import event

from fieldfit.base.errors import InputError
from fieldfit.base.failure import Failure
from fieldfit.base.parameters import Parameter
from fieldfit.fitting.continuation import counting_on, join_history, starting_at, with_work
from fieldfit.fitting.objective import Objective
from fieldfit.fitting.replay import Replay, replays
from fieldfit.optimize.driver import estimate
from fieldfit.optimize.estimation import Estimation
from fieldfit.optimize.scaled_problem import Callback

_ROUNDS = 40
_SETTLED = 1e-4
_Estimator = Callable[[Sequence[Parameter], Callback | None], Estimation]


def solve(
    objective: Objective,
    callback: Callback | None = None,
    parameters: Sequence[Parameter] | None = None,
    *,
    warm: bool = False,
) -> Estimation:
    """Run the solver from the problem's start, or from that of `parameters`.

    A `warm` start is known to be near the answer, so the first weights can be taken from the model there.
    """
    problem, shooting = objective.problem, objective.method.shooting
    evaluations = objective.evaluations
    try:
        # An integrator is loaded or compiled on its first call, and that is set-up.
        with loading_time() as loading:
            start, weighted = list(parameters or problem.parameters.values()), estimator(objective, warm)
            if objective.has_relative_noise:
                result = _reweighted(objective, weighted, start, callback, warm)
            else:
                result = weighted(start, callback)
    except InputError as error:
        raise InputError(error.message, error.key, error.file or problem.file) from None
    return replace(
        result,
        name=problem.name,
        counts={**result.counts, "rhs": objective.evaluations - evaluations},
        seconds={"setup": sum(loading), "fit": max(result.seconds["fit"] - sum(loading), 0.0)},
        method=objective.method.as_run(objective.integrator)[0].to_dict()
        | ({"shooting": shooting.to_dict()} if shooting else {}),
        warnings=[*objective.warnings(), *result.warnings],
    )


@contextmanager
def loading_time() -> Iterator[list[float]]:
    """Once the block ends, the list sums to the seconds that it spent on loading and compiling code."""
    seconds: list[float] = []
    with event.install_timer("numba:compiler_lock", seconds.append):
        yield seconds


def estimator(objective: Objective, warm: bool) -> _Estimator:
    """What fits with the weights as they are at each call."""
    if replays(objective):
        return Replay(objective).estimate
    if not objective.method.shooting:
        return partial(_single_shooting, objective)
    from fieldfit.fitting.shooting.estimator import MultipleShooting

    return MultipleShooting(objective, objective.method.shooting, warm).estimate


def _single_shooting(
    objective: Objective, parameters: Sequence[Parameter], callback: Callback | None
) -> Estimation:
    solver, known = objective.method.solver, objective.sigma_known
    return estimate(objective, parameters, solver, sigma_known=known, loss=objective.loss, callback=callback)


def _reweighted(
    objective: Objective,
    weighted: _Estimator,
    parameters: Sequence[Parameter],
    callback: Callback | None,
    warm: bool,
) -> Estimation:
    objective.reweight()
    if warm:
        first = objective(np.array([p.start for p in parameters if not p.fixed]), False)
        objective.reweight(None if isinstance(first, Failure) else objective.fitted(first.residuals))
    result = weighted(parameters, callback)
    for count in range(_ROUNDS):
        if result.residuals is None or result.status not in ("converged", "stalled"):
            return result
        before = objective.weights
        objective.reweight(objective.fitted(result.residuals))
        if np.abs(objective.weights / before - 1).max() < _SETTLED:
            objective.weights = before
            return result
        if count >= 5:  # slow to settle, so probably swinging
            objective.weights = np.sqrt(objective.weights * before)
        again = weighted(starting_at(parameters, result.values), counting_on(callback, result.history))
        if again.residuals is None:
            objective.weights = before
            return replace(result, status=again.status, message=again.message)
        seconds = {"fit": result.seconds["fit"] + again.seconds["fit"]}
        result = replace(with_work(join_history(result.history, again), [result]), seconds=seconds)
    message = "The weights of the relative noise did not settle. Give the observables a sigma as well."
    return replace(result, status="max_iterations", message=message) if result.converged else result
