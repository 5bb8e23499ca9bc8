"""`[design.samples]`: the measurements that could be made, and how many of them will be."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from fieldfit.base.arrays import Array, Indices
from fieldfit.base.section import Section
from fieldfit.fitting.variables import at_rows
from fieldfit.model.model import Model, Observable
from fieldfit.model.rows import columns_of, depends_on_time
from fieldfit.simulation.readout import Request

_MOST_SAMPLES = 100_000
_MOST_CANDIDATES = 1000


@dataclass(frozen=True)
class Schedule:
    """The feasible samples of one observable: at each time, one for each of its places."""

    name: str
    observable: Observable
    times: Array
    first: int
    """The number of its first sample among those of all observables."""
    total_sigma: float | None
    columns: dict[str, Array]
    """The coordinates and the variables of each place."""
    request: Request

    @property
    def places(self) -> int:
        return len(self.request.times) // len(self.times)

    @property
    def indices(self) -> Indices:
        """Its samples by (time, place)."""
        return self.first + np.arange(len(self.times) * self.places).reshape(-1, self.places)


@dataclass(frozen=True)
class Budget:
    """Exactly `count` of these samples are taken."""

    samples: Indices
    count: int


def read_samples(design: Section, model: Model) -> tuple[list[Schedule], list[Budget]]:
    samples = design.section("samples")
    if not samples:
        example = f"samples.{next(iter(model.observables))} = {{ times = [1, 2, 3] }}"
        raise design.error("samples", f"say what can be measured and when, as in {example}.")
    samples.allow(model.observables)
    schedules: list[Schedule] = []
    for name in samples:
        schedules.append(
            _schedule(samples.section(name), name, model, sum(s.indices.size for s in schedules))
        )
    budgets = [
        _budget(samples.section(s.name), [s]) for s in schedules if "choose" in samples.section(s.name)
    ]
    if "choose" in design:
        budgets.append(_budget(design, [s for s in schedules if "choose" not in samples.section(s.name)]))
    budgets = [budget for budget in budgets if budget.count < len(budget.samples)]
    if (count := sum(len(budget.samples) for budget in budgets)) > _MOST_CANDIDATES:
        message = f"there are {count} samples to choose from, and the limit is {_MOST_CANDIDATES}."
        raise samples.error("", f"{message} Space them more widely.")
    return schedules, budgets


def _budget(section: Section, schedules: list[Schedule]) -> Budget:
    samples = np.array([i for s in schedules for i in s.indices.ravel()], dtype=np.int64)
    count = section.integer("choose", 0)
    if not 1 <= count <= len(samples):
        raise section.error("choose", f"{count} of {len(samples)} samples cannot be chosen. Change either.")
    return Budget(samples, count)


def _schedule(entry: Section, name: str, model: Model, first: int) -> Schedule:
    observable = model.observables[name]
    coordinates = columns_of(model, observable)
    entry.allow(["times", "choose", *coordinates, *(["total_sigma"] if observable.average else [])])
    timed = "times" in entry or depends_on_time(model, observable)
    times = np.sort(_points(entry, "times")) if timed else np.array([model.t_start])
    axes = [_points(entry, x) for x in coordinates]
    if len(times) * np.prod([float(len(axis)) for axis in axes]) > _MOST_SAMPLES:
        raise entry.error("", f"these are more than {_MOST_SAMPLES:,} samples. Space them more widely.")
    if (model.fields or model.states) and times[0] < model.t_start:
        raise entry.error("times", f"{times[0]:g} lies before the start, {model.t_start:g}. Drop that time.")
    if observable.average and np.isinf(times[-1]):
        raise entry.error("times", "an average needs a finite interval. Sample the value itself at inf.")
    if observable.average and not (np.diff(times, prepend=model.t_start) > 0).all():
        raise entry.error("times", "an average needs an interval. Drop the start, and times that repeat.")
    places = np.unique(list(product(*axes)), axis=0) if axes else np.zeros((1, 0))
    columns = dict(zip(coordinates, places.T, strict=True))
    rows = {axis: np.tile(column, len(times)) for axis, column in columns.items()}
    observable, request = at_rows(model, observable, np.repeat(times, len(places)), rows)
    return Schedule(name, observable, times, first, entry.positive("total_sigma", None), columns, request)


def _points(entry: Section, key: str) -> Array:
    """A list, or a range with both its ends."""
    if not isinstance(entry.require(key, "[1, 2, 3]"), Mapping):
        if not entry.items(key):
            raise entry.error(key, "the list is empty. Give at least one value.")
        return np.array(entry.times(key) if key == "times" else entry.numbers(key))
    span = entry.section(key)
    span.allow(["from", "to", "step"])
    for part, example in (("from", "1"), ("to", "10"), ("step", "0.5")):
        span.require(part, example)
    low, step = span.number("from", 0.0), span.positive("step", 1.0)
    steps = (span.number("to", 0.0) - low) / step
    if not 0 <= steps < _MOST_SAMPLES:
        raise span.error("", f"a range must rise, in fewer than {_MOST_SAMPLES:,} steps. Correct it.")
    points = low + step * np.arange(int(steps + 1e-9) + 1)
    return np.array([float(f"{x:.14g}") if abs(x) > 1e-12 * step else 0.0 for x in points])
