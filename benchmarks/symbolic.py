"""How long formulas take: second moments, proofs for every N, and the whole catalogue. Each runs in a new process."""

import json
import subprocess
import sys
import time
from collections import Counter

import timing

SECOND_MOMENTS = "import accumq as aq; [c.wait.moment(2) for c in aq.derive('accumulating', 3, preemption={!r})]"
ABOVE, UP_TO = "(1 - sum(rho_j, j, 1, k - 1))", "(1 - sum(rho_j, j, 1, k))"
#: Each with the options of `accumq verify`, and the claim.
CLASSICS = {
    "Kleinrock's recursion": (
        "accumulating",
        "(W_0/(1 - rho) - sum(rho_j*w_j_1*(1 - b_j/b_k), j, k + 1, N)) / (1 - sum(rho_j*(1 - b_k/b_j), j, 1, k - 1))",
    ),
    "Cobham's means": ("static", f"W_0/({ABOVE}*{UP_TO})"),
    "Kesten and Runnenburg's second moments": (
        "static --moment 2",
        f"sum(lambda_j*m_j_3, j, 1, N)/(3*{ABOVE}**2*{UP_TO}) + W_0*sum(lambda_j*m_j_2, j, 1, k)/({ABOVE}*{UP_TO})**2"
        f" + W_0*sum(lambda_j*m_j_2, j, 1, k - 1)/({ABOVE}**3*{UP_TO})",
    ),
    "the preemptive-resume means": (
        "static --preemption resume --quantity flow",
        f"m_k_1/{ABOVE} + sum(lambda_j*m_j_2, j, 1, k)/(2*{ABOVE}*{UP_TO})",
    ),
    "the conservation law": ("accumulating", "sum(rho_j*w_j_1, j, 1, N) = rho*W_0/(1 - rho)"),
}


def seconds(*arguments):
    """From start to exit, and what was printed."""
    start = time.perf_counter()
    out = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True).stdout
    return time.perf_counter() - start, out


def main():
    for rule in ("none", "resume"):
        taken, _ = seconds("-c", SECOND_MOMENTS.format(rule))
        timing.report(f"symbolic second moments of 3 classes, preemption {rule}", taken, "s", at_most=10)
    for name, (options, claim) in CLASSICS.items():
        taken, out = seconds("-m", "accumq", "verify", *options.split(), "--classes", "N", "--claim", claim, "--json")
        assert [(row["verdict"], row["classes"]) for row in json.loads(out)] == [("proved", "all")], out
        timing.report(f"proof for every N of {name}", taken, "s", at_most=30)
    taken, out = seconds("-m", "accumq", "verify", "--json")
    verdicts = Counter(row["verdict"] for row in json.loads(out))
    timing.report(f"the catalogue: {', '.join(f'{n} {word}' for word, n in verdicts.items())}", taken, "s", at_most=120)
    catalogue_for_every_count()


def catalogue_for_every_count():
    from accumq.papers.catalogue import CATALOGUE
    from accumq.papers.every_count import is_for_general_count

    general = [id for id, entry in CATALOGUE.items() if is_for_general_count(entry)]
    rows = json.loads(seconds("-m", "accumq", "verify", *general, "--classes", "N", "--json")[1])
    rows = [row["correction"] or row for row in rows if row["id"] in general]
    closed = [row["id"] for row in rows if row["classes"] == "all"]
    in_part = [row["id"] for row in rows if "every N only" in row["reason"]]
    print(f"of {len(rows)} entries for general N, {len(closed)} close: {', '.join(closed)}")
    print(f"under some of their rules only: {', '.join(in_part)}")


if __name__ == "__main__":
    main()
