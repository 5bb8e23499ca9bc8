"""Timing one stage of a run, and holding it to its limit, with compilation left out of both."""

import time
from typing import Any

from numba.core import event

from fieldfit.execution import clock

COMPILE_LIMIT = 900.0


class OutOfTime(BaseException):
    """Like KeyboardInterrupt, it passes through a solver's `except Exception`."""


class Stopwatch(event.Listener):  # type: ignore[misc]
    """Runs inside a `with` block.

    `check` ends a stage at its limit and keeps the worker warm. Where that is not reached within `grace` more
    seconds, the executor kills the worker.
    """

    def __init__(self, limit: float, grace: float) -> None:
        self.limit, self._grace = limit, grace
        self.wall = self.processor = 0.0
        self._depth = 0

    def __enter__(self) -> "Stopwatch":
        event.register("numba:compiler_lock", self)
        self._resume()
        return self

    def __exit__(self, *_: object) -> None:
        self._pause()
        event.unregister("numba:compiler_lock", self)

    def check(self) -> None:
        if self.processor + clock.processor_time() - self._processor_since > self.limit:
            raise OutOfTime

    def on_start(self, happening: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            self._pause()
            clock.allow(COMPILE_LIMIT)

    def on_end(self, happening: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._resume()

    def _resume(self) -> None:
        clock.allow(self.limit + self._grace - self.processor)
        self._wall_since, self._processor_since = time.perf_counter(), clock.processor_time()

    def _pause(self) -> None:
        self.wall += time.perf_counter() - self._wall_since
        self.processor += clock.processor_time() - self._processor_since
