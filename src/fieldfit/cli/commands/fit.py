"""`fieldfit fit`."""

from __future__ import annotations

import argparse
import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from fieldfit.cli.arguments import add_command, add_problem, problem_from
from fieldfit.cli.display import Progress, figure, note, print_json, print_table, say, warn

if TYPE_CHECKING:
    from fieldfit.core.result import Estimate, Result


def register(commands: Any) -> None:
    add_problem(add_command(commands, "fit", "estimate the parameters from the data", run))


def run(options: argparse.Namespace) -> int:
    from fieldfit.fitting.fit import fit

    began = time.perf_counter()
    problem = problem_from(options)
    reading = time.perf_counter() - began
    with Progress() as progress:
        result = fit(
            problem, callback=lambda it: progress.show(f"iteration {it.number}: residual {it.residual:.6g}")
        )
    result = replace(result, seconds={**result.seconds, "setup": result.seconds["setup"] + reading})
    if options.json:
        print_json(result.to_dict())
    elif result.history:
        print_result(problem.name, result)
    warn(result.warnings)
    if not result.converged:
        note(f"error: {problem.file}: {result.message}")
    return 0 if result.converged else 1


def print_result(name: str, result: Result) -> None:
    iterations, seconds = result.counts["iterations"], result.seconds["fit"]
    say(f"{name}: {result.status} after {iterations} iterations, in {seconds:.2g} s")
    say(f"residual {result.residual:.6g} from {result.measurements} measurements\n")
    print_table(
        ["parameter", "value", "std. error", "95% interval", ""],
        ([name, *_cells(estimate)] for name, estimate in result.parameters.items()),
    )


def _cells(estimate: Estimate) -> list[str]:
    flags = {
        "fixed": estimate.fixed,
        "at a bound": estimate.at_bound,
        "not determined": estimate.identifiable is False,
    }
    return [
        f"{figure(estimate.value)} {estimate.unit}".strip(),
        figure(estimate.std_error, 3),
        " to ".join(figure(end, 5) for end in estimate.interval or [None]),
        ", ".join(flag for flag, holds in flags.items() if holds),
    ]
