"""Ctrl-C, SIGTERM, and workers or a scheduler that are lost. Signals go only to processes that the test starts."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
import pandas as pd
import pytest
from closed_forms import queue

import accumq as aq
from accumq.cli.executors import pool_size
from accumq.kernels import jit
from accumq.planning.sweeping import chunks

needs_groups = pytest.mark.skipif(not hasattr(os, "killpg"), reason="needs process groups")
MODEL = queue((0.5, aq.Exponential(1)), discipline="fcfs")
#: Quantiles keep it out of the fast batches, so that it lasts for minutes.
LONG = ["--vary", "volume=0.1:1.9:100000", "--quantiles", "0.9"]


@pytest.fixture
def model_file(tmp_path, monkeypatch):
    monkeypatch.setenv("ACCUMQ_QUIET", "1")
    MODEL.save(tmp_path / "m.toml")
    return tmp_path / "m.toml"


def wait_until(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_rows(path):
    return path.exists() and path.read_bytes().count(b"\n") > 2


@contextmanager
def started(*arguments):
    """A process in a group of its own. Its pipes close only when all its workers have ended too."""
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE) | {"text": True, "start_new_session": True}
    hear_ctrl_c = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731 - a background job ignores it
    with subprocess.Popen([sys.executable, *map(str, arguments)], preexec_fn=hear_ctrl_c, **pipes) as process:
        try:
            yield process
        except BaseException:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            raise


def test_ctrl_c_is_heard_while_the_compiler_is_in_a_callback(monkeypatch):
    returned = threading.Event()

    @ctypes.CFUNCTYPE(None)
    def callback():  # as LLVM calls llvmlite; an exception in it is dropped
        signal.raise_signal(signal.SIGINT)
        returned.wait(5)

    monkeypatch.setattr(jit, "cached_cfunc", lambda *_: callback())
    former = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            jit.Native(lambda: None, "void()").compile()
    finally:
        returned.set()
        signal.signal(signal.SIGINT, former)


@needs_groups
def test_the_command_stops_though_an_interrupt_is_dropped():
    program = """
import signal, time
from accumq.cli import app

class Finalized:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

def run(arguments):
    Finalized()
    try:
        while True:
            time.sleep(0.01)
    finally:
        print("cleaned up", flush=True)

app.run = run
app.main()
"""
    with started("-c", program) as process:
        assert process.communicate(timeout=60) == ("cleaned up\n", "")
        assert process.returncode == 130


@needs_groups
@pytest.mark.parametrize(("send", "number"), [("killpg", "SIGINT"), ("kill", "SIGTERM")])
def test_a_signal_leaves_no_workers_and_no_traceback(model_file, send, number):
    out, number = model_file.with_name("out.csv"), signal.Signals[number]
    with started("-m", "accumq", "sweep", model_file, *LONG, "--workers", 2, "-o", out) as process:
        wait_until(lambda: has_rows(out))
        getattr(os, send)(process.pid, number)
        assert process.communicate(timeout=60) == ("", "")
        assert process.returncode == 128 + number
    rows = pd.read_csv(out)
    assert np.allclose(rows["wait_mean"], 1 / (1 - rows["volume"] / 2) - 1, rtol=1e-9, atol=0)


def test_windows_gets_no_more_workers_than_it_allows(capsys):
    assert [pool_size(61, "win32"), pool_size(200, "linux"), pool_size(200, "win32")] == [61, 200, 61]
    assert capsys.readouterr().err.count("using 61 workers") == 1


@needs_groups
def test_a_scheduler_that_has_no_workers_and_is_then_lost(model_file, tmp_path):
    pytest.importorskip("distributed")
    program = """
import sys, distributed
local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None, "protocol": "tcp"}
cluster = distributed.LocalCluster(
    n_workers=0, threads_per_worker=1, processes=False, local_directory=sys.argv[1], silence_logs=50, **local
)
print(cluster.scheduler_address, flush=True)
input()
cluster.scale(1)
input()
"""
    out = tmp_path / "out.csv"
    with started("-c", program, tmp_path) as scheduler:
        address = scheduler.stdout.readline().strip()
        with started("-m", "accumq", "sweep", model_file, *LONG, "--dask", address, "-o", out) as process:
            assert process.stderr.readline() == "warning: the Dask scheduler has no workers; waiting for one\n"
            print(file=scheduler.stdin, flush=True)
            wait_until(lambda: has_rows(out))
            scheduler.kill()
            printed, message = process.communicate(timeout=100)
    assert (process.returncode, printed, message) == (2, "", f"error: {chunks._LOST}\n") and "--resume" in message
    rows = pd.read_csv(out)
    assert np.allclose(rows["wait_mean"], 1 / (1 - rows["volume"] / 2) - 1, rtol=1e-9, atol=0)
