"""Backward differentiation formulas with variable coefficients, for F(t, y, y') = 0 of index 1.

At order q the predictor P is the polynomial through the last q + 1 points. The new y solves

    F(t, y, P'(t) + shift * (y - P(t))) = 0,    shift = sum of 1 / (t - t_j) over the last q points,

by Newton's method with the matrix J + shift * M. The local error is about h (y - P(t)) / (t - t_q), t_q the
oldest point of P. The same expression for q - 1 and q + 1 chooses the order. The polynomial through the new
point and the last q gives the output between steps.

The `predictor`, the `corrector`, `step_control` and `order_control` each have a file.

See Brenan, Campbell and Petzold, Numerical Solution of Initial-Value Problems in Differential-Algebraic
Equations (1996), chapter 5, and Dienes (2000), sections 3.1 and 3.2.
"""

import numpy as np

from fieldfit.core import compiled
from fieldfit.plugins.integrators import BdfOptions, corrector, order_control, predictor, step_control
from fieldfit.plugins.integrators.order_control import OrderControl
from fieldfit.plugins.integrators.stepping import (
    DONE,
    NOT_FINITE,
    STEP_TOO_SMALL,
    TOO_MANY_STEPS,
    CompiledIntegrator,
    Ending,
    Newton,
    Progress,
    Run,
    attempt,
    failed,
    finished,
)
from fieldfit.plugins.shared.norms import norm, set_weights


@compiled.jit
def _steps(run: Run, progress: Progress, newton: Newton, control: OrderControl, max_order: int) -> Ending:
    history, trial = predictor.start(run)
    progress.h, control.order, control.max_order = step_control.first_step(run, trial.weights), 1, max_order
    end, outcome = run.times[-1], STEP_TOO_SMALL
    while attempt(run, progress):
        if not step_control.aim(progress, end):
            return failed(outcome, progress, trial.error, trial.weights)
        order = control.order
        shift = predictor.predict_state(run, progress, order, history, trial)
        outcome = corrector.correct_state(run, progress.t_new, shift, trial, newton)
        if outcome != DONE:
            step_control.after_divergence(progress, newton)
            order_control.after_failure(control, lower=False)
            continue

        outcome, constant = STEP_TOO_SMALL, predictor.error_constant(progress, order, history)
        for i in range(len(trial.y)):
            trial.error[i] = trial.y[i] - trial.predicted[i]
        error, s_error = constant * norm(trial.error, trial.weights), 0.0
        if len(run.s) and error <= 1:
            s_error = constant * corrector.correct_sensitivities(run, progress, shift, history, trial, newton)
            if s_error == np.inf:
                return failed(NOT_FINITE, progress, trial.error, trial.weights)
            s_error *= step_control.counts_for_sensitivities(progress, s_error)
        if max(error, s_error) > 1:
            step_control.after_rejection(progress, max(error, s_error), order)
            order_control.after_failure(control, lower=progress.rejections > 1)
            continue

        ratio = order_control.choose(run, progress, control, history, trial, error, s_error)
        predictor.accept(run, progress, order, history, trial)
        if progress.t == end:
            return finished(progress)
        step_control.after_acceptance(progress, ratio, control.order)
        set_weights(run.machine, trial.y, run.rtol, run.atol, trial.weights)
    return failed(TOO_MANY_STEPS, progress, trial.error, trial.weights)


class Bdf(CompiledIntegrator):
    steps, records = _steps, (Newton, OrderControl)

    def __init__(self, options: BdfOptions) -> None:
        super().__init__(options, options.max_order)
