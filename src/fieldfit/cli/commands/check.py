"""`fieldfit check`."""

import argparse
from typing import Any

from fieldfit.cli.arguments import add_command, add_problem, add_second_opinion, problem_from
from fieldfit.cli.display import print_json, say, warn


def register(commands: Any) -> None:
    parser = add_command(commands, "check", "read a problem and try it at its start, without fitting", run)
    add_problem(parser)
    add_second_opinion(parser)


def run(options: argparse.Namespace) -> int:
    from fieldfit.fitting.check import check

    found, warnings = check(problem_from(options), options.numerical_error)
    if options.json:
        print_json(found, warnings)
    else:
        say(f"{found['name']} is in order.")
        say(f"parameters    {', '.join(found['parameters']) or 'none'}")
        say(f"observables   {', '.join(found['observables'])}")
        say(f"unknowns      {found['unknowns']}")
        say(f"measurements  {found['measurements']}")
        say(f"method        {', '.join(spec['name'] for spec in found['method'].values())}")
        if found["residual"] is not None:
            say(f"residual at the start  {found['residual']:.6g}")
    warn(warnings)
    return 0
