"""The explicit right-hand side y' = f(t, y) of F(t, y, y') = 0, and that of its sensitivities.

Rows of M that are zero are constraints. L has J's rows for them, J's columns for rate-like unknowns, and
M's entries otherwise. Newton's method with L moves y onto the constraints, and then

    L y' = -F(t, y, 0) on the other rows,    L y' = -dF/dt on the constraints.

L is factorized only when an entry has changed, and merely inverted while it is diagonal.
"""

import numpy as np

from fieldfit.kernels.jit import doubles, inner, integers, invoke, routine, word
from fieldfit.kernels.layout import entry_at, system_at
from fieldfit.kernels.records import Address, Record, record, record_at, row_at, table_at

_MAX_ITERATIONS = 60
_PLAIN_ITERATIONS = 4


@record
class ViewRecord(Record):
    """`simulation.explicit` lays it out."""

    # What is known beforehand.
    changing: int
    """Whether L, or dF/dt on the constraints, must be found anew for every call."""
    mass_varies: int
    """Whether M depends on t or y."""
    mass_moves: int
    """Whether M depends on those or on a free parameter, so that J or P depends on y'."""
    curved: int
    """Whether the constraints' second derivatives are needed."""
    rate_like: int
    atol: float

    # What holds for the present L.
    current: int
    factored: int
    diagonal: int
    constraints: int

    # What L is made from and kept in.
    entries: Address
    """A table of `LeadingEntry`, whose present `values` follow."""
    values: Address
    solver: Address
    """The handle of a system whose matrix is L."""
    storage: Address
    length: int
    rate_rows: Address
    is_constraint: Address
    inverse: Address

    # Work arrays, and the point of the last call.
    zeros: Address
    residual: Address
    work: Address
    last_step: Address
    step_limit: Address
    wide_work: Address
    state: Address
    rate: Address


@record
class LeadingEntry(Record):
    """An entry of M or J that may belong to L."""

    row: int
    column: int
    slot: int
    place: int
    always: int
    """Whether it does even outside the constraints."""


_view_at, _leading_at = record_at(ViewRecord), row_at(LeadingEntry)


@inner
def _refresh(handle: Address, view: ViewRecord) -> bool:
    """Find the constraints and L from the last linearization."""
    system = system_at(handle)
    n, w, mass = system.size, doubles(system.derivative_work), table_at(system.mass)
    is_constraint, inverse, rate_rows = (
        integers(view.is_constraint),
        doubles(view.inverse),
        integers(view.rate_rows),
    )
    for i in range(n):
        is_constraint[i], inverse[i] = 1 - rate_rows[i], 0.0
    entries = mass.rows
    for e in range(mass.count):
        if w[entry_at(entries, e).slot] != 0.0:
            is_constraint[entry_at(entries, e).row] = 0
    table, values, diagonal, same = table_at(view.entries), doubles(view.values), True, True
    entries = table.rows
    for e in range(table.count):
        entry = _leading_at(entries, e)
        value = w[entry.slot] if entry.always | is_constraint[entry.row] else 0.0
        same &= value == values[e]
        values[e] = value
        if entry.row == entry.column:
            inverse[entry.row] += value
        else:
            diagonal &= value == 0.0
    count, regular = 0, True
    for i in range(n):
        count += is_constraint[i]
        inverse[i] = 1 / inverse[i]
        regular &= 0.0 < abs(inverse[i]) < np.inf
    view.constraints, view.diagonal = count, diagonal
    system.constrained |= count > 0
    view.factored &= same
    if not diagonal and not view.factored:
        storage = doubles(view.storage)
        for i in range(view.length):
            storage[i] = 0.0
        for e in range(table.count):
            storage[_leading_at(entries, e).place] += values[e]
        view.factored = invoke(system_at(view.solver).factor, view.solver, 0.0, 1, 0, 0)
    view.current = regular if diagonal else view.factored != 0
    return bool(view.current != 0)


