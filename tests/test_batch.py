"""The batch against closed forms, and against the ordinary solver, whose inversion uses other lines and weights."""

import numpy as np
import pytest

import accumq as aq
from accumq.disciplines.batch import Batch, Settings, suits

SERVICES = [
    aq.Gamma(1.0, shape=0.6),
    aq.Lognormal(2.0, cv=1.3),
    aq.Hyperexponential([0.9, 0.1], [0.5, 6]),
    aq.Erlang(1.5, shape=6),
]


def queue(discipline, services=SERVICES, **keys):
    rate = {} if discipline in ("fcfs", "static") else {"priority_rate": 1}
    classes = [aq.CustomerClass(f"c{k}", 0.1, service, **rate) for k, service in enumerate(services)]
    return aq.Model(discipline, classes, **keys)


def model_at(model, settings, row):
    for k, customer in enumerate(model.classes):
        factor = settings.means[row, k] / customer.service.mean
        if isinstance(customer.service, aq.Hyperexponential):
            service = customer.service.replace(means=[mean * factor for mean in customer.service.means])
        else:
            service = customer.service.replace(mean=settings.means[row, k])
        rate = None if customer.priority_rate is None else settings.rates[row, k]
        model = model.replace_class(k, arrival_rate=settings.arrivals[row, k], priority_rate=rate, service=service)
    return model.replace(servers=int(settings.servers[row]))


@pytest.mark.parametrize("load", [0.01, 0.5, 0.9, 0.999])
def test_the_m_m_1_wait_is_within_the_stated_error(load):
    model = queue("fcfs", [aq.Exponential(1)])
    settings = Settings.of(model, 40)
    settings.arrivals[:] = load
    times = np.append(0, np.geomspace(1e-3, 20, 39)) / (1 - load)
    values, errors = Batch(model).tails(settings, times[:, None, None], 1e-9)
    assert (abs(values.ravel() - load * np.exp(-(1 - load) * times)) <= errors.ravel()).all()
    assert errors.max() <= 1e-9


def test_several_servers_follow_erlang_s_formula():
    model = queue("fcfs", [aq.Exponential(1)])
    settings = Settings.of(model, 2)
    settings.arrivals[:, 0], settings.servers[:], settings.means[:, 0] = [1, 1], [2, 3], [1, 2]
    delayed, decay = np.array([1 / 3, 4 / 9]), np.array([1, 0.5])  # Erlang's C for (c, a) = (2, 1) and (3, 2)
    tails, _ = Batch(model).tails(settings, np.full((2, 1, 1), 1.5), 1e-9)
    assert tails.ravel() == pytest.approx(delayed * np.exp(-1.5 * decay), abs=1e-9)
    assert Batch(model).means(settings)[0].ravel() == pytest.approx(delayed / decay, rel=1e-12)


def test_means_follow_kleinrock_s_formula():
    model = queue("accumulating", [aq.Lognormal(1, cv=2), aq.Weibull(2, cv=0.5)])
    settings = Settings.of(model, 5)
    settings.arrivals[:], settings.rates[:, 1] = [0.3, 0.25], (ratio := np.array([0, 1e-9, 0.2, 0.7, 1]))
    fcfs = (0.3 * 5 + 0.25 * 5) / 2 / (1 - 0.8)
    second = fcfs / (1 - 0.3 * (1 - ratio))
    means, errors = Batch(model).means(settings)
    assert means == pytest.approx(np.column_stack([fcfs - 0.5 * (1 - ratio) * second, second]), rel=1e-11)
    assert (errors <= 1e-11 * means).all()


@pytest.mark.parametrize(
    "model",
    [
        queue("accumulating"),
        queue("accumulating", preemption="resume"),
        queue("static", preemption="resume"),
        queue("mixed", discretion="proportion")
        .replace_class(0, urgent=True, priority_rate=None)
        .replace_class(1, urgent=True, priority_rate=None, thresholds=[0.4]),
    ],
    ids=lambda model: f"{model.discipline}-{model.preemption}",
)
def test_any_setting_agrees_with_the_ordinary_solver(model):
    rng, count = np.random.default_rng(1), 6
    settings = Settings.of(model, count)
    free = np.isfinite(settings.rates)
    settings.rates[free] = rng.choice([0, 1, 1, 1e-7, 0.3, 5], free.sum())
    settings.means[1:] *= rng.uniform(0.3, 3, (count - 1, 4))
    settings.arrivals[:] *= rng.uniform(0.1, 1, (count, 4))
    settings.arrivals[2, 1] = 0
    settings.arrivals[:] *= (np.array([0.2, 0.6, 0.8, 0.9, 0.95, 0.995]) / settings.load)[:, None]
    times = np.stack([np.zeros((count, 4)), 10 ** rng.uniform(-1, 2, (count, 4))], axis=2)
    (tails, errors), (means, _) = Batch(model).tails(settings, times, 1e-9), Batch(model).means(settings)
    assert errors.max() <= 1e-9
    for row in range(count):
        for k, result in enumerate(model_at(model, settings, row).solve()):
            expected, slack = result.wait.sf(times[row, k], tol=1e-10, return_error=True)
            assert (abs(tails[row, k] - expected) <= errors[row, k] + slack).all()
            assert means[row, k] == pytest.approx(result.wait.mean(), rel=1e-10)


def test_what_the_batch_cannot_do_has_an_infinite_error():
    model = queue("accumulating", [aq.Exponential(1), aq.Lomax(1, shape=1.5)])
    settings, times = Settings.of(model, 5), np.ones((5, 2, 1))
    settings.arrivals[1], settings.rates[2, 0], settings.servers[3], times[4] = 0.6, 1e-200, 2, 1e30
    _, errors = Batch(model).tails(settings, times, 1e-9)
    assert np.isinf(errors).all(axis=(1, 2)).tolist() == [False, True, True, True, True]
    assert np.isinf(Batch(model).means(settings)[1]).all()  # the mean wait is infinite


def test_kinks_narrow_service_restarts_and_delays_do_not_suit():
    assert suits(queue("static"))
    assert not any(suits(queue("fcfs", [s])) for s in (aq.Deterministic(1), aq.Gamma(1, shape=400), aq.Uniform(0, 2)))
    assert not suits(queue("static", preemption="repeat-different"))
    assert not suits(queue("accumulating").replace_class(1, delay=3))
