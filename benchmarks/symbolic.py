"""How long formulas take: second moments of three classes, and the whole catalogue. Each runs in a new process."""

import json
import subprocess
import sys
import time
from collections import Counter

import timing

SECOND_MOMENTS = "import accumq as aq; [c.wait.moment(2) for c in aq.derive('accumulating', 3, preemption={!r})]"


def seconds(*arguments):
    """From start to exit, and what was printed."""
    start = time.perf_counter()
    out = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True).stdout
    return time.perf_counter() - start, out


def main():
    for rule in ("none", "resume"):
        taken, _ = seconds("-c", SECOND_MOMENTS.format(rule))
        timing.report(f"symbolic second moments of 3 classes, preemption {rule}", taken, "s", at_most=10)
    taken, out = seconds("-m", "accumq", "verify", "--json")
    verdicts = Counter(row["verdict"] for row in json.loads(out))
    timing.report(f"the catalogue: {', '.join(f'{n} {word}' for word, n in verdicts.items())}", taken, "s", at_most=120)


if __name__ == "__main__":
    main()
