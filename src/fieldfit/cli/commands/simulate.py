"""`fieldfit simulate`."""

import argparse
from typing import Any

from fieldfit.cli.arguments import add_command, add_problem, add_second_opinion, problem_from, times
from fieldfit.cli.display import figure, print_json, print_table, warn


def register(commands: Any) -> None:
    parser = add_command(commands, "simulate", "compute the observables at the start values", run)
    add_problem(parser)
    parser.add_argument(
        "--times", type=times, metavar="T,T,...", help="by default the data's; inf is the steady state"
    )
    parser.add_argument("--sensitivities", action="store_true", help="also the derivatives by the parameters")
    add_second_opinion(parser)


def run(options: argparse.Namespace) -> int:
    from fieldfit.api.simulate import simulate

    result = simulate(
        problem_from(options, bounded=False),
        options.times,
        sensitivities=options.sensitivities,
        numerical_error=options.numerical_error,
    )
    if options.json:
        print_json(result.to_dict())
    else:
        columns: dict[str, Any] = {}
        for name, values in result.observables.items():
            labelled = {name: values} | {
                f"d({name})/d({p})": d for p, d in result.sensitivities.get(name, {}).items()
            }
            places = [
                ",".join(map(figure, x)) for x in zip(*result.positions.get(name, {}).values(), strict=True)
            ]
            for label, array in labelled.items():
                columns |= (
                    {f"{label}@{x}": array[:, i] for i, x in enumerate(places)} if places else {label: array}
                )
        rows = zip(result.times, *columns.values(), strict=True)
        print_table(["t", *columns], (list(map(figure, row)) for row in rows))
    warn(result.warnings)
    return 0
