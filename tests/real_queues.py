"""What the tests of patience, unequal servers and periods share: the reference cases, and Markov chains."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import accumq as aq
from accumq.distributions.result import share_who_leave

CASES = json.loads((Path(__file__).parent / "data" / "reference-real-queues.json").read_text())
ONE = aq.Exponential(1)


def cases_of(group):
    return pytest.mark.parametrize("case", [c for c in CASES if c["group"] == group], ids=lambda case: case["name"])


def figures_of(solution, case):
    """The reference value of each row, with the solution's value and error."""
    for row in case["values"]:
        result = (solution.periods[row["period"]] if "period" in row else solution)[row["class"]]
        if row["call"] is None:
            yield row["value"], *share_who_leave(result)
        else:
            yield row["value"], *getattr(getattr(result, row["of"]), row["call"])(row["at"], return_error=True)


def simulated(case, customers=400_000):
    times = [row["at"] for row in case["values"] if row["call"] in ("sf", "cdf")]
    return aq.from_dict(case["model"]).simulate(customers, at=times)


def agrees(estimate, truth, widest=0.05):
    """Whether a simulated figure is within five standard errors, and is sharp enough for that to mean something."""
    value, error = estimate
    return abs(value - truth) <= 2.5 * error + 1e-9 and error <= widest * max(1, abs(truth))


def erlang_a(rate, servers, patience):
    """P(wait > 0), the share who leave and the chances of 0, 1, ... waiting, from the birth and death chain."""
    present = np.arange(1, servers + 400 + 4 * math.ceil(rate * patience))
    deaths = np.minimum(present, servers) + np.maximum(present - servers, 0) / patience
    logs = np.append(0, np.cumsum(np.log(np.longdouble(rate) / deaths)))
    chances = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    line = chances[servers:].astype(float)
    return line.sum(), line @ np.arange(len(line)) / patience / rate, np.append(1 - line[1:].sum(), line[1:])


def calls(rate, servers, patience, **keys):
    return aq.Model("fcfs", [aq.CustomerClass("calls", rate, ONE, patience=patience, **keys)], servers=servers)
