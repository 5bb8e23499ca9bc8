"""The grid, the integrator and the tolerances of a run, and the same run at others."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from fieldfit.base.internal import internal
from fieldfit.discretization.grid import DEFAULT_POINTS
from fieldfit.fitting.method import Method, method_of
from fieldfit.fitting.objective import Objective
from fieldfit.model.problem import Problem
from fieldfit.registry.choice import choose
from fieldfit.registry.descriptor import Kind
from fieldfit.simulation.attempts import Safeguards

TIGHTENING = 10
_TIGHTEST = 1e-13
_USUAL = (1e-6, 1e-9)


@dataclass(frozen=True)
class Resolution:
    """What a method offers no option for is left out, and cannot be refined."""

    coordinates: tuple[str, ...]
    points: tuple[tuple[int, ...], ...]
    """By region and coordinate."""
    tolerances: tuple[float, float] | None
    """rtol and atol."""
    scaled: bool = False
    """Whether atol is a share of each unknown's size."""
    integrator: str | None = None
    """Another one than the problem's, for a second opinion."""
    max_steps: int | None = None
    """For that one."""

    @classmethod
    def of(cls, objective: Objective) -> "Resolution":
        return cls.of_method(objective.problem, objective.method, bool(unknowns(objective)))

    @classmethod
    def of_method(cls, problem: Problem, method: Method, integrates: bool) -> "Resolution":
        model = internal(problem).experiments[0].model
        coordinates: tuple[str, ...] = ()
        points: tuple[tuple[int, ...], ...] = ()
        if model.coordinates and hasattr(method.discretizer.options, "points"):
            coordinates = tuple(model.coordinates)
            given = method.discretizer.options.points or DEFAULT_POINTS[len(coordinates)]
            counts = tuple(given) if isinstance(given, list | tuple) else (given,) * len(coordinates)
            points = tuple(counts if region.points is None else (region.points,) for region in model.regions)
        options = method.integrator.options
        adjustable = hasattr(options, "rtol") and hasattr(options, "atol") and integrates
        tolerances = (options.rtol, options.atol) if adjustable else None
        return cls(coordinates, points, tolerances, bool(getattr(options, "scaled", False)))

    def __str__(self) -> str:
        grid = " + ".join("x".join(map(str, counts)) for counts in self.points)
        parts = [f"{grid} points"] if grid else []
        parts += [f"rtol {self.tolerances[0]:g}"] if self.tolerances else []
        return ", ".join(parts) + (f" with {self.integrator}" if self.integrator else "")

    @property
    def nodes(self) -> int:
        return sum(map(math.prod, self.points)) or 1

    def tighter(self) -> "Resolution":
        if not self.tolerances or self.tolerances[0] < TIGHTENING * _TIGHTEST:
            return self
        rtol, atol = (float(f"{tolerance / TIGHTENING:.12g}") for tolerance in self.tolerances)
        return replace(self, tolerances=(rtol, atol))

    def by(self, integrator: str) -> "Resolution":
        """Tighter, with another integrator, whatever options the problem's own has."""
        return replace(self, tolerances=self.tolerances or _USUAL, integrator=integrator).tighter()

    def finer(self, coordinates: Collection[str]) -> "Resolution":
        """One coordinate has its cells halved. Several get half as many points again, as in Nowak et al."""

        def more(count: int) -> int:
            return 2 * count - 1 if len(self.coordinates) == 1 else 3 * count // 2

        points = tuple(
            tuple(
                more(n) if name in coordinates else n for name, n in zip(self.coordinates, each, strict=True)
            )
            for each in self.points
        )
        return replace(self, points=points)

    def coarser(self) -> "Resolution":
        return replace(self, points=tuple(tuple(2 * n // 3 + 1 for n in each) for each in self.points))

    def apart_from(self, other: "Resolution") -> "Resolution":
        """With a few more points where needed, so that even grids share no inner node with the other's."""

        def apart(count: int, old: int) -> int:
            return next(
                n for n in range(count, 2 * count + old) if n == old == count or math.gcd(n - 1, old - 1) == 1
            )

        pairs = zip(self.points, other.points, strict=True)
        return replace(self, points=tuple(tuple(map(apart, *pair)) for pair in pairs))

    def ratio(self, other: "Resolution") -> float:
        """How many times finer the other's cells are, on average over the axes that differ."""
        pairs = [
            pair for a, b in zip(self.points, other.points, strict=True) for pair in zip(a, b, strict=True)
        ]
        ratios = [(new - 1) / (old - 1) for old, new in pairs if new != old]
        return float(math.prod(ratios) ** (1 / len(ratios))) if ratios else 1.0

    def applied(self, objective: Objective) -> Objective:
        """The objective at this resolution, with the same data and weights."""
        other = Objective(*self.settings(objective.problem))
        other.weights = objective.weights
        return other

    def settings(self, problem: Problem) -> tuple[Problem, Method]:
        """The problem and its method at this resolution."""
        method: dict[str, Any] = {}
        changes: dict[str, Any] = {"method": method}
        if self.tolerances and not self.integrator:
            method["integrator"] = dict(zip(("rtol", "atol"), self.tolerances, strict=True))
            method["integrator"] |= {"scaled": True} if self.scaled else {}
        regions = internal(problem).experiments[0].model.regions
        for region, counts in zip(regions, self.points, strict=False):
            if region.name:
                changes.setdefault("regions", {})[region.name] = {"points": counts[0]}
            else:
                method["discretizer"] = {"points": list(counts) if counts[1:] else counts[0]}
        changed = problem.changed(**changes)
        for new, old in zip(internal(changed).experiments, internal(problem).experiments, strict=True):
            if "measurements" in vars(old):  # a file may be large, and a pipe is empty by now
                vars(new)["measurements"] = old.measurements
        return changed, self._with_other_integrator(method_of(changed))

    def _with_other_integrator(self, method: Method) -> Method:
        """Its tolerances follow from the solution's size, and are no looser than a stated atol."""
        if not (self.integrator and self.tolerances):
            return method
        rtol, atol = self.tolerances
        spec = {"name": self.integrator, "rtol": rtol} | (
            {"atol": atol, "scaled": True} if self.scaled else {}
        )
        spec |= {"max_steps": self.max_steps} if self.max_steps else {}
        safeguards = Safeguards(ceiling=math.inf if self.scaled else atol, conservative=True)
        return replace(method, integrator=choose(Kind.INTEGRATOR, spec), reserve=None, safeguards=safeguards)


def unknowns(objective: Objective) -> int:
    """Of the largest experiment."""
    return max(part.simulation.unknowns for part in objective.parts)
