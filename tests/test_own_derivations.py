"""A user's own derivation in claims, with a condition for stability, and in sweeps."""

import math
import pickle
import types

import numpy as np
import pytest
import sympy as sp

import accumq as aq

SERVICES = {"B": aq.Exponential(1), "V": aq.Exponential(10)}


def vacations(*, stated):
    d = aq.Derivation("M/G/1 with vacations")
    s, lam, B, V = d.argument, d.number("lam"), d.service("B"), d.service("V")
    rho = d.let("rho", lam * B.mean)
    if stated:
        d.stable_if(rho < 1)
    plain = d.let("plain", (1 - rho) * s / (s - lam + lam * B(s)))
    d.result("wait", plain * (1 - V(s)) / (s * V.mean))
    return d


def renewal_arrivals():
    """GI/M/1, which is stable only if mu is large."""
    d = aq.Derivation("GI/M/1")
    mu, A = d.number("mu"), d.service("A")
    x = d.root("x", lambda x: mu * (1 - A(x)), start=mu)
    d.result("wait", x / mu + (1 - x / mu) * x / (d.argument + x))
    return d


def test_its_names_work_in_claims():
    wait = aq.derive(vacations(stated=False)).wait
    assert aq.verify("λ*m_B_2/(2*(1 - rho)) + m_V_2/(2*m_V_1)", wait.mean()).verdict == "proved"
    assert aq.verify("plain*(1 - V(s))/(s*m_V_1)", wait.lst).verdict == "proved"
    found = aq.verify("lam*m_B_2/(2*(1 - rho))", wait).counterexample
    assert found.shorthands["rho"] == found.values["lam"] * found.values["m_B_1"]
    with pytest.raises(aq.ModelError, match="plain depends on s"):
        aq.verify("plain", wait)


def test_a_root_in_claims():
    wait = aq.derive(renewal_arrivals(), values={"A": "exponential"}).wait
    assert aq.verify("1/x - 1/mu", wait).verdict == "proved"
    assert aq.verify("1/(mu - 1/m_A_1) - 1/mu", wait).verdict == "checked"
    found = aq.verify("1/mu", wait).counterexample.values
    assert found["mu"] * found["m_A_1"] > 1


def test_its_symbols_do_not_depend_on_what_was_derived_first():
    d = aq.Derivation("Two chances")
    a, c, V = d.number("a"), d.number("c"), d.service("V")
    d.result("first", 1 / (1 + V(a) * d.argument))
    d.result("second", 1 / (1 + V(c) * d.argument))
    early, late = aq.derive(d), aq.derive(d)
    late.first.mean()
    assert early.second.mean() == late.second.mean() != late.first.mean()
    assert aq.verify("V(c)", late.second).verdict == aq.verify(late.second.mean(), early.second).verdict == "proved"


@pytest.mark.parametrize("stated", [True, False])
def test_a_claim_is_checked_up_to_heavy_load(stated):
    claim = "lam*m_B_2/(2*(1 - rho)) + m_V_2/(2*m_V_1) + sqrt((rho - 0.99)**2) + rho - 0.99"
    assert 0.99 < aq.verify(claim, aq.derive(vacations(stated=stated)).wait).counterexample.shorthands["rho"] < 1


@pytest.mark.parametrize(("stated", "message"), [(True, r"needs rho < 1, and the load is"), (False, "no distribution")])
@pytest.mark.parametrize(("lam", "vacation"), [(1.2, 10), (1.01, 1e4), (3, 1000)])
def test_an_unstable_one_is_refused(stated, message, lam, vacation):
    inputs = SERVICES | {"lam": lam, "V": aq.Exponential(vacation)}
    with pytest.raises(aq.UnstableError, match=message):
        aq.distribution(vacations(stated=stated), **inputs)
    with pytest.raises(aq.UnstableError, match=message):
        aq.derive(vacations(stated=stated), values=inputs).wait.mean()


def test_a_pole_that_the_first_moments_hide_is_seen_in_the_transform():
    d = aq.Derivation("A queue with a load of 2, and a far longer time after it")
    s = d.argument
    d.result("late", -s / (s - 2 + 2 / (1 + s)) * (0.5 + 0.5 / (1 + 100 * s)))
    for call in (lambda: aq.distribution(d, "late"), lambda: aq.derive(d).late.mean()):
        with pytest.raises(aq.UnstableError, match="does not fall"):
            call()


def test_an_unstable_root_is_refused():
    with pytest.raises(aq.UnstableError):
        aq.distribution(renewal_arrivals(), mu=0.8, A=aq.Exponential(1))


