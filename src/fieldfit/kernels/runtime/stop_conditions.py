"""Stand-ins for a system's residual and linearization, which refuse the states that meet a condition."""

from typing import Any

import numpy as np

from fieldfit.kernels.jit import doubles, inner, integers, invoke, routine
from fieldfit.kernels.layout import system_at
from fieldfit.kernels.records import Address, Record, record, record_at


@record
class StopRecord(Record):
    # The routines that are wrapped.
    residual: Address
    linearize: Address

    # The program of the conditions, and the routine that runs it.
    run: Address
    work: Address
    code: Address
    clock: int
    results: Address
    result_count: int

    allowed: Address
    """The last state that met no condition."""
    rtol: float
    atol: float
    met: int
    """Which result held at the latest state, or -1."""
    met_at: float
    final: int
    """Whether that verdict stands for all later states."""


_stop_at = record_at(StopRecord)


@inner
def _first_met(stop: StopRecord, t: float, y: Any, n: int) -> int:
    w, results = doubles(stop.work), integers(stop.results)
    for i in range(n):
        w[i] = y[i]
    w[stop.clock] = t
    invoke(stop.run, stop.work, 0.0, stop.code, 0, 0)
    for i in range(stop.result_count):
        if w[results[i]] > 0.0:
            return i
    return -1


@inner
def _unless_met(
    handle: Address, wrapped: Address, t: float, state: Address, rate: Address, out: Address
) -> int:
    system = system_at(handle)
    n, stop, y = system.size, _stop_at(system.stop_conditions), doubles(state)
    if not stop.final:
        allowed, now = doubles(stop.allowed), system.origin + t
        stop.met = _first_met(stop, now, y, n)
        if stop.met < 0:
            for i in range(n):
                allowed[i] = y[i]
            return invoke(wrapped, handle, t, state, rate, out)
        controlled, near = doubles(system.controlled), True
        sizes, origins = doubles(system.sizes), doubles(system.origins)
        for i in range(n):
            tolerance = stop.rtol * abs(y[i] - origins[i]) + stop.atol * sizes[i]
            near &= controlled[i] * abs(y[i] - allowed[i]) <= tolerance
        stop.final, stop.met_at = near, now
    for i in range(n):
        doubles(out)[i] = np.nan
    return 0


@routine
def residual(handle: Address, t: float, state: Address, rate: Address, out: Address) -> int:
    return _unless_met(handle, _stop_at(system_at(handle).stop_conditions).residual, t, state, rate, out)


@routine
def linearize(handle: Address, t: float, state: Address, rate: Address, out: Address) -> int:
    return _unless_met(handle, _stop_at(system_at(handle).stop_conditions).linearize, t, state, rate, out)
