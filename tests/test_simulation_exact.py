"""The simulator and the exact engine share no formula, so each is the other's check."""

import csv
import io
import json

import numpy as np
import pytest

import accumq as aq

SERVICES = [aq.Gamma(1.1, shape=0.7), aq.Uniform(0.2, 1.6), aq.Erlang(1.4, shape=3), aq.Weibull(0.8, 0.6)]
SHARED = [aq.Exponential(2)] * 4


def queue(discipline, keys, services=SERVICES, load=0.6, **model):
    rate = load * model.get("servers", 1) / sum(service.mean for service in services[: len(keys)])
    classes = [{"arrival_rate": rate, "service": service} | own for own, service in zip(keys, services, strict=False)]
    return aq.from_dict({"discipline": discipline, "classes": classes} | model)


def each(key, *values, **shared):
    return [{key: value} | shared for value in values]


def mixed(discretion, first, rest):
    urgent = [{"urgent": True}, {"urgent": True, "thresholds": first}]
    return queue("mixed", urgent + each("priority_rate", 0.4, 1, thresholds=rest), discretion=discretion)


RATES = each("priority_rate", 0.3, 2, 0, 1)
SAME_CAP = aq.example("capped-age").replace_class(0, priority="min(1000 * w / 12 + 400, 1000)")
MODELS = {
    "fcfs": queue("fcfs", [{}] * 3),
    "static": queue("static", [{}] * 4),
    "static, 3 servers": queue("static", [{}] * 3, SHARED, servers=3),
    "static, resume": queue("static", [{}] * 3, preemption="resume"),
    "accumulating": queue("accumulating", RATES),
    "accumulating, 5 servers": queue("accumulating", RATES, SHARED, 0.8, servers=5),
    "accumulating, resume": queue("accumulating", RATES, preemption="resume"),
    "repeat-different": queue("accumulating", RATES, load=0.5, preemption="repeat-different"),
    "Bernoulli repeat-identical": queue(
        "accumulating", each("priority_rate", 2, 0.5, 1, restart_probability=0.6), preemption="repeat-identical"
    ),
    "a class without arrivals": queue("accumulating", RATES).replace_class(0, arrival_rate=0),
    "delayed": queue("accumulating", [{"priority_rate": 2}, {"priority_rate": 1.5, "delay": 1.2}]),
    "due-date": queue("due-date", each("due", 2.5, 0.7)),
    "due-date, 4 servers": queue("due-date", each("due", 0, 0.8), SHARED, 0.8, servers=4),
    "proportion": mixed("proportion", [0.6], [0.9, 0.2]),
    "front-end": mixed("front-end", [0.5], [1.3, 0.4]),
    "tail-end": mixed("tail-end", [0.4], [0.2, 0.9]),
    "preemption distance": queue("mixed", each("urgent", True, True, True, True), preemption_distance=2),
    "q-policy": queue("q-policy", [{}], load=1.2, q=0.45, first_service=SERVICES[2], closedown=SERVICES[1]),
    "accreditation": queue("q-policy", each("priority_rate", 5), threshold_rate=1.5, closedown=SERVICES[1]),
    "power law": queue("custom", each("priority", "w**2", "5*w**2", "0.2*w**2"), preemption="repeat-different"),
    "exponential": queue("custom", each("priority", "exp(w/4)", "exp(w)"), preemption="resume"),
    "shifted logarithm": queue("custom", each("priority", "log(w + 1)", "log(w + 3)")),
    "affine": queue("custom", each("priority", "2*w + 3", "w")),
    "constants": queue("custom", each("priority", 1, 7, 3), preemption="resume"),
    "constants with ties": queue("custom", each("priority", 2, 3, 1, 2)),
}


def misses(exact, simulated):
    """Each figure's distance from the exact one, in half-widths."""
    mean, k = simulated.mean(), {"return_error": True}
    calls = [
        lambda d: d.mean(**k),
        lambda d: d.sf([0, 0.5 * mean, 2.5 * mean], tol=1e-5, **k),
    ]
    for call in calls:
        try:
            truth, bound = call(exact)
        except aq.NotExactError:
            continue  # beside a delayed class, only the mean is known
        value, error = call(simulated)
        assert np.all(error <= np.maximum(0.1 * truth, 0.005))
        yield from np.ravel(abs(value - truth) / (error + bound + 1e-12))


