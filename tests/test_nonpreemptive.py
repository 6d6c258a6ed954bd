import numpy as np
import pytest
from closed_forms import erlang_c, kleinrock_means, queue, takacs_moments
from scipy import stats

import accumq as aq

ARRIVALS, MEANS, SHAPES = np.array([0.2, 0.15, 0.1, 0.05]), np.array([1, 1.5, 2, 4.0]), np.array([0.5, 1, 3, 9.0])
SECOND_MOMENTS = MEANS**2 * (1 + 1 / SHAPES)
LOADS = ARRIVALS * MEANS
CLASSES = [(rate, aq.Gamma(mean, shape)) for rate, mean, shape in zip(ARRIVALS, MEANS, SHAPES, strict=True)]


def with_rates(rates):
    return queue(*((*customer, rate) for customer, rate in zip(CLASSES, rates, strict=True))).solve()


def means(solution):
    return np.array([result.wait.mean() for result in solution])


def test_pollaczek_khinchine_transform():
    s = np.array([0.01, 1, 0.3 + 4j, 5j, 80 - 3j])
    work = sum(rate * (1 - (1 + s * x.mean / x.shape) ** -x.shape) for rate, x in CLASSES)
    for result in queue(*CLASSES, discipline="fcfs").solve():
        assert result.wait.lst(s) == pytest.approx((1 - LOADS.sum()) * s / (s - work), rel=1e-12)


def test_takacs_moments_to_order_twelve():
    wait = queue((0.7, aq.Gamma(1.2, 2.5)), discipline="fcfs").solve()[0].wait
    service = np.cumprod((2.5 + np.arange(13)) * 1.2 / 2.5)
    assert [wait.moment(n) for n in range(1, 13)] == pytest.approx(takacs_moments(0.7, service), rel=1e-12)


def test_cobham_means():
    above = np.cumsum(LOADS)
    expected = ARRIVALS @ SECOND_MOMENTS / 2 / ((1 - above) * (1 - above + LOADS))
    assert means(queue(*CLASSES, discipline="static").solve()) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("rates", [(1, 0.6, 0.3, 0.1), (5, 5, 1, 1), (1, 1e-13, 1e-26, 1e-150)])
def test_kleinrock_means_and_conservation(rates):
    found = means(with_rates(rates))
    assert found == pytest.approx(kleinrock_means(ARRIVALS, MEANS, SECOND_MOMENTS, rates), rel=1e-12)
    assert LOADS @ found == pytest.approx(LOADS.sum() * (ARRIVALS @ SECOND_MOMENTS) / 2 / (1 - LOADS.sum()), rel=1e-12)


@pytest.mark.parametrize(
    ("rates", "discipline"),
    [
        ((2, 2, 2, 2), "fcfs"),
        ((0, 0, 0, 0), "fcfs"),
        ((1, 1e-14, 1e-40, 0), "static"),
        ((1e200, 1, 1e-99, 1e-250), "static"),
    ],
)
def test_limits_of_the_rates(rates, discipline):
    t = np.array([0, 0.1, 2, 30, 200])
    for found, limit in zip(with_rates(rates), queue(*CLASSES, discipline=discipline).solve(), strict=True):
        assert found.wait.sf(t) == pytest.approx(limit.wait.sf(t), abs=1e-10)


@pytest.mark.parametrize("order", [1, -1])
def test_many_classes_asked_for_in_either_order(order):
    """Twenty classes at two rates wait like two classes."""
    many = queue(*((0.04, aq.Gamma(1, 2), 1 if k < 10 else 0.2) for k in range(20))).solve()
    two, t = queue((0.4, aq.Gamma(1, 2), 1), (0.4, aq.Gamma(1, 2), 0.2)).solve(), np.array([0.1, 3, 40, 90])
    for k in range(20)[::order]:
        assert many[k].wait.sf(t) == pytest.approx(two[k // 10].wait.sf(t), rel=1e-6, abs=1e-16)


def test_classes_may_be_listed_in_any_order():
    listed = [(*customer, rate) for customer, rate in zip(CLASSES, (1, 0.6, 0.3, 0), strict=True)]
    forward, backward = queue(*listed).solve(), queue(*reversed(listed)).solve()
    for k in range(4):
        assert backward[3 - k].flow.sf(5) == forward[k].flow.sf(5)


@pytest.mark.parametrize(("servers", "offered"), [(2, 1.5), (1000, 980), (1000, 700), (20_000, 19_900)])
def test_many_servers_against_erlang_c(servers, offered):
    result = queue((offered / 3, aq.Exponential(3)), discipline="fcfs", servers=servers).solve()[0]
    delayed, gap = erlang_c(servers, offered), (servers - offered) / 3
    t = np.array([0, 0.1, 1, 5]) / gap
    assert result.wait.sf(t) == pytest.approx(delayed * np.exp(-gap * t), rel=1e-7, abs=0)
    waited = (gap * np.exp(-t / 3) - np.exp(-gap * t) / 3) / (gap - 1 / 3)
    assert result.flow.sf(t) == pytest.approx((1 - delayed) * np.exp(-t / 3) + delayed * waited, abs=1e-9)


def test_static_top_class_waits_an_exponential_time():
    solution = queue((0.3, aq.Exponential(1)), (0.6, aq.Exponential(1)), discipline="static").solve()
    t = np.array([0.01, 1, 10])
    assert solution[0].wait.sf(t) == pytest.approx(0.9 * np.exp(-0.7 * t), abs=1e-10)


def test_class_that_never_arrives_leaves_the_others_alone():
    both = queue((0.5, aq.Exponential(1), 1), (0, aq.Pareto(3, 1.5), 1)).solve()
    t = np.array([1, 60])
    for result in both:
        assert result.wait.sf(t) == pytest.approx(0.5 * np.exp(-t / 2), rel=1e-7, abs=0)
        assert result.wait.moment(2) == pytest.approx(4)
    assert (both[1].flow.mean(), both[1].flow.var()) == (pytest.approx(4), np.inf)


def test_queue_to_which_nobody_comes():
    result = queue((0, aq.Exponential(2), 1)).solve()[0]
    assert (result.wait.sf(0), result.wait.sf(1), result.wait.mean(), result.wait.ppf(0.99)) == (0, 0, 0, 0)
    assert result.flow.sf(1) == pytest.approx(np.exp(-0.5), abs=1e-10)


@pytest.mark.parametrize("load", [0.999, 0.99999])
def test_roots_converge_in_the_heaviest_load(load):
    """There Newton's first step overshoots a thousandfold, and plain iteration crawls."""
    s = np.outer(np.geomspace(1e-13, 10, 200), np.exp(1j * np.linspace(0, 1.57, 10)))
    gap = 1 - load + s
    assert aq.busy_period(load, aq.Exponential(1)).lst(s) == pytest.approx(
        1 - 2 * s / (gap + np.sqrt(gap**2 + 4 * load * s)), abs=1e-13
    )


def test_number_waiting_in_mm1_is_geometric():
    count = queue((0.6, aq.Exponential(1)), discipline="fcfs").solve()[0].number_waiting
    n = np.arange(30)
    assert count.sf(n) == pytest.approx(stats.geom(0.4).sf(n + 2), abs=1e-11)


@pytest.mark.parametrize("rates", [(0.7, 0.2, 0.1), (0.9, 0.5, 0.1)])
def test_unstable_queue_is_refused_with_its_load(rates):
    model = queue(*((rate, aq.Exponential(1)) for rate in rates), discipline="fcfs")
    with pytest.raises(aq.UnstableError, match=f"load is {sum(rates):.6g}"):
        model.solve()
