"""Patience, periods and servers from a log, and back-tests. The logs come from a plain simulation of a known queue."""

import functools
import heapq
import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import accumq as aq

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

#: By the hour from 09:00: arrivals a minute, and servers.
RATES, STAFF = (1.0, 2.2, 1.6, 0.8), (3, 6, 6, 3)
#: Each class's share of the arrivals, mean service and mean patience, in minutes.
CLASSES = {"1": (0.4, 2.5, 6.0), "2": (0.6, 3.0, 3.0)}


@functools.cache
def call_log(days=40, seed=0, volume=1.0, shape=1.0):
    """First come, first served. A service starts once fewer are busy than the hour's staff."""
    rng, rows = np.random.default_rng(seed), []
    for day in pd.bdate_range("2024-03-04", periods=days):
        times = np.concatenate([60 * (h + rng.random(rng.poisson(60 * volume * r))) for h, r in enumerate(RATES)])
        ends, latest = [], 0.0
        for time in np.sort(times):
            name = "1" if rng.random() < CLASSES["1"][0] else "2"
            service, patience = rng.exponential(CLASSES[name][1]), rng.gamma(shape, CLASSES[name][2] / shape)
            start = max(time, latest)
            while sum(end > start for end in ends) >= STAFF[min(int(start // 60), 3)]:
                start = min(60 * (start // 60 + 1), *(end for end in ends if end > start))
            if served := start - time <= patience:
                latest, ends = start, heapq.nlargest(8, [*ends, start + service])
            outcome = (start - time, service, "answered") if served else (patience, 0.0, "abandoned")
            rows.append((name, day + pd.Timedelta(minutes=540 + time), *outcome))
    return pd.DataFrame(rows, columns=["class", "arrival", "wait_minutes", "service_minutes", "outcome"])


def true_model():
    classes = [
        aq.CustomerClass(name, share, aq.Exponential(service), patience=aq.Exponential(patience))
        for name, (share, service, patience) in CLASSES.items()
    ]
    periods = [aq.Period(f"{9 + h:02}:00", 60, rate, servers=STAFF[h]) for h, rate in enumerate(RATES)]
    return aq.Model("fcfs", classes, time_unit="minutes", periods=[*periods, aq.Period("night", 1200, 0, servers=3)])


@functools.cache
def fitted():
    return aq.fit(call_log(), patience=True, by="hour", servers="auto", hold_out=5)


def test_a_known_model_is_recovered_within_the_stated_intervals(tmp_path):
    found, ratios = fitted().to_dict(), []
    for row, (_, service, patience) in zip(found["classes"], CLASSES.values(), strict=True):
        assert row["patience_type"] == "exponential" and row["patience_mean_error"] < 0.12 * patience
        ratios += [(row["patience_mean"] - patience) / row["patience_mean_error"]]
        ratios += [(row["service_mean"] - service) / row["service_mean_error"]]
    assert [row["name"] for row in found["periods"]] == ["09:00", "10:00", "11:00", "12:00", "closed 13:00"]
    for row, rate, staff in zip(found["periods"], RATES, STAFF, strict=False):
        assert row["servers_error"] < 0.15 * staff
        ratios += [(row["servers"] - staff) / row["servers_error"]]
        ratios += [(row["arrival_rates"][n] - rate * c[0]) / row["arrival_rate_errors"][n] for n, c in CLASSES.items()]
    assert np.mean(np.abs(ratios) <= 1) >= 0.85 and np.abs(ratios).max() < 1.5
    fitted().save(tmp_path / "fitted.toml")
    assert aq.load(tmp_path / "fitted.toml") == fitted().model == pickle.loads(pickle.dumps(fitted())).model


def test_the_last_days_are_held_out_and_tested():
    log = call_log()
    last = log[log["arrival"] >= "2024-04-22"]
    whole = fitted().backtest.to_dict()["all"]
    assert fitted().dropped == {"held out for the back-test": len(last)} and whole["arrivals"] == len(last)
    assert whole["observed"]["mean"] == pytest.approx(last["wait_minutes"].mean())


def test_a_patience_that_is_not_exponential_is_told_apart():
    patience = aq.fit(call_log(30, shape=3.0), patience=True, servers=5).model.classes[1].patience
    assert patience.mean == pytest.approx(3.0, rel=0.1)
    assert patience.sample(np.random.default_rng(0), 10**5).std() / patience.mean == pytest.approx(3**-0.5, rel=0.15)


def test_those_who_left_with_no_wait_never_queued():
    log = call_log(10)
    hasty = log[:200].assign(wait_minutes=0.0, service_minutes=0.0, outcome="abandoned")
    plain, result = (aq.fit(rows, patience=True, servers=5) for rows in (log, pd.concat([log, hasty])))
    assert result.model == plain.model and sum(result.dropped.values()) == 200
    own = log[log["class"] == "2"]
    assert result.model.classes[1].arrival_rate == pytest.approx(len(own) / 2400, rel=1e-5)
    mean = own["wait_minutes"].sum() / (own["outcome"] == "abandoned").sum()
    assert result.model.classes[1].patience.mean == pytest.approx(mean, rel=1e-5)


@pytest.mark.parametrize(
    ("by", "first", "count"), [("30min", "09:00", 9), ("weekday,hour", "Mon 09:00", 25), ("2h", "08:00", 4)]
)
def test_periods_have_the_rates_of_their_own_times(by, first, count):
    log = call_log(10)
    periods = aq.fit(log, by=by, servers=6, count_unserved=True).model.periods
    assert (periods[0].name, len(periods)) == (first, count)
    assert sum(period.length for period in periods) == (7 if "weekday" in by else 1) * 1440
    minutes, days = (30 if by == "30min" else 60), log[log["arrival"].dt.day_of_week <= (0 if "weekday" in by else 6)]
    early = days[(days["arrival"].dt.hour == 9) & (days["arrival"].dt.minute < minutes)]
    expected = len(early) / minutes / days["arrival"].dt.date.nunique()
    assert sum(periods[0].arrival_rates.values()) == pytest.approx(expected, rel=1e-5)


def test_the_true_model_agrees_with_its_log_and_not_with_a_busier_one():
    log = call_log()
    result = aq.backtest(true_model(), log, at=[0, 1], customers=500_000)
    assert result.agreement == "close" and "agrees closely" in result.verdict
    rows, own = result.to_frame(), log[(log["class"] == "2") & (log["arrival"].dt.hour == 10)]
    assert rows.loc[("10:00", "2"), "observed_sf_1"] == pytest.approx((own["wait_minutes"] > 1).mean())
    assert rows.loc[("10:00", "2"), "expected_arrivals"] == pytest.approx(40 * 60 * 2.2 * 0.6)
    assert rows.loc[("", ""), "observed_abandonment_probability"] == (log["outcome"] == "abandoned").mean()
    assert (rows["observed_sf_0"] - rows["predicted_sf_0"]).abs().max() < 0.08
    busier = aq.backtest(true_model(), call_log(10, 1, 1.5), customers=500_000)
    assert busier.agreement == "poor" and "too optimistic" in busier.verdict
    assert "more arrivals than the model expects" in busier.to_dict()["notes"][0]

    result.plot((figure := Figure()).add_subplot())
    assert list(figure.axes[1].containers[0][0].get_ydata()) == [(log["wait_minutes"] > t).mean() for t in (0, 1)]


@pytest.mark.parametrize(
    ("names", "first_hour"),
    [
        (("12:00 AM", "10:00 AM"), 0),
        (("11:00 pm", "late"), 23),
        (("1am", "11am"), 1),
        (("night", "sunrise"), 0),
        (("night", "Tuesday, 11:00"), 1),
    ],
)
def test_the_names_of_periods_set_the_clock(names, first_hour):
    periods = [aq.Period(name, 60 * hours) for name, hours in zip(names, (10, 14), strict=True)]
    model = aq.Model("fcfs", true_model().classes, servers=6, time_unit="minutes", periods=periods)
    log = call_log(10)
    rows = aq.backtest(model, log, at=[0], customers=20_000).to_frame()["arrivals"]
    assert rows.get((names[1], "")) == ((log["arrival"].dt.hour - first_hour) % 24 >= 10).sum()


@pytest.mark.parametrize(("by", "missing"), [("weekday,hour", []), ("hour", ["weekday"]), ("weekday", ["hour"])])
def test_a_back_test_warns_only_of_changes_in_demand_that_the_periods_lack(by, missing):
    log = call_log(10)
    log = log[(log["arrival"].dt.day_of_week > 0) | (log.index % 2 == 0)]
    model = aq.fit(log.drop(columns="wait_minutes"), by=by, servers=20).model
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        aq.backtest(model, log, at=[0], customers=20_000)
    texts = " ".join(str(warning.message) for warning in caught)
    assert [word for word in ("hour", "weekday") if f"varies with the {word}" in texts] == missing


def test_the_true_model_agrees_with_a_log_in_whole_minutes():
    """In this M/M/1 queue, P(wait > t) = 0.5 exp(-t/2). So 39% show a wait in whole minutes, although 50% wait."""
    rng = np.random.default_rng(0)
    gaps, services, waits = rng.exponential(2, 20_000), rng.exponential(1, 20_000), [0.0]
    for gap, service in zip(gaps[1:], services, strict=False):
        waits.append(max(0.0, waits[-1] + service - gap))
    log = pd.DataFrame({"arrival_minutes": gaps.cumsum(), "wait_minutes": np.round(waits), "service_minutes": services})
    model = aq.Model("fcfs", [aq.CustomerClass("all", 0.5, aq.Exponential(1))], time_unit="minutes")
    result = aq.backtest(model, log, at=[0, 0.7, 2])
    predicted = list(result.to_dict()["all"]["predicted"]["sf"].values())
    assert predicted == pytest.approx(0.5 * np.exp(-np.array([0.5, 0.5, 2.5]) / 2), abs=1e-4)
    assert result.agreement == "close" and "in steps of 1," in result.notes[0]


def test_errors_that_cancel_between_periods_do_not_pass_for_agreement():
    """With the same staff all day, the quiet hours look too good and the busy ones too bad."""
    periods = [p.replace(servers=4.7) for p in true_model().periods]
    result = aq.backtest(true_model().replace(periods=periods), call_log())
    assert (result.largest_gap < 0.06, result.agreement) == (True, "rough")
    assert "far off in" in result.verdict


def test_a_model_that_misses_its_log_says_so_wherever_it_goes(cli, tmp_path):
    call_log(10).to_csv(log := tmp_path / "calls.csv", index=False)
    model, page = tmp_path / "model.toml", tmp_path / "page.html"
    arguments = "--servers", 8, "--service-type", "common-exponential", "--target", "80/1"
    assert "does not agree" in cli("fit", log, *arguments, "-o", model).out
    for command in (["solve", model, "--report", page], ["tune", model], ["capacity", model, "--find", "servers"]):
        out = cli(*command).out
        assert "Warning from the fit: as fitted, the model does not agree" in out and "varies with the hour" in out
    assert "does not agree" in page.read_text(encoding="utf-8")
    assert "does not agree" in cli("solve", model, "--csv").err
    answer = json.loads(cli("backtest", model, log, "--json", "--hours", "10-11", "--plot", tmp_path / "b.svg").out)
    assert answer["all"]["arrivals"] == (call_log(10)["arrival"].dt.hour == 10).sum()
    assert answer["all"]["predicted"]["abandonment_probability"] == 0 and (tmp_path / "b.svg").exists()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda log: aq.fit(log.drop(columns="wait_minutes"), patience=True), "--patience needs the customers' waits"),
        (lambda log: aq.fit(log, patience=True, where="outcome=answered"), "customers who left after waiting"),
        (lambda log: aq.fit(log.assign(wait_minutes=0.0), servers="auto"), "nobody waited"),
        (lambda log: aq.fit(log, by="7min"), "no way to divide a day"),
        (lambda log: aq.fit(log, by="1.2.3h"), "no way to divide a day"),
        (lambda log: aq.fit(log, by="month"), "no way to divide a day"),
        (lambda log: aq.fit(log, hold_out=10), "nothing to fit"),
        (lambda log: aq.fit(log, servers="many"), "--servers must be a number"),
        (lambda log: aq.backtest(true_model(), log.drop(columns="wait_minutes")), "needs the customers' waits"),
        (lambda log: aq.backtest(aq.example("ctas"), log), "are not the model's"),
        (lambda log: aq.backtest(log, true_model()), "needs a Model"),
    ],
)
def test_what_a_log_cannot_show_is_refused(ask, message):
    with pytest.raises(aq.ModelError, match=message):
        ask(call_log(10))
