"""The exact solver's speed and memory, as ratios. Usage: python benchmarks/speed.py [PART ...]"""

import compileall
import gc
import io
import itertools
import os
import subprocess
import sys
import tempfile
import time
import types
import zipfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest import mock

import timing
import numpy as np
import yardstick

import accumq as aq
from accumq.kernels.jit import Native

RELEASE = "dcd35b3"
THOUSAND, FORTY = np.linspace(0.1, 100, 1000), np.linspace(0.5, 100, 40)


def million_times():
    return np.random.default_rng(0).uniform(0, 100, 10**6)


def curves(spec, times):
    """From building the model to the last value."""
    return [result.wait.sf(times) for result in aq.from_dict(spec).solve()]


def in_turns(*functions):
    """The best time of each. They take turns, so that all meet the same weather on a shared machine."""
    return np.min([[timing.best_time(function, repeats=1) for function in functions] for _ in range(5)], axis=0)


def one_run():
    yardstick.curves(yardstick.model(), THOUSAND)


def with_services(kind):
    """The yardstick's model with another type of service, of the same means and, if it has one, the same cv."""
    spec = yardstick.model()
    for customer in spec["classes"]:
        mean, cv = customer["service"]["mean"], customer["service"]["shape"] ** -0.5
        customer["service"] = {"type": kind, "mean": mean} | ({} if kind == "deterministic" else {"cv": cv})
    return spec


def speed_over(theirs, ours, seconds=0.3):
    """The median ratio of seven turns. In each, both are repeated for about this long, and their best times count."""

    def best(function):
        return timing.best_time(function, max(1, int(seconds / timing.best_time(function, 1))))

    pairs = np.array([(best(theirs), best(ours)) for _ in range(7)])
    return np.median(pairs[:, 0] / pairs[:, 1]), np.median(pairs[:, 1])


def compiled_share(function):
    """How much of its time is spent in machine code."""
    spent = []

    def timed(call, *arguments):
        start = time.perf_counter()
        call(*arguments)
        spent.append(time.perf_counter() - start)

    def share():
        spent.clear()
        start = time.perf_counter()
        function()
        return sum(spent) / (time.perf_counter() - start)

    function()
    with ExitStack() as patches:
        for kernel in [found for found in gc.get_objects() if isinstance(found, Native) and "call" in vars(found)]:
            patches.enter_context(mock.patch.dict(vars(kernel), call=partial(timed, kernel.call)))
        return np.median([share() for _ in range(9)])


def on_threads(count, function):
    os.environ["ACCUMQ_THREADS"] = str(count)
    function()


def exported_curves():
    module, factors = types.ModuleType("exported"), itertools.count(1, -1e-9)
    exec(compile(aq.generate(aq.from_dict(yardstick.model())), "<exported>", "exec"), vars(module))
    return lambda: module.sf(THOUSAND, arrival_rates=[next(factors) * rate for rate in module.ARRIVAL_RATES])


def against_the_yardstick():
    spec, one_time = yardstick.model(), np.array([20.0])
    cases = {
        "5 classes x 1,000 times": (partial(curves, spec, THOUSAND), one_run, 150),
        "one time for each class": (partial(curves, spec, one_time), partial(yardstick.curves, spec, one_time), 0.5),
        "lognormal service": (partial(curves, with_services("lognormal"), THOUSAND), one_run, 30),
        "deterministic service": (partial(curves, with_services("deterministic"), THOUSAND), one_run, 1),
        "an exported module, with new parameters": (exported_curves(), one_run, 100),
    }
    for what, (ours, theirs, target) in cases.items():
        ratio, seconds = speed_over(theirs, ours)
        timing.report(f"{what}: yardstick over accumq", ratio, "x", at_least=target)
        timing.report("  accumq", 1000 * seconds, "ms")
        if "exported" not in what:
            timing.report("  of which in compiled code", 100 * compiled_share(ours), "%")