@pytest.mark.parametrize("name", MODELS)
def test_simulation_agrees_with_the_exact_solution(name):
    exact, run = MODELS[name].solve("exact"), MODELS[name].simulate(10**6, seed=3)
    assert abs(run.utilization - exact.utilization) <= 2 * run.errors["utilization"] + 1e-12
    distances = []
    for ours, theirs in [(run, exact), *zip(run, exact, strict=True)]:
        for quantity in set(ours.quantities) & set(theirs.quantities):
            if isinstance(estimate := getattr(ours, quantity), aq.Distribution):
                distances += misses(getattr(theirs, quantity), estimate)
            else:
                distances.append(abs(estimate - getattr(theirs, quantity)) / run.errors[quantity])
    assert len(distances) >= 10
    assert max(distances) < 2


def test_intervals_cover_95_percent_at_load_09():
    model = queue("accumulating", each("priority_rate", 1, 0.5), load=0.9)

    def figures(solution):
        fast, slow, k = solution[0].wait, solution[1].wait, {"return_error": True}
        means = np.transpose([fast.mean(**k), slow.mean(**k)])
        return np.hstack([means, fast.sf([0, 5], **k), slow.sf([10, 30], **k), slow.ppf([0.5, 0.9], **k)])

    truths = figures(model.solve("exact"))[0]
    runs = (figures(model.simulate(150_000, seed, threads=1)) for seed in range(250))
    coverage = np.mean([abs(values - truths) <= errors for values, errors in runs], axis=0)
    # Three standard errors of a share of 250 are 0.04.
    assert ((coverage >= 0.91) & (coverage <= 0.99)).all(), coverage


def test_solve_is_exact_where_it_can_be():
    solution = aq.example("power-law").solve()
    assert (solution.method, solution.equivalent.discipline) == ("exact", "accumulating")
    assert "'not urgent': 0.5" in solution.reason
    assert solution["less urgent"].wait.sf(15) == pytest.approx(0.5612646888395076, abs=1e-9)  # reference.json


def test_solve_simulates_elsewhere_and_says_why():
    model = SAME_CAP
    solution = model.solve(customers=200_000, seed=4)
    assert (solution.method, solution.customers, solution.seed) == ("simulation", 200_000, 4)
    assert "priority functions" in solution.reason
    with pytest.raises(aq.NotExactError):
        model.solve("exact")


@pytest.fixture
def saved(tmp_path):
    def save(model):
        model.save(tmp_path / "model.toml")
        return tmp_path / "model.toml"

    return save


def test_the_two_commands_run_the_same_simulation(cli, saved):
    arguments = saved(SAME_CAP), "--customers", "2e5", "--seed", 5, "--at", 3, "--json"
    solved, simulated = (json.loads(cli(command, *arguments).out) for command in ("solve", "simulate"))
    assert solved | {"reason": None} == simulated
    assert simulated["simulation"]["customers"] == 200_000
    assert 0 < simulated["classes"][0]["wait"]["errors"]["sf"]["3"] < 0.05


def test_every_estimate_in_a_table_has_its_interval(cli, saved):
    code, out, _ = cli("simulate", saved(MODELS["accreditation"]), "--precision", "2%")
    assert code == 0
    for start in ("Discipline", "class 1", "busy period", "overall wait", "blocking probability"):
        assert "±" in next(line for line in out.splitlines() if line.startswith(start))


def test_compare(cli, saved):
    arguments = "simulate", saved(aq.example("power-law")), "--compare", "--customers", 500_000, "--at", 15
    rows = json.loads(cli(*arguments, "--json").out)["comparison"]
    tail = next(row for row in rows if (row["name"], row["figure"]) == ("less urgent", "wait P(>15)"))
    assert tail["exact"] == pytest.approx(0.5612646888395076, abs=1e-9)
    assert 0 < abs(tail["simulated"] - tail["exact"]) < 2 * tail["error"] < 0.03
    assert all(row["covered"] == (abs(row["simulated"] - row["exact"]) <= row["error"]) for row in rows)
    written = list(csv.DictReader(io.StringIO(cli(*arguments, "--csv").out)))
    assert [float(row["simulated"]) for row in written] == [row["simulated"] for row in rows]
    table = cli(*arguments).out
    assert f"{sum(row['covered'] for row in rows)} of {len(rows)} intervals cover" in table
    assert "0.561265" in table


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["simulate", "--compare"], "--compare has nothing to compare with"),
        (["simulate", "--customers", "many"], "--customers must be a number"),
        (["simulate", "--threads", 0], "--threads must be"),
        (["solve", "--precision", 0], "--precision must be above 0"),
        (["solve", "--seed", -1], "--seed must be"),
    ],
)
def test_bad_options(cli, saved, arguments, message):
    code, out, err = cli(*arguments, saved(SAME_CAP))
    assert (code, out) == (2, "")
    assert message in err
