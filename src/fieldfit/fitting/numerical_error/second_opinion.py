"""A solution that differs in kind from the first, so that the two share no blind spot.

It has an integrator of another family, a tenth of the tolerance, tolerances from the size of the solution, a
grid whose nodes lie elsewhere, and the conservative form, in which each balance can be checked.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from fieldfit.base.errors import FieldfitError, InputError
from fieldfit.base.findings import Code, CodedWarning
from fieldfit.base.internal import internal
from fieldfit.fitting.method import Method
from fieldfit.fitting.numerical_error.resolution import TIGHTENING, Resolution
from fieldfit.simulation.prediction import Prediction
from fieldfit.simulation.simulation import Simulation

T = TypeVar("T")
Run = tuple[Simulation, Prediction]

_INTEGRATORS = ("radau", "bdf", "sdirk")
_CHEAP = 20_000  # unknowns on the second grid
_LONG = 5e6  # unknowns times steps of the first solution
_STEPS = 15_000  # that another integrator is given at least
FEW = {1: 30, 2: 200}  # nodes, by the number of coordinates
_IMBALANCE = 1e-3
_COARSE = 1e-3  # of an unknown: if rounding calls for such a tolerance, a lower rtol does not help


def is_wanted(numerical_error: object) -> bool:
    """What a caller's argument of that name says."""
    if numerical_error not in (None, True, False):
        raise InputError(f"expected True, False or None, but found {numerical_error!r}.", "numerical_error")
    return numerical_error in (None, True)


def second_grid(here: Resolution, simulations: Iterable[Simulation]) -> Resolution:
    """A finer grid tells more, but a coarser one has to do where that would cost as much as a fit."""
    finer = here.finer(here.coordinates)
    if here.nodes <= FEW.get(len(here.coordinates), 0):  # the error is still far from its asymptotic law
        finer = finer.finer(here.coordinates)
    work = [(each.unknowns, each.dynamics.steps) for each in simulations if each.dynamics]
    unknowns, steps = np.max([(0, 0), *work], axis=0).tolist()
    large = (
        unknowns * finer.nodes / here.nodes > _CHEAP or unknowns * steps > _LONG or len(here.coordinates) > 2
    )
    fewest = min((min(counts) for counts in here.points), default=0)
    return replace(here.coarser() if large and fewest > 4 else finer, max_steps=max(_STEPS, 3 * steps))


def second_opinion(
    here: Resolution, grid: Resolution, tried: Iterable[Method], solve: Callable[[Resolution], T]
) -> tuple[Resolution, T]:
    """What `solve` gives on about that grid, with the first suitable integrator that gets through.

    `tried` are the methods that the first solution has used, and is empty if nothing is integrated.
    """
    names = [method.integrator.name for method in tried]
    others = [name for name in _INTEGRATORS if not any(name in used for used in names)]
    apart = grid.apart_from(here)
    first = apart.by(others[0]) if names else apart
    try:
        return first, solve(first)
    except FieldfitError:
        # A stranger's discretizer may insist on an odd number of points, and another family may not suit.
        grid = replace(grid, max_steps=None)
        last = grid.by("radau" if "radau" in names else "bdf") if names else grid
        if last == replace(first, max_steps=None):
            raise
    return last, solve(last)


def error_unknown(cause: Exception | str) -> CodedWarning:
    reason = cause if isinstance(cause, FieldfitError | str) else f"{type(cause).__name__}: {cause}"
    return CodedWarning(Code.NUMERICAL_ERROR_UNKNOWN, f"The numerical error is not known: {reason}")


def extrapolation(here: Resolution, there: Resolution) -> float:
    """The error at the one resolution, over the change on going to the other."""
    ratio = here.ratio(there)
    return 1 / (1 - (ratio**-2 if ratio != 1 else 1 / TIGHTENING))


def imbalance_warnings(predictions: Iterable[Prediction]) -> list[CodedWarning]:
    worst: dict[str, float] = {}
    for prediction in predictions:
        worst |= {key: max(share, worst.get(key, 0.0)) for key, share in prediction.imbalances.items()}
    return [
        CodedWarning(
            Code.IMBALANCE,
            f"{key}: the balance does not close. What dt() stores misses what has flowed in by {share:.2g} "
            "of its change. Make it less steep, lower rtol, or choose another integrator.",
            [key],
        )
        for key, share in worst.items()
        if share > _IMBALANCE
    ]


def coarse_atol(here: Resolution, runs: Sequence[Run], share: float) -> str:
    """A sentence that names an absolute atol if it is above this share of some unknown's size."""
    sizes = [
        (max(float(np.abs(state[block.rows]).max()) for _, state in prediction.snapshots), block.key)
        for simulation, prediction in runs
        for block in (simulation.discretization.blocks if prediction.snapshots else ())
        if not block.passive
    ]
    size, key = min((pair for pair in sizes if pair[0]), default=(np.inf, ""))
    if here.scaled or not here.tolerances or here.tolerances[1] < share * size:
        return ""
    return (
        f"atol = {here.tolerances[1]:g} is not negligible for {key}, whose unknown is about {size:.1g}. "
        "Lower atol, or leave it out, and a built-in integrator takes a tolerance from each unknown's size."
    )


def time_remedy(here: Resolution, method: Method, runs: Sequence[Run]) -> str:
    """What to do about an error that lies in the time integration."""
    rtol = here.tolerances[0] if here.tolerances else 0.0
    attempts = [each for simulation, _ in runs if (each := internal(simulation).attempts)]
    if any(each.coarseness() > _COARSE for each in attempts):
        return (
            "Rounding errors of a process that is very fast beside the time simulated are the likely cause. "
            f"{'Use fewer --points, or slow' if here.points else 'Slow'} that process down as far as it "
            "stays in equilibrium."
        )
    return (
        coarse_atol(here, runs, rtol)
        or f"Lower --rtol, or choose another --integrator than {method.integrator.name}."
    )
