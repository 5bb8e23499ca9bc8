"""The waves that a model carries along one axis, found symbolically.

Diffusion and sources aside, the equations are M dU/dt + A dU/dx = 0. Fields that depend on each other
through M or A form a family, whose speeds are the eigenvalues of B = M^-1 A. A field that only feels
another, as a solute feels the water, is a family of its own. A field with an algebraic equation free of
derivatives is eliminated by the implicit function theorem.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fieldfit.core import Expr, Patch, Scheme, symbolic

Table = list[list[Expr]]
ZERO = symbolic.ZERO


@dataclass(eq=False)
class Family:
    """All expressions are the model's."""

    fields: list[str]
    storage: Table
    """M. For a single field only its sign: the flux is then monotone even where M is zero or infinite."""
    advection: Table
    """A."""
    fluxes: dict[Expr, tuple[Expr, Expr]]
    """By the argument of a derivative, its advective part and the rest."""
    carriers: dict[Expr, tuple[str, Expr]]
    """The flux that takes up the damping of a field's equation, with that field and the flux's factor."""
    upstream: list[Family] = field(default_factory=list)
    """The families that this one feels."""

    @cached_property
    def matrix(self) -> Table:
        """B."""
        return _solved(self.storage, self.advection) or self.advection

    @cached_property
    def speeds(self) -> tuple[Expr, Expr]:
        """Bounds on the eigenvalues, from their mean and variance (Samuelson's inequality).

        For one or two fields they are the eigenvalues.
        """
        b, n = self.matrix, len(self.fields)
        mean = symbolic.total(b[i][i] for i in range(n)) / n
        centred = [[b[i][j] - mean if i == j else b[i][j] for j in range(n)] for i in range(n)]
        variance = symbolic.total(centred[i][j] * centred[j][i] for i in range(n) for j in range(n)) / n
        radius = symbolic.call("abs", (n - 1) * variance) ** 0.5
        return mean - radius, mean + radius


def families(scheme: Scheme, patch: Patch, axis: int) -> list[Family]:
    """The families that are advected along an axis, each after those that it feels."""
    return _Analysis(scheme, patch, axis).families()


