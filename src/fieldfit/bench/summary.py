"""Comparing the plugins of one kind, with all else equal."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fieldfit.bench.rows import COUNTS, OUTCOMES, Row, label
from fieldfit.registry.descriptor import Kind

Contest = dict[str, Row]
"""Runs that differ in one plugin alone, by its label."""


@dataclass(frozen=True)
class Tally:
    plugin: str
    outcomes: dict[str, int]
    counts: dict[str, int]
    seconds: float
    """Processor time, with a timeout counted at its limit. `counts` lack the runs that did not end."""


def contests(rows: Sequence[Row], kind: Kind) -> list[Contest]:
    """The contests that each plugin entered, of the plugins which ran on that problem at all.

    Leaving out the others keeps a plugin from gaining by easier company.
    """
    groups: dict[tuple[Any, ...], Contest] = defaultdict(dict)
    entrants: dict[str, set[str]] = defaultdict(set)
    for row in rows:
        if row["outcome"] != "skipped":
            name = label(row, kind)
            groups[row["problem"], row["start"], *_company(row, kind)][name] = row
            entrants[row["problem"]].add(name)
    most: Counter[str] = Counter()
    for (problem, *_), group in groups.items():
        most[problem] = max(most[problem], len(group))
    # Where no contest is complete, all runs of the problem are better than none.
    return [
        group
        for (problem, *_), group in groups.items()
        if len(group) == len(entrants[problem]) or most[problem] < len(entrants[problem])
    ]


def _company(row: Row, kind: Kind) -> list[str]:
    """Integrators also meet each with its own default provider, since they need not share one."""
    by_default = kind is Kind.INTEGRATOR and Kind.SENSITIVITY in row["defaults"]
    return [
        "" if by_default and other is Kind.SENSITIVITY else label(row, other)
        for other in Kind
        if other is not kind
    ]


def by_plugin(among: Sequence[Contest]) -> dict[str, list[Row]]:
    found = defaultdict(list)
    for contest in among:
        for name, row in contest.items():
            found[name].append(row)
    return dict(found)


def tallies(among: Sequence[Contest]) -> list[Tally]:
    """The plugin that solved most comes first, and of equals the fastest."""
    found = [
        Tally(
            name,
            outcome_counts(rows),
            {key: sum(row["counts"][key] or 0 for row in rows) for key in COUNTS},
            sum(
                (row["time_limit"] if row["outcome"] == "timeout" else row["seconds"]["processor"]) or 0
                for row in rows
            ),
        )
        for name, rows in by_plugin(among).items()
    ]
    return sorted(found, key=lambda tally: (-tally.outcomes["solved"], tally.seconds))


def outcome_counts(rows: Sequence[Row]) -> dict[str, int]:
    return dict.fromkeys(OUTCOMES, 0) | Counter(row["outcome"] for row in rows)
