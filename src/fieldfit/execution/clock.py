"""The time limit of the task that this process is running.

The limit is on processor time, so that a busy machine changes no outcome. The operating system enforces it
by ending the process, because compiled code cannot be interrupted. Behind it the parent keeps a generous
limit on wall time, for a task that sleeps. Outside a worker these functions do nothing.
"""

import signal
import sys
import time
from collections.abc import Callable

_tell_parent: Callable[[float | None], None] | None = None


def attach(tell_parent: Callable[[float | None], None]) -> None:
    """Make this process a worker. `tell_parent` gets each new limit."""
    global _tell_parent
    _tell_parent = tell_parent
    if sys.platform != "win32":
        signal.signal(signal.SIGPROF, signal.SIG_DFL)


def allow(seconds: float | None) -> None:
    """Give the running task this much time from now on, in place of what it had left."""
    if _tell_parent:
        _tell_parent(seconds)
        if sys.platform != "win32":
            signal.setitimer(signal.ITIMER_PROF, 0 if seconds is None else min(max(seconds, 1e-3), 1e8))


def wall_limit(seconds: float) -> float:
    """The wall time that goes with a limit. Windows has no timer for processor time, so there it is all."""
    return seconds if sys.platform == "win32" else 5 * seconds + 5


def ran_out(exit_code: int) -> bool:
    return sys.platform != "win32" and exit_code == -signal.SIGPROF


def processor_time() -> float:
    """As `time.process_time`, which on Linux moves in steps of milliseconds while a limit is set."""
    if sys.platform == "win32":
        return time.process_time()
    import resource

    usage = resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_utime + usage.ru_stime
