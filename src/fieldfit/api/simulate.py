"""Simulating a problem."""

from collections.abc import Mapping
from os import PathLike
from typing import Any, Unpack

from numpy.typing import ArrayLike

from fieldfit.fitting.method import MethodChoices, prepare_problem
from fieldfit.fitting.numerical_error.second_opinion import is_wanted
from fieldfit.fitting.simulate import Simulated, simulate_problem
from fieldfit.model.problem import Problem


def simulate(
    problem: Problem | str | PathLike[str],
    times: ArrayLike | None = None,
    parameters: Mapping[str, float] | None = None,
    *,
    sensitivities: bool = False,
    numerical_error: bool | None = None,
    data: Any = None,
    **method: Unpack[MethodChoices],
) -> Simulated:
    """Compute the observables. Those of an experiment are named `EXPERIMENT.name`.

    Args:
        problem: A `Problem`, the path of its file, or a name from `fieldfit list`.
        times: By default, those of the data.
        parameters: Other values of parameters and constants, within the bounds or not.
        sensitivities: Also compute the derivatives with respect to the free parameters.
        numerical_error: False leaves out the second solution, from which the error is estimated.
        data: In place of the problem's own: a path, a DataFrame or a dict of arrays.
        **method: As for `fit`.

    Raises:
        InputError: The input is wrong.
        ComputationError: The model cannot be solved.
    """
    problem = prepare_problem(problem, data, method).with_values(parameters or {}, bounded=False)
    return simulate_problem(
        problem, times, sensitivities=sensitivities, numerical_error=is_wanted(numerical_error)
    )
