"""The corrector of `bdf`: its implicit equation F(t, y, shift * y + offset) = 0, and that one's derivative.

Where the band is narrow, Newton's matrix is factorized anew in each step: at the predictor, or with
sensitivities at the converged point, so that their linear system is solved directly. Otherwise the old
factors are kept until `staleness` objects, and the sensitivities are found by iteration.
"""

import numpy as np

from fieldfit.core import Array, compiled
from fieldfit.plugins.integrators.predictor import History, Trial
from fieldfit.plugins.integrators.staleness import is_stale
from fieldfit.plugins.integrators.stepping import (
    DONE,
    NOT_FINITE,
    SINGULAR,
    STEP_TOO_SMALL,
    Newton,
    Progress,
    Run,
)
from fieldfit.plugins.shared.bdf_rules import solve_sensitivities
from fieldfit.plugins.shared.history import KEPT, predict
from fieldfit.plugins.shared.norms import copy, norm, sensitivity_norm

_NEWTON_TOLERANCE = 0.1
_NARROW = 12
_OLDEST = 30  # steps that one Jacobian, and one measured rate of convergence, may serve


@compiled.lean
def _is_narrow(machine: int) -> bool:
    return compiled.bandwidth(machine) <= _NARROW


@compiled.lean
def _is_direct(run: Run) -> bool:
    return len(run.s) > 0 and _is_narrow(run.machine)


@compiled.lean
def correct_state(run: Run, t: float, shift: float, trial: Trial, newton: Newton) -> int:
    """Returns the outcome. After a failure, the next call takes a new Jacobian."""
    direct = _is_direct(run)
    if newton.age >= _OLDEST and not direct:
        newton.shift = 0.0
    newton.age = 0 if newton.shift == 0.0 else newton.age + 1
    outcome = _iterate(run.machine, t, shift, direct, trial, newton)
    if outcome != DONE:
        newton.shift = 0.0
        if not direct and _is_narrow(run.machine):
            newton.age = 0
    return outcome


@compiled.lean
def _iterate(machine: int, t: float, shift: float, direct: bool, trial: Trial, newton: Newton) -> int:
    """Newton's method from the predictor. With `direct`, it ends with the factors of this very point."""
    y, rate, correction, previous = trial.y, trial.rate, trial.error, 0.0
    for iteration in range(6 if _is_narrow(machine) and not direct else 4):
        renew = newton.shift == 0.0 or (direct and iteration > 0)
        review = (iteration == 0 or _is_narrow(machine)) and not (renew or direct)
        if not (
            compiled.linearize(machine, t, y, rate, correction)
            if renew or review
            else compiled.residual(machine, t, y, rate, correction)
        ):
            return NOT_FINITE
        if review and _is_narrow(machine):
            newton.shift = shift
            if not compiled.factor(machine, shift):
                return SINGULAR
        elif (
            renew
            or abs(shift / newton.shift - 1) > 0.25
            or (review and is_stale(machine, newton.shift, trial.weights, trial.probe, trial.image))
        ):
            newton.shift, newton.rate = shift, 0.7
            if not compiled.factor(machine, shift):
                return SINGULAR
        compiled.solve(machine, correction, compiled.word(1))
        damping = _damping(shift, newton)
        for i in range(len(y)):
            y[i] -= damping * correction[i]
            rate[i] -= shift * damping * correction[i]
        size = damping * norm(correction, trial.weights)
        if iteration > 0 and size > 1e-3:
            # The second correction may grow: a forward sensitivity learns of the first only then.
            if not size < (np.inf if iteration == 1 else 0.9 * previous):
                return STEP_TOO_SMALL
            newton.rate = min(0.9, max(0.3 * newton.rate, size / previous))
        remaining = size * max(newton.rate / (1 - newton.rate), abs(1 - damping))
        if (iteration > 0 and size < 5 * _NEWTON_TOLERANCE) if direct else remaining < _NEWTON_TOLERANCE:
            return DONE
        previous = size
    return STEP_TOO_SMALL


@compiled.lean
def _damping(shift: float, newton: Newton) -> float:
    """For factors of another shift: between what is right for stiff components and for slow ones."""
    return 2 / (1 + shift / newton.shift)


@compiled.lean
def correct_sensitivities(
    run: Run, progress: Progress, shift: float, history: History, trial: Trial, newton: Newton
) -> float:
    """Put them into the history's next row. Returns their distance from their predictor."""
    machine, newest, offset = run.machine, progress.steps % KEPT, trial.s_work
    s, columns = history.sensitivities[(newest + 1) % KEPT], len(run.s) // len(run.y)
    predict(history.sensitivities, newest, history.lagrange, shift, trial.s_predicted, offset)
    if _is_direct(run):
        solve_sensitivities(machine, offset, s, columns)
    else:
        compiled.linearize(machine, progress.t_new, trial.y, trial.rate, trial.predicted)
        copy(trial.s_predicted, s)
        if not _iterate_sensitivities(
            machine, shift, _damping(shift, newton), s, offset, trial.weights, run.rtol
        ):
            newton.shift, newton.age = shift, 0
            compiled.factor(machine, shift)
            solve_sensitivities(machine, offset, s, columns)
    for i in range(len(s)):
        offset[i] = s[i] - trial.s_predicted[i]
    return sensitivity_norm(offset, s, trial.weights, run.rtol)


@compiled.inner
def _iterate_sensitivities(
    machine: int, shift: float, damping: float, s: Array, offset: Array, weights: Array, rtol: float
) -> bool:
    """With old factors, from the predictor in `s`. False if that converges too slowly."""
    columns, previous = len(s) // len(weights), np.inf
    rate, work = np.empty(len(s)), np.empty(len(s))
    for _ in range(4):
        for i in range(len(s)):
            rate[i], work[i] = shift * s[i] + offset[i], 0.0
        compiled.add_jacobian_times(machine, damping, s, work, columns)
        compiled.add_mass_times(machine, damping, rate, work, columns)
        compiled.add_forcing(machine, damping, work, columns)
        compiled.solve(machine, work, columns)
        for i in range(len(s)):
            s[i] -= work[i]
        size = sensitivity_norm(work, s, weights, rtol)
        if size < 0.2 * _NEWTON_TOLERANCE:
            return True
        if not size < 0.5 * previous:
            break
        previous = size
    return False
