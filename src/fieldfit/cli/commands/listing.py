"""`fieldfit list` and `fieldfit plugins`. Neither imports anything numerical."""

import argparse
import dataclasses
from typing import Any

from fieldfit.cli.arguments import add_command
from fieldfit.cli.display import print_json, print_table, say, warn


def register(commands: Any) -> None:
    add_command(commands, "list", "name the built-in problems", list_problems)
    add_command(commands, "plugins", "name the installed methods", list_plugins)


def list_problems(options: argparse.Namespace) -> int:
    from fieldfit.model.documents import built_in_cases, built_in_problems
    from fieldfit.model.inheritance import read_document

    found, cases = (
        {name: read_document(file).get("description", "") for name, file in files.items()}
        for files in (built_in_problems(), built_in_cases())
    )
    if options.json:
        print_json(
            {
                key: [{"name": name, "description": text} for name, text in entries.items()]
                for key, entries in (("problems", found), ("identify", cases))
            },
            [],
        )
    else:
        print_table(["problem", "description"], found.items())
        say()
        print_table(["for identify", "description"], cases.items())
    return 0


def list_plugins(options: argparse.Namespace) -> int:
    from fieldfit.registry.descriptor import Kind
    from fieldfit.registry.discovery import installed

    registry = installed()
    found = {
        kind: [
            {
                "name": entry.plugin.name,
                "available": entry.plugin.available,
                "provider": entry.provider,
                "summary": entry.plugin.summary,
                "capabilities": sorted(entry.plugin.capabilities),
                "options": [option.name for option in dataclasses.fields(entry.plugin.options)],
                "install": entry.plugin.install,
            }
            for entry in registry.of_kind(kind)
        ]
        for kind in Kind
    }
    warnings = registry.warnings()
    if options.json:
        print_json({kind.plural: plugins for kind, plugins in found.items()}, warnings)
    else:
        for kind, plugins in found.items():
            print_table(
                [kind, "from", ""], ([str(p["name"]), str(p["provider"]), _described(p)] for p in plugins)
            )
            say()
    warn(warnings)
    return 0


def _described(plugin: dict[str, Any]) -> str:
    missing = "" if plugin["available"] else f" [not installed: {plugin['install'] or 'see its manual'}]"
    return f"{plugin['summary']}{missing}"
