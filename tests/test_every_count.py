"""Formulas and proofs for every number of classes."""

import functools
import json
import math
import re

import pytest
import sympy as sp

import accumq as aq
from accumq.papers.catalogue import CATALOGUE
from accumq.papers.findings import CatalogueChecker
from accumq.symbolic.every_count.induction import Prover
from accumq.symbolic.every_count.notation import N, k, with_indexed_symbols
from accumq.symbolic.every_count.queue import EveryCount
from accumq.symbolic.reading import sides_of
from accumq.symbolic.setups import checked_setup

QUEUES = [("fcfs", "none"), *((name, rule) for name in ("static", "accumulating") for rule in ("none", "resume"))]
KLEINROCK = (
    "(sum(lambda_j*m_j_2, j, 1, N)/(2*(1 - rho)) - sum(rho_j*w_j_1*(1 - b_j/b_k), j, k + 1, N))"
    " / (1 - sum(rho_j*(1 - b_k/b_j), j, 1, k - 1))"
)
ABOVE, UP_TO = "(1 - sum(rho_j, j, 1, k - 1))", "(1 - sum(rho_j, j, 1, k))"
COBHAM = f"W_0/({ABOVE}*{UP_TO})"
KESTEN_RUNNENBURG = (
    f"sum(lambda_j*m_j_3, j, 1, N)/(3*{ABOVE}**2*{UP_TO})"
    f" + W_0*sum(lambda_j*m_j_2, j, 1, k)/({ABOVE}**2*{UP_TO}**2)"
    f" + W_0*sum(lambda_j*m_j_2, j, 1, k - 1)/({ABOVE}**3*{UP_TO})"
)
RESUME = f"m_k_1/{ABOVE} + sum(lambda_j*m_j_2, j, 1, k)/(2*{ABOVE}*{UP_TO})"
#: Kleinrock (1964), for exponential service. His wait holds the interruptions too.
KLEINROCK_PREEMPTIVE = (
    "flow_k_1 - 1/mu_k = (W_0/(1 - rho) + sum(rho_j/mu_k*(1 - b_k/b_j), j, 1, k - 1)"
    " - sum(rho_j/mu_j*(1 - b_j/b_k), j, k + 1, N) - sum(rho_j*(flow_j_1 - 1/mu_j)*(1 - b_j/b_k), j, k + 1, N))"
    " / (1 - sigma_k)"
)
CONSERVATION = "sum(rho_j*w_j_1, j, 1, N) = rho*W_0/(1 - rho)"


@functools.cache
def every(discipline, preemption="none", services=None):
    return aq.derive(discipline, classes="N", preemption=preemption, services=services)


@pytest.mark.parametrize(
    ("claim", "queue", "name", "order"),
    [
        (KLEINROCK, ["accumulating"], "wait", 1),
        (COBHAM, ["static"], "wait", 1),
        (KESTEN_RUNNENBURG, ["static"], "wait", 2),
        (RESUME, ["static", "resume"], "flow", 1),
        ("2*(W_0/(1 - rho))**2 + sum(lambda_j*m_j_3, j, 1, N)/(3*(1 - rho))", ["fcfs"], "wait", 2),
        ("(rho*W_0/(1 - rho) - sum(rho_j*w_j_1, j, 1, N))/rho_k + w_k_1", ["accumulating"], "wait", 1),
        (CONSERVATION, ["accumulating"], None, None),
        (CONSERVATION, ["static"], None, None),
        (CONSERVATION, ["fcfs"], None, None),
        (KLEINROCK_PREEMPTIVE, ["accumulating", "resume", "exponential"], None, None),
        ("sum(rho_j*flow_j_1, j, 1, N) = W_0/(1 - rho)", ["static", "resume", "exponential"], None, None),
        ("number_waiting_k_1 = lambda_k*w_k_1", ["accumulating", "resume"], None, None),
    ],
)
def test_the_classics_are_proved_for_every_count(claim, queue, name, order):
    quantity = getattr(every(*queue)["k"], name) if name else every(*queue)
    verdict = aq.verify(claim, quantity, moment=order)
    assert (verdict.verdict, verdict.classes) == ("proved", "all") and "every number of classes" in str(verdict)
    assert not aq.verify(f"{claim} + 10**-20*sum(rho_j, j, k + 2, N)", quantity, moment=order)


def value_of(expression, values, indices):
    """A recursion in floats, read as a reader would. `values` has a function for each indexed symbol."""
    if isinstance(expression, sp.Sum):
        ((index, *ends),) = expression.limits
        low, high = (int(end.xreplace(indices)) for end in ends)
        return sum(value_of(expression.function, values, indices | {index: j}) for j in range(low, high + 1))
    if isinstance(expression, sp.Indexed):
        return values[str(expression.base)](*(int(index.xreplace(indices)) for index in expression.indices))
    parts = [value_of(part, values, indices) for part in expression.args]
    return float(expression.func(*parts) if parts else expression)


