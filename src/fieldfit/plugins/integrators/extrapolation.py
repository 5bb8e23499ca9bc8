"""Extrapolation to substeps of length zero, and the choice of order and step that goes with it.

Row j of a step (from 0) crosses it in n_j substeps. With rows 0 to j there are two extrapolated values,
whose difference estimates the error and proposes a step. The next step aims at the row with the least work
per unit of time, and may end one row before or after it. See Deuflhard, Order and stepsize control in
extrapolation methods (1983), and Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I
(1993), section II.9.
"""

from collections.abc import Sequence
from math import prod

from fieldfit.core import Array, compiled


def limit_weights(counts: Sequence[int], power: int) -> list[float]:
    """The weights of the results with these numbers of substeps, if their error is a series in h^power."""
    return [prod(n**power / (n**power - m**power) for m in counts if m != n) for n in counts]


@compiled.inner
def proposal(error: float, order: int) -> float:
    """The step ratio for an error that goes with the step to this power."""
    return min(max(0.9 * (2 * error + 1e-30) ** (-1 / order), 0.05), 10.0)


@compiled.inner
def hopeless(error: float, previous: float, rows_left: int) -> bool:
    """Whether the error will miss the tolerance even if it falls twice as fast as it did in the last row."""
    return bool(error * (0.5 * error / previous) ** float(rows_left) > 1)


@compiled.inner
def choose(row: int, ratios: Array, costs: Array, may_grow: bool) -> tuple[int, float]:
    """The row to aim at and the step ratio, after a step that ended with `row`."""
    work = costs[row] / ratios[row]
    lower = costs[row - 1] / ratios[row - 1] if row > 1 else 2 * work
    if lower < 0.8 * work:
        row -= 1
    elif may_grow and work < 0.9 * lower and row + 1 < len(costs):
        return row + 1, ratios[row] * costs[row + 1] / costs[row]
    return row, ratios[row] if may_grow else min(ratios[row], 1.0)
