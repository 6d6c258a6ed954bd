"""Does the reported error cover the true one? Usage: python benchmarks/accuracy.py [MODELS [FIRST_SEED]]

Each random model gives one tail probability by the kernel and by mpmath. It takes a few seconds a model.
"""

import sys
import time
from pathlib import Path

import timing

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from random_models import DISCIPLINES, EVERY_SERVICE, SMOOTH, check_one

SLOW = ("front-end", "tail-end", "due-date", "delayed")
OTHERS = tuple(kind for kind in DISCIPLINES if kind not in SLOW)
#: (discipline, whether every service type may come). mpmath is slow on densities, kinks and nested inversion,
#: so those come less often, and with two classes.
ROUND = [(kind, hard) for hard in (False, True) for kind in DISCIPLINES] + [
    (kind, hard) for hard in (False, False, True, False) for kind in OTHERS
]


def main(models=555, first_seed=0):
    checks = []
    for seed in range(first_seed, first_seed + models):
        (kind, hard), start = ROUND[seed % len(ROUND)], time.process_time()
        check = check_one(seed, kind, EVERY_SERVICE if hard else SMOOTH, 2 if hard or kind in SLOW else 4)
        checks.append(check)
        print(
            f"{seed:4} {kind:17} value {check.value:.3e}  reported {check.error:.1e}  found {check.difference:.1e}  "
            f"mpmath's own {check.reference_error:.1e}  {time.process_time() - start:5.1f} s"
            + ("" if check.covered else f"  NOT COVERED: {check.description}"),
            file=sys.stderr,
            flush=True,
        )
    sharp = [check for check in checks if check.reference_error < check.error / 3]
    timing.report("models", len(checks), "")
    timing.report("of those, with an mpmath error under a third of the reported one", len(sharp), "")
    timing.report("errors not covered", sum(not check.covered for check in checks), "", at_most=0)
    timing.report(
        "above the tolerance without a warning", sum(c.error > 1e-9 and not c.warned for c in checks), "", at_most=0
    )
    timing.report("warnings", sum(check.warned for check in checks), "")
    timing.report("largest true error, of the sharp ones", max(check.difference for check in sharp), "")
    timing.report(
        "largest true error over reported error, of the sharp ones", max(c.difference / c.error for c in sharp), ""
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
