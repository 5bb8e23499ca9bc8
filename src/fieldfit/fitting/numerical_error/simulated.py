"""The numerical error of a simulation: its distance from a second opinion, beside each observable's range."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fieldfit.base.arrays import Array, Mask
from fieldfit.base.errors import ComputationError
from fieldfit.base.failure import Failure
from fieldfit.base.findings import Code, CodedWarning
from fieldfit.base.internal import internal
from fieldfit.fitting.method import Method
from fieldfit.fitting.numerical_error.resolution import Resolution
from fieldfit.fitting.numerical_error.second_opinion import (
    Run,
    extrapolation,
    imbalance_warnings,
    second_grid,
    second_opinion,
    time_remedy,
)
from fieldfit.fitting.variables import at_each_time
from fieldfit.model.problem import Problem
from fieldfit.optimize.identifiability import listed

ALLOWED = 0.01
ALLOWED_IN_TIME = 0.003
"""Shares of an observable's range: for the whole error, and for that of the time integration alone."""
_FURTHER = np.linspace(0, 1, 14) ** 1.3  # times at which the range is taken too, unevenly against aliasing
_TRACE = 1e-4  # of what an observable would show of a whole front: a grid need not resolve its first trace
_NOISE = 3e-5  # the most that counts as such noise, as a share of the unknowns
_MOST_NAMED = 4


@dataclass(frozen=True)
class _Comparison:
    run: Run
    errors: dict[str, float]
    shares: dict[str, float]
    """Of the ranges."""


def check_simulation(
    problem: Problem,
    number: int,
    tried: Sequence[Method],
    run: Run,
    times: Array,
    places: Mapping[str, Mapping[str, Array]],
) -> tuple[dict[str, float], list[CodedWarning]]:
    """The largest error of each observable of one experiment, and the warnings. Raises FieldfitError.

    `tried` are the method, and what it became if its integrator was changed. `places` has the coordinates
    and variables of each observable's values.
    """
    unknowns, experiment = run[0].unknowns, internal(problem).experiments[number]
    here = Resolution.of_method(problem, tried[-1], bool(unknowns))
    if not (here.points or unknowns):
        return dict.fromkeys(map(experiment.qualified, run[0].slices), 0.0), []

    def compare(there: Resolution) -> _Comparison:
        return _compare(*there.settings(problem), number, run, times, places, extrapolation(here, there))

    there, whole = second_opinion(here, second_grid(here, run[:1]), tried if unknowns else [], compare)
    culprit, remedy, limit, shown = "grid", "Use more --points, or a grading.", ALLOWED, whole
    if unknowns and max(whole.shares.values()) > ALLOWED_IN_TIME:
        alone = second_opinion(here, here, tried, compare) if here.points else (there, whole)
        if max(alone[1].shares.values()) > ALLOWED_IN_TIME:
            (there, shown), culprit, limit = alone, "time integration", ALLOWED_IN_TIME
            remedy = time_remedy(here, tried[-1], [shown.run])
    warnings = imbalance_warnings([run[1], whole.run[1]])
    if large := {experiment.qualified(n): share for n, share in shown.shares.items() if share > limit}:
        message = (
            f"The {culprit} is shaping the answer ({here}). Judging by a solution at {there}, the numerical "
            f"error as a share of the range is {_listed_shares(large)}. {remedy}"
        )
        warnings.insert(0, CodedWarning(Code.NUMERICAL_ERROR, message, large))
    return {experiment.qualified(name): error for name, error in whole.errors.items()}, warnings


def _compare(
    problem: Problem,
    method: Method,
    number: int,
    run: Run,
    times: Array,
    places: Mapping[str, Mapping[str, Array]],
    factor: float,
) -> _Comparison:
    (first, found), start = run, run[0].model.t_start
    model, observables, requests = internal(problem).experiments[number].model, {}, {}
    further = np.append(times, start + _FURTHER * (times[np.isfinite(times)].max(initial=start) - start))
    # An observable need not exist at times that nobody asked for, as when its position is outside the domain.
    for each in (further, times):
        given = model.observables
        wanted = {n: times if o.average or o.value.has("variable") else each for n, o in given.items()}
        for name, own in places.items():
            observables[name], requests[name] = at_each_time(model, given[name], wanted[name], own)
        simulation = method.create_simulation(replace(model, observables=observables), requests)
        integrator = method.create_integrator()
        second = simulation.run(integrator, np.array([p.start for p in simulation.parameters]))
        if not (isinstance(second, Failure) and second.key in [o.key for o in given.values()]):
            break
    if isinstance(second, Failure):
        raise ComputationError(f"the second solution failed: {second}")
    assert second.noise is not None
    # A value that is zero but for the integrator's noise has no range to be measured by.
    reach, rounding = internal(simulation).responses(integrator, model.inputs)
    attempts = internal(simulation).attempts
    tolerance = max(integrator.rtol, attempts.coarseness() if attempts else 0.0)
    negligible = second.noise * min(300.0, _NOISE / tolerance) + rounding
    negligible += _TRACE * reach * (simulation.unknowns != first.unknowns)
    errors, shares = {}, {}
    for name, rows in simulation.slices.items():
        values = second.values[rows].reshape(len(wanted[name]), -1)
        misses = np.abs(
            factor * (found.values[first.slices[name]].reshape(len(times), -1) - values[: len(times)])
        )
        if (positions := first.discretization.outputs[name].positions) is not None:
            if not (model.starts_steady or all(field.algebraic for field in model.fields.values())):
                misses[times == start] = 0.0  # at its own nodes, the initial profile is exact
            _, place, count = np.unique(positions, axis=0, return_inverse=True, return_counts=True)
            misses[:, count[place.ravel()] > 1] = 0.0  # an interface has a node for each side
        errors[name] = float(misses.max())
        # A good profile has a large error at one node if its front is off by a fraction of a cell.
        typical = float(np.sqrt(np.mean(misses**2, axis=1)).max())
        counts = errors[name] > negligible[rows].max()
        shares[name] = typical / _range(values, wanted[name] == start) if counts else 0.0
    return _Comparison((simulation, second), errors, shares)


def _range(values: Array, at_start: Mask) -> float:
    """The start, where a flux may be singular, counts only up to the later size. A constant has its size."""
    later, first = values[at_start if at_start.all() else ~at_start], values[at_start]
    size = float(np.abs(later).max(initial=1e-300))
    extent = float(np.ptp(np.append(later, first.clip(-2 * size, 2 * size))))
    return extent if extent > 1e-9 * size else size


def _listed_shares(shares: Mapping[str, float]) -> str:
    ranked = sorted(shares, key=shares.__getitem__, reverse=True)
    parts = [
        f"{100 * shares[name]:.2g}% for {name}" if shares[name] < 1 else f"over 100% for {name}"
        for name in ranked[:_MOST_NAMED]
    ]
    return listed(parts + ([f"less for {len(ranked) - _MOST_NAMED} more"] if ranked[_MOST_NAMED:] else []))