def many_classes():
    spec = yardstick.model(50)
    ours, theirs = (timing.best_time(partial(f, spec, FORTY), n) for f, n in ((curves, 10), (yardstick.curves, 1)))
    timing.report("50 classes x 40 times: accumq", 1000 * ours, "ms")
    timing.report("50 classes x 40 times: yardstick over accumq", theirs / ours, "x", at_least=100)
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


def solve_command(path, cache, **options):
    """The seconds and the peak megabytes of `accumq solve`."""
    environment, start = os.environ | {"ACCUMQ_CACHE_DIR": str(cache), "ACCUMQ_QUIET": "1"}, time.perf_counter()
    peak = timing.peak_megabytes(sys.executable, "-m", "accumq", "solve", str(path), env=environment, **options)
    return time.perf_counter() - start, peak


def command_line():
    importing = partial(subprocess.run, [sys.executable, "-c", "import numba"], check=True)
    for name in ("3 classes", "50 classes", "ctas"):
        with tempfile.TemporaryDirectory() as folder:
            model = aq.example(name) if name == "ctas" else aq.from_dict(yardstick.model(int(name.split()[0])))
            model.save(path := Path(folder) / "model.toml")
            solve = partial(solve_command, path, folder)
            timing.report(f"first accumq solve, {name}", solve()[0], "s", at_most=25)
            warm, imported = in_turns(solve, importing)
            timing.report(f"warm accumq solve, {name}, over import numba", warm / imported, "x", at_most=3)
            timing.report(f"warm accumq solve, {name}: peak memory", solve()[1], "MB", at_most=400)


def first_solve():
    """Beside the first release, which is taken from the repository's history."""
    root = Path(__file__).parent.parent
    with tempfile.TemporaryDirectory() as name:
        for version, commit in (("released", RELEASE), ("present", "HEAD")):
            archive = subprocess.check_output(["git", "archive", "--format=zip", commit, "accumq"], cwd=root)
            with zipfile.ZipFile(io.BytesIO(archive)) as files:
                files.extractall(Path(name, version))
        compileall.compile_dir(name, quiet=1)  # as pip does
        for what, model in (("3 classes", aq.from_dict(yardstick.model(3))), ("ctas", aq.example("ctas"))):
            model.save(path := Path(name, "model.toml"))
            seconds = [
                [solve_command(path, tempfile.mkdtemp(dir=name), cwd=Path(name, v))[0] for v in ("present", "released")]
                for _ in range(3)
            ]
            ours, theirs = np.transpose(seconds)
            timing.report(
                f"first accumq solve, {what}, over the first release's", np.median(ours / theirs), "x", at_most=0.6
            )


def large_models():
    samples = aq.Empirical(np.random.default_rng(0).gamma(2, 0.5, 10**6).round(9))
    classes = [aq.CustomerClass("a", 0.4, samples, 1), aq.CustomerClass("b", 0.4, aq.Exponential(1), 0.5)]
    models = {
        "1,000 classes": aq.from_dict(yardstick.model(1000)),
        "a million samples": aq.Model("accumulating", classes),
    }
    for what, model in models.items():
        with tempfile.TemporaryDirectory() as folder:
            model.save(path := Path(folder) / "model.toml")
            solve_command(path, folder)
            run, (seconds, peak) = timing.best_time(one_run, 3), solve_command(path, folder)
            timing.report(f"accumq solve on {what}", seconds, "s")
            timing.report("  in runs of the yardstick", seconds / run, "x", at_most=25)
            timing.report("  peak memory", peak, "MB")


if __name__ == "__main__":
    # Memory comes first, since a child's peak starts from the size of its parent.
    in_children = (command_line, memory, first_solve, large_models)
    for part in (*in_children, against_the_yardstick, many_classes, other_disciplines, threads):
        if not sys.argv[1:] or part.__name__ in sys.argv[1:]:
            part()
