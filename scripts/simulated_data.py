"""Noisy data for a built-in problem, simulated at its true parameters."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

import fieldfit

PROBLEMS = Path(__file__).resolve().parents[1] / "src" / "fieldfit" / "problems"


@dataclass(frozen=True)
class Truth:
    parameters: dict[str, float]
    observables: list[str]
    times: ArrayLike
    depths: list[float] = field(default_factory=list)
    sigma: float | list[float] = 0
    """One for all observables, or one for each."""
    relative_sigma: float = 0
    points: int = 401


def write(name: str, columns: dict[str, np.ndarray]) -> None:
    table = np.column_stack(list(columns.values()))
    np.savetxt(PROBLEMS / f"{name}.csv", table, "%.6g", ",", header=",".join(columns), comments="")


def measured(problem: str, truth: Truth, random: np.random.Generator, rtol: float) -> dict[str, np.ndarray]:
    """The columns of a data file."""
    times = np.asarray(truth.times, dtype=float)
    columns = {"t": np.repeat(times, len(truth.depths) or 1)}
    if truth.depths:
        columns["z"] = np.tile(truth.depths, times.size)
    found = fieldfit.simulate(
        problem,
        times,
        truth.parameters,
        data=columns | {observable: np.ones_like(columns["t"]) for observable in truth.observables},
        points=truth.points,
        rtol=rtol,
        numerical_error=False,
    ).observables
    for observable, sigma in np.broadcast(truth.observables, truth.sigma):
        exact = found[observable].ravel()
        columns[observable] = random.normal(exact, np.hypot(sigma, truth.relative_sigma * exact))
    return columns
