"""Formulas against closed forms from the literature, reference values, and the solver."""

import functools
import json
import math
import re
from fractions import Fraction
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy as sp

import accumq as aq

REFERENCE = {case["name"]: case for case in json.loads((Path(__file__).parent / "data" / "reference.json").read_text())}


def symbols(pattern, count):
    return [sp.Symbol(pattern.format(k)) for k in range(1, count + 1)]


def at(expression, values):
    return float(expression.xreplace({x: sp.Float(values[x.name], 30) for x in expression.free_symbols}))


def gamma_queue(count, discipline="accumulating", **keys):
    """A model, and the value of each symbol in it."""
    classes, values = [], {}
    for k in range(1, count + 1):
        rate, mean, shape, b = 0.5 / count / (1 + k / 7), 0.5 + k / count, k + 0.5, 1 / k
        classes.append({"name": f"c{k}", "arrival_rate": rate, "service": aq.Gamma(mean, shape), "priority_rate": b})
        values |= {f"lambda_{k}": rate, f"b_{k}": b}
        values |= {f"m_{k}_{n}": (mean / shape) ** n * float(sp.rf(shape, n)) for n in range(1, 6)}
    return {"discipline": discipline, "classes": classes, **keys}, values


@pytest.mark.parametrize("count", [1, 2, 3])
def test_means_are_kleinrocks(count):
    lam, b, first, second = (symbols(p, count) for p in ("lambda_{}", "b_{}", "m_{}_1", "m_{}_2"))
    rho = [rate * mean for rate, mean in zip(lam, first, strict=True)]
    fcfs, means = sum(rate * m / 2 for rate, m in zip(lam, second, strict=True)) / (1 - sum(rho)), {}
    for k in reversed(range(count)):
        lower = sum(rho[j] * (1 - b[j] / b[k]) * means[j] for j in range(k + 1, count))
        means[k] = (fcfs - lower) / (1 - sum(rho[j] * (1 - b[k] / b[j]) for j in range(k)))
    field = sp.QQ.frac_field(*lam, *b, *first, *second)
    for k, derived in enumerate(aq.derive("accumulating", classes=count)):
        assert field.from_sympy(derived.wait.mean()) == field.from_sympy(means[k])


def test_static_priority_has_cobhams_form():
    assert aq.derive("static", classes=2)[1].wait.formula(1).text().splitlines() == [
        "E[wait_2] = (lambda_1*m_1_2 + lambda_2*m_2_2)/(2*(1 - rho)*(1 - rho_1))",
        "where",
        "  rho_1 = lambda_1*m_1_1",
        "  rho_2 = lambda_2*m_2_1",
        "  rho = rho_1 + rho_2",
    ]


@pytest.mark.parametrize(("count", "order", "preemption"), [(2, 3, "none"), (3, 2, "none"), (3, 2, "resume")])
def test_generic_moments_give_the_solvers_numbers(count, order, preemption):
    spec, values = gamma_queue(count, preemption=preemption)
    for derived, solved in zip(
        aq.derive("accumulating", count, preemption=preemption), aq.from_dict(spec).solve(), strict=True
    ):
        assert at(derived.wait.moment(order), values) == pytest.approx(solved.wait.moment(order), rel=1e-12)
        assert at(derived.flow.mean(), values) == pytest.approx(solved.flow.mean(), rel=1e-12)


def test_a_generic_formula_holds_at_equal_and_zero_rates():
    spec, values = gamma_queue(3, preemption="resume")
    for k, rate in enumerate([1.0, 1.0, 0.0]):
        spec["classes"][k]["priority_rate"] = values[f"b_{k + 1}"] = rate
    formula = aq.derive("accumulating", 3, preemption="resume")[0].wait.moment(2)
    exact = formula.subs({x: sp.Rational(str(values[x.name])) for x in formula.free_symbols})
    assert float(exact) == pytest.approx(aq.from_dict(spec).solve()[0].wait.moment(2), rel=1e-12)


def test_a_long_moment_is_a_recursion_of_short_steps():
    spec, values = gamma_queue(6)
    formula = aq.derive("accumulating", classes=6)[0].wait.formula(2)
    assert max(sp.count_ops(step) for step in formula.names.values()) < 400
    for name, step in formula.names.items():
        values[name.name] = at(step, values)
    assert at(formula.short, values) == pytest.approx(aq.from_dict(spec).solve()[0].wait.moment(2), rel=1e-11)


