"""Fajardo (2015), chapters 1 and 2: the M/G/1 queue and the q-policy."""

import sympy as sp

from accumq.papers.catalogue.entries import LST, B, E, Entry, W, X, abbreviation, b, cases, lam, s, section

ENTRIES: list[Entry] = []
#: V opens a busy period, which is then T_d. T is the one that an ordinary service opens.
V, T, T_d, W_plus, W_all, N_bp, P_acc = sp.symbols("V T T_d W_plus W_all N_bp P_acc")
P_0, P_I, P_I0, P_I1, P_B, P_B0, P_B1, C_bp, profit = sp.symbols("P_0 P_I P_I0 P_I1 P_B P_B0 P_B1 C_bp profit")
q, S, reward, K, h = sp.symbols("q closedown reward closedown_cost holding_cost")
la, mu, gamma = lam[1], E(X(1)), E(X(1), 2)
rho, lam_q, rho_q = la * mu, la * (1 - q), abbreviation("rho_q", (), la * (1 - q) * mu)
phi = s - la + la * B(1, s)

add = section(ENTRIES, "thesis", cases("q-policy", q=0))
add("1.3", "busy period", LST(T, s), B(1, s + la - la * LST(T, s)))
add("1.4", "mean busy period", E(T), mu / (1 - rho))
add("1.5", "second moment of the busy period", E(T, 2), gamma / (1 - rho) ** 3)
add = section(ENTRIES, "thesis", cases("q-policy", q=0, first_service="general"))
add("1.6", "delay busy period", LST(T_d, s), LST(V, s + la - la * LST(T, s)))
add("1.7", "mean delay busy period", E(T_d), E(V) / (1 - rho))
add(
    "1.8",
    "second moment of the delay busy period",
    E(T_d, 2),
    la * gamma / (1 - rho) ** 3 * E(V) + E(V, 2) / (1 - rho) ** 2,
)
add = section(ENTRIES, "thesis", cases("fcfs", 1))
add("1.9", "Pollaczek-Khinchin transform", LST(W(1), s), s * (1 - rho) / phi)
add = section(ENTRIES, "thesis", cases("q-policy", q=0))
add("1.10", "wait from the delayed wait", LST(W(1), s), 1 - rho + rho * LST(W_plus, s))
add("1.11", "delayed wait", LST(W_plus, s), (1 - rho) * (1 - B(1, s)) / (mu * phi))
add = section(ENTRIES, "thesis", cases("fcfs", 1))
add("1.12", "mean wait", E(W(1)), la * gamma / (2 * (1 - rho)))
add(
    "1.13",
    "second moment of the wait",
    E(W(1), 2),
    la * E(X(1), 3) / (3 * (1 - rho)) + (la * gamma) ** 2 / (2 * (1 - rho) ** 2),
)
add = section(ENTRIES, "thesis", cases("q-policy", q=0, first_service="general"))
add("1.14", "wait in a delay busy period", LST(W_plus, s), (1 - rho) * (1 - LST(V, s)) / (E(V) * phi))
add("1.15", "mean wait in a delay busy period", E(W_plus), la * gamma / (2 * (1 - rho)) + E(V, 2) / (2 * E(V)))

add = section(ENTRIES, "thesis", cases("q-policy"))
add("2.4", "busy period", LST(T, s), B(1, s + lam_q * (1 - LST(T, s))))
add("2.8", "mean busy period", E(T), mu / (1 - rho_q))
add("2.9", "second moment of the busy period", E(T, 2), gamma / (1 - rho_q) ** 3)
add("2.12", "number served, at z = exp(-s)", LST(N_bp, s), sp.exp(-s) * B(1, lam_q * (1 - LST(N_bp, s))))
add("2.13", "mean number served", E(N_bp), 1 / (1 - rho_q))
add("2.14", "idle", P_I, (1 - rho_q) / (1 + rho * q))
add("2.15", "busy", P_B, rho / (1 + rho * q))
add("2.16", "busy and closed", P_B0, rho * q / (1 + rho * q))
add("2.17", "busy and open", P_B1, rho_q / (1 + rho * q))
add("2.33", "chance of waiting", 1 - P_0, P_0 * rho_q / (1 - rho_q))
served = (1 - rho_q) * (s - la + la * LST(T, q * s)) / phi
add("2.34", "wait", LST(W(1), s), served)
add("2.35", "wait from the delayed wait", LST(W(1), s), 1 - rho_q + rho_q * LST(W_plus, s))
add("2.36", "delayed wait", LST(W_plus, s), (1 - rho_q) * (LST(T, q * s) - B(1, s)) / (mu * (1 - q) * phi))
add("2.37", "mean wait", E(W(1)), lam_q * gamma / (2 * (1 - rho_q)) * (1 + q / (1 - rho_q)))
kappa = (1 - q) / (1 - lam_q * mu) * (1 + q / (1 - lam_q * mu))
add("2.38", "mean wait through kappa", E(W(1)), la * gamma / 2 * kappa)
add("2.39", "kappa", 2 * E(W(1)) / (la * gamma), (1 - q) * (1 - rho_q + q) / (1 - rho_q) ** 2)
add("2.40", "slope of kappa in q", kappa.diff(q), -2 * q / (1 - rho_q) ** 3)
add("2.41", "mean delayed wait", E(W_plus), gamma / (2 * mu) * (1 - rho_q + q) / (1 - rho_q) ** 2)
section(ENTRIES, "thesis", cases("q-policy", q=1))("2.42", "mean delayed wait at q = 1", E(W_plus), gamma / mu)

