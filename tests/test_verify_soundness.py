"""No false claim is proved or checked, and no true one refuted, whatever was derived before."""

import copy
import pickle
import random
import threading
import time

import pytest
import sympy as sp

import accumq as aq

POLLACZEK = "lambda_1*m_1_2/(2*(1 - rho))"
LOWER = "W_0/((1 - rho)*(1 - rho_1*(1 - b_2/b_1)))"
l1, l2, m1, m2, b1, b2 = sp.symbols("lambda_1 lambda_2 m_1_1 m_2_1 b_1 b_2")


def outcome(*arguments, **options):
    try:
        return aq.verify(*arguments, **options).verdict
    except aq.ModelError as error:
        assert "queue=d" in str(error)
        return "refused"


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    """A timeout of 0 rules out a proof. The points still get all the time that a slow machine needs."""
    monkeypatch.setattr("accumq.symbolic.deadline.GRACE", 600)


@pytest.fixture(scope="module")
def two():
    return aq.derive("accumulating", classes=2)


# A verdict depends only on its arguments

#: Queues, each with the mean wait of every class as the textbooks have it. Several share an expression.
TEXTBOOK = [
    ("fcfs", {}, [POLLACZEK]),
    ("fcfs", {"services": "exponential"}, ["rho/(mu - lambda)"]),
    ("fcfs", {"servers": 2}, ["rho**2/(mu*(1 - rho**2))"]),
    ("fcfs", {"values": {"lambda_1": "1/2", "m_1_1": 1, "m_1_2": 2}}, [POLLACZEK]),
    ("lcfs", {"classes": 2}, ["W_0/(1 - rho)"] * 2),
    ("static", {"classes": 2}, ["W_0/(1 - rho_1)", "W_0/((1 - rho)*(1 - rho_1))"]),
    (
        "static",
        {"classes": 2, "preemption": "resume"},
        ["lambda_1*m_1_2/(2*(1 - rho_1))", "W_0/((1 - rho)*(1 - rho_1))"],
    ),
    ("static", {"classes": 3, "preemption": "resume"}, ["lambda_1*m_1_2/(2*(1 - rho_1))"]),
    ("accumulating", {"classes": 2}, [f"W_0/(1 - rho) - rho_2*(1 - b_2/b_1)*{LOWER}", LOWER]),
    ("accumulating", {"classes": 2, "values": {"b_2": 0}}, ["W_0/(1 - rho_1)", "W_0/((1 - rho)*(1 - rho_1))"]),
    ("levy", {"classes": 1}, ["kappa_1_2/(2*(1 - rho)) + kappa_1_2/(2*rho)"]),
]
#: The same step on an expression and on the text of a claim.
STEPS = [
    (lambda x: x, "{}"),
    (lambda x: 3 * x, "3*({})"),
    (lambda x: (x + 1) - 1, "{}"),
    (lambda x: x**2 + x, "({0})**2 + ({0})"),
    (lambda x: sp.Symbol("rho_1") * x, "rho_1*({})"),
    (lambda x: 1 / x, "1/({})"),
    (lambda x: x.factor(), "{}"),
    (lambda x: x.subs("unused", 1), "{}"),
    (sp.together, "{}"),  # these two give a plain expression
    (lambda x: pickle.loads(pickle.dumps(x)), "{}"),
]
FAULTS = [
    "({})*(1 + 10**-30)",
    "{} + 10**-9*rho**4",
    "({})*(1 + 10**-70*sqrt(2))",
    "({})*(1 + sqrt((rho - 0.995)**2) + rho - 0.995)",  # right up to that load
]


@pytest.mark.parametrize("seed", range(4))
def test_true_and_slightly_false_claims_in_any_order_of_calls(seed):
    rng, held, seen = random.Random(seed), [], set()
    for _ in range(24):
        discipline, options, means = rng.choice(TEXTBOOK)
        d, row = aq.derive(discipline, **options), rng.randrange(len(means))
        held.append((d, d[row].wait.mean(), means[row]))
        d, expression, claim = rng.choice(held)
        for step, text in rng.sample(STEPS, 2):
            expression, claim = step(expression), text.format(claim)
        false = rng.choice(FAULTS if d[0].wait.mean().free_symbols else FAULTS[:-1]).format(claim)
        verdicts = outcome(claim, expression), outcome(false, expression)
        assert verdicts in [("proved", "refuted"), ("refused", "refused")], (claim, false, expression)
        if verdicts[0] == "refused":
            assert (outcome(claim, expression, queue=d), outcome(false, expression, queue=d)) == ("proved", "refuted")
        seen.add(verdicts[0])
    assert seen == {"proved", "refused"}


