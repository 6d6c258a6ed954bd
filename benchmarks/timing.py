"""What the benchmarks share. Import it before accumq or NumPy, since it limits them to one thread."""

import os
import subprocess
import sys
import time

for variable in ("ACCUMQ_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


def best_time(function, repeats=5):
    """The shortest of several runs, in seconds, after one that loads or compiles."""
    function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def yardstick_time():
    """One run of the yardstick: 5 classes at 1,000 times."""
    import numpy as np
    import yardstick

    return best_time(lambda: yardstick.curves(yardstick.model(), np.linspace(0.1, 100, 1000)), repeats=3)


def peak_megabytes(*command, **options):
    """The peak resident memory of a command."""
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, **options)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def report(what, figure, unit, *, at_least=None, at_most=None):
    """Print a figure beside its target."""
    goal = ""
    if at_least is not None or at_most is not None:
        met = figure >= at_least if at_most is None else figure <= at_most
        bound = f"≥ {at_least:g}" if at_most is None else f"≤ {at_most:g}"
        goal = f"target {bound}: {'met' if met else 'MISSED'}"
    print(f"{what:<68} {figure:>9.4g} {unit:<3} {goal}", flush=True)
