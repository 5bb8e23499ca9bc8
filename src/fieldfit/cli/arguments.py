"""The arguments that several commands have, and the problem that they describe."""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from fieldfit.cli.display import Progress

if TYPE_CHECKING:
    from fieldfit.api.result import Result
    from fieldfit.model.problem import Problem

_KINDS = ("discretizer", "integrator", "sensitivity", "solver")


def add_command(
    commands: Any, name: str, summary: str, run: Callable[[argparse.Namespace], int]
) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(name, help=summary, description=summary)
    parser.add_argument("--json", action="store_true", help="print one JSON document instead of a table")
    parser.set_defaults(run=run)
    return parser


def add_problem(parser: argparse.ArgumentParser, count: str | None = None) -> None:
    """PROBLEM, and all that overrides its content."""
    parser.add_argument(
        "problem", metavar="PROBLEM", nargs=count, help="a file, or a name from `fieldfit list`"
    )
    group = parser.add_argument_group("overriding the problem")
    for kind in _KINDS:
        group.add_argument(f"--{kind}", metavar="NAME", help="a name from `fieldfit plugins`")
    group.add_argument("--points", type=points, metavar="N", help="grid points per region; 31x16 in 2-D")
    group.add_argument("--rtol", type=number, help="relative tolerance of the integrator")
    group.add_argument("--atol", type=number, help="absolute tolerance of the integrator")
    group.add_argument("--data", metavar="FILE", help="other measurements")
    group.add_argument(
        "--set",
        type=assignment,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a constant or a start",
    )


def add_second_opinion(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-numerical-error",
        dest="numerical_error",
        action="store_false",
        help="leave out the second solution, from which the numerical error is estimated",
    )


def add_starts(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("searching for the lowest minimum")
    group.add_argument("--starts", type=int, metavar="N", help="fit from N points that fill the bounds")
    group.add_argument("--seed", type=int, metavar="S", help="of the random numbers; 0 by default")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run the starts on this Dask cluster")


def overrides(options: argparse.Namespace) -> list[str]:
    """Which of the options of `add_problem` and `add_starts` were given."""
    keys = (*_KINDS, "points", "rtol", "atol", "data", "set", "starts", "seed", "scheduler")
    return [key for key in keys if getattr(options, key) not in (None, [])]


def fitted(problem: Problem, options: argparse.Namespace) -> Result:
    """The fit that another command builds on."""
    from fieldfit.api.fit import run_fit
    from fieldfit.fitting.run import Plan

    with Progress() as progress:
        plan = Plan(
            starts=options.starts,
            seed=options.seed,
            scheduler=options.scheduler,
            numerical_error=None,
            progress=progress.show,
        )
        result = run_fit(problem, plan, None, time.perf_counter())
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result


def problem_from(options: argparse.Namespace, name: str | None = None, *, bounded: bool = True) -> Problem:
    from fieldfit.fitting.method import prepare_problem

    choices: Any = {key: getattr(options, key) for key in (*_KINDS, "points", "rtol", "atol")}
    return prepare_problem(name or options.problem, options.data, choices).with_values(
        dict(options.set), bounded=bounded
    )


def number(text: str) -> float:
    try:
        if math.isfinite(float(text)):
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a finite number. Write one such as 0.5 or 1e-6.")


def numbers(text: str) -> list[float]:
    return [number(part) for part in text.split(",")]


def times(text: str) -> list[float]:
    return [
        math.inf if part.strip().lower() in ("inf", "infinity") else number(part) for part in text.split(",")
    ]


def points(text: str) -> int | list[int]:
    parts = text.lower().split("x")
    if not all(part.isdecimal() for part in parts):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of points. Write 101, or 31x16 in 2-D.")
    return int(text) if len(parts) == 1 else [int(part) for part in parts]


def assignment(text: str) -> tuple[str, float]:
    name, sign, value = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"{text!r} has no '='. Write NAME=VALUE, as in D=0.5.")
    return name.strip(), number(value)
