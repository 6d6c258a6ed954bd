"""The exact solver's speed and memory, as ratios to the yardstick and to importing Numba."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import timing
import numpy as np
import yardstick

import accumq as aq

THOUSAND, FORTY = np.linspace(0.1, 100, 1000), np.linspace(0.5, 100, 40)


def million_times():
    return np.random.default_rng(0).uniform(0, 100, 10**6)


def curves(spec, times):
    """From building the model to the last value."""
    return [result.wait.sf(times) for result in aq.from_dict(spec).solve()]


def in_turns(*functions):
    """The best time of each. They take turns, so that all meet the same weather on a shared machine."""
    rounds = [[timing.best_time(function, repeats=1) for function in functions] for _ in range(5)]
    return np.min(rounds, axis=0)


def on_threads(count, function):
    os.environ["ACCUMQ_THREADS"] = str(count)
    function()


def against_the_yardstick():
    for classes, times, target in ((5, THOUSAND, 30), (50, FORTY, 100)):
        spec, what = yardstick.model(classes), f"{classes} classes x {len(times):,} times"
        ours = timing.best_time(partial(curves, spec, times), repeats=10)
        theirs = timing.best_time(partial(yardstick.curves, spec, times), repeats=3 if classes == 5 else 1)
        timing.report(f"{what}: accumq", 1000 * ours, "ms")
        timing.report(f"{what}: yardstick over accumq", theirs / ours, "x", at_least=target)
    small, large = (timing.best_time(lambda n=n: curves(yardstick.model(n), FORTY), repeats=2) for n in (100, 200))
    timing.report("exponent of the time in the class count, from 100 to 200", np.log2(large / small), "")


def other_disciplines():
    for rule, load, target in (("resume", 0.9, 3), ("repeat-different", 0.7, 3), ("repeat-identical", 0.5, 50)):
        spec = yardstick.model(load=load)
        plain, preemptive = (
            timing.best_time(lambda s=s: curves(s, THOUSAND), 10) for s in (spec, spec | {"preemption": rule})
        )
        timing.report(f"{rule} over non-preemptive, at load {load}", preemptive / plain, "x", at_most=target)
    classes = [
        {"arrival_rate": 0.4, "service": {"type": "gamma", "shape": 0.5, "mean": 1}, "due": 1},
        {"arrival_rate": 0.25, "service": {"type": "gamma", "shape": 3, "mean": 1.6}, "due": 3},
    ]
    nested = timing.best_time(lambda: curves({"discipline": "due-date", "classes": classes}, np.linspace(0.1, 60, 100)))
    timing.report(
        "both due-date curves at 100 times, over the yardstick", nested / timing.yardstick_time(), "x", at_most=1
    )
    for rule in ("none", "resume"):
        spec = yardstick.model(20) | {"preemption": rule}
        seconds = timing.best_time(
            lambda s=spec: [c.wait.moment(n) for c in aq.from_dict(s).solve() for n in range(1, 11)], 2
        )
        timing.report(f"moments 1 to 10 of 20 classes, preemption {rule}", seconds, "s", at_most=1)


def threads():
    times = million_times()
    batches = {
        "a million times": lambda: aq.from_dict(yardstick.model()).solve()[2].wait.sf(times),
        "200 classes": lambda: curves(yardstick.model(200), FORTY),
        "lst at a million points": lambda: aq.from_dict(yardstick.model()).solve()[2].wait.lst(1 + 1j * times),
    }
    for what, batch in batches.items():
        two, one = in_turns(partial(on_threads, 2, batch), partial(on_threads, 1, batch))
        timing.report(f"{what}: one thread", one, "s")
        timing.report(f"{what}: two threads against one", one / two, "x", at_least=1.6)


def memory():
    for what, classes, times in (("200 classes", 200, "FORTY"), ("a million times", 5, "million_times()")):
        program = f"from speed import *; curves(yardstick.model({classes}), {times})"
        peak = timing.peak_megabytes(sys.executable, "-c", program, cwd=Path(__file__).parent)
        timing.report(f"{what}: peak memory", peak, "MB", at_most=1000)


def command_line():
    importing = partial(subprocess.run, [sys.executable, "-c", "import numba"], check=True)
    for name in ("3 classes", "50 classes", "ctas"):
        with tempfile.TemporaryDirectory() as folder:
            model = aq.example(name) if name == "ctas" else aq.from_dict(yardstick.model(int(name.split()[0])))
            model.save(path := Path(folder) / "model.toml")
            command = [sys.executable, "-m", "accumq", "solve", str(path)]
            environment = os.environ | {"ACCUMQ_CACHE_DIR": folder, "ACCUMQ_QUIET": "1"}

            def solve(command=command, environment=environment):
                return timing.peak_megabytes(*command, env=environment)

            start = time.perf_counter()
            solve()
            timing.report(f"first accumq solve, {name}", time.perf_counter() - start, "s", at_most=25)
            warm, imported = in_turns(solve, importing)
            timing.report(f"warm accumq solve, {name}, over import numba", warm / imported, "x", at_most=3)
            timing.report(f"warm accumq solve, {name}: peak memory", solve(), "MB", at_most=400)


if __name__ == "__main__":
    # Memory comes first, since a child's peak starts from the size of its parent.
    for part in (command_line, memory, against_the_yardstick, other_disciplines, threads):
        if not sys.argv[1:] or part.__name__ in sys.argv[1:]:
            part()