@pytest.mark.parametrize(("discipline", "preemption"), QUEUES)
def test_the_recursions_give_the_solvers_numbers(discipline, preemption):
    derived, count = every(discipline, preemption)["k"], 5
    wait = functools.cache(derived.wait.moment)
    values = {
        "lambda": lambda j: 0.05 + j / 100,
        "b": lambda j: 1 / j,
        "m": lambda j, n: (j / 2 / (j + 1)) ** n * math.perm(j + n, n),
        "w": functools.cache(lambda j, n: value_of(wait(n), values, {k: j, N: count})),
    }
    classes = [
        {"arrival_rate": values["lambda"](j), "service": aq.Gamma(j / 2, j + 1)}
        | ({"priority_rate": 1 / j} if discipline == "accumulating" else {})
        for j in range(1, count + 1)
    ]
    solved = aq.Model(discipline, classes, preemption=preemption).solve()
    assert values["w"](1, 2) == pytest.approx(solved[0].wait.moment(2), rel=1e-12)
    assert value_of(derived.flow.var(), values, {k: 3, N: count}) == pytest.approx(solved[2].flow.var(), rel=1e-12)


@pytest.mark.parametrize(("discipline", "preemption"), QUEUES)
def test_each_printed_recursion_is_a_true_claim(discipline, preemption):
    """`verify` first compares it exactly with the derivation for 1 to 4 classes."""
    derived = every(discipline, preemption)["k"]
    for name, order in [("wait", 3 if preemption == "none" else 2), *((name, 1) for name in derived.quantities)]:
        text = getattr(derived, name).formula(order).text().partition("\nwhere")[0].partition(" = ")[2]
        assert aq.verify(text, getattr(derived, name), moment=order).classes == "all", (name, order)


@pytest.mark.parametrize(
    ("fault", "first"),
    [("sum(rho_j, j, 7, N)", 7), ("sum(rho_j, j, k + 9, N)", 10), ("(N - 1)*(N - 2)*(N - 3)*(N - 4)*(N - 5)*rho", 6)],
)
def test_a_claim_that_fails_from_some_count_on_is_refuted_there(fault, first):
    verdict = aq.verify(f"{COBHAM} + {fault}", every("static")["k"].wait)
    assert (verdict.verdict, verdict.classes) == ("refuted", (first,))


def test_where_induction_does_not_close_it_says_what_was_proved():
    verdict = aq.verify(f"{COBHAM} + sum(rho_j, j, 60, N)", every("static")["k"].wait)
    assert (verdict.verdict, verdict.classes) == ("proved", (1, 2, 3, 4)) and "does not close" in str(verdict)


@pytest.mark.parametrize(
    "fault",
    [
        "sum(rho_j, j, k + 2, N) - sum(rho_j, j, k + 1, N) + rho_{k+1}",  # no class follows the last
        "sum(rho_j, j, 1, 3) - rho_1 - rho_2 - rho_3",
        "sum(rho_j, j, k, 1) - sum(rho_j, j, 1, 1) + sum(rho_j, j, 1, k - 1)",  # an empty sum is 0, not negative
        "(N**2 - 81)/(N - 9) - N - 9",
        "(b_k**2 - b_N**2)/(b_k - b_N) - b_k - b_N",
        "sum(2*rho_j, j, k + 1, N)/sum(rho_j, j, k + 1, N) - 2",
        "sum(rho_j*w_j_1, j, k + 1, N)*(N - k)",  # it is 0 for the last class
        "sum(rho_j*w_j_2, j, k + 1, N)",
    ],
)
def test_the_prover_alone_accepts_nothing_that_fails_for_some_count(fault):
    """No numbers guard it here."""
    prover = Prover(EveryCount(checked_setup("accumulating", {"classes": "N"}, None, ())))
    wait, claim, false = (
        with_indexed_symbols(sides_of(text, (), ())[0], {"k": k, "N": N})
        for text in ("w_k_1", KLEINROCK, f"{KLEINROCK} + {fault}")
    )
    assert prover.proves(wait, claim, ((k, sp.S.One, N),)) and not prover.proves(wait, false, ((k, sp.S.One, N),))


def test_a_claim_about_neighbours_says_for_which_classes_it_holds():
    verdict = aq.verify("w_{k+1}_1/w_k_1 = (1 - sigma_k)/(1 - sigma_{k+2})", every("static"))
    assert verdict.classes == "all" and "k from 1 to N - 1" in str(verdict)
    assert "one index off" in aq.verify("W_0/((1 - σ_{k-1})*(1 - σ_k))", every("static")["k"].wait).hint


