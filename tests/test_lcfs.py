"""Last come, first served, against the M/M/1 busy period, the textbook moments and simulation."""

import numpy as np
import pytest
from discipline_checks import (
    EXPONENTIAL,
    SERVICES,
    assert_close,
    assert_covers,
    assert_simulated,
    busy_density,
    integral,
    queue,
)

import accumq as aq

TIMES = np.array([0, 0.4, 3, 25])


@pytest.mark.parametrize(("servers", "delayed"), [(1, 0.7), (2, 1.4**2 / (2 + 1.4))])
def test_with_exponential_service_a_wait_is_a_busy_period(servers, delayed):
    model = queue("lcfs", (0.3 * servers, EXPONENTIAL), (0.4 * servers, EXPONENTIAL), servers=servers)
    ended = [t and integral(lambda u: busy_density(u, 0.7 * servers, servers), np.linspace(0, t, 40)) for t in TIMES]
    for result in model.solve():
        assert_covers(result.wait.sf(TIMES, return_error=True), delayed * (1 - np.array(ended)))
    assert result.wait.decay_rate == pytest.approx(servers * (1 - 0.7**0.5) ** 2, rel=1e-6)
    assert result.flow.mean() == pytest.approx(delayed / (0.3 * servers) + 1)


def test_the_textbook_moments_are_proved():
    wait = aq.derive("lcfs")[0].wait
    second = "lambda_1*m_1_3/(3*(1 - rho)**2) + (lambda_1*m_1_2)**2/(2*(1 - rho)**3)"
    assert aq.verify(second, wait, moment=2).verdict == "proved"
    assert aq.verify(f"(1 - rho)*({second})", wait, moment=2).verdict == "refuted"  # that of FCFS
    pooled = "(lambda_1*m_1_2 + lambda_2*m_2_2)/(2*(1 - rho))"
    assert aq.verify(pooled, aq.derive("lcfs", classes=2)[1].wait.mean()).verdict == "proved"


def test_the_line_is_as_long_as_in_the_birth_and_death_chain():
    waiting = queue("lcfs", (0.7, EXPONENTIAL)).solve()[0].number_waiting
    assert_close(waiting.sf(np.arange(6)), 0.7 ** np.arange(2, 8))


def test_unlike_classes_against_simulation():
    model = queue("lcfs", (0.3, SERVICES["deterministic"]), (0.2, aq.Gamma(2, shape=0.7)), (0, aq.Uniform(2, 3)))
    exact, run = model.solve("exact"), model.simulate(2_000_000)
    for k in range(3):
        assert_simulated(exact[k].wait, run[k].wait, TIMES, tol=1e-6)
        assert_simulated(exact[k].flow, run[k].flow, TIMES, tol=1e-6)


def test_what_it_does_not_offer_is_refused_or_simulated():
    with pytest.raises(aq.ModelError, match="would ignore preemption"):
        queue("lcfs", (0.5, EXPONENTIAL), preemption="resume")
    assert queue("lcfs", (1, SERVICES["gamma"]), servers=2).solve(customers=100_000).method == "simulation"