def test_bad_conditions():
    d = vacations(stated=False)
    for condition, message in ((True, "an inequality"), (sp.Symbol("plain") < 1, "depends on s")):
        with pytest.raises(aq.ModelError, match=message):
            d.stable_if(condition)
    assert pickle.loads(pickle.dumps(vacations(stated=True))).conditions == (sp.Symbol("rho") < 1,)


def test_sweep(tmp_path):
    grid = SERVICES | {"lam": [0.5, 1.2], "V.mean": [2, 4]}
    rows = aq.sweep(vacations(stated=True), grid, at=[10], output=tmp_path / "rows.csv")
    assert rows["status"].tolist() == ["ok", "ok", "unstable", "unstable"] and set(rows["class"]) == {"wait"}
    assert rows["utilization"].tolist() == [0.5, 0.5, 1.2, 1.2]
    assert rows["wait_mean"][:2].tolist() == pytest.approx([3, 5])  # the wait in M/M/1, and the rest of a vacation
    assert rows["wait_sf_10"][1] == pytest.approx(1.5 * math.exp(-2.5) - 0.5 * math.exp(-5))
    resumed = aq.sweep(vacations(stated=True), grid, at=[10], output=tmp_path / "rows.csv", resume=True)
    assert resumed["status"].tolist() == rows["status"].tolist()
    kinds = aq.sweep(
        vacations(stated=True), {"lam": 0.5, "B": aq.Exponential(1), "V": [aq.Exponential(2), aq.Deterministic(2)]}
    )
    assert (kinds["V"].tolist(), kinds["wait_mean"].tolist()) == ([0, 1], pytest.approx([3, 2]))


def test_sweep_over_an_entry_of_a_list():
    d = aq.Derivation("Rows")
    rate, j = d.numbers("rate"), d.index("j")
    with d.each(j, 1, 2):
        d.result("time", rate[j] / (rate[j] + d.argument), j)
    rows = aq.sweep(d, {"rate": [1, 2], "rate.2": [4, 5]})
    assert rows["class"].tolist() == ["time.1", "time.2"] * 2
    assert rows["wait_mean"].tolist() == pytest.approx([1, 0.25, 1, 0.2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: aq.sweep(d, {"lam": [0.1]}), "B is missing"),
        (lambda d: aq.sweep(d, SERVICES | {"lamb": [0.1]}), "did you mean 'lam'"),
        (lambda d: aq.sweep(d, SERVICES | {"lam": [0.1], "B.shape": [1]}), "no such key"),
        (aq.tune, "tune needs a Model"),
        (aq.capacity, "capacity needs a Model"),
    ],
)
def test_what_cannot_be_planned_says_why(call, message):
    with pytest.raises(aq.ModelError, match=message):
        call(vacations(stated=True))


def exported(derivation, **inputs):
    module = types.ModuleType("exported")
    exec(compile(aq.generate(derivation, **inputs), "<exported>", "exec"), vars(module))
    return module


def test_it_can_be_exported():
    """The wait is that of M/M/1, and then the rest of a vacation."""
    module, times = exported(vacations(stated=True), lam=0.5, **SERVICES), np.array([0.1, 3, 40, 300])
    assert (module.mean(), module.mean(lam=0.8, V=module.Exponential(2))) == pytest.approx((11, 6), rel=1e-12)
    for lam in (0.5, 0.99):
        slow, fast = np.exp(-times / 10), np.exp(-(1 - lam) * times)
        truth = slow + lam * 0.1 * (slow - fast) / (0.9 - lam)
        values, errors = module.sf(times, lam=lam, return_error=True)
        assert (abs(values - truth) <= errors).all()
        assert errors.max() < 1e-9
    with pytest.raises(ValueError, match=r"unstable: it needs rho < 1, and the load is 1\.2"):
        module.sf(1, lam=1.2)


def test_an_exported_formula_that_loses_digits_reports_that():
    d = aq.Derivation("M/M/1, with a needless difference")
    s, t = d.argument, d.number("t")
    large = d.let("large", 10**5 + t * s / (1 - t + s))
    d.result("wait", 1 - (large - 10**5))
    times = np.array([0.3, 2, 11])
    values, errors = exported(d, t=0.5).sf(times, t=0.7, tol=1e-5, return_error=True)
    misses = abs(values - 0.7 * np.exp(-0.3 * times))
    assert (misses <= errors).all()
    assert misses.max() > 1e-11


def test_an_export_needs_sound_values():
    with pytest.raises(aq.ModelError, match="lam is missing"):
        aq.generate(vacations(stated=True), **SERVICES)
    with pytest.raises(aq.UnstableError):
        aq.generate(vacations(stated=False), lam=1.5, **SERVICES)
