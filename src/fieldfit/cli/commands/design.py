"""`fieldfit design`."""

import argparse
from pathlib import Path
from typing import Any

from fieldfit.cli.arguments import add_command, add_problem, add_second_opinion, problem_from
from fieldfit.cli.display import Progress, note, print_json, print_table, say, warn


def register(commands: Any) -> None:
    parser = add_command(commands, "design", "plan the controls and samples of an experiment", run)
    add_problem(parser)
    parser.add_argument("--criterion", metavar="NAME", help="A, D, E, minmax or discrimination")
    parser.add_argument("--starts", type=int, metavar="N", help="search from N settings of the controls")
    add_second_opinion(parser)
    group = parser.add_argument_group("saving")
    group.add_argument("--out", type=Path, metavar="DIR", help="write the plan, data sheet and report here")
    group.add_argument("--overwrite", action="store_true", help="replace the plan that DIR holds")


def run(options: argparse.Namespace) -> int:
    from fieldfit.design import wording
    from fieldfit.design.run import run as plan_experiment

    problem = problem_from(options)
    if chosen := {
        key: value for key in ("criterion", "starts") if (value := getattr(options, key)) is not None
    }:
        problem = problem.changed(design=chosen)
    given = [key for key in ("solver", "points", "data") if getattr(options, key) is not None]
    with Progress() as progress:
        design = plan_experiment(
            problem, options.out, options.overwrite, progress.show, options.numerical_error, given
        )
    if options.json:
        print_json(design.to_dict())
    else:
        say(wording.headline(design))
        if design.parameters:
            say()
            print_table(*wording.error_table(design))
        say("\n" + "\n".join(wording.instructions(design)))
    warn(design.warnings)
    if options.out:
        note(f"The plan is {options.out / 'problem.toml'}, and the report is {options.out / 'report.html'}.")
    if design.status != "converged":
        note(f"error: {problem.file}: {design.message}")
    return 0 if design.status == "converged" else 1
