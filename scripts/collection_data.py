"""Write the simulated data of the built-in problems.

    python scripts/collection_data.py [NAME ...]

A problem `NAME` gets its data from a finer grid than it is fitted on, so that a fit cannot profit from
sharing the grid's error. `paper/NAME` gets them from its own grid, as in Schittkowski (1997). All are rounded
to three significant digits. The true parameters and the times are those of the paper's appendix.
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import fieldfit

FOLDER = Path(__file__).resolve().parents[1] / "src" / "fieldfit" / "problems"
RTOL = 1e-10


@dataclass(frozen=True)
class Truth:
    parameters: dict[str, float]
    times: list[float]
    points: int
    """Of the finer grid, in each region."""
    atol: float = 1e-11
    """Values below a thousand times this have no three digits to trust, and are written as 0."""


def steps(first: float, last: float, step: float) -> list[float]:
    return [round(first + i * step, 10) for i in range(round((last - first) / step) + 1)]


TRUTHS = {
    "heat": Truth({"D": 1, "L": 1}, steps(0, 0.5, 0.05), 2001),
    "nag_1": Truth({"a": 0.024, "b": 0.17, "c": 5.73}, steps(0, 1, 0.1) + steps(1.5, 5, 0.5), 1281),
    "nag_2": Truth({"a": 5, "b": 1000}, [*steps(0.01, 0.13, 0.01), 0.15, *steps(0.2, 1, 0.1)], 641),
    "nitrogen": Truth({"m1": 182.5, "m2": 182.5, "D": 31.536}, steps(0.5, 5, 0.5), 1281),
    "mill": Truth({"a1": -0.7, "a2": 0.0145, "a3": 0.0012, "a4": 0.0005, "a5": -0.002}, steps(1, 40, 1), 321),
    "disret": Truth({"D": 1, "lam": 48}, steps(0.01, 0.08, 0.01) + steps(0.1, 0.3, 0.02), 1281),
    "shear": Truth({"Re": 100, "Pr": 50, "ginf": 0.05, "Tm": 0.03}, steps(0.3, 3.3, 0.3), 8001),
    "el_dyn": Truth(
        {"eps": 0.143, "p": 0.1743, "eta": 17.19}, [*steps(0.1, 0.5, 0.1), 0.7, 1, 2, 3, 4], 1281
    ),
    "hot_spot": Truth({"a": 1, "delta": 20, "r": 5}, steps(0.05, 0.2, 0.05) + steps(0.23, 0.29, 0.01), 1281),
    "waves": Truth({"a": 100, "b": 0.5, "c": 10}, [0.1, 0.15, 0.2, 0.25, 0.35], 8001),
    "flame": Truth({"a": 3.52, "b": 0.0002}, [0.002, 0.004, 0.006], 2561),
    "brussel": Truth({"a": 4.4, "b": 3.4, "c": 20}, steps(1, 12, 1), 2561),
    "pollutn": Truth(
        {
            "k1": 4e5,
            "k2": 272.44,
            "k3": 1.0002e-4,
            "k4": 7e-3,
            "k5": 3.67e-16,
            "k6": 4.13e-12,
            "k7": 3.57e-15,
            "k8": 1.6e-8,
        },
        [1e6, 5e6, 1e7, 5e7, 1e8, 5e8, 1e9],
        321,
        atol=1e-4,
    ),
    "integ": Truth({"b1": 1, "b2": 1, "b3": 1}, steps(1, 5, 1), 2001),
}


def table(name: str) -> str:
    """The text of a problem's data file."""
    truth = TRUTHS[name.removeprefix("paper/")]
    grid = {} if name.startswith("paper/") else {"points": truth.points}
    result = fieldfit.simulate(
        name, truth.times, truth.parameters, rtol=RTOL, atol=truth.atol, numerical_error=False, **grid
    )
    values = np.column_stack(list(result.observables.values()))
    values[abs(values) < 1000 * truth.atol] = 0
    rows = [
        [t, *(float(f"{value:.2e}") for value in row)] for t, row in zip(truth.times, values, strict=True)
    ]
    lines = [["t", *result.observables], *([f"{number:g}" for number in row] for row in rows)]
    return "".join(",".join(line) + "\n" for line in lines)


if __name__ == "__main__":
    for name in sys.argv[1:] or [*TRUTHS, *(f"paper/{name}" for name in TRUTHS)]:
        (FOLDER / f"{name}.csv").write_text(table(name), encoding="utf-8", newline="\n")
        print(name)
