"""The simulator's speed as a ratio to Ciw's on the yardstick's model, and its memory in a long run.

    python benchmarks/simulator.py

It needs the `benchmark` extra, and exits with 1 if a goal is missed.
"""

import json
import statistics
import subprocess
import sys
import time

import ciw
import yardstick

import accumq as aq

SPEED_GOAL = 300
MEMORY_GOAL_MB = 500
ROUNDS = 7
CIW_CUSTOMERS, OUR_CUSTOMERS, LONG_RUN = 50_000, 10**7, 10**8

# VmHWM starts afresh in a new program, where Linux carries ru_maxrss over from the parent.
MEASURE_MEMORY = f"""
import json, pathlib, resource, sys, accumq
accumq.from_dict(json.loads(sys.argv[1])).simulate(customers={LONG_RUN}).to_dict()
status = pathlib.Path("/proc/self/status")
if status.exists():
    print(int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024)
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def ciw_network(spec):
    classes = {entry["name"]: entry for entry in spec["classes"]}
    rates = {name: entry["priority_rate"] for name, entry in classes.items()}

    def accumulating(waiting, now):
        return max(waiting, key=lambda customer: rates[customer.customer_class] * (now - customer.arrival_date))

    def gamma(service):
        return ciw.dists.Gamma(service["shape"], service["mean"] / service["shape"])

    return ciw.create_network(
        arrival_distributions={name: [ciw.dists.Exponential(c["arrival_rate"])] for name, c in classes.items()},
        service_distributions={name: [gamma(c["service"])] for name, c in classes.items()},
        number_of_servers=[1],
        service_disciplines=[accumulating],
    )


def run_ciw(spec, seed):
    """Customers per second of processor time, and the mean wait of each class."""
    network, classes = ciw_network(spec), [entry["name"] for entry in spec["classes"]]
    ciw.seed(seed)
    start = time.process_time()
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(CIW_CUSTOMERS)
    speed = CIW_CUSTOMERS / (time.process_time() - start)
    records = simulation.get_all_records()
    return speed, [statistics.fmean(r.waiting_time for r in records if r.customer_class == name) for name in classes]


def run_ours(model, seed):
    """The same two. The time includes the pilot, the warm-up and the estimates."""
    start = time.process_time()
    means = [result.wait.mean() for result in model.simulate(OUR_CUSTOMERS, seed, threads=1)]
    return OUR_CUSTOMERS / (time.process_time() - start), means


def main():
    spec = yardstick.model()
    model = aq.from_dict(spec)
    model.simulate(200_000)  # compiles, or loads the cache
    # The two take turns, so that both meet the same noise from the rest of the machine.
    theirs, ours = zip(*((run_ciw(spec, seed), run_ours(model, seed)) for seed in range(ROUNDS)), strict=True)
    for name, rounds in (("Ciw", theirs), ("accumq", ours)):
        speeds, means = zip(*rounds, strict=True)
        waits = " ".join(f"{statistics.fmean(column):.2f}" for column in zip(*means, strict=True))
        print(f"{name:7} {statistics.median(speeds):12,.0f} customers a second on one thread; mean waits {waits}")
    ratios = [our[0] / their[0] for their, our in zip(theirs, ours, strict=True)]
    ratio = statistics.median(ratios)
    print(f"ratio   {ratio:12.0f} (from {min(ratios):.0f} to {max(ratios):.0f}; goal {SPEED_GOAL})")

    peak = int(subprocess.check_output([sys.executable, "-c", MEASURE_MEMORY, json.dumps(spec)])) / 1e6
    print(f"memory  {peak:12.0f} MB at the peak of {LONG_RUN:,} customers (goal: under {MEMORY_GOAL_MB})")
    return int(ratio < SPEED_GOAL or peak >= MEMORY_GOAL_MB)


if __name__ == "__main__":
    sys.exit(main())
