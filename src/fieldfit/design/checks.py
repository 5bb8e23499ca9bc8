"""Whether a design can be trusted: its derivatives against differences, and its parameters shifted."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.parameters import typical_size
from fieldfit.design.objective import DesignObjective, Gradients, Rejected, Trial
from fieldfit.design.task import Task

TOLERATED_GAP = 0.02
Plan = tuple[Array, Array]
"""The controls and the weights."""


def error_off_kinks(objective: DesignObjective, trial: Trial, gradients: Gradients) -> float | None:
    """A large `derivative_error` counts only if it shows a little further on as well.

    On a kink, as where the edge of a pulse meets a sample, derivative and difference rightly differ.
    """
    gap = derivative_error(objective, trial, gradients)
    if gap is not None and gap > TOLERATED_GAP:
        with suppress(Rejected):
            beside = objective.trial(trial.controls + 0.0137 * _direction(trial))
            if (there := derivative_error(objective, beside, objective.gradients(beside))) is not None:
                return min(gap, there)
    return gap


def _direction(trial: Trial) -> Array:
    inward = np.where(trial.controls < 0.5, 1.0, -1.0)
    return inward * np.random.default_rng(0).uniform(0.2, 1, len(inward))


def derivative_error(objective: DesignObjective, trial: Trial, gradients: Gradients) -> float | None:
    """The relative gap between the rows' derivative and a second-order difference, along one direction."""
    direction = _direction(trial)
    exact, errors = gradients.rows @ direction, []
    # The best step depends on the model's noise and curvature. A wrong derivative agrees at none.
    for step in min(0.1, objective.forecast.accuracy ** (1 / 3)) * np.array([1, 0.1, 0.01]):
        try:
            near, far = (objective.trial(trial.controls + k * step * direction).rows for k in (1, 2))
        except Rejected:
            continue
        difference = (4 * near - far - 3 * trial.rows) / (2 * step)
        size = max(np.linalg.norm(exact), np.linalg.norm(difference), 1e-3 * np.linalg.norm(trial.rows))
        errors.append(float(np.linalg.norm(exact - difference) / size) if size else 0.0)
    return min(errors, default=None)


def robustness(task: Task, plans: Mapping[str, Plan]) -> dict[str, list[dict[str, Any]]]:
    """Each plan's criterion with one parameter at a time off its value (Dienes 2000, section 5.6.4)."""
    found = {}
    for name in task.model.free if task.shifts else ():
        p = task.model.parameters[name]
        size = p.start or typical_size(p)
        values = {min(max(p.start + (factor - 1) * size, p.lower), p.upper) for factor in task.shifts}
        found[name] = [
            {"value": value}
            | {label: _value(task.objective, plan, {name: value}) for label, plan in plans.items()}
            for value in sorted(values - {p.start})
        ]
    return found


def _value(objective: DesignObjective, plan: Plan, shifted: Mapping[str, float]) -> float | None:
    try:
        return objective.value(objective.trial(plan[0], shifted), plan[1])
    except Rejected:
        return None
