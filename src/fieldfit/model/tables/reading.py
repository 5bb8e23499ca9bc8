"""`[tables.NAME]`: a function of one argument, given by points."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.findings import Code, CodedWarning
from fieldfit.base.section import Section
from fieldfit.data import TABLE_KEYS, read_columns
from fieldfit.model.documents import TABLE_SHAPE
from fieldfit.model.scope import Scope
from fieldfit.model.tables.layout import LONG, Layout
from fieldfit.symbolic.expression import Expr, call
from fieldfit.symbolic.piecewise import Piecewise


@dataclass(frozen=True, eq=False)
class Table(Piecewise):
    """A table of numbers, which knows its keys, so that a run can tell where it was read without cover."""

    section: Section
    layout: Layout


def read_table(section: Section, scope: Scope, warnings: list[CodedWarning]) -> Callable[[Expr], Expr]:
    section.allow({"x", "y", "smoothness", *TABLE_SHAPE, *(TABLE_KEYS if "file" in section else ["file"])})
    kind = section.choice("kind", ["linear", "pchip", "step", "step-end"])
    outside = section.choice("outside", ["hold", "zero", "repeat"])
    x, y, fitted = _points(section, scope, warnings)
    if fitted and kind == "pchip":
        raise section.error("kind", 'a table whose y holds expressions must be "linear" or a step table.')
    layout = Layout(x, y, kind, "file" in section, section.positive("spacing", None))
    if outside != "hold" and not layout.spacing:
        raise section.error("outside", "a single point has no range. Add another, or remove this key.")
    if "period" in section and outside != "repeat":
        raise section.error("period", 'this goes with outside = "repeat". Add that, or remove this.')
    if len(x) > 1 and layout.spacing > 1.5 * np.diff(x).max():
        raise section.error("spacing", "all points are closer than this. Give it in the units of x.")
    period = _period(section, layout, warnings) if outside == "repeat" else 0.0
    # The end value of a table that ends in a gap is that of the gap.
    zeroed = section.choice("gaps", ["hold", "zero"]) == "zero"
    ends = layout.beyond()[(outside == "zero") | (zeroed & np.isnan(y[[0, -1]]))]
    blanks = np.vstack([layout.gaps(), ends]) if zeroed else ends
    used = np.flatnonzero(~np.isnan(y))
    knots, origin = x[used], x[-1] if kind == "step-end" else x[0 if layout.is_step else used[0]]
    if period and not layout.is_step and knots[0] + period * (1 - 1e-9) > knots[-1]:
        used, knots = np.append(used, used[0]), np.append(knots, knots[0] + period)
    if period and zeroed:
        blanks = layout.closed(period).gaps()
        # The end of a cycle that lies before the first value.
        if layout.is_step and np.isnan(y[first := -1 if kind == "step-end" else 0]):
            blanks = np.vstack([blanks, layout.beyond()[first]])

    def wrapped(at: Expr) -> Expr:
        signed = -period if kind == "step-end" else period  # so that a cycle includes its end instead
        return at - signed * call("floor", (at - float(origin)) / signed) if period else at

    def shape(near: slice, values: Array) -> Piecewise:
        return Piecewise.through(knots[near], values[near], kind).without(blanks, kind)

    if not fitted:
        whole = shape(slice(None), y[used])
        table = Table(whole.knots, whole.coefficients, whole.corners, section, layout)
        return lambda at: table.of(wrapped(at))
    # Such a table is linear in its values: each multiplies the table that is 1 at its own x alone.
    ranks = np.arange(len(used))
    terms = [(fitted[used[i]], shape(slice(max(i - 1, 0), i + 2), 1.0 * (ranks == i))) for i in ranks]
    return lambda at: _sum([value * each.of(wrapped(at)) for value, each in terms])


def _points(section: Section, scope: Scope, warnings: list[CodedWarning]) -> tuple[Array, Array, list[Expr]]:
    """In the order of x. A missing y is NaN. If any is an expression, all are in the list, and y is 0."""
    for key in ("x", "y"):
        section.require(key, '"column name"' if "file" in section else "[0, 1]")
    fitted: list[Expr] = []
    if "file" in section:
        x, y = read_columns(section, ["x", "y"], warnings, gaps=True)
    else:
        x, items = np.array(section.numbers("x")), section.items("y")
        missing = [isinstance(item, float) and math.isnan(item) for item in items]
        items = [0 if gap else item for item, gap in zip(items, missing, strict=True)]
        if any(isinstance(item, str) for item in items):
            fitted, items = [scope.fixed_expression(section, "y", item) for item in items], [0] * len(items)
        y = np.where(missing, np.nan, Section({"y": items}, section.path, section.file).numbers("y"))
    if len(x) != len(y) or np.isnan(y).all():
        count = np.count_nonzero(~np.isnan(y))
        raise section.error("y", f"x has {len(x)} values and y has {count}. Give one y for each x.")
    known = np.sort(x[~np.isnan(y)])
    if (repeated := known[1:][np.diff(known) == 0]).size:
        raise section.error("x", f'{repeated[0]:g} occurs twice. Remove one; for a jump use kind = "step".')
    order = np.lexsort([np.isnan(y), x])
    order = order[np.diff(x[order], prepend=-np.inf) > 0]  # an empty cell beside a value is no gap
    return x[order], y[order], [fitted[i] for i in order] if fitted else []


def _period(section: Section, layout: Layout, warnings: list[CodedWarning]) -> float:
    """The last point either closes the cycle or begins its last interval. What is unclear is said."""
    span, y = float(np.ptp(layout.x)), layout.y[:: -1 if layout.kind == "step-end" else 1]
    if period := section.positive("period", None):
        if period < span * (1 - 1e-9):
            raise section.error("period", f"x spans {span:g}, which is more. Lengthen it, or drop points.")
        return period
    even, long, longer = layout.is_even or layout.is_logged, len(y) > LONG, span + layout.spacing
    if not layout.is_step:
        period, unclear = span, even and long and not abs(y[-1] - y[0]) <= 1e-9 * np.nanmax(np.abs(y))
    elif len(y) > 2 and y[-1] in (y[0], y[-2]) and y.any():
        period, unclear = longer if even and long else span, even
    elif even:
        period, unclear = longer, False
    else:
        message = "the points do not show where a cycle ends. Give its length, as in"
        raise section.error("period", f"{message} period = {longer:g}.")
    if unclear:
        message = (
            f"{section.path}: the table is repeated every {period:g}, but its points would also suit "
            f"{span + longer - period:g}. Say which is meant, as in period = {period:g}."
        )
        warnings.append(CodedWarning(Code.TABLE_RANGE, message, [section.path.rpartition(".")[2]]))
    return period


def _sum(terms: list[Expr]) -> Expr:
    """By halves, so that differentiating by one term passes only a few additions."""
    half = len(terms) // 2
    return _sum(terms[:half]) + _sum(terms[half:]) if half else terms[0]
