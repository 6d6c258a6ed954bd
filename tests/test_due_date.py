"""Two levels with due dates or a delay."""

import math

import numpy as np
import pytest
from discipline_checks import EXPONENTIAL, assert_close, assert_covers, assert_simulated, integral, queue
from scipy import linalg, stats

import accumq as aq

TIMES = np.array([0, 0.3, 1.1, 2.7, 6.2, 19])
SERVICES = aq.Gamma(1, shape=0.5), aq.Gamma(1.6, shape=3)


def due(u, rates=(0.4, 0.25), services=SERVICES, **keys):
    return queue("due-date", (rates[0], services[0], {"due": 0}), (rates[1], services[1], {"due": u}), **keys)


def delayed(delay, ratio, rates=(0.4, 0.25), services=SERVICES):
    keys = {"priority_rate": 2}, {"priority_rate": 2 * ratio, "delay": delay}
    return queue("accumulating", *zip(rates, services, keys, strict=True))


class Chain:
    """With Exponential(1) service, the number of services that a class-2 customer has yet to wait for."""

    def __init__(self, rates, delay, size=160):
        self.rates, self.delay, self.size = rates, delay, size
        self.start = (1 - sum(rates)) * sum(rates) ** np.arange(1, size + 1)
        self.at_delay = self.start @ linalg.expm(self.generator(rates[0]) * delay)

    def generator(self, overtaking):
        return overtaking * np.eye(self.size, k=1) + np.eye(self.size, k=-1) - (1 + overtaking) * np.eye(self.size)

    def second(self, t, ratio=1):
        """The tail and the density."""
        state, rate, t = (self.start, 1, t) if t < self.delay else (self.at_delay, 1 - ratio, t - self.delay)
        state = state @ linalg.expm(self.generator(rate * self.rates[0]) * t)
        return state.sum(), state[0]

    def second_moments(self, ratio=1):
        early, late = (np.linalg.inv(-self.generator(share * self.rates[0])) for share in (1, 1 - ratio))
        mean = (self.start - self.at_delay) @ early + self.at_delay @ late
        square = (self.start - self.at_delay) @ early @ early + self.at_delay @ late @ late
        return mean.sum(), 2 * (square + self.delay * self.at_delay @ (late - early)).sum()

    def first(self):
        """The chances that class 1 waits for 1, 2, ... services, from the crossings of each level."""
        ahead = [1 - sum(self.rates)]
        for joining in (1 - self.at_delay.sum(), *self.at_delay[:-1]):
            ahead.append(self.rates[0] * ahead[-1] + self.rates[1] * joining)
        return np.array(ahead[1:]), np.arange(1, self.size + 1)


#: So late a due date is all but never reached, and the tails beyond it lose some of their relative accuracy.
LATE = pytest.param(130, marks=pytest.mark.filterwarnings("ignore:.*relative accuracy:accumq.AccuracyWarning"))


@pytest.mark.parametrize("u", [1e-7, 2, 30, LATE, 1e6])
def test_exponential_service_against_a_markov_chain(u):
    first, second = due(u, (0.4, 0.3), [EXPONENTIAL] * 2).solve("exact")
    chain, times = Chain((0.4, 0.3), u), np.array([*TIMES, 70, *([u, u + 0.5, u + 40] if u < 1e6 else [])])
    tails, densities = np.transpose([chain.second(t) for t in times])
    assert_covers(second.wait.sf(times, return_error=True), tails)
    later = times > 1e-3  # a density at a time far below the service time rounds by more, and says so
    assert_covers(second.wait.pdf(times[later], return_error=True), densities[later])
    chances, services = chain.first()
    assert_covers(first.wait.sf(times, return_error=True), stats.gamma.sf(times[:, None], services) @ chances)
    densities = stats.gamma.pdf(times[:, None], services) @ chances
    assert_covers(first.wait.pdf(times[later], return_error=True), densities[later])
    assert_close(first.wait.pdf(0), chances[0])
    assert_close(first.flow.sf(TIMES), stats.gamma.sf(TIMES[:, None], services + 1) @ chances + 0.3 * np.exp(-TIMES))
    for order, truth in enumerate(chain.second_moments(), 1):
        value, error = second.wait.moment(order, return_error=True)
        assert abs(value - truth) <= error + 1e-13 * truth
    assert first.wait.mean() == pytest.approx(chances @ services, rel=1e-10)
    assert first.wait.decay_rate == pytest.approx(0.3) == second.wait.decay_rate


