"""The integral equation for nested priorities. Usage: python benchmarks/nested.py [speed] [errors]

`errors` asks whether the reported error covers the true one, on random models. It takes about 25 minutes of CPU time.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import timing
import numpy as np
import yardstick
from speed import THOUSAND, curves, in_turns, one_run

import accumq as aq

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from nested_models import FAMILIES, QUICK, judged, random_nested_model
from random_models import EVERY_SERVICE

MODELS = 200


def five_due_dates():
    classes = zip(yardstick.model()["classes"], (0, 3, 7, 15, 40), strict=True)
    return {"discipline": "due-date", "classes": [c | {"priority_rate": None, "due": due} for c, due in classes]}


def speed():
    program = "from nested import *; curves(five_due_dates(), THOUSAND)"
    peak = timing.peak_megabytes(sys.executable, "-c", program, cwd=Path(__file__).parent)
    timing.report("five due dates x 1,000 times: peak memory", peak, "MB", at_most=500)
    ours, theirs = in_turns(lambda: curves(five_due_dates(), THOUSAND), one_run)
    timing.report("five due dates x 1,000 times", ours, "s")
    timing.report("five due dates x 1,000 times, over the yardstick", ours / theirs, "x", at_most=3)

    model = aq.from_dict(five_due_dates())
    model.simulate(10**6)
    start = time.perf_counter()
    run = model.simulate(3 * 10**7, threads=1)
    seconds = time.perf_counter() - start
    widest = max(result.wait.sf(THOUSAND, return_error=True)[1].max() for result in run)
    timing.report("the simulator, scaled to intervals of ±0.00005", seconds * (widest / 5e-5) ** 2, "s")


def verdict_of(seed):
    rng, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    # Kinks and heavy tails take ten times as long to judge, so only every third round may have them.
    kinds = QUICK if seed // len(FAMILIES) % 3 else EVERY_SERVICE
    return judged(rng, random_nested_model(rng, family, kinds), family)


def errors():
    with ProcessPoolExecutor() as pool:
        verdicts = list(pool.map(verdict_of, range(MODELS)))
    for judge in ("linear", "conservation", "finer"):
        shares = [verdict.shares[judge] for verdict in verdicts if judge in verdict.shares]
        timing.report(f"{judge}, {len(shares)} models: largest discrepancy over the error", max(shares), "x", at_most=1)
    for bound in (1e-9, 1e-6, 1e-4):
        timing.report(f"models with every error within {bound:g}", sum(v.reported <= bound for v in verdicts), "")


if __name__ == "__main__":
    for part in (speed, errors):
        if not sys.argv[1:] or part.__name__ in sys.argv[1:]:
            part()