@inner
def _solve(view: ViewRecord, n: int, address: int, columns: int) -> None:
    """Overwrite b with -L^-1 b."""
    b, inverse = doubles(address), doubles(view.inverse)
    if not view.diagonal:
        invoke(system_at(view.solver).solve, view.solver, 0.0, 0, address, columns)
        for i in range(n * columns):
            b[i] = -b[i]
    elif columns == 1:
        for i in range(n):
            b[i] *= -inverse[i]
    else:
        for i in range(n):
            scale = -inverse[i]
            for j in range(columns):
                b[i * columns + j] *= scale


@inner
def _bisect(view: ViewRecord, n: int, first: bool) -> None:
    """Shorten the steps of unknowns that leap to and fro, as across a narrow melting range."""
    step, last, limit = doubles(view.work), doubles(view.last_step), doubles(view.step_limit)
    for i in range(n):
        if first:
            limit[i] = np.inf
        elif step[i] * last[i] < 0:
            limit[i] = min(limit[i], abs(last[i]))
        limit[i] /= 2
        step[i] = last[i] = min(max(step[i], -limit[i]), limit[i])


@inner
def _project(handle: Address, view: ViewRecord, t: float, state: Address) -> bool:
    """Leaves F(t, y, 0) and its linearization at the new y."""
    system = system_at(handle)
    n, y, f, step = system.size, doubles(state), doubles(view.residual), doubles(view.work)
    is_constraint, controlled = integers(view.is_constraint), doubles(system.controlled)
    sizes, origins = doubles(system.sizes), doubles(system.origins)
    atol, previous = view.atol, np.inf
    for iteration in range(_MAX_ITERATIONS):
        if not invoke(system.linearize, handle, t, state, view.zeros, view.residual) or not _refresh(
            handle, view
        ):
            return False
        if view.constraints == 0:
            return True
        for i in range(n):
            step[i] = f[i] * is_constraint[i]
        _solve(view, n, view.work, word(1))
        size = 0.0
        for i in range(n):
            step[i] *= controlled[i]
            size = max(size, abs(step[i]) / (atol * sizes[i] + 1e-7 * abs(y[i] + step[i] - origins[i])))
        if iteration >= _PLAIN_ITERATIONS:
            _bisect(view, n, iteration == _PLAIN_ITERATIONS)
        for i in range(n):
            y[i] += step[i]
        if size < 1e-2 or 0.5 * previous < size < 10:  # in the second case rounding stops it
            if size > 0:
                invoke(system.add_jacobian_times, handle, 1.0, view.work, view.residual, 1)
            return True
        previous = size
    return False


@inner
def _rates(handle: Address, view: ViewRecord, t: float, state: Address, out: Address) -> bool:
    """One linear system, or Newton's method where there are rate-like unknowns."""
    system = system_at(handle)
    n, y, rate, f, step = (
        system.size,
        doubles(state),
        doubles(out),
        doubles(view.residual),
        doubles(view.work),
    )
    is_constraint, controlled = integers(view.is_constraint), doubles(system.controlled)
    for i in range(n):
        rate[i] = 0.0
    for iteration in range(_MAX_ITERATIONS):
        for i in range(n):
            step[i] = 0.0
        if view.constraints:
            invoke(system.add_time_derivative, handle, 1.0, 0, view.work, 1)
            if iteration > 0:
                invoke(system.add_jacobian_times, handle, 1.0, out, view.work, 1)
        for i in range(n):
            step[i] = step[i] if is_constraint[i] else f[i]
        _solve(view, n, view.work, word(1))
        change, size, finite, sizes = 0.0, 0.0, True, doubles(system.sizes)
        for i in range(n):
            finite &= abs(step[i]) < np.inf
            if controlled[i]:
                rate[i] += step[i]
            else:
                y[i] += step[i]
                change, size = max(change, abs(step[i]) / sizes[i]), max(size, abs(y[i]) / sizes[i])
        if not finite or change <= 1e-2 * view.atol + 1e-9 * size:
            return finite
        if not invoke(system.linearize, handle, t, state, out, view.residual) or not _refresh(handle, view):
            return False
    return False


