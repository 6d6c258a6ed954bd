"""Verdicts on a user's own formulas."""

import csv
import io
import json

import pytest
import sympy as sp

import accumq as aq

LOWER = "(lambda_1*m_1_2 + lambda_2*m_2_2) / (2*(1 - rho)*(1 - rho_1*(1 - b_2/b_1)))"
POLLACZEK = "lambda_1*m_1_2/(2*(1 - lambda_1*m_1_1))"


@pytest.fixture(scope="module")
def two():
    return aq.derive("accumulating", classes=2)


@pytest.fixture(scope="module")
def one():
    return aq.derive("fcfs")[0].wait


def test_every_way_to_name_the_quantity(two):
    for quantity, options in ((two[1].wait.mean(), {}), (two[1].wait, {"moment": 1}), (two[1].wait.formula(1), {})):
        verdict = aq.verify(LOWER, quantity, **options)
        assert (verdict.verdict, verdict.classes, bool(verdict)) == ("proved", (2,), True)


def test_sympy_symbols_are_matched_by_name(one):
    lam, first, second = sp.symbols("lambda_1 m_1_1 m_1_2", positive=True)
    assert aq.verify(0.5 * lam * second / (1 - lam * first), one.mean()).verdict == "proved"


def test_an_expression_that_was_changed_after_deriving(two):
    changed = two[1].wait.mean().subs("b_2", 0)
    assert aq.verify("(lambda_1*m_1_2 + lambda_2*m_2_2)/(2*(1 - rho)*(1 - rho_1))", changed).verdict == "proved"
    assert aq.verify(LOWER, changed).verdict == "refuted"


def test_a_counterexample_is_a_stable_queue_that_the_solver_confirms(two):
    verdict = aq.verify(LOWER, two[0].wait.moment(2))
    assert not verdict and verdict.verdict == "refuted"
    found = verdict.counterexample
    classes = [
        {
            "name": f"c{k}",
            "arrival_rate": found.values[f"lambda_{k}"],
            "priority_rate": found.values[f"b_{k}"],
            "service": found.distributions[f"B_{k}"],
        }
        for k in (1, 2)
    ]
    solved = aq.from_dict({"discipline": "accumulating", "classes": classes}).solve()
    assert float(found.actual) == pytest.approx(solved[0].wait.moment(2), rel=1e-12)
    assert float(found.claimed) == pytest.approx(solved[1].wait.mean(), rel=1e-12)
    assert two[0].wait.moment(2).subs(found.values) == found.actual
    assert aq.verify(LOWER, two[0].wait.moment(2)) == verdict


def test_counterexamples_keep_the_values_given():
    values = {"lambda_1": 40, "b_2": 7, "m_2_1": "1/1000", "m_2_3": "1/100000"}
    found = aq.verify("1", aq.derive("accumulating", values=values)[0].wait.moment(3)).counterexample.values
    assert found["lambda_1"] == 40 and found["b_1"] > found["b_2"] == 7
    assert 40 * found["m_1_1"] + found["lambda_2"] / 1000 < 1
    moments = [1, *(found[f"m_2_{n}"] for n in range(1, 5))]
    assert (
        sp.Matrix(3, 3, lambda i, j: moments[i + j]).is_positive_definite and moments[1] * moments[3] > moments[2] ** 2
    )


def test_the_smallest_error_is_found(one):
    verdict = aq.verify(f"{POLLACZEK} + 10**-80*m_1_5", one.mean())
    assert verdict.verdict == "refuted" and verdict.counterexample.claimed != verdict.counterexample.actual


def test_a_formula_for_one_service_type_is_refuted_in_general():
    claim = "lambda_1*m_1_1**2/(1 - rho)"
    assert aq.verify(claim, aq.derive("fcfs")[0].wait.mean()).verdict == "refuted"
    assert aq.verify(claim, aq.derive("fcfs", services="exponential")[0].wait.mean()).verdict == "proved"


@pytest.mark.parametrize("timeout", [0, 1e-6])
def test_a_time_limit_never_gives_a_proof(two, timeout):
    verdict = aq.verify(LOWER, two[1].wait.mean(), timeout=timeout)
    assert (verdict.verdict, verdict.points) == ("checked", 24) and "time" in verdict.reason
    assert aq.verify(f"2*{LOWER}", two[1].wait.mean(), timeout=timeout).verdict == "refuted"


def test_a_limit_that_runs_out_midway():
    wait = aq.derive("accumulating", classes=4)[0].wait
    assert aq.verify(wait.formula(2), wait, moment=2, timeout=0.2).verdict == "checked"


def test_what_algebra_cannot_reduce_is_checked(one):
    verdict = aq.verify(f"{POLLACZEK} + log(m_1_1*m_1_2) - log(m_1_1) - log(m_1_2)", one.mean())
    assert verdict.verdict == "checked" and verdict.points == 24
    assert aq.verify(f"{POLLACZEK}*(1 + 10**-45*log(2))", one.mean()).verdict == "refuted"