@pytest.mark.parametrize("rule", ["repeat-different", "repeat-identical"])
def test_repeat_rules_in_tilted_moments(rule):
    spec, values = gamma_queue(2, preemption=rule)
    spec["classes"][1]["restart_probability"] = values["nu_2"] = 0.6
    mean, shape = 1.5, 2.5
    c = (1 if rule == "repeat-identical" else -1) * 0.6 * values["lambda_1"] / 2
    for n in range(4):
        for suffix, j in (("", 1), ("_2", 2), ("_3", 3)):
            values[f"e_2_{n}{suffix}"] = values.get(f"m_2_{n}", 1) * (1 - j * c * mean / shape) ** -(shape + n)
    derived, solved = aq.derive("accumulating", 2, preemption=rule, free=["nu"]), aq.from_dict(spec).solve()
    for k, name in ((0, "wait"), (1, "flow"), (1, "gross_service"), (1, "interruption")):
        assert at(getattr(derived[k], name).moment(2), values) == pytest.approx(
            getattr(solved[k], name).moment(2), rel=1e-10
        )


@pytest.mark.parametrize(
    "name", [name for name in REFERENCE if name not in ("front-end", "tail-end", "twelve classes")]
)
def test_a_model_gives_its_reference_moments(name):
    case = REFERENCE[name]
    model = aq.from_dict(case["model"])
    derived, values = aq.derive(model), {}
    if "due" in name or "delayed" in name:
        values = _integrals(case["model"])
    for entry in case["values"]:
        if entry["call"] == "moment":
            moment = getattr(derived[entry["class"]], entry["of"]).moment(entry["at"])
            assert at(moment, values) == pytest.approx(entry["value"], rel=1e-7 if values else 1e-9)


def _integrals(spec):
    """J_n, by quadrature of the static queue's tail."""
    delay = max(c.get("due", c.get("delay", 0)) for c in spec["classes"]) - min(
        c.get("due", 0) for c in spec["classes"]
    )
    classes = [{key: c[key] for key in ("name", "arrival_rate", "service")} for c in spec["classes"]]
    tau = aq.from_dict({"discipline": "static", "servers": spec.get("servers", 1), "classes": classes}).solve()[1].wait
    load = sum(c["arrival_rate"] * c["service"]["mean"] for c in classes) / spec.get("servers", 1)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    times = delay * (nodes + 1) / 2
    tails = tau.sf(times) * load / tau.sf(0.0)
    return {f"J_{n}": float(weights @ (times**n * tails)) * delay / 2 for n in range(3)}


@pytest.mark.parametrize("rule", ["front-end", "tail-end"])
def test_time_based_rules_in_capped_moments(rule):
    spec, values = gamma_queue(3, "mixed", discretion=rule)
    limits = {(1, 2): 0.7, (1, 3): 0.9, (2, 3): 0.4 if rule == "front-end" else 1.3}
    for k, customer in enumerate(spec["classes"], 1):
        if k < 3:
            del customer["priority_rate"]
        customer |= {"urgent": k < 3, "thresholds": [limits[i, k] for i in range(1, k)]}
    for (i, k), limit in limits.items():
        shape, scale = k + 0.5, (0.5 + k / 3) / (k + 0.5)
        values[f"{'T' if rule == 'front-end' else 't'}_{i}_{k}"] = limit
        for n in range(1, 4):
            below = values[f"m_{k}_{n}"] * mpmath.gammainc(shape + n, 0, limit / scale, regularized=True)
            values[f"u_{i}_{k}_{n}"] = below + limit**n * mpmath.gammainc(shape, limit / scale, regularized=True)
    for derived, solved in zip(
        aq.derive("mixed", 3, urgent=2, discretion=rule), aq.from_dict(spec).solve(), strict=True
    ):
        assert at(derived.flow.moment(2), values) == pytest.approx(solved.flow.moment(2), rel=1e-9)


