"""The modes of a model's switches and the conditions of its events, as they stand in a state.

`model.preparation.modes` explains them. An event counts how often its condition has changed, so an odd count
says that it held when it was last looked at. All of that is part of y, and a state therefore tells all about
a moment.
"""

import numpy as np

from fieldfit.base.arrays import Array, Mask
from fieldfit.discretization.discretizer import Discretization
from fieldfit.model.preparation.prepare import Prepared
from fieldfit.simulation.hidden import HiddenRows, Monitor, Reading

ON_LEVEL = 3.0
"""A function that is within this many of its errors of zero has no sign of its own."""


class Switchboard:
    def __init__(self, prepared: Prepared, system: Discretization, hidden: HiddenRows) -> None:
        self.switches, self._triggers = prepared.modes.switches, np.array(prepared.modes.triggers, np.int64)
        size, names = len(hidden.mask), [switch.name for switch in self.switches]
        functions = [f"{name} function" for name in names]
        conditions = [f"event {index} condition" for index in self._triggers]
        self.monitor = Monitor(system, functions + conditions, size, prepared.model.free)
        self.modes = hidden.of([f"{name} mode" for name in names])
        self.counts = hidden.of([f"event {index} changes" for index in self._triggers])
        self.watched: Mask = np.array([switch.watched for switch in self.switches], bool)
        self._may_slide = np.flatnonzero([switch.may_slide for switch in self.switches])
        self.gains, self.totals = (
            hidden.of([f"{names[i]} {part}" for i in self._may_slide]) for part in ("gain", "total")
        )
        self._hidden = hidden

    def read(self, times: Array, inside: float, states: Array, tolerances: Array) -> Reading:
        """The switching functions."""
        values, errors, derivatives = self.monitor.read(times, inside, states, tolerances)
        return Reading(values[:, : len(self.modes)], errors[:, : len(self.modes)], derivatives)

    def gain(self, state: Array) -> Array:
        """For each switch. It is 0 unless the switch slides."""
        gains = np.zeros(len(self.modes))
        gains[self._may_slide] = state[self.gains]
        return gains

    def bands(self, state: Array) -> tuple[Array, Array]:
        """The lowest and the highest value of each function at which its mode holds."""
        modes, gains = state[self.modes], self.gain(state)
        low, high = np.where(modes < 0, -np.inf, 0.0), np.where(modes > 0, np.inf, 0.0)
        np.divide(-1 - modes, gains, out=low, where=gains > 0)
        np.divide(1 - modes, gains, out=high, where=gains > 0)
        return np.where(self.watched, low, -np.inf), np.where(self.watched, high, np.inf)

    def with_mode(self, state: Array, switch: int, mode: float, gain: float = 0.0) -> Array:
        changed = state.copy()
        changed[self.modes[switch]], changed[self.gains[self._may_slide == switch]] = mode, gain
        return changed

    def decided(
        self, t: float, inside: float, state: Array, tolerances: Array, before: Array, kept: Array, snap: bool
    ) -> Array:
        """The state with the modes that its functions call for.

        A function that still has the value from `before` keeps the mode that it has in the state `kept`: at a
        located zero its sign is mere error. To `snap` is to give any other that lies on its level the mode 0.
        """
        for _ in range(len(self.modes) + 1):  # a function may hold the modes of others
            (values,), (errors,), _ = self.read(np.array([t]), inside, state[None], tolerances[None])
            errors = ON_LEVEL * errors * self.watched
            # A function need not exist in a branch that is not taken.
            same = ((np.abs(values - before) <= errors) | np.isnan(values)) & self.watched
            signs = np.where(np.abs(values) > errors * snap, np.sign(values), 0.0)
            new = state.copy()
            new[self.modes] = np.where(same, kept[self.modes], signs)
            new[self.gains] = kept[self.gains] * same[self._may_slide]
            if np.array_equal(new, state, equal_nan=True):
                break
            state = new
        return state

    def become_true(self, t: float, inside: float, state: Array) -> tuple[list[int], Array]:
        """The events whose condition has become true, and the state with all changes counted."""
        holds = self.monitor.outputs.values(np.array([t]), inside, state[None])[0, len(self.modes) :] != 0
        changed, counted = holds != self._held(state), state.copy()
        counted[self.counts] += changed
        return self._triggers[changed & holds].tolist(), counted

    def holding(self, state: Array) -> list[int]:
        """The events whose condition held when it was last looked at."""
        found: list[int] = self._triggers[self._held(state)].tolist()
        return found

    def _held(self, state: Array) -> Mask:
        return np.asarray(np.rint(state[self.counts]) % 2 == 1)

    def thresholds(self, t: float, inside: float, state: Array) -> Array:
        """For each unknown, the least value other than 0 at which it would reach a switch on its own."""
        monitor, least = self.monitor, np.full(len(state), np.inf)
        zero = np.where(self._hidden.mask, state, 0.0)
        (values,), (slopes,) = monitor.outputs.jacobian(np.array([t]), inside, zero[None])
        own = (monitor.columns < len(state)) & (monitor.rows < len(self.modes)) & (slopes != 0)
        rows = monitor.rows[own]
        levels = np.abs(values[rows]) / np.bincount(rows, np.abs(slopes[own]))[rows]
        np.minimum.at(least, monitor.columns[own], np.where(levels > 0, levels, np.inf))
        return least
