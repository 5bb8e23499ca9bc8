"""Where a discretizer has put what the preparation of a model has added to it."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fieldfit.base.arrays import Array, Indices, Mask
from fieldfit.discretization.discretizer import Discretization
from fieldfit.kernels.runtime.outputs import Outputs
from fieldfit.model.preparation.prepare import Prepared
from fieldfit.symbolic.linear import apply

_ROUNDING = 4 * float(np.finfo(float).eps)


class Reading(NamedTuple):
    """Each array has a row for each time."""

    values: Array
    errors: Array
    """How far the values move if the unknowns move by their tolerances."""
    derivatives: Array
    """The `entries` of the Jacobian."""


class Monitor:
    """Some observables, read together with their errors."""

    def __init__(self, system: Discretization, names: Sequence[str], size: int, free: Sequence[str]) -> None:
        chosen = [system.outputs[name] for name in names]
        parts = [(apply(each.sampling, each.values), each.sampling.shape[0]) for each in chosen]
        self.outputs = outputs = Outputs.stacked(parts, size, free)
        self.ends = list(accumulate(length for _, length in parts))
        self.rows, self.columns = outputs.entries
        self._of_state = np.flatnonzero(self.columns < size)
        self._of_time = np.flatnonzero(self.columns == outputs.program.clock)
        self._sums = sparse.csr_array(
            (np.ones(len(self.rows)), (self.rows, np.arange(len(self.rows)))), (outputs.size, len(self.rows))
        )

    def read(self, times: Array, inside: float, states: Array, tolerances: Array) -> Reading:
        values, derivatives = self.outputs.jacobian(times, inside, states)
        moves, columns = np.zeros(derivatives.shape), self.columns[self._of_state]
        moves[:, self._of_state] = tolerances[:, columns] + _ROUNDING * np.abs(states[:, columns])
        moves[:, self._of_time] = _ROUNDING * np.abs(times)[:, None]
        slopes = np.where(np.isfinite(derivatives), np.abs(derivatives), 0.0)
        return Reading(values, (self._sums @ (slopes * moves).T).T, derivatives)


class HiddenRows:
    """The places in y of the hidden unknowns and of the user's discrete states, by name."""

    def __init__(self, prepared: Prepared, system: Discretization, size: int) -> None:
        names, self._rows = [*prepared.hidden, *prepared.modes.discrete], {}
        if names:
            monitor = Monitor(system, names, size, [])
            monitor.outputs.prepare(prepared.model.inputs)
            weights = monitor.outputs.jacobian(np.zeros(1), 0.0, np.zeros((1, size)))[1][0]
            own = (monitor.columns < size) & (weights > 0.5)
            rows = np.zeros(monitor.outputs.size, np.int64)
            rows[monitor.rows[own]] = monitor.columns[own]
            self._rows = dict(zip(names, np.split(rows, monitor.ends[:-1]), strict=True))
        self.mask: Mask = np.zeros(size, bool)
        """The hidden unknowns."""
        self.mask[self.of(prepared.hidden)] = True
        self.still = self.of([name for name in names if not name.endswith(" total")])
        """All that change only at break points."""

    def of(self, names: Sequence[str]) -> Indices:
        return np.concatenate([np.zeros(0, np.int64), *(self._rows[name] for name in names)])
