"""Does the reported error cover the true one? Usage: python benchmarks/accuracy.py [MODELS [FIRST_SEED]]

Each random model gives one probability by accumq and by a reference. It takes about a second and a half a model.
"""

import signal
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import timing
from quick_reference import quick_reference

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from random_models import DISCIPLINES, EVERY_SERVICE, SLOW_IN_MPMATH, SMOOTH, check_one
from random_patience import check_patience

#: (kind of model, whether every service type may come). The reference is slow on densities, kinks and nested
#: inversion, so those have two classes.
ROUND = [(kind, hard) for hard in (False, True) for kind in (*DISCIPLINES, "patience")]
MOST_SECONDS = 10


def give_up(*_):
    raise TimeoutError


def reference(distribution, t):
    signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, MOST_SECONDS)
    try:
        return quick_reference(distribution, t)
    except AttributeError:  # a function of matrices, which only mpmath has
        return distribution.sf(t, digits=11, return_error=True)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def checked(seed):
    """The check of one model, or None if its reference takes too long."""
    kind, hard = ROUND[seed % len(ROUND)]
    services, classes = EVERY_SERVICE if hard else SMOOTH, 2 if hard or kind in SLOW_IN_MPMATH else 4
    try:
        check = check_patience(seed) if kind == "patience" else check_one(seed, kind, services, classes, reference)
        outcome = (
            f"value {check.value:.3e}  reported {check.error:.1e}  found {check.difference:.1e}  "
            f"reference's {check.reference_error:.1e}{'' if check.covered else f'  NOT COVERED: {check.description}'}"
        )
    except TimeoutError:
        check, outcome = None, "out of time"
    print(f"{seed:4} {kind:17} {outcome}", file=sys.stderr, flush=True)
    return check


def main(models=2240, first_seed=0):
    seeds = range(first_seed, first_seed + models)
    with ProcessPoolExecutor() as pool:
        found = dict(zip(seeds, pool.map(checked, seeds), strict=True))
    checks = [check for check in found.values() if check]
    sharp = [check for check in checks if check.reference_error < check.error / 3]
    timing.report(f"models, of {models}, whose reference finished in time", len(checks), "", at_least=2000)
    for kind, count in Counter(ROUND[seed % len(ROUND)][0] for seed in seeds if found[seed]).items():
        timing.report(f"  {kind}", count, "")
    timing.report("of those, with the reference's error under a third of the reported one", len(sharp), "")
    timing.report("errors not covered", sum(not check.covered for check in checks), "", at_most=0)
    silent = sum(check.error > 1e-9 and not check.warned for check in checks)
    timing.report("above the tolerance without a warning", silent, "", at_most=0)
    timing.report("warnings", sum(check.warned for check in checks), "")
    timing.report("largest true error, of the sharp ones", max(check.difference for check in sharp), "")
    timing.report("largest true error over reported error", max(c.difference / c.error for c in sharp if c.error), "")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