@routine
def rhs(handle: Address, t: float, state: Address, out: Address, columns: int) -> int:
    """With `columns`, it also leaves the linearization that `sensitivity_rhs` needs."""
    system = system_at(handle)
    n, view = system.size, _view_at(system.explicit)
    view.state, view.rate = state, out
    quick = view.current != 0 and view.changing == 0
    if quick:
        evaluate = system.linearize if columns and not view.mass_moves else system.residual
        if not invoke(evaluate, handle, t, state, view.zeros, out):
            return 0
        if view.constraints:
            f, is_constraint = doubles(out), integers(view.is_constraint)
            for i in range(n):
                quick &= f[i] * is_constraint[i] == 0.0
    if quick:
        _solve(view, n, out, word(1))
    elif not _project(handle, view, t, state) or not _rates(handle, view, t, state, out):
        return 0
    if columns and (view.mass_moves or view.rate_like):
        return invoke(system.linearize, handle, t, state, out, view.residual)
    return 1


@inner
def _variation(handle: Address, s: int, out: Address, columns: int) -> None:
    """out = J s + P."""
    system, result = system_at(handle), doubles(out)
    for i in range(system.size * columns):
        result[i] = 0.0
    invoke(system.add_jacobian_times, handle, 1.0, s, out, columns)
    invoke(system.add_forcing, handle, 1.0, 0, out, columns)


@inner
def _curvature(handle: Address, view: ViewRecord, t: float, s: int, out: Address, columns: int) -> None:
    """Replace J s + P on the constraints by its rate of change with s held: a difference quotient."""
    system = system_at(handle)
    n, y, rate, ahead = system.size, doubles(view.state), doubles(view.rate), doubles(view.work)
    size, speed, now = view.atol, 1e-300, abs(system.origin + t)
    for i in range(n):
        unit = doubles(system.sizes)[i]
        size = max(size, abs(y[i] - doubles(system.origins)[i]) * doubles(system.controlled)[i] / unit)
        speed = max(speed, abs(rate[i]) / unit)
    h = max(3e-8 * min(size / speed, max(now, 1.0)), 1e-10 * now)
    for i in range(n):
        ahead[i] = y[i] + h * rate[i]
    invoke(system.linearize, handle, t + h, view.work, view.rate, view.residual)
    _variation(handle, s, view.wide_work, columns)
    result, later = doubles(out), doubles(view.wide_work)
    for i in range(n):
        if integers(view.is_constraint)[i]:
            for j in range(i * columns, (i + 1) * columns):
                result[j] = (later[j] - result[j]) / h


@routine
def sensitivity_rhs(handle: Address, t: float, sensitivities: Address, out: Address, columns: int) -> int:
    """Follows `rhs`, with whose L it solves J s + M s' + P = 0."""
    system = system_at(handle)
    n, view, controlled = system.size, _view_at(system.explicit), doubles(system.controlled)
    s, rate, step = doubles(sensitivities), doubles(out), doubles(view.wide_work)
    is_constraint = integers(view.is_constraint)
    _variation(handle, sensitivities, out, columns)
    if view.constraints:
        violated = False
        for i in range(n):
            for j in range(i * columns, (i + 1) * columns):
                step[j] = rate[j] * is_constraint[i]
                violated |= step[j] != 0.0
        if violated:
            _solve(view, n, view.wide_work, columns)
            for i in range(n):
                for j in range(i * columns, (i + 1) * columns):
                    step[j] *= controlled[i]
                    s[j] += step[j]
            invoke(system.add_jacobian_times, handle, 1.0, view.wide_work, out, columns)
        if view.curved:
            _curvature(handle, view, t, sensitivities, out, columns)
    _solve(view, n, out, columns)
    if view.rate_like:
        for i in range(n):
            if not controlled[i]:
                for j in range(i * columns, (i + 1) * columns):
                    s[j], rate[j] = s[j] + rate[j], 0.0
    finite = True
    for i in range(n * columns):
        finite &= rate[i] - rate[i] == 0.0
    return int(finite)