def test_equal_expressions_keep_their_own_queues():
    top = aq.derive("static", classes=2, preemption="resume")[0].wait.mean()
    only = aq.derive("fcfs")[0].wait.mean()
    assert top == only and hash(top) == hash(only)
    for step in (lambda x: x, lambda x: l1 * x / l1, lambda x: x.subs("z", 1)):  # SymPy caches each of these
        assert [outcome(POLLACZEK, step(x)) for x in (top, only, top)] == ["refuted", "proved", "refuted"]
    assert [outcome(POLLACZEK, sp.exp(x).args[0]) for x in (top, only)] == ["refused", "refused"]


def test_arithmetic_on_moments(two):
    assert outcome("2*rho**3/(1 - rho**2)", l1 * aq.derive("fcfs", servers=2)[0].wait.mean()) == "proved"
    assert outcome("1 - rho*(1 - b_2/b_1)", two[0].wait.mean() / two[1].wait.mean()) == "proved"
    d = aq.derive("accumulating", services="exponential")
    assert outcome("rho*W_0/(1 - rho)", l1 * m1 * d[0].wait.mean() + l2 * m2 * d[1].wait.mean()) == "proved"


def test_what_does_not_determine_its_queue_is_refused(two):
    across = two[1].wait.mean() / aq.derive("fcfs", classes=2)[0].wait.mean()
    assert (outcome("1/(1 - sigma_2)", across), outcome("1/(1 - sigma_2)", across, queue=two)) == ("refused", "proved")
    assert outcome("1/(1 - lambda_1*m_1_1*(1 - b_2/b_1))", across) == "proved"
    assert outcome("1/(1 - lambda_1*m_1_1)", across) == "refuted"
    assert outcome("1/sqrt((1 - lambda_1*m_1_1*(1 - b_2/b_1))**2)", across) == "refused"
    assert outcome(POLLACZEK, two[1].wait.mean().subs({l2: 0, b2: b1})) == "refused"
    restarts = aq.derive("static", preemption="repeat-different")  # e_2_1 arises only on the way to a moment
    assert outcome("w_2_1", sp.together(restarts[1].wait.mean()), queue=restarts) == "proved"
    with pytest.raises(aq.ModelError, match="another queue"):
        aq.verify(POLLACZEK, two[0].wait, queue=aq.derive("fcfs"))


def test_a_moment_is_a_sympy_expression_like_any_other(two):
    mean = two[1].wait.mean()
    plain = sp.Mul(*mean.args)
    assert isinstance(mean, sp.Mul) and mean - plain == 0 and {plain: 1}[mean] == 1
    assert (sp.srepr(mean), sp.latex(mean)) == (sp.srepr(plain), sp.latex(plain))
    symbols = sorted(mean.free_symbols, key=str)
    assert sp.lambdify(symbols, mean)(1, 0.5, 0.2, 0.3, 1, 2, 1, 2) == pytest.approx(1 / 0.9)
    assert type(pickle.loads(pickle.dumps(mean))) is sp.Mul and (sp.eye(2) * mean)[1, 1] == mean
    assert outcome(LOWER, copy.deepcopy(mean)) == "proved"


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ("number_waiting_k_1 = lambda_k*w_k_1", "proved"),
        ("w_1_1/w_2_1 == 1 - rho*(1 - b_2/b_1)", "proved"),
        ("sum(rho_j*w_j_1, j, 1, N) = rho*W_0/(1 - rho)", "proved"),
        ("sum(lambda_j*w_j_1, j, 1, N) = lambda*W_0/(1 - rho)", "refuted"),
        ("Var[flow_2] = E[wait_2^2] - w_2_1**2 + m_2_2 - m_2_1**2", "proved"),
        ("busy_period_1*lambda = utilization/(1 - rho)", "proved"),
        ("w_k_1 = W_0/((1 - rho)*(1 - sigma_k))", "refuted"),
        ("theta_2(s) = s + Lambda_2*(1 - B_1(theta_2(s)))", "proved"),
        (sp.Eq(sp.Symbol("flow_1_1"), sp.Symbol("w_1_1") + m1), "proved"),
    ],
)
def test_equations_between_quantities(two, claim, verdict):
    assert aq.verify(claim, two).verdict == verdict


# What "checked" covers


def right_only_where(gap):
    """A factor that is 1 where the gap is positive."""
    return f"(1 + sqrt(({gap})**2) - ({gap}))"


