"""The record of a compiled system. Its address, the handle, is the first argument of every routine.

`System.machine` is such a handle. A plugin that Numba itself has cached holds the offsets of these fields,
so new ones go at the end and none is ever moved.
"""

from fieldfit.kernels.records import Address, Record, record, record_at, row_at


@record
class SystemRecord(Record):
    size: int
    bandwidth: int
    """The larger half-width of the band, or its equal in cost for sparse factors."""
    controlled: Address
    """A weight, 1 or 0, for each unknown's share in an error norm."""

    # Routines. `fieldfit.core.compiled` says what each does.
    residual: Address
    linearize: Address
    factor: Address
    solve: Address
    add_jacobian_times: Address
    add_mass_times: Address
    add_forcing: Address
    add_time_derivative: Address

    residual_count: int
    linearization_count: int
    factorization_count: int

    # What the routines of a discretized system work on.
    origin: float
    """The model time at which the integrator's clock reads 0."""
    clock: int
    """The slot of the time in the work arrays."""
    value_work: Address
    value_code: Address
    derivative_work: Address
    derivative_code: Address
    result_slots: Address
    jacobian: Address
    """A table of `Entry`, as are the next two."""
    mass: Address
    time_derivative: Address
    forcing: Address
    """Whatever this system's `add_forcing` reads."""
    factors: Address
    """The record of the band or sparse matrix."""

    # Only for an integrator that asks for complex factors.
    factor_complex: Address
    solve_complex: Address
    complex_factors: Address

    stop_conditions: Address

    # Only for an integrator that asks for the view y' = f(t, y).
    rhs: Address
    sensitivity_rhs: Address
    explicit: Address
    constrained: int

    # Only for a variational system.
    inner: Address
    """The handle of the system itself."""
    directions: int
    scratch_in: Address
    scratch_out: Address
    spare_work: Address
    """A second derivative work array."""

    sizes: Address
    origins: Address
    """Unknown i has the tolerance atol * sizes[i] + rtol * |y[i] - origins[i]|."""
    lowest: Address
    highest: Address
    """If they are set, the extremes of each unknown over all evaluations."""
    visits: Address
    """While there is room, each new time of an evaluation is noted here, after a first entry of 0."""
    visit_count: int
    visit_room: int


@record
class Entry(Record):
    """One entry of J, M or dF/dt. A table lists them by rows."""

    row: int
    column: int
    slot: int
    """Where its value is in the derivative work array."""
    place: int
    """Where it goes in the storage of the matrix."""


system_at, entry_at = record_at(SystemRecord), row_at(Entry)