def test_claims_in_sympy_and_arithmetic_on_a_recursion():
    j, lam, rho, w = sp.Symbol("j", integer=True), *map(sp.IndexedBase, ("lambda", "rho", "w"))
    cobham = sp.Symbol("W_0") / (1 - sp.Sum(rho[j], (j, 1, k - 1))) / (1 - sp.Sum(rho[j], (j, 1, k)))
    assert aq.verify(cobham, every("static")["k"].wait.mean()).classes == "all"
    assert aq.verify(lam[k] * cobham, lam[k] * every("static")["k"].wait.mean()).classes == "all"
    assert aq.verify(w[k, 1] ** 2, every("static")["k"].wait.var()).verdict == "refuted"


@pytest.mark.parametrize(
    ("discipline", "options", "message"),
    [
        ("mixed", {}, "no formulas for every N"),
        ("static", {"preemption": "repeat-different"}, "repeat-different rule has no"),
        ("static", {"servers": 2}, "one server"),
        ("static", {"values": {"lambda_1": 1}}, "every parameter a symbol"),
    ],
)
def test_what_has_no_formula_for_every_count_says_so(discipline, options, message):
    with pytest.raises(aq.NotExactError, match=message):
        aq.derive(discipline, classes="N", **options)


def test_bad_requests():
    d = every("static")
    for request, message in [
        (lambda: d[0], "one class"),
        (lambda: d["k"].wait.lst, "moments only"),
        (lambda: aq.verify(f"{COBHAM} + sum(ww_j_1, j, k + 1, N)", d["k"].wait), "unknown name 'ww_"),
        (lambda: aq.verify("sum(rho_j, j, 1, N + 1)", d["k"].wait), "unknown name 'rho_"),
        (lambda: aq.verify(COBHAM, d), "is an equation"),
    ]:
        with pytest.raises(aq.ModelError, match=message):
            request()


def test_entries_of_the_catalogue():
    """benchmarks/symbolic.py tries them all."""
    checker = CatalogueChecker(600, "N")
    assert [checker.finding(CATALOGUE[f"thesis-{n}"]).classes for n in ("3.30", "3.31")] == ["all", "all"]
    assert aq.verify("thesis-3.71", classes="N").classes == (2, 3)
    assert "transcription" in aq.verify("thesis-3.71").about


# Readable formulas


@pytest.mark.parametrize("preemption", ["none", "resume"])
def test_the_top_class_of_six_is_short(preemption):
    formula = aq.derive("accumulating", classes=6, preemption=preemption)[0].wait.formula(1)
    assert len(formula.text()) < 2500 and formula.meanings["w_6_1"] == "mean wait of class 6"
    assert all(re.fullmatch(r"(rho|sigma|w|W)(_\d)*", name.name) for name in formula.names)


@pytest.mark.parametrize(
    ("discipline", "options", "name"),
    [
        ("accumulating", {"servers": 2}, "flow"),
        ("accumulating", {"values": {"b_1": 1, "b_5": 0, "lambda_2": "1/9"}}, "number_waiting"),
        ("mixed", {"urgent": 1}, "wait"),
        ("levy", {}, "wait"),
    ],
)
def test_other_queues_read_in_lower_classes_too(discipline, options, name, monkeypatch):
    monkeypatch.setattr("accumq.symbolic.deadline.GRACE", 600)
    quantity = getattr(aq.derive(discipline, classes=5, **options)[1], name)
    assert any(re.fullmatch(r"[wy]_4_1", str(x)) for x in quantity.formula(1).names)
    assert aq.verify(quantity.formula(1), quantity, timeout=0).verdict == "checked"


def test_commands(cli):
    code, out, _ = cli("derive", "accumulating", "--classes", "N")
    assert code == 0 and "sum(b_j*rho_j*w_j_1/b_k, j, k + 1, N)" in out and "# w_j_1: mean wait of class j" in out
    assert json.loads(cli("derive", "static", "--classes", "N", "--moment", 2, "--json").out)[0]["class"] == "k"
    assert len(cli("derive", "accumulating", "--classes", 6, "--class", 1).out) < 2500
    (row,) = json.loads(cli("verify", "accumulating", "--classes", "N", "--claim", KLEINROCK, "--json").out)
    assert (row["verdict"], row["classes"]) == ("proved", "all")
    assert cli("verify", "--claim", CONSERVATION, "--csv").out.splitlines()[1].startswith("claim,proved,all,")
    assert "1 proved for every N" in cli("verify", "thesis-3.30", "--classes", "N").out
