"""The caller's process-wide settings change no result, and a call changes none of them."""

import decimal
import multiprocessing
import os
import re
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import mpmath
import numpy as np
import pytest
from closed_forms import queue

import accumq as aq
from accumq._warnings import collected_warnings, silenced, warn
from accumq.distributions.exact import ExactDistribution
from accumq.kernels.calling import in_threads

ONE = aq.Exponential(1)
MM1 = queue((0.7, ONE, None, aq.Target(10, 0.9)), discipline="fcfs")


def sweep_status(tol=1e-9):
    return aq.sweep(MM1, {"volume": [1]}, quantiles=[0.9], tol=tol)["status"].tolist()


@contextmanager
def a_sweep_under_way(monkeypatch):
    """Another thread is in the middle of a row, and stays there until the block ends."""
    inside, release, ppf = threading.Event(), threading.Event(), ExactDistribution.ppf

    def slow_ppf(*arguments, **options):
        if not inside.is_set():
            inside.set()
            release.wait(120)
        return ppf(*arguments, **options)

    monkeypatch.setattr(ExactDistribution, "ppf", slow_ppf)
    with ThreadPoolExecutor(1) as pool:
        sweep = pool.submit(sweep_status)
        try:
            assert inside.wait(120)
            yield
        finally:
            release.set()
        assert sweep.result() == ["ok"]


def test_each_thread_gets_its_own_warnings(monkeypatch):
    with pytest.warns(aq.AccuracyWarning) as caught, a_sweep_under_way(monkeypatch):
        MM1.solve()[0].wait.sf(1, tol=1e-18)
        assert sweep_status(tol=1e-18) == ["inaccurate"]
    assert [(w.filename, str(w.message)[:8]) for w in caught] == [(__file__, "P(X > t)"), (__file__, "1 settin")]


def exit_code_of_fork(check):
    child = multiprocessing.get_context("fork").Process(target=lambda: os._exit(0 if check() else 1))
    child.start()
    child.join(60)
    child.kill()
    return child.exitcode


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")
def test_a_fork_during_a_sweep(monkeypatch):
    sweep_status()
    with a_sweep_under_way(monkeypatch):
        assert exit_code_of_fork(lambda: sweep_status() == ["ok"]) == 0


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")
def test_a_child_that_was_forked_while_collecting_shows_its_warnings():
    def warns():
        with warnings.catch_warnings(record=True, action="always") as caught:
            warn("in the child")
        return len(caught) == 1

    with collected_warnings():
        assert exit_code_of_fork(warns) == 0


def test_worker_threads_warn_where_their_caller_does(monkeypatch):
    monkeypatch.setenv("ACCUMQ_THREADS", "2")
    with collected_warnings() as messages:
        in_threads(warn, "abc")
    assert sorted(messages) == ["a", "b", "c"]


def test_other_warnings_are_silenced_in_one_thread_only():
    with pytest.warns(UserWarning) as caught, ThreadPoolExecutor(1) as pool:
        filters = list(warnings.filters)
        with silenced("noise") as messages:
            warnings.warn("noise here", stacklevel=1)
            warnings.warn("news", stacklevel=1)
            pool.submit(warnings.warn, "noise there").result()
        assert warnings.filters == filters
    assert (messages, [str(w.message) for w in caught]) == (["noise here"], ["news", "noise there"])


def test_the_source_has_no_process_wide_switch_or_shared_lock():
    banned = r"catch_warnings\(|simplefilter|filterwarnings|seterr|getcontext|workdps|mp\.dps|Lock\(\)"
    banned += r"|from functools import .*cached_property"
    for path in Path(aq.__file__).parent.rglob("*.py"):
        assert path.name == "_lazy.py" or not re.search(banned, path.read_text("utf-8")), path


@pytest.fixture
def awkward_settings(monkeypatch):
    """Every trap is set, and few digits are kept."""
    monkeypatch.setattr(decimal.DefaultContext, "rounding", decimal.ROUND_UP)
    for signal in decimal.DefaultContext.traps:
        monkeypatch.setitem(decimal.DefaultContext.traps, signal, True)
    with decimal.localcontext(decimal.Context(3, Emin=-5, Emax=5)) as own, np.errstate(all="raise"), mpmath.workdps(2):
        yield
        assert (decimal.getcontext(), own.prec, any(own.flags.values()), mpmath.mp.dps) == (own, 3, False, 2)
        assert set(np.geterr().values()) == {"raise"}


def test_distributions_under_awkward_settings(awkward_settings):
    result = MM1.solve()[0]
    wait, count = result.wait, result.number_waiting
    found = [wait.var(), wait.std() ** 2, count.mean(), count.var(), wait.decay_rate, wait.lst(1), count.pmf(0)]
    assert found == pytest.approx([91 / 9, 91 / 9, 49 / 30, 5929 / 900, 0.3, 6 / 13, 0.51], rel=1e-9)
    assert wait.sf([100, 1e5]).tolist() == pytest.approx([0.7 * np.exp(-30), 0], rel=1e-6, abs=1e-300)
    assert float(wait.sf(10, digits=20)) == pytest.approx(0.7 * np.exp(-3), rel=1e-15)
    heavy = queue((0.5, aq.Lognormal(1, 1)), discipline="fcfs").solve()[0].wait
    assert (heavy.mean(), heavy.sf(0), heavy.heavy_tailed) == (pytest.approx(1), pytest.approx(0.5), True)
    assert aq.busy_period(0.5, ONE).var() == pytest.approx(12)


def test_planning_and_simulation_under_awkward_settings(awkward_settings):
    load = 0.7 * aq.capacity(MM1).value
    assert load * np.exp(-10 * (1 - load)) == pytest.approx(0.1, abs=1e-4)
    assert aq.sweep(MM1, {"volume": [1]}, at=[1e5])["wait_mean"].tolist() == pytest.approx([7 / 3])
    assert MM1.simulate(200_000)[0].wait.lst([1, 1e4]) == pytest.approx([6 / 13, 0.3], abs=0.01)


def test_recognition_under_awkward_settings(awkward_settings):
    priorities = "w + exp(w)", "w/7 + exp(w/7)"
    model = aq.Model("custom", [aq.CustomerClass(f"c{k}", 0.2, ONE, priority=p) for k, p in enumerate(priorities)])
    assert [c.priority_rate for c in model.solve("exact").equivalent.classes] == [1, 1 / 7]
