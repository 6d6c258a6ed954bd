"""The event loop, customer by customer, against a slow simulator that is too simple to be wrong in the same way."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pytest
from sample_paths import simulator_inputs

import accumq as aq
from accumq.simulation.formulas import compile_priority, split_numbers
from accumq.simulation.replication import Replication

CUSTOMERS = 250
SOON = 1e-9


@dataclass(eq=False)
class Person:
    kind: int
    arrival: float
    need: float
    left: float
    wait: float | None = None
    gross: float = 0.0


def slow_simulation(model, functions, draws):
    """Each departure's class, wait, flow time and gross service. Crossings are sought on a fine grid."""
    gaps, uniforms, *services = map(iter, draws)
    shares = np.cumsum([c.arrival_rate for c in model.classes]) / sum(c.arrival_rate for c in model.classes)
    now, next_arrival, waiting, serving, departures = 0.0, 0.0, [], [], []

    def level(person, t):
        return functions[person.kind](t - person.arrival) + 0 * t

    def rank(person):
        return level(person, now + SOON), -person.arrival

    def overtaken(t):
        return np.max([level(p, t) for p in waiting], axis=0) > np.min([level(p, t) for p in serving], axis=0)

    def start_best():
        person = max(waiting, key=rank)
        waiting.remove(person)
        serving.append(person)
        person.wait = now - person.arrival if person.wait is None else person.wait

    while len(departures) < CUSTOMERS:
        first = min(serving, key=lambda person: person.left, default=None)
        when, event = min((next_arrival, "arrival"), (now + first.left if first else math.inf, "end"))
        if model.preemption != "none" and waiting:
            grid = np.linspace(now + SOON, when, 3000)
            if (found := np.flatnonzero(overtaken(grid))).size:
                low, when, event = grid[found[0] - 1], grid[found[0]] if found[0] else now, "crossing"
                while found[0] and when - low > 1e-11:
                    middle = (low + when) / 2
                    low, when = (low, middle) if overtaken(middle) else (middle, when)
        for person in serving:
            person.left -= when - now
            person.gross += when - now
        now = when
        if event == "arrival":
            next_arrival += next(gaps)
            kind = int(np.searchsorted(shares, next(uniforms)))
            waiting.append(Person(kind, now, need := next(services[kind]), need))
        elif event == "end":
            serving.remove(first)
            departures.append((first.kind, first.wait, now - first.arrival, first.gross))
        else:
            serving.remove(loser := min(serving, key=rank))
            start_best()
            waiting.append(loser)
            if model.preemption != "resume" and next(uniforms) < model.classes[loser.kind].restart_probability:
                loser.need = next(services[loser.kind]) if model.preemption == "repeat-different" else loser.need
                loser.left = loser.need
        if waiting and len(serving) < model.servers:
            start_best()
    return np.array(departures)


def both_simulations(model, functions):
    inputs, rng = simulator_inputs(model), np.random.default_rng(5)
    draws = [sampler(rng, 20_000) for sampler in inputs.samplers]
    inputs.samplers = [lambda rng, size, numbers=numbers: numbers[:size] for numbers in draws]
    blocks = Replication(inputs, np.random.SeedSequence(0), 10_000).run(CUSTOMERS)
    series, values = map(np.concatenate, zip(*((s.copy(), v.copy()) for _, s, v in blocks), strict=True))
    rows = values.reshape(CUSTOMERS, -1)
    kinds = series[:: inputs.series_per_class] // inputs.series_per_class
    return np.column_stack([kinds, rows[:, 0], rows[:, 1], rows[:, -1]]), slow_simulation(model, functions, draws)


def queue(discipline, keys, preemption, servers):
    restart = {"restart_probability": 0.4} if preemption.startswith("repeat") else {}
    service = {"type": "gamma", "mean": 1, "shape": 2}
    classes = [{"arrival_rate": 0.8 * servers / len(keys), "service": service} | own | restart for own in keys]
    return aq.from_dict({"discipline": discipline, "preemption": preemption, "servers": servers, "classes": classes})