def test_the_other_methods():
    first, second = due(2, (0.4, 0.3), [EXPONENTIAL] * 2).solve("exact")
    chain, s = Chain((0.4, 0.3), 2), np.array([-0.05, 0.5, 1 + 2j])
    chances, services = chain.first()
    assert_close(first.wait.lst(s), 0.3 + (1 + s[:, None]) ** -services @ chances, 1e-11)
    assert_close([chain.second(t)[0] for t in second.wait.isf([0.6, 0.1])], [0.6, 0.1])
    assert second.wait.sf(100) == pytest.approx(chain.second(100)[0], rel=1e-6, abs=0)
    assert_close(
        first.number_waiting.pmf([0, 3]),
        [stats.nbinom.pmf(n, services, 1 / 1.4) @ chances + 0.3 * (n == 0) for n in (0, 3)],
    )
    flow = math.exp(-5) + integral(lambda t: second.wait.sf(t) * np.exp(t - 5), [0, 2, 5])
    assert_close(second.flow.sf(5), flow)
    assert abs(second.wait.sf(3, digits=5) - chain.second(3)[0]) < 1e-5


def test_it_is_fcfs_at_zero_and_static_priority_in_the_limit():
    classes = (0.4, SERVICES[0]), (0.25, SERVICES[1])
    for limit, values, tol in (("fcfs", (0, 1e-6), 1e-6), ("static", (math.inf, 600), 1e-9)):
        for u in values:
            for result, known in zip(due(u).solve("exact"), queue(limit, *classes).solve(), strict=True):
                assert_close(result.wait.sf(TIMES), known.wait.sf(TIMES), tol)


def test_the_second_tail_does_not_depend_on_a_later_due_date():
    tails = [due(u).solve()[1].wait.sf(3) for u in (1, 2.9, 3, 3.1, 50, math.inf)]
    assert tails[0] < tails[1] < tails[2] - 1e-5
    assert_close(tails[2:], tails[-1], 1e-12)


@pytest.mark.parametrize(
    "model",
    [
        due(2.5),
        due(2.5, services=(aq.Lognormal(1, 0.7), aq.Uniform(1, 2))),
        due(1.7, services=(aq.Deterministic(1), aq.Deterministic(1.5))),
        due(1, (3.5, 2.5), [EXPONENTIAL] * 2, servers=8),
        queue("due-date", *((0.2, aq.Erlang(mean, shape=2), {"due": u}) for mean, u in ((1, 4), (0.5, 1), (2, 4)))),
    ],
)
def test_against_simulation(model):
    for exact, run in zip(model.solve("exact"), model.simulate(10**6, seed=9, threads=1), strict=True):
        assert_simulated(exact.wait, run.wait, TIMES[:5], 1e-4)
        tails, errors = run.flow.sf(TIMES[1:5], return_error=True)
        assert np.all(abs(exact.flow.sf(TIMES[1:5], tol=1e-4) - tails) <= 2.5 * errors + 1e-4)


def test_work_is_conserved():
    first, second = due(2.5).solve()
    assert first.wait.mean() + second.wait.mean() == pytest.approx(2 * (0.4 * 3 + 0.25 * 2.56 * 4 / 3) / 0.4, rel=1e-10)
    assert second.flow.var() == pytest.approx(second.wait.var() + 2.56 / 3, rel=1e-10)