@pytest.mark.parametrize(
    "gap",
    ["0.998 - rho", "rho - 0.002", "0.9 - rho_1", "0.9 - rho_2", "b_2/b_1 - 2e-6", "0.999 - b_2/b_1",
     "m_1_2 - 1.1*m_1_1**2", "10*m_2_1**2 - m_2_2", "20 - m_1_1/m_2_1", "(rho - 0.7)*(rho - 0.8)"],
)  # fmt: skip
def test_a_claim_that_fails_in_one_corner_is_refuted(two, gap):
    verdict = aq.verify(f"{LOWER}*{right_only_where(gap)}", two[1].wait)
    assert verdict.verdict == "refuted"
    found = verdict.counterexample
    assert found.shorthands["rho"] < 1 and found.values["b_1"] >= found.values["b_2"]


@pytest.mark.parametrize(
    ("discipline", "options", "name"),
    [
        ("fcfs", {"servers": 3}, "wait"),
        ("fcfs", {"values": {"lambda_1": 5}}, "wait"),
        ("static", {"preemption": "repeat-identical"}, "flow"),
        ("mixed", {"discretion": "tail-end"}, "flow"),
        ("q-policy", {}, "wait"),
        ("levy", {}, "wait"),
    ],
)
def test_every_kind_of_queue_is_checked_from_light_load_to_heavy(discipline, options, name):
    quantity = getattr(aq.derive(discipline, **options)[-1], name)
    verdict = aq.verify(quantity.formula(1), quantity, timeout=0)
    assert verdict.verdict == "checked" and verdict.covered.loads == pytest.approx((0.001, 0.999), rel=1e-3)


def test_a_check_says_what_it_covered(two):
    wait = "(1 - rho)*{0}/({0} - sum(lambda_j*(1 - B_j({0})), j, 1, 2))".format("theta_2(s)")
    verdict = aq.verify(wait, two[1].wait.lst, timeout=0)
    assert "(loads from 0.001 to 0.999, rate ratios from 1e-06 to 1, equal rates, complex arguments)" in str(verdict)
    assert verdict.to_dict()["covered"]["complex_arguments"]
    found = aq.verify(f"{wait}*(s**4)**(1/4)/s", two[1].wait.lst).counterexample  # right for real s only
    assert not found.values["s"].is_real and "I" in found.to_dict()["exact"]["claimed"]


def test_true_claims_survive_equal_rates_and_rounding(two):
    interruption = aq.derive("accumulating", preemption="resume")[1].interruption  # there is none at equal rates
    assert aq.verify("m_1_1/(1 - sigma_2)", interruption, timeout=0).verdict == "checked"
    assert aq.verify(f"{LOWER}*(b_1**2 - b_2**2)/((b_1 - b_2)*(b_1 + b_2))", two[1].wait, timeout=0)
    assert aq.verify(f"{LOWER} + log(exp(300) + rho) - 300 - log(1 + rho*exp(-300))", two[1].wait)
    assert aq.verify(f"exp(300)*log(1 + (exp({LOWER}*exp(-300)) - 1))", two[1].wait)
    assert not aq.verify(f"{LOWER} + exp(-300 - rho)", two[1].wait)
    restarted = aq.derive("static", preemption="repeat-identical", services="exponential")[1].gross_service
    assert aq.verify(restarted.formula(2), restarted, moment=2, timeout=0)  # it is infinite in part of the region


# Time limits


def timed(claim, quantity, **options):
    """In a thread, where no signal arrives. A limit that does not hold leaves no verdict."""
    found = []
    thread = threading.Thread(target=lambda: found.append(aq.verify(claim, quantity, **options)), daemon=True)
    thread.start()
    thread.join(60)
    return found[0]


def test_powers_that_exact_arithmetic_would_never_finish(two):
    d = aq.derive("static", services="gamma", preemption="repeat-different")
    gaver = "(1/lambda_1 + m_1_1/(1 - rho_1))*((1 + lambda_1*m_2_1/shape_2)**shape_2 - 1)"
    assert timed(gaver, d[1].residence.mean(), timeout=0).verdict == "checked"
    r = sp.Symbol("r")
    powers = two[1].wait.mean().subs({b1: b1 ** (1 / r), b2: b2 ** (1 / r)}, simultaneous=True)
    assert timed("W_0/((1 - rho)*(1 - rho_1*(1 - (b_2/b_1)**(1/r))))", powers, timeout=0).verdict == "checked"
    for claim in ("1.23456**0.1234567", "exp(10**12*log(3*rho))", "(1 + rho)**9999"):
        assert timed(claim, two[1].wait, timeout=0).verdict == "refuted"
    with pytest.raises(aq.ModelError, match="too large"):
        aq.verify("exp(exp(exp(exp(exp(2 + rho)))))", two[1].wait)


