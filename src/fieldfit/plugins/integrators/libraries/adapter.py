"""What the adapters have in common: a quiet, interruptible run whose failure is a value."""

import ctypes
import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from functools import cache
from typing import Any, ClassVar

import numpy as np

from fieldfit.core import Array, Failure, InputError, System, Task, Trajectory
from fieldfit.plugins.integrators.libraries.callbacks import Callbacks, Stopped

_ONE_AT_A_TIME = threading.RLock()  # threads that redirect standard output at once would lose it for good


class LibraryIntegrator:
    """A subclass says which view of the system its library takes, and drives the library in `states`."""

    view: ClassVar[type[Callbacks]]

    def __init__(self, options: Any) -> None:
        self.options = options
        self.rtol, self.atol, _ = options.limits
        self.max_steps = min(options.most_steps, 2**31 - 1)

    def states(self, callbacks: Any, task: Task) -> Array:
        """The states at the task's times, counted from their origins. Raises Stopped on giving up."""
        raise NotImplementedError

    def integrate(self, system: System, task: Task) -> Trajectory | Failure:
        with np.errstate(all="ignore"):
            callbacks = self.view(system, task, self.options)
            try:
                with _ONE_AT_A_TIME, _silence(), _interrupts_to(callbacks.abort):
                    states = self.states(callbacks, replace(task, state=task.state - callbacks.origins))
            except Stopped as stop:
                return callbacks.failure(stop)
            finally:
                if callbacks.error:
                    raise callbacks.error from None
            return callbacks.trajectory(states + callbacks.origins)


def require_dense(size: int, limit: int) -> None:
    """Refuse a system for which a dense matrix would be too large."""
    if size > limit:
        raise InputError(
            f"this integrator needs a dense matrix here, and {size} unknowns (sensitivities included) "
            f"are more than max_dense = {limit}. Choose another, such as ida, or use fewer points.",
            "method.integrator",
        )


@cache
def _c_library() -> Any:
    return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)


@contextmanager
def _silence() -> Iterator[None]:
    """Discard standard output, to which the libraries print both from Python and from C."""
    _c_library().fflush(None)
    try:
        kept = os.dup(1)
    except OSError:  # the process has none
        kept = None
    try:
        if kept is not None:
            nowhere = os.open(os.devnull, os.O_WRONLY)
            os.dup2(nowhere, 1)
            os.close(nowhere)
        with redirect_stdout(io.StringIO()):
            yield
    finally:
        _c_library().fflush(None)
        if kept is not None:
            os.dup2(kept, 1)
            os.close(kept)


@contextmanager
def _interrupts_to(abort: Callable[[BaseException], None]) -> Iterator[None]:
    """Hand over what Ctrl-C raises. Raised inside a callback, the libraries would swallow or garble it."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return

    def handle(number: int, frame: Any) -> None:
        try:
            previous(number, frame)
        except BaseException as error:
            abort(error)

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
