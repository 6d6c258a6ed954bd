"""The integral equation for nested priority functions."""

import json
import math
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from discipline_checks import EXPONENTIAL, SERVICES, assert_close, assert_covers, assert_simulated, queue
from nested_models import FAMILIES, QUICK, by_the_equation, judged, random_nested_model

import accumq as aq

REFERENCE = json.loads((Path(__file__).parent / "data" / "reference-nested.json").read_text(encoding="utf-8"))
TIMES = np.array([0, 0.37, 1.3, 4.1, 9.7])


def dated(*services, dues=(0, 1, 3), rate=0.2, **keys):
    services = services or [EXPONENTIAL] * len(dues)
    return queue("due-date", *((rate, s, {"due": due}) for s, due in zip(services, dues, strict=True)), **keys)


def linear(*services, **keys):
    rates = zip(services, (1, 0.3), strict=True)
    return queue("accumulating", *((0.3, service, {"priority_rate": b}) for service, b in rates), **keys)


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["name"])
def test_reference_values(case):
    solution = aq.from_dict(case["model"]).solve("exact")
    for entry in case["values"]:
        found = getattr(getattr(solution[entry["class"]], entry["of"]), entry["call"])(entry["at"])
        assert found == pytest.approx(entry["value"], rel=1e-8, abs=3e-9), entry


@pytest.mark.parametrize("preemption", ["none", "resume"])
def test_linear_priorities_give_what_their_transform_does(preemption):
    model = linear(SERVICES["gamma"], SERVICES["erlang"], preemption=preemption)
    for found, known in zip(by_the_equation(model), model.solve(), strict=True):
        for ours, theirs in ((found.wait, known.wait), (found.flow, known.flow)):
            assert_covers(ours.sf(TIMES, return_error=True), theirs.sf(TIMES, tol=1e-12))
            assert_close(ours.pdf(TIMES[1:], tol=1e-7), theirs.pdf(TIMES[1:]), 1e-7)
            assert_close(ours.lst([0.5, 1 + 2j]), theirs.lst([0.5, 1 + 2j]))
            figures = ([d.mean(), d.std(), d.ppf(0.9), d.decay_rate] for d in (ours, theirs))
            np.testing.assert_allclose(*figures, rtol=1e-8)
        assert_close(found.number_waiting.sf(range(6)), known.number_waiting.sf(range(6)))


@pytest.mark.parametrize("kind", SERVICES)
def test_the_error_covers_the_true_one_for_every_service_type(kind):
    model = linear(SERVICES[kind], EXPONENTIAL)
    tol = 1e-4 if kind in ("deterministic", "uniform", "triangular", "pareto", "empirical") else 1e-9
    found, known = by_the_equation(model)[0], model.solve()[0]
    for name in ("wait", "flow"):
        truth = getattr(known, name).sf(TIMES, tol=tol * 1e-3)
        assert_covers(getattr(found, name).sf(TIMES, tol=tol, return_error=True), truth, tol)


@pytest.mark.parametrize("due", [4.333737765151594, 2.477])
def test_the_error_covers_a_due_date_that_is_just_off_the_grid(due):
    """Two classes have a transform too."""
    services = aq.Exponential(2.17), aq.Deterministic(1.98)
    classes = [aq.CustomerClass(f"c{k}", 0.23, service, due=k * due) for k, service in enumerate(services)]
    times = due * np.array([1.1, 1.43])
    for result in aq.Model("due-date", classes).solve():
        (values, errors), (truth, slack) = (way._curve(times, 1e-9) for way in (result.wait._own, result.wait._twin))
        assert np.all(abs(values - truth) <= errors + slack)


def test_the_error_covers_the_tail_that_is_cut_off():
    model, times = random_nested_model(np.random.default_rng(174), "linear", QUICK), np.linspace(80, 140, 61)
    found, known = by_the_equation(model)[2], model.solve()[2]
    for name in ("wait", "flow"):
        values, errors = getattr(found, name).sf(times, return_error=True)
        assert np.all(abs(values - getattr(known, name).sf(times)) <= errors)


def test_panels_narrower_than_the_rounding_of_a_lag_cost_no_digits():
    """A gamma shape this small makes the first panels of the flow time about 1e-40 wide."""
    model = random_nested_model(np.random.default_rng(155), "curves", QUICK)
    assert model.solve("exact")[0].flow.sf(np.geomspace(1, 3000), return_error=True)[1].max() <= 1e-9


@pytest.mark.parametrize("family", ["linear", "horizons", "curves"])
def test_the_reported_error_of_a_random_model_holds(family):
    rng = np.random.default_rng(FAMILIES.index(family))
    verdict = judged(rng, random_nested_model(rng, family, ("exponential",)), family)
    assert verdict.reported <= 1e-9
    assert max(verdict.shares.values()) <= 1


