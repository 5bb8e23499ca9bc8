"""From a study to its runs, in an order of which every beginning is a balanced sample."""

import csv
import dataclasses
import json
import pickle
import random
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import Any

from fieldfit.base.digest import digest
from fieldfit.base.errors import InputError
from fieldfit.base.internal import internal
from fieldfit.base.parameters import Parameter
from fieldfit.bench.provenance import edition, versions
from fieldfit.bench.rows import FORMAT, REFERENCE, Row
from fieldfit.bench.study import DEFAULT, Candidate, Study
from fieldfit.fitting.method import method_of
from fieldfit.model.documents import BUILT_IN, SHARED_OPTIONS, built_in_problems
from fieldfit.model.portable import fingerprint, portable
from fieldfit.model.problem import Problem, load, problem_of
from fieldfit.output.json_values import strict_json
from fieldfit.registry.choice import Choice, choose, conflict
from fieldfit.registry.descriptor import Capability, Kind
from fieldfit.registry.discovery import installed

SPREAD = 3.0
"""A seeded start is within this factor of the problem's own."""
_DERIVED = ("atol", "scaled", "max_steps", "patient")


@dataclass(frozen=True)
class Run:
    """All that a worker needs."""

    description: Row
    problem: bytes
    """The portable problem, pickled once for all its runs."""
    specs: list[dict[str, Any]]
    """One for each kind, with all options."""
    start: dict[str, float]
    time_limit: float
    obstacle: str | None
    """Why the run cannot take place."""

    @property
    def is_reference(self) -> bool:
        return bool(self.description["start"] == REFERENCE)


@dataclass(frozen=True)
class _Pick:
    """A candidate as it is on one problem."""

    name: str
    options: dict[str, Any]
    choice: Choice | None
    spec: dict[str, Any]
    is_default: bool
    obstacle: str | None = None

    @cached_property
    def saved(self) -> Any:
        """The spec as it comes back from the store."""
        return json.loads(json.dumps(strict_json(self.spec), default=repr))


def plan(study: Study, problems: list[Problem]) -> list[Run]:
    """`problems` are those of the study, with whatever the caller has changed in them."""
    names = Counter(problem.name for problem in problems)
    ranked = []
    for number, problem in enumerate(problems):
        shared_name = names[problem.name] > 1 and not _built_in_name(problem)
        runs = _Planner(study, problem, str(problem.file) if shared_name else problem.name).runs()
        ranked += [((*rank, number), run) for rank, run in runs]
    ranked.sort(key=lambda item: item[0])
    unique: dict[str, Run] = {}
    for _, run in ranked:
        unique.setdefault(run.description["key"], run)
    return list(unique.values())


class _Planner:
    def __init__(self, study: Study, problem: Problem, name: str) -> None:
        self.study, self.name, self.problem = study, name, portable(problem)
        self.own = method_of(problem)
        self.pickled, self.fingerprint = pickle.dumps(self.problem), fingerprint(self.problem)
        self.best_known = _best_known(problem, self.fingerprint)
        self.free = [parameter for parameter in problem.parameters.values() if not parameter.fixed]
        constrained = any(experiment.model.constraints for experiment in internal(problem).experiments)
        self.needs = {Capability.CONSTRAINTS: "a fit with constraints"} if constrained else {}
        has_data = any(experiment.has_data for experiment in internal(problem).experiments)
        self.obstacle = None if has_data else "the problem has no measurements to fit."

    def runs(self) -> Iterator[tuple[tuple[int, ...], Run]]:
        """Each run with its rank. Rounds follow a Latin square, so each has every plugin about as often."""
        grids = self._picks(Kind.DISCRETIZER, self.own.discretizer)
        solvers = self._picks(Kind.SOLVER, self.own.solver)
        pairs = [
            (integrator, provider)
            for integrator in self._picks(Kind.INTEGRATOR, self.own.integrator)
            for provider in self._picks(Kind.SENSITIVITY, self._default_provider(integrator))
        ]
        starts = [self._start(number) for number in range(self.study.starts)]
        yield from self._references(grids)
        for (g, grid), (p, pair), (s, solver) in product(
            enumerate(grids), enumerate(pairs), enumerate(solvers)
        ):
            picks = dict(zip(Kind, (grid, *pair, solver), strict=True))
            departures = sum(not pick.is_default for pick in picks.values())
            if self.study.one_at_a_time and departures > 1:
                continue
            rank = ((s - p) % len(solvers), (g - p) % len(grids), p, g)
            for number, start in enumerate(starts):
                run = self._run(picks, number, start)
                yield (bool(run.description["grid"]), number, min(departures, 2), *rank), run

    def _references(self, grids: list[_Pick]) -> Iterator[tuple[tuple[int, ...], Run]]:
        """A fit by the problem's own methods on each grid for which no best residual is known."""
        own = {kind: _pick(kind, Candidate(DEFAULT), {}, getattr(self.own, kind)) for kind in Kind}
        for grid in grids:
            run = self._run(own | {Kind.DISCRETIZER: grid}, REFERENCE, {})
            if run.description["best_known"] is None and not run.obstacle:
                yield (bool(run.description["grid"]), REFERENCE), run

    def _picks(self, kind: Kind, default: Choice) -> list[_Pick]:
        candidates = self.study.candidates[kind]
        if self.study.one_at_a_time:
            candidates = [Candidate(DEFAULT), *candidates]
        picks = (
            _pick(kind, each, sweep, default) for each in candidates for sweep in self.study.sweeps[kind]
        )
        return list({repr((pick.name, pick.options)): pick for pick in picks}.values())

    def _default_provider(self, integrator: _Pick) -> Choice:
        if integrator.name != self.own.integrator.name and integrator.choice:
            document = internal(self.problem).document
            method = {**document.get("method", {}), "integrator": integrator.spec}
            try:
                return method_of(problem_of({**document, "method": method}, None)).sensitivity
            except InputError:
                pass  # none suits, which the run's obstacle will say
        return self.own.sensitivity

    def _start(self, number: int) -> dict[str, float]:
        seeded = self.free if number else []
        return {p.name: _drawn(p, random.Random(f"{self.study.seed} {number} {p.name}")) for p in seeded}

    def _run(self, picks: Mapping[Kind, _Pick], number: int, start: dict[str, float]) -> Run:
        grid = picks[Kind.DISCRETIZER]
        is_own_grid = grid.spec == self.own.discretizer.to_dict() and not (
            "points" in grid.options and "regions" in internal(self.problem).document
        )
        description: Row = {
            "problem": self.name,
            **{str(kind): pick.name for kind, pick in picks.items()},
            "options": {str(kind): pick.options for kind, pick in picks.items() if pick.options},
            "start": number,
            "fingerprint": self.fingerprint,
            "grid": "" if is_own_grid else digest(grid.spec, grid.options.get("points")),
            "method": {str(kind): pick.saved for kind, pick in picks.items()},
            "plugins": {str(kind): edition(kind, pick.name) for kind, pick in picks.items()},
        }
        description |= {
            "key": digest(FORMAT, description, start, versions()),
            "defaults": [str(kind) for kind, pick in picks.items() if pick.is_default],
            "best_known": self.best_known if is_own_grid else None,
        }
        obstacle = self.obstacle or next((pick.obstacle for pick in picks.values() if pick.obstacle), None)
        obstacle = obstacle or conflict(
            [pick.choice.entry for pick in picks.values() if pick.choice], self.needs
        )
        specs = [pick.spec for pick in picks.values()]
        return Run(description, self.pickled, specs, start, self.study.time_limit, obstacle)


