"""The lattice-path series, which shares nothing with the inversion."""

import json

import numpy as np
import pytest
from discipline_checks import EXPONENTIAL, assert_close, assert_covers, queue

import accumq as aq


def static(rates, servers=1, mean=1):
    return queue("static", *((rate, aq.Exponential(mean)) for rate in rates), servers=servers)


@pytest.mark.parametrize(
    ("model", "last"),
    [
        (static([0.3, 0.2, 0.25]), 200),
        (static([3.5, 2.5], 8), 20),
        (static([0.5, 0.48]), 2000),
        (static([300, 0, 150, 30], 500), 1),
        (static([0, 2e-4, 1e-4], 2, 5000), 1e5),
    ],
)
def test_the_series_matches_the_inversion(model, last):
    times = np.append(0, np.geomspace(last / 1e4, last, 25))
    for series, inverted in zip(model.solve("lattice"), model.solve("exact"), strict=True):
        tails = inverted.wait.sf(times, tol=2e-11)
        assert_close(series.wait.sf(times), tails, 1e-10)
        density = inverted.wait.pdf(times)
        assert_close(series.wait.pdf(times), density, 1e-9 * max(1, density.max()))
        assert series.wait.isf(tails[0] / 10) == pytest.approx(inverted.wait.isf(tails[0] / 10), rel=1e-8)


def test_the_top_class_is_exponential():
    wait, times = static([1, 0.5], 2).solve("lattice")[0].wait, np.array([0, 0.5, 4, 100])
    erlang_c = 2 * 0.75**2 / 1.75
    assert_covers(wait.sf(times, return_error=True), erlang_c * np.exp(-times))
    assert wait.sf(100) == pytest.approx(erlang_c * np.exp(-100), rel=1e-9, abs=0)


def test_a_truncated_series_says_so(monkeypatch):
    monkeypatch.setattr("accumq.disciplines.lattice._MOST_STEPS", 300)
    model, times = static([0.5, 0.45]), np.array([10, 150, 200, 400])
    with pytest.warns(aq.AccuracyWarning):
        values, errors = model.solve("lattice")[1].wait.sf(times, return_error=True)
    assert np.all(abs(values - model.solve()[1].wait.sf(times, tol=1e-11)) <= errors + 1e-11)
    assert errors[0] < 1e-9 < errors[-1]


def test_without_arrivals():
    assert static([0, 0]).solve("lattice")[1].wait.sf([0, 1]).tolist() == [0, 0]


@pytest.mark.parametrize(
    "model",
    [
        static([0.3, 0.3]).replace(preemption="resume"),
        static([0.3, 0.3]).replace_class(1, service=aq.Exponential(2)),
        queue("static", (0.3, aq.Deterministic(1))),
        queue("accumulating", (0.3, EXPONENTIAL, {"priority_rate": 1})),
        aq.Model("local-time", driver=aq.BrownianDriver(0.5, 1)),
    ],
)
def test_other_models_are_refused(model):
    with pytest.raises(aq.NotExactError, match="lattice method is for static priority"):
        model.solve("lattice")


def test_the_command(cli, tmp_path):
    static([3.5, 2.5], 8).save(tmp_path / "desk.toml")
    series, inverted = (
        json.loads(cli("solve", tmp_path / "desk.toml", "--json", "--method", method).out)
        for method in ("lattice", "exact")
    )
    assert "lattice" in series["reason"]
    assert series["classes"][1]["wait"]["quantiles"] == pytest.approx(inverted["classes"][1]["wait"]["quantiles"])
