"""Algebraic equations that are hidden in a singular mass matrix without a zero row.

A capacitor between two nodes puts dt(a - b) into the equations of both, and their sum holds no rate. Such
sums are found by Gaussian elimination on the coefficients of the rates, and take the place of the equation
that was eliminated. Whether a coefficient has vanished is told from its values at two arbitrary points.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.model.model import NONLOCAL, Equation, Model, Unknown, local_parts
from fieldfit.symbolic.calculus import partial, substitute
from fieldfit.symbolic.evaluate import evaluate
from fieldfit.symbolic.expression import TIME, ZERO, Expr, outermost

_Row = dict[Expr, Expr]
"""The coefficient of each unknown's rate."""


def with_constraints_exposed(model: Model) -> tuple[Model, set[str]]:
    """The model with the same solutions, and the keys of the equations that have become algebraic."""
    sides = dict.fromkeys(field.on for field in model.fields.values())
    groups = [[*model.states.values()], *([f for f in model.fields.values() if f.on == on] for on in sides)]
    found = {name: e for group in groups for name, e in _constraints(model, group).items()}
    if not found:
        return model, set()

    def exposed(unknowns: Mapping[str, Unknown]) -> dict[str, Unknown]:
        return {name: replace(u, equation=found.get(name, u.equation)) for name, u in unknowns.items()}

    changed = replace(model, fields=exposed(model.fields), states=exposed(model.states))
    return changed, {equation.key for equation in found.values()}


def _constraints(model: Model, unknowns: Sequence[Unknown]) -> dict[str, Equation]:
    rows = {u.name: split for u in unknowns if (split := _split(u.equation.residual))}
    rates = {column.value for row, _ in rows.values() for column in row}
    # An equation such as w = dt(u) needs no elimination: the structure of the system shows what it is.
    kept = sorted(
        (u for u in unknowns if u.name in rows and u.name in rates), key=lambda u: len(rows[u.name][0])
    )
    found: dict[str, Equation] = {}
    pivots: list[tuple[Expr, _Row, Expr]] = []
    for unknown in kept if any(len(row) > 1 for row, _ in rows.values()) else ():
        row, rest = rows[unknown.name]
        for column, other, other_rest in pivots:
            if column in row:
                ratio = row[column] / other[column]
                row, rest = _difference(model, row, ratio, other), rest - ratio * other_rest
        if row:
            pivots.append((next((c for c in row if c.value == unknown.name), next(iter(row))), row, rest))
        elif len(rows[unknown.name][0]) > 1:
            found[unknown.name] = Equation(rest, ZERO, unknown.equation.key)
    return found


def _split(residual: Expr) -> tuple[_Row, Expr] | None:
    """The coefficients of the rates, and the rest. None if a rate is under another operator."""
    terms = outermost(residual, "dt")
    row: _Row = {}
    local = local_parts(residual, "dt", "d", "div")
    if any(term not in local or term.args[0].has("dt", "d", "div", *NONLOCAL) for term in terms):
        return None
    for term in terms:
        for unknown in outermost(term.args[0], "field", "state"):
            row[unknown] = row.get(unknown, ZERO) + partial(residual, term) * partial(term.args[0], unknown)
    if any(e.has("d", "div", "by_region", *NONLOCAL) for e in row.values()):
        return None
    return row, substitute(residual, {term: partial(term.args[0], TIME) for term in terms})


def _difference(model: Model, row: _Row, ratio: Expr, other: _Row) -> _Row:
    pairs = {column: (row.get(column, ZERO), ratio * other.get(column, ZERO)) for column in row | other}
    return {column: a - b for column, (a, b) in pairs.items() if not _cancel(model, a, b)}


def _cancel(model: Model, a: Expr, b: Expr) -> bool:
    if ZERO in (a, b):
        return a is b
    first, second = _samples(model, a), _samples(model, b)
    return bool(first.all() and np.allclose(first, second, rtol=1e-12, atol=0))


def _samples(model: Model, e: Expr) -> Array:
    """Near the start values, but not at them, where two parameters may be equal by chance."""
    random = np.random.default_rng(0)
    values: dict[str, Array | float] = dict(model.inputs)
    for name in model.free:
        values[name] = (values[name] or 1.0) * random.uniform(0.9, 1.1, 2)
    for name, (low, high) in model.regions[0].ends.items() if model.regions else ():
        values[name] = random.uniform(model.at_start(low), model.at_start(high), 2)
    for name, unknown in (*model.fields.items(), *model.states.items()):
        start = 0.0 if unknown.initial.has("by_region") else evaluate(unknown.initial, values, model.t_start)
        values[name] = start * random.uniform(0.99, 1.01, 2) + random.uniform(1e-3, 2e-3, 2) * (start == 0)
    return np.asarray(evaluate(e, values, model.t_start), float)