def test_the_other_branch_of_a_root_is_not_proved():
    queue = aq.derive("fcfs", services="exponential", values={"m_1_1": 1})
    busy = "(1 + lambda_1 + s {} sqrt((1 + lambda_1 + s)**2 - 4*lambda_1))/(2*lambda_1)".format
    assert aq.verify(busy("-"), queue.busy_period.lst)
    assert not aq.verify(busy("+"), queue.busy_period.lst)
    assert not aq.verify("sqrt((lambda_1 - 1)**2)/(lambda_1 - 1)", queue[0].residence.mean())


@pytest.mark.parametrize("claim", ["1/(rho - lambda_1*m_1_1)", "log(-m_1_1)", "sqrt(rho - 1)"])
def test_a_claim_with_no_value_is_refuted(one, claim):
    verdict = aq.verify(claim, one.mean())
    assert verdict.verdict == "refuted" and "no real value" in str(verdict)


def test_transforms(two):
    wait = "(1 - rho)*{0}/({0} - lambda_1*(1 - B_1({0})) - lambda_2*(1 - B_2({0})))".format
    assert aq.verify(wait("theta_2(s)"), two[1].wait.lst).verdict == "proved"
    verdict = aq.verify(wait("s"), two[1].wait.lst)
    assert verdict.verdict == "refuted" and verdict.counterexample.values["s"] > 0


def test_variances_constants_and_infinity(one):
    assert aq.verify(f"({POLLACZEK})**2 + lambda_1*m_1_3/(3*(1 - rho))", one.var()).verdict == "proved"
    assert aq.verify("rho*q/(1 + rho*q)", aq.derive("q-policy").blocking_probability).verdict == "proved"
    heavy = aq.derive("fcfs", services=aq.Pareto(1, 2.5))[0].wait
    assert aq.verify("lambda_1", heavy, moment=2).counterexample.actual == sp.oo
    assert aq.verify(sp.oo, heavy, moment=2).verdict == "proved"


def test_due_date_integrals_in_a_counterexample_are_true_ones():
    wait = aq.derive("due-date")[1].wait
    fcfs = "(lambda_1*m_1_2 + lambda_2*m_2_2)/(2*(1 - rho))"
    assert aq.verify(f"{fcfs} + rho_1*J_0", wait.mean()).verdict == "proved"
    found = aq.verify(f"{fcfs} + rho_2*J_0", wait.mean()).counterexample
    classes = [
        {
            "name": f"c{k}",
            "arrival_rate": found.values[f"lambda_{k}"],
            "service": found.distributions[f"B_{k}"],
            "due": due,
        }
        for k, due in ((1, 0), (2, found.values["delay"]))
    ]
    solved = aq.from_dict({"discipline": "due-date", "classes": classes}).solve()
    assert float(found.actual) == pytest.approx(solved[1].wait.mean(), rel=1e-8)


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        ("lamda_1", "did you mean 'lambda_1'"),
        ("m_2_1", "unknown name"),
        ("B_2(1)", "unknown function"),
        ("lambda_1.real", "only numbers"),
        ("open('x')", "unknown function"),
        ("2 lambda_1", "not a formula"),
        ("9**9**9**9", "too large"),
        (sp.Symbol("nu"), "unknown name 'nu'"),
        (sp.sin(sp.Symbol("lambda_1")), "not sin"),
        ([1], "must be a formula"),
    ],
)
def test_bad_claims(one, claim, message):
    with pytest.raises(aq.ModelError, match=message):
        aq.verify(claim, one.mean())


def test_bad_quantities(one):
    with pytest.raises(aq.ModelError, match="must come from derive"):
        aq.verify("1", "wait")
    with pytest.raises(aq.ModelError, match="its order already"):
        aq.verify("1", one.mean(), moment=2)
    with pytest.raises(aq.ModelError, match="id of the catalogue"):
        aq.verify("lambda_1")


def test_command(cli):
    code, out, _ = cli("verify", "--claim", LOWER)
    assert code == 0 and out.startswith("E[wait_2]: proved for 2 classes")
    code, out, _ = cli("verify", "accumulating", "--class", 1, "--claim", LOWER, "--json")
    (row,) = json.loads(out)
    assert (code, row["verdict"]) == (1, "refuted") and row["counterexample"]["claimed"] > row["counterexample"][
        "actual"
    ]
    code, out, _ = cli("verify", "fcfs", "--claim", POLLACZEK, "--timeout", 0, "--csv")
    assert (code, next(csv.DictReader(io.StringIO(out)))["verdict"]) == (0, "checked")
    for bad in (["--claim", "nonsense"], ["--classes", 2], ["thesis-9"], ["fcfs", "static", "--claim", "1"]):
        code, out, err = cli("verify", *bad)
        assert (code, out) == (2, "") and err.startswith("error: ")
