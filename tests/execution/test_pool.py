"""The local executor, with workers that are copies of this process and with new interpreters."""

import os
import signal
import subprocess
import sys
import textwrap
import time
from importlib import import_module
from pathlib import Path

import pytest

from fieldfit import InputError
from fieldfit.execution import Lost, open_executor, process

CHORES = """
import ctypes, faulthandler, os, time
from fieldfit.execution import clock

calls = 0

def do(what):
    global calls
    calls += 1
    if what == "spin":
        sum(range(10**15))  # one call that never lets Python run
    if what == "sleep":
        time.sleep(1000)
    if what == "nap":
        time.sleep(0.6)
    if what == "crash":
        faulthandler.disable()
        ctypes.string_at(0)
    if what == "exit":
        os._exit(3)
    if what == "raise":
        raise KeyError("oops")
    if what == "unpicklable":
        return lambda: 0
    if what == "extend":
        clock.allow(30)
        end = time.process_time() + 0.5
        while time.process_time() < end:
            pass
    if what == "talk":
        print("from Python")
        os.write(1, b"from C")
    if what == "threads":
        import numpy, threadpoolctl
        return os.environ["FIELDFIT_THREADS"], {p["num_threads"] for p in threadpoolctl.threadpool_info()}
    if what.endswith(".pid"):
        with open(what, "w") as file:
            file.write(str(os.getpid()))
        sum(range(10**15))
    return calls
"""


@pytest.fixture(params=["fork", "spawn"])
def start(request, monkeypatch):
    if request.param == "fork" and sys.platform != "linux":
        pytest.skip("workers are forked on Linux only")
    monkeypatch.setattr(process, "can_fork", lambda: request.param == "fork")
    return request.param


@pytest.fixture
def do(tmp_path, monkeypatch, start):
    (tmp_path / "chores.py").write_text(CHORES)
    monkeypatch.syspath_prepend(tmp_path)
    yield import_module("chores").do
    del sys.modules["chores"]


def test_a_worker_keeps_its_state_between_tasks_and_runs(do):
    with open_executor(workers=1) as executor:
        assert list(executor.run(do, "abc")) == [(0, 1), (1, 2), (2, 3)]
        assert list(executor.run(do, "d")) == [(0, 4)]


def test_each_mishap_costs_one_task(do):
    tasks = ["sleep", "spin", "a", "crash", "exit", "raise", "unpicklable", "b"]
    with open_executor(workers=2) as executor:
        found = {tasks[i]: result for i, result in executor.run(do, tasks, time_limit=0.2)}
    assert found["spin"] == Lost("it passed the limit on processor time", True)
    assert found["sleep"].timed_out and "wall time" in found["sleep"].reason
    assert "signal 11" in found["crash"].reason and not found["crash"].timed_out
    assert found["exit"] == Lost("its process ended with the exit status 3")
    assert found["raise"] == Lost("KeyError: 'oops'")
    assert isinstance(found["unpicklable"], Lost)
    assert isinstance(found["a"], int) and isinstance(found["b"], int)


def test_waiting_is_not_processor_time_and_a_task_may_ask_for_more(do):
    with open_executor(workers=1) as executor:
        assert dict(executor.run(do, ["nap", "extend"], time_limit=0.2)) == {0: 1, 1: 2}


def test_a_run_left_early_does_not_answer_the_next(do):
    with open_executor(workers=2) as executor:
        assert next(executor.run(do, ["sleep", "a"])) == (1, 1)
        assert list(executor.run(do, ["b"])) == [(0, 2)]


def script(tmp_path, start, body):
    """A script without a guard for `__main__`. A second thread, as in a notebook, rules out forking."""
    thread = "threading.Thread(target=time.sleep, args=[99], daemon=True).start()" if start == "spawn" else ""
    head = f"import threading, time, chores\nfrom fieldfit.execution import open_executor\n{thread}\n"
    (tmp_path / "script.py").write_text(head + textwrap.dedent(body))
    return [sys.executable, str(tmp_path / "script.py")]


def test_a_plain_script_keeps_its_output_and_workers_have_one_thread(tmp_path, start, do):
    body = """
        import numpy
        print("begun")
        with open_executor(workers=1) as executor:
            print(dict(executor.run(chores.do, ["talk", "threads"])))
    """
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    done = subprocess.run(
        script(tmp_path, start, body), capture_output=True, text=True, env=environment, timeout=60
    )
    assert done.stdout == "begun\n{0: 1, 1: ('1', {1})}\n"
    assert "from Python" in done.stderr and "from C" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_workers_die_with_a_killed_parent(tmp_path, start, do):
    file = tmp_path / "worker.pid"
    body = f"with open_executor() as executor: list(executor.run(chores.do, [{str(file)!r}]))"
    with subprocess.Popen(script(tmp_path, start, body)) as parent:
        try:
            assert eventually(lambda: file.exists() and file.read_text())
        finally:
            parent.kill()
    pid = int(file.read_text())
    if not eventually(lambda: has_ended(pid)):
        os.kill(pid, signal.SIGKILL)
        pytest.fail("the worker outlived its parent")


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] == "Z"
    except OSError:
        return True


def eventually(holds):
    deadline = time.monotonic() + 30
    while not holds() and time.monotonic() < deadline:
        time.sleep(0.02)
    return holds()


def test_bad_requests_are_explained(monkeypatch):
    with pytest.raises(InputError, match="at least 1"), open_executor(workers=0):
        pass
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"fieldfit\[cluster\]"), open_executor("unused"):
        pass