class _Analysis:
    def __init__(self, scheme: Scheme, patch: Patch, axis: int) -> None:
        self.scheme, self.axis = scheme, axis
        self.equations = {name: scheme.equation(name, patch) for name in scheme.model.fields}
        tied = [f for f, e in self.equations.items() if not symbolic.local_parts(e, "dt", "d", "div")]
        self.free = [f for f in self.equations if f not in tied]
        own, others = (
            [[symbolic.coefficient(self.equations[f], _field(g)) for g in columns] for f in tied]
            for columns in (tied, self.free)
        )
        self.follows = {
            f: {g: -entry for g, entry in zip(self.free, row, strict=True) if entry is not ZERO}
            for f, row in zip(tied, _solved(own, others) or (), strict=False)
        }
        """The derivatives of each eliminated field by the others."""

    def families(self) -> list[Family]:
        feels = np.array([[f == g or self._feels(f, g) for g in self.free] for f in self.free], dtype=bool)
        for k in range(len(self.free)):
            feels |= np.outer(feels[:, k], feels[k])
        found: list[Family] = []
        for i in sorted(range(len(self.free)), key=lambda i: int(feels[i].sum())):
            members = np.flatnonzero(feels[i] & feels[:, i])
            if i == members[0] and (family := self._family([self.free[j] for j in members])).fluxes:
                family.upstream = [other for other in found if feels[i, self.free.index(other.fields[0])]]
                found.append(family)
        return found

    def _feels(self, f: str, g: str) -> bool:
        if not all(symbolic.local_parts(self.equations[name], "dt") for name in (f, g)):
            return False
        return self._storage(f, g) is not ZERO or self._advection(f, g, [f, g]) is not ZERO

    def _family(self, fields: list[str]) -> Family:
        terms = {f: list(self._terms(f, fields)) for f in fields}
        every = [flux for each in terms.values() for flux, _ in each]
        carriers = {}
        for f, each in terms.items():
            for flux, factor in each:
                uniform = len(each) == 1 and not symbolic.local_parts(factor, "field", "coordinate")
                if (uniform or factor.op == "number") and every.count(flux) == 1:
                    carriers[flux] = (f, factor)
                    break
        advection = [[self._advection(f, g, fields) for g in fields] for f in fields]
        storage = [[self._storage(f, g) for g in fields] for f in fields]
        if len(fields) == 1:
            storage = [[self._orientation(fields[0], storage[0][0], advection[0][0])]]
        return Family(
            fields, storage, advection, {flux: self._split(flux, fields) for flux in every}, carriers
        )

    def _orientation(self, f: str, storage: Expr, advection: Expr) -> Expr:
        """The sign of M. Without storage, that which makes diffusion damp, or waves leave the condition."""
        model, equation = self.scheme.model, self.equations[f]
        name = model.coordinates[self.axis]
        if storage is not ZERO:
            rates = (
                rate
                for rate in symbolic.local_parts(equation, "dt")
                if self._slope(rate.args[0], f) is not ZERO
            )
            storage = symbolic.where(storage, storage, symbolic.coefficient(equation, next(rates)))
        elif self.scheme.order(equation, self.axis, f) == 2:
            curvature = symbolic.node("d", symbolic.gradient(f, name), value=name)
            storage = -symbolic.coefficient(symbolic.expanded(model, equation), curvature)
        else:
            storage = -advection if f"{name}_max" in model.fields[f].boundary else advection
        return 2 * symbolic.call("le", 0, storage) - 1

    def _slope(self, e: Expr, g: str) -> Expr:
        through = (symbolic.coefficient(e, _field(z)) * by[g] for z, by in self.follows.items() if g in by)
        return symbolic.coefficient(e, _field(g)) + symbolic.total(through)

    def _storage(self, f: str, g: str) -> Expr:
        equation = self.equations[f]
        return symbolic.total(
            symbolic.coefficient(equation, rate) * self._slope(rate.args[0], g)
            for rate in symbolic.local_parts(equation, "dt")
        )

    def _advection(self, f: str, g: str, fields: Collection[str]) -> Expr:
        terms = self._terms(f, fields)
        return symbolic.total(factor * self._slope(self._split(flux, fields)[0], g) for flux, factor in terms)

    def _terms(self, f: str, fields: Collection[str]) -> Iterator[tuple[Expr, Expr]]:
        """The derivatives in an equation that advect these fields: each one's argument and factor."""
        equation = self.equations[f]
        for term in symbolic.local_parts(equation, "d", "div"):
            factor = symbolic.coefficient(equation, term)
            if factor is ZERO or self._diffuses(factor, fields):
                continue
            for flux, axis, _ in symbolic.components(self.scheme.model, term):
                if axis == self.axis and self._holds(self._split(flux, fields)[0], fields):
                    yield flux, factor

    def _holds(self, e: Expr, fields: Collection[str]) -> bool:
        return any(self._slope(e, g) is not ZERO for g in fields)

    def _diffuses(self, e: Expr, fields: Collection[str]) -> bool:
        moved = {*fields, *(z for z, by in self.follows.items() if not by.keys().isdisjoint(fields))}
        derivatives = symbolic.local_parts(e, "d", "div", "dt")
        return any(
            leaf.value in moved for part in derivatives for leaf in symbolic.local_parts(part, "field")
        )

    def _split(self, e: Expr, fields: Collection[str]) -> tuple[Expr, Expr]:
        """`e` as a part without derivatives of the fields, plus the rest."""
        if not self._diffuses(e, fields):
            return e, ZERO
        if e.op in ("add", "sub", "neg"):
            plain, rest = zip(*(self._split(arg, fields) for arg in e.args), strict=True)
            return symbolic.call(e.op, *plain), symbolic.call(e.op, *rest)
        for i in {"mul": (0, 1), "truediv": (0,)}.get(e.op, ()):
            other = e.args[1 - i]
            if not self._diffuses(other, fields):
                parts = self._split(e.args[i], fields)
                # K*(dx(h) - 1) stays whole, so that it still vanishes at rest.
                if self._holds(parts[0], fields):
                    return symbolic.call(e.op, parts[0], other), symbolic.call(e.op, parts[1], other)
        return ZERO, e


def _field(name: str) -> Expr:
    return symbolic.node("field", value=name)


def _solved(matrix: Sequence[Sequence[Expr]], right: Sequence[Sequence[Expr]]) -> Table | None:
    """matrix^-1 right by elimination, or None if the pattern of the matrix is singular."""
    n, rows = len(matrix), [[*a, *b] for a, b in zip(matrix, right, strict=True)]
    for k in range(n):
        best = next((i for i in range(k, n) if rows[i][k] is not ZERO), None)
        if best is None:
            return None
        rows[k], rows[best] = rows[best], rows[k]
        inverse = symbolic.where(rows[k][k], 1 / rows[k][k], 0)
        pivot = [inverse * entry for entry in rows[k]]
        rows = [
            pivot if i == k else [a - row[k] * b for a, b in zip(row, pivot, strict=True)]
            for i, row in enumerate(rows)
        ]
    return [row[n:] for row in rows]