SETTINGS = [("none", 1), ("none", 3), ("resume", 1), ("repeat-different", 2), ("repeat-identical", 3)]
FORMULAS = {
    "capped": {
        "min(w, 2) + 1": lambda w: np.minimum(w, 2) + 1,
        "min(w, 3) + 0": lambda w: np.minimum(w, 3),
        "min(w, 1.5) + 1.5": lambda w: np.minimum(w, 1.5) + 1.5,
    },
    "decreasing": {"2 - w": lambda w: 2 - w, "0.5 - w": lambda w: 0.5 - w, "1 / (1 + w)": lambda w: 1 / (1 + w)},
    "crossing twice": {"2 * w**0.5": lambda w: 2 * w**0.5, "0.3 * w**2": lambda w: 0.3 * w**2, "w": lambda w: w},
    "rising and falling": {
        "4 * w * exp(-w)": lambda w: 4 * w * np.exp(-w),
        "abs(w - 1)": lambda w: abs(w - 1),
        "3 if 1 < w <= 1.2 else tanh(w)": lambda w: np.where((w > 1) & (w <= 1.2), 3, np.tanh(w)),
    },
    "steps": {
        "floor(w / 0.7)": lambda w: np.floor(w / 0.7),
        "floor(w / 0.31)": lambda w: np.floor(w / 0.31),
        "w - floor(w)": lambda w: w - np.floor(w),
    },
}


@pytest.mark.parametrize(("name", "setting"), list(itertools.product(FORMULAS, SETTINGS)), ids=str)
def test_custom_priorities(name, setting):
    model = queue("custom", [{"priority": text} for text in FORMULAS[name]], *setting)
    fast, slow = both_simulations(model, list(FORMULAS[name].values()))
    np.testing.assert_allclose(fast, slow, atol=1e-6)


@pytest.mark.parametrize("setting", SETTINGS, ids=str)
def test_delays_for_many_classes(setting):
    hinges = [(1, 0), (3, 1.5), (0.5, 0.4), (0, 0), (1, 0.9), (2, math.inf)]
    model = queue("accumulating", [{"priority_rate": b, "delay": d} for b, d in hinges], *setting)
    fast, slow = both_simulations(model, [lambda w, b=b, d=d: b * np.maximum(w - d, 0) for b, d in hinges])
    np.testing.assert_allclose(fast, slow, atol=1e-6)


@pytest.mark.parametrize("setting", SETTINGS, ids=str)
def test_due_dates_for_many_classes(setting):
    dues = [2, 0.5, math.inf, 4, 2, math.inf]
    model = queue("due-date", [{"due": due} for due in dues], *setting)
    fast, slow = both_simulations(model, [lambda w, due=due: w - due for due in dues])
    np.testing.assert_allclose(fast, slow, atol=1e-6)


def test_a_crossing_far_briefer_than_a_service_preempts():
    spike = {"arrival_rate": 0.01, "service": aq.Deterministic(1e-9), "priority": "3 if 1 < w <= 1.000001 else tanh(w)"}
    long = {"arrival_rate": 0.05, "service": aq.Deterministic(10), "priority": "2"}
    wait = aq.Model("custom", [spike, long], "resume").simulate(300_000)[0].wait
    assert wait.ppf(0.8) == pytest.approx(1, abs=1e-9)
    assert wait.sf(1.00001) == 0


@pytest.mark.parametrize(
    ("text", "settled", "rising"),
    [
        ("min(w, 60) + 20", 0, True),
        ("floor(w / 10)", 0, True),
        ("2 - w", 0, False),
        ("abs(w - 7)", 7, True),
        ("4 * w * exp(-w)", 1075 * math.log(2), True),  # from there on it is 0 in floats, and ties go to the oldest
        ("3 if 1 < w <= 1.000001 else tanh(w)", 1.000001, True),
    ],
)
def test_the_age_at_which_a_priority_settles(text, settled, rising):
    (kind,) = simulator_inputs(queue("custom", [{"priority": text}], "none", 1)).kinds
    assert bool(kind["rising"]) == rising
    assert settled <= kind["settled"] + 1e-9
    assert kind["settled"] <= settled * 1.01


def test_changing_a_number_compiles_nothing():
    first, second = compile_priority("min(w, 60) + 20"), compile_priority("min(w, 2 * pi) + exp(1)")
    assert first.value_address == second.value_address
    assert second.numbers == (2 * math.pi, math.e)
    assert split_numbers("-3 * w if 1 < 2 else e") == ("c2 * w if c0 < c1 else c3", (1, 2, -3, math.e))


def test_one_event_loop_serves_every_discipline():
    for model in (aq.example("ctas"), queue("static", [{}] * 7, "resume", 2), queue("fcfs", [{}], "none", 1)):
        inputs = simulator_inputs(model)
        list(Replication(inputs, np.random.SeedSequence(0), 100).run(100))
        assert len(inputs.advance.signatures) == 1