def _pick(kind: Kind, candidate: Candidate, sweep: Mapping[str, Any], default: Choice) -> _Pick:
    name = default.name if candidate.name == DEFAULT else candidate.name
    options = {**sweep, **candidate.options}
    is_default = name == default.name and not candidate.options
    try:
        known = {option.name for option in dataclasses.fields(installed().find(kind, name).plugin.options)}
    except InputError as error:
        return _Pick(name, options, None, {"name": name}, is_default, error.message)
    if lacking := [key for key in sweep if key not in known]:
        obstacle = f"the {kind} '{name}' has no option {lacking[0]}."
        return _Pick(name, options, None, {"name": name}, is_default, obstacle)
    # What follows from other options is left to follow from them again.
    kept = {
        key: value for key, value in default.to_dict().items() if key in default.given or key not in _DERIVED
    }
    if name != default.name:
        kept = {key: kept[key] for key in SHARED_OPTIONS if key in kept and key in known}
    if "rtol" in options and {"rtol", "atol"} <= kept.keys():
        kept["atol"] = float(f"{kept['atol'] * options['rtol'] / kept['rtol']:.12g}")
    try:
        choice = choose(kind, {**kept, "name": name, **options})
    except InputError as error:
        if options:
            raise InputError(
                error.message, error.key.replace(f"method.{kind}", f"{kind.plural}.{name}")
            ) from None
        return _Pick(name, options, None, {"name": name}, is_default, error.message)
    return _Pick(name, options, choice, choice.to_dict(), is_default)


def _drawn(parameter: Parameter, generator: random.Random) -> float:
    """Uniform in the logarithm. A start of zero has no size, and moves by up to 1."""
    start, lower, upper = parameter.start, parameter.lower, parameter.upper
    if start == 0:
        return generator.uniform(max(lower, -1.0), min(upper, 1.0))
    least, most = sorted((lower / start, upper / start))
    least, most = max(least, 1 / SPREAD), min(most, SPREAD)
    return float(min(max(start * least * (most / least) ** generator.random(), lower), upper))


@cache
def _built_in_names() -> dict[Any, str]:
    return {file.resolve(): name for name, file in built_in_problems().items()}


def _built_in_name(problem: Problem) -> str | None:
    return _built_in_names().get(problem.file.resolve()) if problem.file else None


def _best_known(problem: Problem, mark: str) -> float | None:
    """The least residual on record, which holds only for a built-in problem that nobody has changed."""
    name, file = _built_in_name(problem), BUILT_IN / "best_known.csv"
    if name is None or not file.exists() or fingerprint(load(BUILT_IN / f"{name}.toml")) != mark:
        return None
    records = csv.DictReader(file.read_text(encoding="utf-8").splitlines())
    return next((float(record["residual"]) for record in records if record["problem"] == name), None)