def _transform_at(transform, s, values, functions):
    """The equations, read as a reader would: in order, and a root by iteration."""
    known = {**values, **functions, "s": s}

    @functools.cache
    def compiled(expression):
        names = sorted(expression.free_symbols, key=str)
        return names, sp.lambdify(names, expression, [known, "mpmath"])

    def value(expression, **local):
        names, function = compiled(expression)
        return function(*((known | local)[name.name] for name in names))

    def solved(name, right, **local):
        step, x = right.xreplace({name: sp.Symbol("x_")}), s
        for _ in range(60 if step != right else 1):
            x = value(step, x_=x, **local)
        return x

    for equation in transform.equations[:-1]:
        name, right = equation.lhs, equation.rhs
        known[name.name] = (lambda z, n=name, r=right: solved(n, r, z=z)) if name.args else solved(name, right)
    return complex(value(transform.equations[-1].rhs))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"preemption": "resume"},
        {"preemption": "repeat-different"},
        {"discipline": "mixed", "discretion": "proportion"},
    ],
    ids=str,
)
def test_written_out_transforms_are_the_solvers(options):
    spec, values = gamma_queue(3, **options)
    if "discretion" in options:
        del spec["classes"][0]["priority_rate"]
        for customer, limits in zip(spec["classes"], ([], [0.3], [0.6]), strict=True):
            customer |= {"urgent": not limits, "thresholds": limits}
        values |= {"alpha_1_2": 0.3, "alpha_1_3": 0.6}
    functions = {f"B_{k}": lambda x, k=k: (1 + x * (0.5 + k / 3) / (k + 0.5)) ** -(k + 0.5) for k in (1, 2, 3)}
    for k in (2, 3):
        values[f"e_{k}_0"] = functions[f"B_{k}"](sum(values[f"lambda_{j}"] * (1 - j / k) for j in range(1, k)))
    derived = aq.derive(**{"discipline": "accumulating", **options}, classes=3)
    for own, solved in zip(derived, aq.from_dict(spec).solve(), strict=True):
        assert _transform_at(own.flow.lst, 0.7 + 0.4j, values, functions) == pytest.approx(
            solved.flow.lst(0.7 + 0.4j), abs=1e-12
        )


def test_local_time_and_first_passage():
    driver = {
        "type": "compound-poisson",
        "drift": 1.5,
        "arrival_rate": 0.8,
        "service": {"type": "exponential", "mean": 1},
    }
    model = aq.from_dict({"discipline": "local-time", "driver": driver})
    derived, solved = aq.derive(model), model.solve()
    for name in ("backlog", "idle_period", "busy_period", "typical_idle_period", "typical_busy_period"):
        assert float(getattr(derived, name).moment(2)) == pytest.approx(getattr(solved, name).moment(2), rel=1e-9)
    level, mu, sigma = sp.symbols("level mu sigma")
    assert aq.derive("first-passage", driver="brownian").passage.var() == level * sigma**2 / mu**3  # inverse Gaussian


@pytest.mark.parametrize("spectrum", ["positive", "negative"])
def test_a_general_driver(spectrum):
    drift, sigma = 0.3, 1.2
    driver = {"type": "brownian", "drift": drift, "sigma": sigma, "spectrum": spectrum}
    psi = np.polynomial.Polynomial([0, drift if spectrum == "positive" else -drift, sigma**2 / 2])
    mu, theta = (drift, 2 * (1 - drift) / sigma**2) if spectrum == "positive" else (2 * drift / sigma**2, psi(1))
    values = {"mu": mu, "theta": theta}
    for place, x in {"0": 0, "1": 1, "mu": mu, "theta": theta}.items():
        values |= {f"psi_{place}_{n}": psi.deriv(n)(x) for n in range(1, 5)}
    derived, solved = (
        aq.derive("local-time", driver=spectrum),
        aq.from_dict({"discipline": "local-time", "driver": driver}).solve(),
    )
    for name in ("backlog", "idle_period", "busy_period"):
        assert at(getattr(derived, name).moment(2), values) == pytest.approx(getattr(solved, name).moment(2), rel=1e-9)


def test_counts_and_constants():
    rho = Fraction(2, 5)
    queue = aq.derive("q-policy", services="exponential", values={"lambda_1": rho, "m_1_1": 1, "q": 0})
    assert queue.number_served.var() == rho * (1 + rho) / (1 - rho) ** 3
    assert queue.utilization == rho
    waiting = aq.derive("fcfs", services="exponential", values={"lambda_1": rho, "m_1_1": 1})[0].number_waiting
    assert waiting.moment(2) == rho**2 * (1 + rho) / (1 - rho) ** 2
    erlang = aq.derive("fcfs", servers=2, values={"lambda_1": 1, "mu": 1})
    assert erlang[0].wait.mean() == sp.Rational(1, 3)


def test_values_stay_exact():
    values = {"lambda_1": 0.04, sp.Symbol("lambda_2"): Fraction(1, 25), "b_1": "1", "b_2": "1/2"}
    derived = aq.derive("accumulating", services=aq.Exponential(10), values=values)
    assert (derived[0].wait.mean(), derived[0].wait.moment(2)) == (30, sp.Rational(8375, 4))
    repeated = aq.derive(
        "static", preemption="repeat-identical", services=aq.Deterministic(1), values={"lambda_1": "1/5"}
    )
    assert repeated[1].gross_service.mean().expand() == 5 * sp.exp(sp.Rational(1, 5)) - 5
    freed = aq.derive(aq.from_dict(REFERENCE["two exponential"]["model"]), free=["b_2"])["c2"].wait.mean()
    assert freed.subs("b_2", sp.S.Half) == 50