@pytest.mark.filterwarnings("ignore:moment:accumq.AccuracyWarning")
@pytest.mark.parametrize(
    "model",
    [
        dated(*[SERVICES["deterministic"]] * 3),
        dated(SERVICES["lognormal"], EXPONENTIAL, SERVICES["lognormal"], preemption="resume"),
        queue("custom", *((0.3, SERVICES["deterministic"], {"priority": f"min(w, 3) + {b}"}) for b in (0, 1))),
        queue("custom", *((0.2, EXPONENTIAL, {"priority": level}) for level in (2, 2, 1, 0))),
    ],
)
def test_against_simulation(model):
    for exact, run in zip(model.solve("exact"), model.simulate(10**6, seed=3, threads=1), strict=True):
        assert_simulated(exact.wait, run.wait, TIMES[:4], 1e-4)
        assert_simulated(exact.flow, run.flow, TIMES[1:4], 1e-4)


def test_classes_that_never_arrive_or_are_never_due():
    static = queue("static", *[(0.2, EXPONENTIAL)] * 2).solve()
    first, absent, last = dated(dues=(0, 1, math.inf)).replace_class(1, arrival_rate=0).solve("exact")
    assert_close([first.wait.sf(TIMES), last.wait.sf(TIMES)], [result.wait.sf(TIMES) for result in static])
    assert first.wait.mean() < absent.wait.mean() < last.wait.mean()
    for result in dated(rate=0).solve("exact"):
        assert (result.wait.sf(0), result.wait.mean(), result.wait.ppf(0.9)) == (0, 0, 0)
        assert_close(result.flow.sf(TIMES), np.exp(-TIMES))


def test_a_heavy_tail_has_its_finite_moments_only():
    solution = dated(EXPONENTIAL, EXPONENTIAL, aq.Lomax(1, 2.9)).solve()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", aq.AccuracyWarning)
        means, errors = np.transpose([result.wait.mean(return_error=True) for result in solution])
    assert abs(means.mean() - 0.1 * (2 + 2 + 2 * 1.9 / 0.9) / 0.4) <= errors.mean() < 1e-4  # Pollaczek-Khinchine
    assert (solution[0].wait.var(), solution[0].wait.heavy_tailed) == (math.inf, True)


def test_atoms_give_one_warning_for_a_summary():
    rows = (0.5, {"priority_rate": 1}), (0.3, {"priority_rate": 0.4, "delay": 2})
    model = queue("accumulating", *((rate, aq.Deterministic(1), keys) for rate, keys in rows))
    with pytest.warns(aq.AccuracyWarning) as caught:
        waits = [figures["wait"] for figures in model.solve().to_dict()["classes"]]
    assert len(caught) == 1
    means, errors = np.transpose([(wait["mean"], wait["errors"]["mean"]) for wait in waits])
    assert abs(means @ [0.5, 0.3] - 0.8 * 2) <= errors @ [0.5, 0.3] < 1e-6  # conservation of work


def test_what_needs_a_transform_is_refused():
    with pytest.raises(aq.ModelError, match="digits needs a transform"):
        dated().solve()[0].wait.sf(1, digits=20)
    with pytest.raises(aq.NotExactError, match="at most two"):
        aq.derive(dated())


def test_a_caller_who_expects_a_simulation_finds_its_attributes(cli, tmp_path):
    solution = dated().solve(customers=10**5, seed=4, precision=0.1, threads=1, at=[1], progress=lambda *_: None)
    assert (solution.method, solution.customers, solution.seed, solution.warm_up) == ("exact", 0, 4, 0)
    run = dated().simulate(10**5)
    assert solution.errors == run.errors
    assert set(run[0].quantities) <= set(solution[0].quantities)
    assert solution.to_dict().keys() == run.to_dict().keys()
    assert list(solution.to_frame().columns) == list(run.to_frame().columns)
    dated().save(tmp_path / "dated.toml")
    code, out, err = cli("solve", tmp_path / "dated.toml", "--customers", "1e5", "--seed", 1, "--precision", "2%")
    assert (code, err, "Simulated" in out) == (0, "", False)


def test_the_residence_under_preemption_is_simulated_and_labelled():
    model = dated(preemption="resume")
    solution = pickle.loads(pickle.dumps(model.solve(customers=200_000, seed=2)))
    last = solution[2]
    assert (last.flow.method, last.residence.method, solution.customers) == ("exact", "simulation", 200_000)
    assert "residence time" in solution.reason
    mean, error = last.residence.mean(return_error=True)
    assert abs(last.flow.mean() - last.wait.mean() - mean) < 2.5 * error < 0.1
    with pytest.raises(aq.NotExactError, match="no exact residence"):
        _ = model.solve("exact")[2].residence