closing = section(ENTRIES, "thesis", cases("q-policy", free=("closedown",)))
cycle = (1 + la * S) * (1 + rho * q) - la * S * rho
closing("2.43", "idle, with closedowns", P_I, (1 - rho_q) * (1 + la * S) / cycle)
closing("2.44", "idle and closed", P_I0, (1 - rho_q) * la * S / cycle)
closing("2.45", "idle and open", P_I1, (1 - rho_q) / cycle)
closing("2.46", "busy, with closedowns", P_B, rho / cycle)
closing("2.47", "busy and closed, with closedowns", P_B0, rho * q / cycle)
closing("2.48", "busy and open, with closedowns", P_B1, rho_q / cycle)

opened = section(ENTRIES, "thesis", cases("q-policy", first_service="general"))
opened("2.49", "busy period with a first service", LST(T_d, s), LST(V, s + lam_q * (1 - LST(T, s))))
opened("2.50", "its mean", E(T_d), E(V) / (1 - rho_q))
opened("2.51", "its second moment", E(T_d, 2), lam_q * gamma / (1 - rho_q) ** 3 * E(V) + E(V, 2) / (1 - rho_q) ** 2)
cycle = 1 - rho_q + la * E(V)
opened("2.52", "idle, with a first service", P_I, (1 - rho_q) / cycle)
opened("2.53", "busy, with a first service", P_B, la * E(V) / cycle)
opened("2.54", "busy and closed, with a first service", P_B0, la * E(V) * q / cycle)
opened("2.55", "busy and open, with a first service", P_B1, lam_q * E(V) / cycle)
at_once = (1 - rho_q) / (1 - rho_q + lam_q * E(V))
opened("2.57", "chance of no wait", P_0, at_once)
opened(
    "2.58",
    "wait with a first service",
    LST(W(1), s),
    at_once * (s - la * (1 - B(1, s)) + la * (LST(T_d, q * s) - LST(V, s))) / phi,
)
opened(
    "2.59",
    "delayed wait with a first service",
    LST(W_plus, s),
    (1 - rho_q) * (LST(T_d, q * s) - LST(V, s)) / (E(V) * (1 - q) * phi),
)
mean_wait = la * P_0 * (E(V, 2) - q**2 * E(T, 2) - gamma) / (2 * (1 - rho)) + la * gamma / (2 * (1 - rho))
opened(
    "2.60",
    "mean wait with a first service",
    E(W(1)),
    mean_wait,
    correction=mean_wait.subs(T, T_d),
    note="The printed T_0 is defined nowhere. Read as T the formula is false; it must be T_d.",
)
opened(
    "2.61",
    "mean delayed wait with a first service",
    E(W_plus),
    E(V, 2) / (2 * E(V)) * (1 + q / (1 - rho_q)) + la * gamma / (2 * (1 - rho)) * (1 - q**2 / (1 - rho_q) ** 2),
)

xi_1, xi_2 = b[1], q * b[1]
scaled = xi_1 * s - la + la * B(1, xi_1 * s)
add(
    "2.68",
    "accumulated priority",
    LST(P_acc, s),
    (1 - rho_q) * (LST(T, xi_2 * s) - B(1, xi_1 * s)) / (mu * (1 - q) * scaled),
)
opened(
    "2.69",
    "accumulated priority with a first service",
    LST(P_acc, s),
    (1 - rho_q) * (LST(T_d, xi_2 * s) - LST(V, xi_1 * s)) / (E(V) * (1 - q) * scaled),
)
blocked = (1 - LST(T, q * s)) / (E(T) * s * q)
add(
    "2.74",
    "overall wait, with 2.72 and 2.73",
    LST(W_all, s),
    served / (1 + rho * q) + rho * q / (1 + rho * q) * blocked,
)
add(
    "2.75",
    "overall wait",
    LST(W_all, s),
    (1 - rho_q) / (1 + rho * q) * ((s - la + la * LST(T, q * s)) / phi + la * (1 - LST(T, q * s)) / s),
)
closing("2.76", "profit rate", profit, (reward * E(N_bp) - K - C_bp) / (E(T) + S + 1 / la))
closing("2.77", "holding cost of a busy period", C_bp, h * E(N_bp) * (mu + E(W(1))))