@pytest.mark.parametrize("rates", [(0, 0.5), (0.5, 0), (0, 0)])
def test_classes_without_arrivals(rates):
    first, second = due(2, rates, [EXPONENTIAL] * 2).solve("exact")
    chain = Chain(rates, 2)
    chances, services = chain.first()
    assert_close(first.wait.sf(TIMES), stats.gamma.sf(TIMES[:, None], services) @ chances)
    assert_close(second.wait.sf(TIMES), [chain.second(t)[0] for t in TIMES])


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_other_time_units(unit):
    scaled = due(2 * unit, (0.4 / unit, 0.3 / unit), [aq.Exponential(unit)] * 2).solve()[1].wait
    chain = Chain((0.4, 0.3), 2)
    assert_covers(scaled.sf(TIMES * unit, return_error=True), [chain.second(t)[0] for t in TIMES])


@pytest.mark.parametrize("delay", [2, 1e6])
def test_the_delayed_queue(delay):
    first, second = delayed(delay, 0.6, (0.4, 0.3), [EXPONENTIAL] * 2).solve("exact")
    chain = Chain((0.4, 0.3), delay)
    assert_covers(second.wait.sf(TIMES, return_error=True), [chain.second(t, 0.6)[0] for t in TIMES])
    mean, square = chain.second_moments(0.6)
    assert (second.wait.mean(), second.wait.moment(2)) == pytest.approx((mean, square), rel=1e-10)
    assert first.flow.mean() == pytest.approx(1 + (0.7 * 7 / 3 - 0.3 * mean) / 0.4, rel=1e-10)
    assert first.wait.sf(0) == pytest.approx(0.7)


def test_a_very_low_rate_decays_as_static_priority_does():
    second = delayed(2, 1e-9, (0.25, 0.1), [EXPONENTIAL] * 2).solve()[1]
    assert second.wait.decay_rate == pytest.approx((1 - math.sqrt(0.25)) ** 2, rel=1e-6)


def test_the_delayed_queue_against_simulation():
    model = delayed(2, 0.4)
    exact, run = model.solve("exact"), model.simulate(10**6, seed=10, threads=1)
    assert_simulated(exact[1].flow, run[1].flow, TIMES)
    mean, error = run[0].wait.mean(return_error=True)
    assert abs(exact[0].wait.mean() - mean) < 2.5 * error < 0.1 * mean


def test_the_first_class_of_the_delayed_queue_has_its_whole_distribution():
    model = delayed(2, 0.4)
    exact, run = model.solve("exact")[0], model.simulate(10**6, seed=10, threads=1)[0]
    assert_simulated(exact.wait, run.wait, TIMES[:5])
    assert_simulated(exact.flow, run.flow, TIMES[1:5])
    # The mean is from conservation of work, and the count's is from the curve.
    assert exact.number_waiting.mean() == pytest.approx(model.classes[0].arrival_rate * exact.wait.mean(), rel=1e-9)


def test_infinite_moments():
    first, second = due(2, services=(EXPONENTIAL, aq.Lomax(1, 2.5))).solve()
    assert first.wait.mean() < second.wait.mean() < first.wait.var() == second.wait.var() == math.inf
    assert first.wait.heavy_tailed


def test_a_due_date_on_a_kink():
    """Up to its due date, class 2 has the static tail."""
    services = [aq.Deterministic(1)] * 2
    second, static = due(2, services=services).solve()[1], due(math.inf, services=services).solve()[1]
    assert_covers(second.wait.sf([0.3, 1, 1.7, 2], return_error=True), static.wait.sf([0.3, 1, 1.7, 2]))
    assert 0 < second.wait.sf(2) - second.wait.sf(2.0001) < 1e-4


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (due(2, preemption="repeat-different"), "restarts"),
        (
            delayed(2, 1.5),
            "'class 2' who has been overtaken by one of class 'class 1' gets back in front after waiting 2;",
        ),
        (due(2, servers=2), "one exponential"),
    ],
)
def test_what_is_not_exact(model, message):
    with pytest.raises(aq.NotExactError, match=message):
        model.solve("exact")
