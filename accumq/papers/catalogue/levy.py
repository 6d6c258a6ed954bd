"""Kella and Ravner: the lowest class of the accumulating priority queue with Lévy input.

All entries but `levy-order` number the classes from the highest rate, as the paper's formulas need.
"""

import sympy as sp

from accumq.derivations.language import total
from accumq.derivations.nodes import Expr
from accumq.papers.catalogue.entries import (
    LST,
    B,
    E,
    Entry,
    N,
    W,
    X,
    abbreviation,
    b,
    cases,
    i,
    j,
    k,
    lam,
    n,
    s,
    section,
)

ENTRIES: list[Entry] = []
#: X(i) is the input of class i in unit time, so that its "moments" are cumulants. T(k) is the time to clear the work v
#: ahead of class k, divided by v, and theta(k, s) is the inverse of φ_a.
W_0, ahead, v = sp.symbols("workload work_ahead v")
eta, theta, T = map(sp.Function, ("eta", "theta", "T"))
rho = abbreviation("rho_levy", (), total(E(X(i)), i, 1, N))
phi = abbreviation("phi", (s,), s - total(eta(i, s), i, 1, N))
overtaking = abbreviation("a_rho", (k,), total(E(X(i)) * (1 - b[k] / b[i]), i, 1, k - 1))
T_n = sp.Function("ET_n")
abbreviation("ET_n", (n,), sp.Piecewise((v, n < 1), (v + overtaking(N) * T_n(n - 1), True)))

two, many = section(ENTRIES, "levy", cases("levy", 2)), section(ENTRIES, "levy", cases("levy", 2, 3, 4))
many("2", "work ahead of a particle", LST(ahead, s), LST(W_0, s) * eta(N, s) / (E(X(N)) * s))
many("3", "workload", LST(W_0, s), (1 - rho) * s / phi(s))
a = overtaking(N)
two(
    "ETn",
    "mean of the n-th round of overtaking",
    T_n(n),
    a**n + (1 - a**n) / (1 - a) * v,
    (n, 1, 4),
    correction=v * a**n + (1 - a**n) / (1 - a) * v,
    note="The first term lacks v.",
)
two("6", "mean time to clear the work v", v * E(T(2)), v / (1 - E(X(1)) * (1 - b[2] / b[1])))
many(
    "ETn-classes",
    "the n-th round with N classes",
    T_n(n),
    v * (1 - a ** (n - 1)) / (1 - a) + a ** (n - 1),
    (n, 1, 4),
    correction=v * (1 - a**n) / (1 - a) + v * a**n,
    note="The last term lacks v, and both powers must be n, not n - 1.",
)
many("ET-classes", "mean time to clear the work v with N classes", v * E(T(N)), v / (1 - a))
many("mean", "that mean, taken over the work ahead", E(W(N)), E(ahead) / (1 - a))
root = theta(N, s)
two("theorem-2", "wait of a particle of class 2", LST(W(2), s), (1 - rho) * eta(2, root) / (E(X(2)) * phi(root)))
many("theorem-4", "wait of a particle of class N", LST(W(N), s), (1 - rho) * eta(N, root) / (E(X(N)) * phi(root)))
many(
    "conservation",
    "the conservation of work in 3.2",
    rho * E(W_0) + total(E(X(i), 2), i, 1, N) / 2,
    total(E(X(i)) * E(W(i)), i, 1, N),
    note="The paper names this law without writing it out.",
)


def last_mean(last: Expr, others: tuple[Expr, Expr]) -> tuple[Expr, Expr]:
    """The mean that Theorem 4 gives the class that the paper calls N."""
    work = E(W_0) + E(X(last), 2) / (2 * E(X(last)))
    return E(W(last)), work / (1 - total(E(X(j)) * (1 - b[last] / b[j]), j, *others))


many(
    "order",
    "Theorem 4 with b_1 < ... < b_N",
    *last_mean(1, (2, N)),
    correction=last_mean(N, (1, N - 1)),
    note="The rates must be listed as b_1 > ... > b_N, so that class N is the lowest.",
)

customers = section(ENTRIES, "levy", cases("accumulating", 2) + cases("accumulating", 2, preemption="resume"))
load, residual = total(lam[i] * E(X(i)), i, 1, 2), total(lam[i] * E(X(i), 2), i, 1, 2) / 2
customers(
    "kleinrock",
    "mean wait of a customer of class 2",
    E(W(2)),
    residual / (1 - load) / (1 - lam[1] * E(X(1)) * (1 - b[2] / b[1])),
)
customers(
    "7",
    "wait of a customer of class 2",
    LST(W(2), s),
    (1 - load) / (1 - total(lam[i] * (1 - B(i, root)), i, 1, 2) / root),
)