def test_infinite_moments():
    heavy = aq.derive("fcfs", services=aq.Pareto(1, 2.5), values={"lambda_1": "1/2"})[0].wait
    assert (heavy.mean(), heavy.moment(2)) == (sp.Rational(9, 10), sp.oo)
    values = {"lambda_1": "3/5", "lambda_2": "1/100"}
    restarted = aq.derive("static", preemption="repeat-identical", services=aq.Exponential(1), values=values)[1]
    assert (restarted.gross_service.mean(), restarted.gross_service.moment(2)) == (sp.Rational(5, 2), sp.oo)


def test_a_custom_service():
    queue = aq.derive("fcfs", services=[aq.CustomService("exp(1 - sqrt(1 + 2*s))")])  # inverse Gaussian: 1, 2, 7
    assert queue[0].residence.moment(3) == 7
    assert aq.verify("lambda_1/(1 - lambda_1)", queue[0].wait.mean()).verdict == "proved"
    assert aq.verify("lambda_1/(1 - lambda_1)/2", queue[0].wait.mean()).verdict == "refuted"


def vacations():
    d = aq.Derivation("Multiple vacations <b>$")
    s, lam, B, V = d.argument, d.number("lam"), d.service("B"), d.service("V")
    d.result("wait", (1 - lam * B.mean) * s / (s - lam + lam * B(s)) * (1 - V(s)) / (V.mean * s))
    x = d.root("x", lambda x: s + lam * (1 - B(x)))
    d.result("busy", (V(lam * (1 - B(x))) - V(lam)) / (1 - V(lam)))
    return d


def test_a_derivation_of_ones_own():
    derived = aq.derive(vacations())
    assert aq.verify("lam*m_B_2/(2*(1 - lam*m_B_1)) + m_V_2/(2*m_V_1)", derived.wait.mean()).verdict == "proved"
    assert aq.verify("lam*m_V_1*m_B_1/((1 - e_V_0)*(1 - lam*m_B_1))", derived.busy.mean()).verdict == "proved"
    wrong = aq.verify("lam*m_V_1*m_B_1/(1 - lam*m_B_1)", derived.busy, moment=1)
    assert wrong.verdict == "refuted"
    assert wrong.counterexample.values["lam"] * wrong.counterexample.values["m_B_1"] < 1

    inputs = {"lam": 0.5, "B": aq.CustomService("(1 + s/2)**-3"), "V": aq.Deterministic(2)}
    exact = aq.derive(vacations(), values=inputs).busy.moment(2)
    assert exact.has(sp.exp) or exact.has(sp.E)
    assert float(exact) == pytest.approx(aq.distribution(vacations(), "busy", **inputs).moment(2), rel=1e-12)


def test_own_rows_and_a_root_away_from_zero():
    d = aq.Derivation("Rows")
    N, lam, K, j = d.integer("N"), d.numbers("lam"), d.family("K"), d.index("j")
    with d.each(j, 1, N):
        d.result("twice", (1 - K(j, lam[j] * d.argument)) ** 2, j)
    assert aq.derive(d, classes=2)[1].twice.mean() == sp.sympify("2*lam_2*m_K_2_1")

    d = aq.Derivation("GI/M/1")
    mu, A = d.number("mu"), d.service("A")
    rate = d.root("rate", lambda x: mu * (1 - A(x)), mu)
    d.result("flow", rate / (rate + d.argument))
    derived = aq.derive(d, values={"mu": 8, "A": aq.Deterministic(1)})
    assert derived.flow.mean() == 1 / sp.Symbol("root_1")
    assert "positive root" in derived.flow.formula(1).meanings["root_1"]
    assert aq.verify("2/root_1**2", derived.flow.moment(2)).verdict == "proved"
    found = aq.verify("1/8", derived.flow.mean()).counterexample
    assert float(found.actual) == pytest.approx(1 / (8 + mpmath.lambertw(-8 * math.exp(-8)).real), rel=1e-12)


