"""Does the reported error cover the true one? Usage: python benchmarks/accuracy.py [MODELS [FIRST_SEED]]

Each random model gives one tail probability by the kernel and by mpmath. It takes a few seconds a model.
"""

import signal
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import timing

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from random_models import DISCIPLINES, EVERY_SERVICE, SLOW_IN_MPMATH, SMOOTH, check_one

OTHERS = tuple(kind for kind in DISCIPLINES if kind not in SLOW_IN_MPMATH)
#: (discipline, whether every service type may come). mpmath is slow on densities, kinks and nested inversion,
#: so those come less often, and with two classes.
ROUND = [(kind, hard) for hard in (False, True) for kind in DISCIPLINES] + [
    (kind, hard) for hard in (False, False, True, False) for kind in OTHERS
]
MOST_SECONDS = 18


def give_up(*_):
    raise TimeoutError


def checked(seed):
    """The check of one model, or None if it takes too long."""
    kind, hard = ROUND[seed % len(ROUND)]
    signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, MOST_SECONDS)
    try:
        check = check_one(seed, kind, EVERY_SERVICE if hard else SMOOTH, 2 if hard or kind in SLOW_IN_MPMATH else 4)
        outcome = (
            f"value {check.value:.3e}  reported {check.error:.1e}  found {check.difference:.1e}  "
            f"mpmath's own {check.reference_error:.1e}{'' if check.covered else f'  NOT COVERED: {check.description}'}"
        )
    except TimeoutError:
        check, outcome = None, "out of time"
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    print(f"{seed:4} {kind:17} {outcome}", file=sys.stderr, flush=True)
    return check


def main(models=592, first_seed=0):
    with ProcessPoolExecutor() as pool:
        checks = [check for check in pool.map(checked, range(first_seed, first_seed + models)) if check]
    sharp = [check for check in checks if check.reference_error < check.error / 3]
    timing.report(f"models, of {models}, that mpmath finished in time", len(checks), "")
    timing.report("of those, with an mpmath error under a third of the reported one", len(sharp), "")
    timing.report("errors not covered", sum(not check.covered for check in checks), "", at_most=0)
    silent = sum(check.error > 1e-9 and not check.warned for check in checks)
    timing.report("above the tolerance without a warning", silent, "", at_most=0)
    timing.report("warnings", sum(check.warned for check in checks), "")
    timing.report("largest true error, of the sharp ones", max(check.difference for check in sharp), "")
    timing.report("largest true error over reported error", max(c.difference / c.error for c in sharp), "")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
