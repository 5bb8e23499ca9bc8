"""A worker process, as its parent sees it.

`multiprocessing` will not do: unless it forks it runs the caller's script again, and dask's workers are
daemons, which it forbids to have children.
"""

import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from contextlib import suppress
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from fieldfit.execution import clock
from fieldfit.execution.executor import Lost
from fieldfit.execution.worker import ONE_THREAD, serve

_MAIN = (
    "import sys; sys.path[:] = sys.argv[4:]; from fieldfit.execution.worker import serve_afresh; "
    "serve_afresh(*map(int, sys.argv[1:4]))"
)
POLL_SECONDS = 0.5


def can_fork() -> bool:
    """A copy of this process would inherit the locks of other threads, and nobody to release them."""
    return sys.platform == "linux" and threading.active_count() == 1


class Process:
    """Runs one call at a time. Once it is not `alive` it is of no more use."""

    def __init__(self) -> None:
        self.channel, theirs = Pipe()
        self._allow(None)
        self._exit_code: int | None = None
        self._popen: subprocess.Popen[bytes] | None = None
        with theirs:
            self._pid = self._fork(theirs) if can_fork() else self._spawn(theirs)

    @property
    def alive(self) -> bool:
        return not self._has_ended(wait=False)

    def begin(self, call: bytes, time_limit: float | None) -> None:
        self._allow(None)
        with suppress(OSError):  # `outcome` will find out why
            self.channel.send((time_limit, call))

    def outcome(self) -> bytes | None:
        """The pickled result of the call, or None while it runs. Call this at least every POLL_SECONDS."""
        try:
            alive = self.alive
            while self.channel.poll():
                message = self.channel.recv()
                if isinstance(message, bytes):
                    return message
                self._allow(message)
        except (EOFError, OSError):
            alive = False
        if alive and time.monotonic() < self._deadline and not self._overslept():
            return None
        self.kill()
        assert self._exit_code is not None
        if alive:
            lost = Lost("it passed the limit on wall time, asleep or waiting for a processor", True)
        elif clock.ran_out(self._exit_code):
            lost = Lost("it passed the limit on processor time", True)
        else:
            lost = Lost(f"its process ended {_manner(self._exit_code)}")
        return pickle.dumps(lost)

    def kill(self) -> None:
        if self.channel.closed:
            return
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(self._pid, signal.SIGKILL)
        if self.alive:
            with suppress(OSError):
                os.kill(self._pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        self._has_ended(wait=True)
        self.channel.close()

    def _allow(self, seconds: float | None) -> None:
        self._looked = time.monotonic()
        self._deadline = self._looked + (math.inf if seconds is None else clock.wall_limit(seconds))
        self._sleep_left = math.inf if seconds is None else seconds + 2

    def _overslept(self) -> bool:
        """Linux tells sleep from waiting for a processor, so a sleeper need not be given the wall limit."""
        elapsed = time.monotonic() - self._looked
        if sys.platform == "linux" and elapsed > POLL_SECONDS / 2:
            self._looked += elapsed
            with suppress(OSError):
                if Path(f"/proc/{self._pid}/stat").read_bytes().rpartition(b") ")[2].startswith(b"S"):
                    self._sleep_left -= min(elapsed, 2 * POLL_SECONDS)
        return self._sleep_left < 0

    def _has_ended(self, wait: bool) -> bool:
        if self._popen:
            self._exit_code = self._popen.wait() if wait else self._popen.poll()
        elif self._exit_code is None:
            try:
                pid, status = os.waitpid(self._pid, 0 if wait else os.WNOHANG)
                self._exit_code = os.waitstatus_to_exitcode(status) if pid else None
            except ChildProcessError:  # the caller ignores SIGCHLD
                self._exit_code = 1
        return self._exit_code is not None

    def _fork(self, theirs: Any) -> int:
        parent = os.getpid()
        sys.stdout.flush()
        sys.stderr.flush()
        with warnings.catch_warnings():  # Python counts the idle threads of BLAS, which prepares for a fork
            warnings.simplefilter("ignore", DeprecationWarning)
            pid = os.fork()
        if pid == 0:
            serve(theirs, parent)
        return pid

    def _spawn(self, theirs: Any) -> int:
        lifeline, self._lifeline = Pipe(duplex=False)
        handles = [theirs.fileno(), lifeline.fileno()]
        passed: dict[str, Any] = {"pass_fds": handles}
        if sys.platform == "win32":
            for handle in handles:
                os.set_handle_inheritable(handle, True)
            passed = {"startupinfo": subprocess.STARTUPINFO(lpAttributeList={"handle_list": handles})}
        with lifeline:
            command = [sys.executable, "-c", _MAIN, *map(str, [os.getpid(), *handles, *sys.path])]
            self._popen = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                env=os.environ | ONE_THREAD,
                **passed,
            )
        return self._popen.pid


def _manner(exit_code: int) -> str:
    if exit_code >= 0:
        return f"with the exit status {exit_code}"
    return f"by signal {-exit_code} ({signal.strsignal(-exit_code)})"
