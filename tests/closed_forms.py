"""Textbook results, written here without the library, and a short way to state a model."""

from math import comb

import mpmath
import numpy as np

import accumq as aq


def queue(*classes, discipline="accumulating", **keys):
    """Each class is (arrival rate, service) or (arrival rate, service, priority rate)."""
    return aq.Model(discipline, [aq.CustomerClass(f"c{k}", *fields) for k, fields in enumerate(classes, 1)], **keys)


def erlang_md1_tail(load, t):
    """P(wait > t) in M/D/1 with unit service, by Erlang's finite sum, which needs many digits."""
    if t < 0:
        return 1.0
    with mpmath.workdps(150):
        rate, t = mpmath.mpf(repr(load)), mpmath.mpf(repr(float(t)))
        terms = ((rate * (k - t)) ** k / mpmath.factorial(k) * mpmath.exp(rate * (t - k)) for k in range(int(t) + 1))
        return float(1 - (1 - rate) * sum(terms))


def takacs_moments(rate, service_moments):
    """The moments of the M/G/1 wait, from the service moments 1, 2, ..., n + 1."""
    load, wait = rate * service_moments[0], [1.0]
    for k in range(1, len(service_moments)):
        terms = (comb(k, i) * service_moments[i] / (i + 1) * wait[k - i] for i in range(1, k + 1))
        wait.append(rate / (1 - load) * sum(terms))
    return wait[1:]


def kleinrock_means(arrivals, first_moments, second_moments, rates):
    """The mean waits of the accumulating queue, with the rates in falling order."""
    loads, b = np.multiply(arrivals, first_moments), np.array(rates)
    fcfs, waits = np.dot(arrivals, second_moments) / 2 / (1 - loads.sum()), np.zeros(len(b))
    for k in reversed(range(len(b))):
        lower = (loads * waits * (1 - b / b[k]))[k + 1 :].sum()
        waits[k] = (fcfs - lower) / (1 - (loads * (1 - b[k] / b))[:k].sum())
    return waits


def erlang_c(servers, offered):
    with mpmath.workdps(60):
        a = mpmath.mpf(offered)
        busy = a**servers / mpmath.factorial(servers) / (1 - a / servers)
        return float(busy / (busy + sum(a**n / mpmath.factorial(n) for n in range(servers))))
