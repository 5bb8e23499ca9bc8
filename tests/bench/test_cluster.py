"""A real dask scheduler and two workers on the loopback interface."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest

from fieldfit import InputError
from fieldfit.execution import cluster, open_executor

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def distributed():
    return pytest.importorskip("distributed")


@contextmanager
def dask(part, arguments, folder, environment):
    folder.mkdir()
    command = [sys.executable, "-m", f"distributed.cli.dask_{part}", "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0", *arguments]
    with subprocess.Popen(command, cwd=folder, env=environment) as process:
        try:
            yield process
        finally:
            process.kill()


def address_in(file, scheduler):
    while True:
        assert scheduler.poll() is None
        try:
            return json.loads(file.read_text())["address"]
        except (OSError, ValueError):
            time.sleep(0.1)


def timeless(document):
    return [row | {"seconds": None} for row in document["runs"]]


def test_the_rows_equal_a_serial_run_although_a_worker_is_killed(place, distributed):
    arguments = "--problems decay.toml,paper/heat --solvers ggn,sqp,waits,crashes,nl2sol --starts 2"
    serial = place.bench(f"{arguments} --workers 1 --out serial")
    file = place.folder / "scheduler.json"
    with ExitStack() as stack:

        def start(name, part, *words):
            return stack.enter_context(dask(part, words, place.folder / name, place.environment))

        address = address_in(file, start("scheduler", "scheduler", "--port", "0", "--scheduler-file", file))
        workers = [start(name, "worker", address, "--nthreads", "1", "--no-nanny") for name in "ab"]
        for name in "ab":  # so that both are in the middle of a run when one is killed
            (place.folder / name / "wait").touch()
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        process = place.start(f"{arguments} --scheduler {address}")
        stack.callback(process.kill)
        while not all((place.folder / name / "waiting").exists() for name in "ab"):
            assert process.poll() is None
            time.sleep(0.05)
        workers[0].kill()
        (place.folder / "b" / "wait").unlink()
        spread = place.finish(process)
    assert timeless(spread) == timeless(serial)
    assert {row["outcome"] for row in spread["runs"]} >= {"solved", "failed"}


def test_an_address_without_a_scheduler_is_explained(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match="no scheduler answers"), open_executor(address):
            pass
