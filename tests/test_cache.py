"""The cache folder, threads and processes. Each test runs new interpreters on a folder of its own."""

import ctypes
import gc
import multiprocessing
import os
import shutil
import subprocess
import sys
import weakref
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numba
import numpy as np
import pytest
from closed_forms import queue

import accumq as aq
from accumq._cache_files import read_cached, write_cached
from accumq.codegen import cache
from accumq.kernels.jit import Native

# The busy period has the smallest kernels, so these runs compile little.
PROGRAM = """
import sys, accumq as aq
busy = aq.busy_period(float(sys.argv[1]), aq.Exponential(1))
print(busy.mean(), busy.lst(1.0), "sympy" in sys.modules)
"""


def start(folder, rate=0.5, program=PROGRAM):
    environment = os.environ | {"ACCUMQ_CACHE_DIR": str(folder), "ACCUMQ_QUIET": ""}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", program, str(rate)], env=environment, **pipes)


def compiled(process, rate=0.5):
    """Checks the answer, and returns whether the run compiled or imported SymPy."""
    out, err = process.communicate(timeout=300)
    assert process.returncode == 0, err
    mean, transform, sympy = out.split()
    assert float(mean) == pytest.approx(1 / (1 - rate))
    assert float(transform) == pytest.approx((2 + rate - ((2 + rate) ** 2 - 4 * rate) ** 0.5) / (2 * rate))
    return "compiling" in err or sympy == "True"


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    """A folder that three processes filled at once."""
    folder = tmp_path_factory.mktemp("cache")
    assert any([compiled(process) for process in [start(folder) for _ in range(3)]])  # noqa: C419 - wait for all
    return folder


def test_warm_run_compiles_nothing_for_other_numbers(warm):
    assert not compiled(start(warm, 0.8), 0.8)
    assert any("def kernel(" in path.read_text(encoding="utf-8") for path in (warm / "source").iterdir())


def test_damaged_files_are_replaced(warm, tmp_path):
    folder = shutil.copytree(warm, tmp_path / "cache")
    for number, path in enumerate(sorted(path for path in folder.rglob("*") if path.is_file())):
        data = path.read_bytes()
        middle = len(data) // 2
        if path.suffix != ".nbi" or number % 4 == 1:
            path.write_bytes([data[:middle] + b"\xff" * 8 + data[middle + 8 :], data[:middle], b""][number % 3])
    assert compiled(start(folder))
    assert not compiled(start(folder))


def test_folder_that_cannot_be_written(tmp_path):
    (tmp_path / "file").write_text("")
    assert compiled(start(tmp_path / "file" / "cache"))


def tails_of(model):
    return [result.wait.sf(np.linspace(0, 80, 50)) for result in model.solve()]


def models(count):
    return [queue(*((0.8 / n, aq.Gamma(1, 1 + k % 5), 0.9**k) for k in range(n))) for n in range(1, count + 1)]


def test_another_class_count_compiles_nothing():
    tails_of(models(2)[-1])
    before = {name for name in sys.modules if name.startswith("accumq_")}
    tails_of(models(9)[-1])
    assert before
    assert {name for name in sys.modules if name.startswith("accumq_")} == before


def test_threads_that_share_a_solution():
    model = models(6)[-1]
    shared, t = model.solve(), np.linspace(0, 80, 50)
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(lambda k: (shared[k % 6].wait.sf(t), shared[k % 6].flow.moment(3)), range(48)))
    alone = model.solve()
    for k, (tail, moment) in enumerate(found):
        assert np.array_equal(tail, alone[k % 6].wait.sf(t))
        assert moment == alone[k % 6].flow.moment(3)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_workers_forked_after_threads_have_run(monkeypatch):
    monkeypatch.setenv("ACCUMQ_THREADS", "2")
    large = models(40)[-2:]
    expected = [tails_of(model) for model in large]
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("fork")) as pool:
        for found, known in zip(pool.map(tails_of, large, timeout=120), expected, strict=True):
            assert np.array_equal(found, known)


def run_small(folder, first="", **variables):
    """Compiles or loads the least kernel there can be, and a function of arrays."""
    program = f"""
import numba.core.caching, numba.core.ccallback, numpy
{first}
from accumq.kernels.jit import jit, native
print(native("float64(float64)")(lambda x: 2 * x).address > 0, jit()(lambda x: x[0] + 1)(numpy.ones(1)))
"""
    with pytest.MonkeyPatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(name, value)
        out, err = start(folder, program=program).communicate(timeout=300)
    assert out == "True 2.0\n", err
    return "compiling" in err


def test_numbas_own_cache_plays_no_part(tmp_path):
    assert run_small(tmp_path, "del numba.core.caching._CacheLocator, numba.core.caching.IndexDataCacheFile")
    assert not run_small(tmp_path, NUMBA_CACHE_LOCATOR_CLASSES="InTreeCacheLocator")


@pytest.mark.parametrize("name", ["sigutils", "compiler_lock", "serialize", "compiler"])
def test_a_kernel_runs_without_a_private_module(name, tmp_path, monkeypatch):
    monkeypatch.setenv("ACCUMQ_CACHE_DIR", str(tmp_path))
    monkeypatch.delattr(numba.core, name)
    assert Native(lambda x: 2 * x, "float64(float64)").compile().ctypes(1.5) == 3


def test_disabled_jit_is_refused_in_one_line(tmp_path):
    models(1)[0].save(tmp_path / "m.toml")
    for command in ("solve", "simulate"):
        line, environment = [sys.executable, "-m", "accumq", command, tmp_path / "m.toml"], {"NUMBA_DISABLE_JIT": "1"}
        done = subprocess.run(
            line, env=os.environ | environment | {"ACCUMQ_QUIET": "1"}, capture_output=True, text=True
        )
        assert done.returncode == 2
        assert done.stderr.startswith("error: NUMBA_DISABLE_JIT is set") and done.stderr.count("\n") == 1


def test_the_folder_drops_what_was_unused_for_longest(tmp_path, monkeypatch):
    monkeypatch.setenv("ACCUMQ_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("ACCUMQ_CACHE_MB", "1")
    paths = [tmp_path / "compiled" / f"kernel-{number:020x}.nbc" for number in range(4)]
    for age, path in enumerate(paths[:3]):
        write_cached(path, bytes(300_000))
        os.utime(path, (age, age))
    (users := tmp_path / "compiled" / "notes.py").write_bytes(bytes(2_000_000))
    os.utime(users, (0, 0))
    assert read_cached(paths[0]) == bytes(300_000)
    write_cached(paths[3], bytes(300_000))
    assert [path.exists() for path in (*paths, users)] == [True, False, True, True, True]


def test_modules_are_dropped_but_their_machine_code_stays_valid(tmp_path, monkeypatch):
    monkeypatch.setenv("ACCUMQ_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_loaded", {})
    monkeypatch.setattr(cache, "MOST_MODULES", 2)
    text = "from accumq.kernels.jit import native\ntriple = native('float64(float64)')(lambda x: 3 * x)"
    first = cache.load_module("sample", "kernel", lambda: text)
    address, dropped = first.triple.address, weakref.ref(first)
    del first
    assert [cache.load_module("sample", key, lambda key=key: f"X = {key}").X for key in "123"] == [1, 2, 3]
    gc.collect()
    assert dropped() is None and len(cache._loaded) == 2
    assert ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(address)(2) == 6
    assert cache.load_module("sample", "kernel", lambda: text).triple.address == address