def test_with_no_time_for_the_points_there_is_no_verdict(monkeypatch, two):
    monkeypatch.setattr("accumq.symbolic.deadline.GRACE", 1)
    clock = iter(range(10**9))
    monkeypatch.setattr(time, "monotonic", lambda: next(clock) / 20)
    verdict = aq.verify(LOWER, two[1].wait, timeout=1)
    assert (verdict.verdict, bool(verdict)) == ("undecided", False) and "raise the timeout" in str(verdict)


# A refutation helps


def test_a_refutation_shows_the_shorthands(two):
    verdict = aq.verify("W_0/(1 - sigma_2)", two[1].wait)
    values, names = verdict.counterexample.values, verdict.counterexample.shorthands
    assert names["sigma_2"] == (l1 * m1 * (1 - b2 / b1)).subs(values) and ", where " in str(verdict)
    assert "W_0" in names and not verdict.hint


def test_the_textbooks_sigma_is_recognised():
    d = aq.derive("static", classes=3)
    for k in (1, 2, 3):
        assert "one index off" in aq.verify(f"W_0/((1 - sigma_{k - 1})*(1 - sigma_{k}))", d[k - 1].wait).hint
        assert aq.verify(f"W_0/((1 - sigma_{k})*(1 - sigma_{k + 1}))", d[k - 1].wait).verdict == "proved"
    assert not aq.verify("W_0/(1 - sigma_2)**2", d[1].wait).hint


def test_a_floats_rounding_is_recognised():
    wait = aq.derive("accumulating", values={"b_1": 1, "b_2": 3**-0.5})[1].wait
    assert "rounding" in str(aq.verify("W_0/((1 - rho)*(1 - rho_1*(1 - sqrt(1/3))))", wait))
    assert not aq.verify("W_0/((1 - rho)*(1 - rho_1*(1 - 0.5774)))", wait).hint


@pytest.mark.parametrize(
    "claim", ["λ/(μ*(μ - λ))", "lambda/(mu*(mu - lambda))", "ρ₁/(µ_1 − λ1)", "rho[1]/(mu_{1} - lambda_1)",
              sp.Symbol("ρ") / (sp.Symbol("mu") - sp.Symbol("lambda"))],
)  # fmt: skip
def test_the_notation_of_papers(claim):
    assert aq.verify(claim, aq.derive("fcfs", services="exponential")[0].wait).verdict == "proved"


def test_a_transform_in_a_moment():
    residence = aq.derive("static", preemption="repeat-different")[1].residence
    assert aq.verify("(1/lambda_1 + m_1_1/(1 - rho_1))*(1/B_2(lambda_1) - 1)", residence).verdict == "proved"
    assert aq.verify("(1/lambda_1 + m_1_1/(1 - rho_1))*(1/B_2(lambda_2) - 1)", residence).verdict == "refuted"


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        ("1/mu", "write mu_1"),
        ("B_1", "give its argument"),
        ("s", "about a transform"),
        ("a = b = c", "one equals"),
        ("sum(rho_j, j, 1, rho)", "whole numbers"),
        ("sum(1, j, 1, 10**9)", "at most"),
        ("sum(rho_j, 2, 1, N)", "a letter"),
        ("sum(roh_j, j, 1, N)", "did you mean 'rho_1'"),
        ("sum(rho_j, j, 1, 3)", "unknown name 'rho_3'"),
    ],
)
def test_bad_claims(two, claim, message):
    with pytest.raises(aq.ModelError, match=message):
        aq.verify(claim, two[0].wait)


def test_a_claim_with_an_infinite_moment_in_it_is_not_refuted():
    heavy = aq.derive("fcfs", services=aq.Pareto(1, 2.5))[0].wait
    with pytest.raises(aq.ModelError, match="m_1_3 is infinite"):
        aq.verify("2*w_1_1**2 + lambda*m_1_3/(3*(1 - rho))", heavy, moment=2)


@pytest.mark.parametrize("again", [lambda x: pickle.loads(pickle.dumps(x)), copy.copy, copy.deepcopy])
def test_what_derive_returns_pickles_and_copies(again, two):
    two[1].wait.lst  # noqa: B018
    for wait in (again(two)[1].wait, again(two[1]).wait, again(two[1].wait)):
        assert wait.mean() == two[1].wait.mean() and aq.verify(LOWER, wait)
    assert aq.verify(LOWER, again(two[1].wait.formula(1)))
    named, every = aq.derive(aq.example("clinic")), aq.derive("static", classes="N")["k"].wait
    assert again(named).class_numbers == named.class_numbers != {}
    assert again(every).formula(2).text() == again(every.formula(2)).text() == every.formula(2).text()
