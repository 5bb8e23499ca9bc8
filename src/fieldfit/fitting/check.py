"""Trying a problem at its start, to find what is wrong before a fit does."""

from typing import Any

import numpy as np

from fieldfit.base.errors import ComputationError
from fieldfit.base.failure import Failure
from fieldfit.base.findings import Code, CodedWarning, finding_of
from fieldfit.base.internal import internal
from fieldfit.fitting.method import method_of
from fieldfit.fitting.objective import Objective
from fieldfit.fitting.simulate import simulate_problem
from fieldfit.fitting.variables import without_variables
from fieldfit.model.model import has_moving_probe
from fieldfit.model.problem import Problem
from fieldfit.output.json_values import FORMAT, strict_json
from fieldfit.simulation.simulation import discretize


def _without_moving_probes(problem: Problem) -> Problem:
    """A position that follows the unknowns need not be in the domain at the start."""
    observables = internal(problem).experiments[0].model.observables
    moving = {name: 0 for name, o in observables.items() if has_moving_probe(o.value)}
    return problem.changed(observables=moving) if moving else problem


def check(problem: Problem, numerical_error: bool = True) -> tuple[dict[str, Any], list[CodedWarning]]:
    """A summary of the problem, and its warnings. Raises InputError or ComputationError if it fails."""
    method, experiments = method_of(problem), internal(problem).experiments
    has_times = any(experiment.measurements for experiment in experiments)
    times = None if has_times else [max(e.model.t_start for e in experiments)]
    tried = problem if has_times else _without_moving_probes(problem)
    simulated = simulate_problem(tried, times, numerical_error=numerical_error and has_times, variables=False)
    residuals, warnings = None, simulated.warnings
    if any(experiment.has_data for experiment in experiments):
        objective = Objective(problem, method)
        evaluation = objective(np.array([problem.parameters[name].start for name in objective.free]), True)
        if isinstance(evaluation, Failure):
            raise ComputationError(f"{problem.file}: {evaluation}")
        residuals = evaluation.residuals
        if any(o.value.has("variable") for e in experiments for o in e.model.observables.values()):
            said = {(finding_of(each).code, *finding_of(each).about) for each in warnings}
            warnings += [
                w for w in objective.warnings() if (finding_of(w).code, *finding_of(w).about) not in said
            ]
    else:
        warnings.append(
            CodedWarning(
                Code.NO_DATA, "there are no measurements, so the problem can be simulated but not fitted."
            )
        )
    plain = (without_variables(e.model, {}, method.discretizer.create()) for e in experiments)
    discretizations = (discretize(model, discretizer)[0] for model, _, discretizer in plain)
    return {
        "format": FORMAT,
        "name": problem.name,
        "parameters": list(problem.parameters),
        "observables": [e.qualified(name) for e in experiments for name in e.model.observables],
        "unknowns": sum(len(block.rows) for each in discretizations for block in each.blocks),
        "measurements": 0 if residuals is None else len(residuals),
        "residual": None if residuals is None else float(residuals @ residuals),
        "method": method.to_dict(),
        "numerical_error": strict_json(simulated.numerical_error),
        "seconds": simulated.seconds,
    }, warnings