def test_own_mistakes_are_named():
    d = aq.Derivation("Not a distribution")
    d.result("half", d.service("B")(d.argument) / 2)
    with pytest.raises(aq.ModelError, match="1/2 at s = 0"):
        aq.derive(d).half.mean()
    with pytest.raises(aq.UnstableError):
        aq.derive(vacations(), values={"lam": 2, "B": aq.Exponential(1)}).busy.mean()
    d = aq.Derivation("A choice")
    a, B = d.number("a"), d.service("B")
    d.result("x", sp.Piecewise((B(d.argument), a > 1), (B(2 * d.argument), True)))
    with pytest.raises(aq.ModelError, match="depends on the sign"):
        aq.derive(d).x.mean()
    assert aq.derive(d, values={"a": 0.5}).x.mean() == 2 * sp.Symbol("m_B_1")


def test_latex():
    wait = aq.derive("accumulating", classes=2, preemption="repeat-identical")[0].wait
    assert isinstance(wait.lst, aq.Derivation)
    for shown in (wait.lst, wait.formula(2), vacations(), aq.derive(vacations()).busy.lst):
        source = shown._repr_latex_()
        assert source.startswith("$$") and "$" not in source[2:-2] and r"\lambda" in source
        assert source.count("{") == source.count("}") and source.count(r"\left") == source.count(r"\right")
        assert not re.search(r"_\{[^{}]*\}_|Call|Positive|Dummy", source)
    assert r"\frac{\lambda_{1} m_{1,2}}{2 \left(1 - \rho_{1}\right)}" in aq.derive("fcfs")[0].wait.formula().latex()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["acumulating"], {}, "did you mean 'accumulating'"),
        (["custom"], {}, "no formulas"),
        (["static", 0], {}, "classes must be a whole number"),
        (["fcfs"], {"preemption": "resume"}, "take no preemption"),
        (["due-date", 3], {}, "classes = 2 only"),
        (["static"], {"servers": 2, "preemption": "resume"}, "several servers"),
        (["static"], {"values": {"lamda_1": 1}}, "did you mean 'lambda_1'"),
        (["static"], {"values": {"b_1": 1}}, "no parameter 'b_1'"),
        (["static"], {"values": {"lambda_1": -1}}, "0 or more"),
        (["static"], {"values": {"lambda_1": "1/0"}}, "not a fraction"),
        (["static"], {"values": {"lambda_1": "__import__('os')"}}, "must be a number"),
        (["static"], {"values": {"m_1_1": 2, "m_1_2": 3}}, "no distribution"),
        (["static"], {"free": ["nu"]}, "to leave free"),
        (["static"], {"free": True}, "free must list names"),
        (["static"], {"services": ["gamma"], "classes": 2}, "1 entries for 2 classes"),
        (["accumulating"], {"values": {"b_1": 1, "b_2": 2}}, "keep the order"),
        (["fcfs"], {"values": {"lambda_1": 1, "m_1_1": 1}}, "unstable"),
        (["fcfs"], {"services": aq.Weibull(1, 2)}, "no exact form"),
        (["mixed"], {"values": {"alpha_1_2": 2}}, "keep the order"),
        (["mixed"], {"urgent": 3}, "at most 2"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(aq.ModelError, match=message):
        aq.derive(*arguments, **options)


def test_what_has_no_formula_says_so():
    delayed = aq.derive("accumulating", free=["delay"])
    with pytest.raises(aq.NotExactError, match="only the mean"):
        delayed[0].wait.moment(2)
    with pytest.raises(aq.ModelError, match="did you mean 'wait'"):
        delayed[0].weight  # noqa: B018
    assert not hasattr(delayed[0], "interruption")


def test_command(cli, tmp_path):
    code, out, _ = cli("derive", "accumulating", "--class", 2)
    assert code == 0 and "(1 - rho)*(1 - sigma_2)" in out and "# sigma_2: load that overtakes class 2" in out
    options = "--service", "exponential", "--set", "lambda_1=1/2,m_1_1=1"
    assert cli("derive", "fcfs", *options, "--moment", "variance", "--sympy").out == "3\n"
    assert r"\begin{aligned}" in cli("derive", "levy", "--lst", "--latex").out
    (row,) = json.loads(cli("derive", "q-policy", "--quantity", "busy-period", "--json").out)
    assert row["formula"] == "m_1_1/(1 - rho_q)" and set(row["where"]) == {"rho", "rho_q"}
    (path := tmp_path / "model.json").write_text(json.dumps(REFERENCE["two exponential"]["model"]))
    assert cli("derive", path, "--class", "c2", "--sympy").out == "50\n"
    for bad in (["--class", 3], ["--set", "b_1"], ["--lst", "--moment", 2], ["--quantity", "utilization", "--lst"]):
        code, out, err = cli("derive", "static", *bad)
        assert (code, out) == (2, "") and err.startswith("error: ")
