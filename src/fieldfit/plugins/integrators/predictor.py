"""The past of `bdf`, and the predictor that it gives for a step."""

from typing import NamedTuple

import numpy as np

from fieldfit.core import Array, compiled
from fieldfit.plugins.integrators.stepping import Progress, Run
from fieldfit.plugins.shared.history import KEPT, Weights, interpolate, new_weights, predict, set_lagrange
from fieldfit.plugins.shared.norms import copy, set_weights


class History(NamedTuple):
    """A ring of the last points. The one after `steps` steps is in row `steps % KEPT`."""

    times: Array
    states: Array
    sensitivities: Array
    lagrange: Weights
    """Of the polynomial that was last asked for."""


class Trial(NamedTuple):
    """The step that is being tried. Its sensitivities are in the history's next row."""

    y: Array
    rate: Array
    predicted: Array
    s_predicted: Array
    error: Array
    """Newton's corrections, and then the difference from a predictor."""
    s_work: Array
    weights: Array
    probe: Array
    """This and the next are room for `is_stale`."""
    image: Array


@compiled.inner
def start(run: Run) -> tuple[History, Trial]:
    n, size = len(run.y), len(run.s)
    history = History(np.zeros(KEPT), np.zeros((KEPT, n)), np.zeros((KEPT, size)), new_weights())
    y, s = np.zeros((6, n)), np.zeros((2, size))
    trial = Trial(run.y, y[0], y[1], s[0], y[2], s[1], y[3], y[4], y[5])
    copy(run.y, history.states[0])
    copy(run.s, history.sensitivities[0])
    copy(run.s, history.sensitivities[-1])
    set_weights(run.machine, run.y, run.rtol, run.atol, trial.weights)
    return history, trial


@compiled.lean
def predict_state(run: Run, progress: Progress, order: int, history: History, trial: Trial) -> float:
    """Put the trial on the predictor. Returns the shift, which is dy'/dy in the formula of this order."""
    newest = progress.steps % KEPT
    if progress.steps == 0:  # a point on the tangent stands in for the missing past
        history.times[-1] = -progress.h
        for i in range(len(run.rate)):
            history.states[-1, i] = history.states[0, i] - progress.h * run.rate[i]
    shift = 0.0
    for j in range(order):
        shift += 1 / (progress.t_new - history.times[newest - j])
    set_lagrange(history.times, newest, order + 1, progress.t_new, history.lagrange)
    predict(history.states, newest, history.lagrange, 0.0, trial.predicted, trial.rate)
    copy(trial.predicted, trial.y)
    return shift


@compiled.lean
def error_constant(progress: Progress, order: int, history: History) -> float:
    """The local error of this order, over the difference from its predictor."""
    return float(progress.h / (progress.t_new - history.times[progress.steps % KEPT - order]))


@compiled.lean
def accept(run: Run, progress: Progress, order: int, history: History, trial: Trial) -> None:
    """Add the trial to the history, and fill the outputs up to its time."""
    progress.t, progress.steps, progress.rejections = progress.t_new, progress.steps + 1, 0
    newest = progress.steps % KEPT
    history.times[newest] = progress.t
    copy(trial.y, history.states[newest])
    while progress.written < len(run.times) and run.times[progress.written] <= progress.t:
        set_lagrange(history.times, newest, order + 1, run.times[progress.written], history.lagrange)
        interpolate(history.states, newest, history.lagrange, run.states[progress.written])
        interpolate(history.sensitivities, newest, history.lagrange, run.sensitivities[progress.written])
        progress.written += 1
