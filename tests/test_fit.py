"""What `fit` estimates, against the known parameters of simulated logs."""

import json
import pickle
import re
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import accumq as aq

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
MONDAY = pd.Timestamp("2024-03-11")


def simulated(per_hour=20, days=14, profile=lambda hour, day: 1, seed=1, **columns):
    """A Poisson stream, thinned by `profile`, with a mean service time of 1 minute."""
    rng = np.random.default_rng(seed)
    hours = np.sort(rng.uniform(0, 24 * days, rng.poisson(per_hour * 24 * days)))
    hours = hours[rng.random(len(hours)) < profile(hours % 24, hours // 24)]
    arrival = MONDAY + pd.to_timedelta(np.floor(3600 * hours), "s")
    log = pd.DataFrame({"arrival": arrival, "service_minutes": rng.exponential(1, len(hours))})
    return log.assign(**{name: rng.choice(values, len(log)) for name, values in columns.items()})


def with_services(times):
    return pd.DataFrame({"arrival": np.random.default_rng(0).uniform(0, 1e5, len(times)), "service": times})


def office(hour, day):
    return (hour >= 8.5) & (hour < 17) & (day % 7 < 5)


def warned(result, text):
    return any(text in warning for warning in result.warnings)


def test_known_parameters_are_recovered(tmp_path):
    truth = {
        "a": (0.5, stats.gamma(3, scale=2), "gamma"),
        "b": (1.0, stats.lognorm(0.6, scale=4), "lognormal"),
        "c": (1.5, stats.expon(scale=8), "exponential"),
    }
    log = simulated(180, days=28, profile=office, priority=list("abbccc"))
    for seed, (name, (_, distribution, _)) in enumerate(truth.items()):
        rows = log.priority == name
        log.loc[rows, "service_minutes"] = distribution.rvs(rows.sum(), random_state=seed)
    log.to_csv(tmp_path / "log.csv", index=False)
    result = aq.fit(tmp_path / "log.csv", servers=25)
    assert (result.observed_time, result.warnings, result.dropped) == (20 * 8.5 * 60, (), {})
    assert (result.model.time_unit, result.model.servers) == ("minutes", 25)
    for customer, (name, (rate, distribution, kind)) in zip(result.model.classes, truth.items(), strict=True):
        three_errors = 3 / np.sqrt(rate * result.observed_time)
        assert (customer.name, customer.service.kind) == (name, kind)
        assert customer.arrival_rate == pytest.approx(rate, rel=three_errors)
        assert customer.service.mean == pytest.approx(distribution.mean(), rel=three_errors)
    assert result.model.classes[0].service.shape == pytest.approx(3, rel=0.07)
    assert result.model.classes[1].service.cv == pytest.approx(np.sqrt(np.expm1(0.36)), rel=0.04)


@pytest.mark.parametrize(
    ("distribution", "kind", "expected"),
    [
        (stats.expon(scale=3), "exponential", {"mean": 3}),
        (stats.gamma(0.5, scale=6), "gamma", {"mean": 3, "shape": 0.5}),
        (stats.weibull_min(2), "weibull", {"mean": np.sqrt(np.pi) / 2, "cv": np.sqrt(4 / np.pi - 1)}),
        (stats.uniform(2, 3), "uniform", {"low": 2, "high": 5}),
        (stats.pareto(2.5, scale=3), "pareto", {"mean": 5, "shape": 2.5}),
        (stats.lomax(5, scale=8), "lomax", {"mean": 2}),
        (stats.randint(4, 5), "deterministic", {"mean": 4}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_true_family_is_picked(distribution, kind, expected):
    service = aq.fit(with_services(distribution.rvs(20_000, random_state=1))).model.classes[0].service
    assert service.kind == kind
    assert {key: getattr(service, key) for key in expected} == pytest.approx(expected, rel=0.05)


def test_a_hyperexponential_is_recovered_with_the_sample_moments():
    rng = np.random.default_rng(1)
    times = rng.exponential(rng.choice([1, 9], 20_000, p=[0.8, 0.2]))
    service = aq.fit(with_services(times)).model.classes[0].service
    assert (*service.probabilities, *service.means) == pytest.approx((0.8, 0.2, 1, 9), rel=0.08)
    second_moment = 2 * np.dot(service.probabilities, np.square(service.means))
    assert (service.mean, second_moment) == pytest.approx((times.mean(), (times**2).mean()), rel=1e-5)


def test_rounding_in_the_log_does_not_hide_the_family():
    times = stats.gamma(4, scale=2).rvs(5000, random_state=1).round()
    assert aq.fit(with_services(times)).model.classes[0].service.kind == "gamma"


def test_samples_are_kept_when_no_family_fits_and_keep_their_moments():
    rng = np.random.default_rng(1)
    times = rng.gamma(30, rng.choice([0.1, 1], 3001))
    result = aq.fit(with_services(times))
    samples = np.array(result.model.classes[0].service.samples)
    assert len(samples) == 500
    assert (samples.mean(), samples.var()) == pytest.approx((times.mean(), times.var()), rel=1e-5)
    assert aq.from_dict(tomllib.loads(result.to_toml())) == result.model
    assert warned(aq.fit(with_services(times), service_type="gamma"), "gamma type fits badly")


def test_a_type_can_be_asked_for():
    log = with_services([3, 1, 2, 6.5] * 10)
    assert aq.fit(log, service_type="empirical").model.classes[0].service.samples == tuple(sorted(log.service))
    assert aq.fit(log, service_type="Erlang").model.classes[0].service == aq.Erlang(3.125, 2)
    with pytest.raises(aq.ModelError, match="no hyperexponential distribution"):
        aq.fit(log, service_type="hyperexponential")


def test_one_exponential_for_all_classes():
    log = simulated(priority=["x", "y"])
    log.loc[log.priority == "y", "service_minutes"] *= 3
    result = aq.fit(log, service_type="common-exponential")
    (service,) = {customer.service for customer in result.model.classes}
    assert (service.kind, service.mean) == ("exponential", pytest.approx(log.service_minutes.mean(), rel=1e-5))
    assert warned(result, "class 'x': the exponential type fits badly")
    assert "simulated" not in result.to_toml()
    assert "simulated" in aq.fit(log).to_toml()


@pytest.mark.parametrize(
    ("profile", "options", "hours"),
    [
        (lambda h, d: 1, {}, 14 * 24),
        (office, {}, 10 * 8.5),
        (office, {"hours": "6-12"}, 10 * 3.5),
        (office, {"hours": "9-10, 15:30-16", "weekdays": "thu-mon"}, 6 * 1.5),
        (office, {"where": "arrival>=2024-03-19"}, 4 * 8.5),
        (office, {"where": "arrival<=2024-03-12"}, 2 * 8.5),
        (lambda h, d: office(h, d) & (d != 2), {}, 9 * 8.5),
        (lambda h, d: office(h, d) & (h // 1 != 12) & ((d % 7 != 4) | (h < 12)), {}, 8 * 7.5 + 2 * 3.5),
        (lambda h, d: np.where((h >= 8) & (h < 20), 1, 0.01), {}, 14 * 12),
        (lambda h, d: (d != 3) | (h < 10) | (h >= 14), {}, 14 * 24 - 4),
        (lambda h, d: 0.6 + 0.4 * np.sin(h / 24 * 2 * np.pi), {}, 14 * 24),
        (lambda h, d: np.where(d % 7 < 5, 1, 0.1), {}, 14 * 24),
        (lambda h, d: 1, {"hours": "22-6", "weekdays": "friday"}, 2 * 8),
        (lambda h, d: (d == 0) & (h > 10) & (h < 13), {}, 3),
    ],
    ids=[
        "always", "office", "wider window", "ranges", "from a date", "to a date", "holiday", "lunch and half day",
        "night strays", "outage", "quiet nights", "quiet weekends", "night shift", "three hours",
    ],
)  # fmt: skip
def test_rates_are_over_the_hours_observed(profile, options, hours):
    result = aq.fit(simulated(60, profile=profile), time_unit="hours", **options)
    assert result.observed_time == pytest.approx(hours)
    used = result.rows - sum(result.dropped.values())
    assert result.model.classes[0].arrival_rate == pytest.approx(used / hours, rel=1e-5)


def test_days_that_are_empty_by_chance_count_as_observed():
    assert aq.fit(simulated(1 / 48, days=400), time_unit="days").observed_time == pytest.approx(400, rel=0.02)


@pytest.mark.parametrize("step", ["min", "15min", "h", "D"])
def test_rounded_arrival_times(step):
    log = simulated()
    result = aq.fit(log.assign(arrival=log.arrival.dt.floor(step)), time_unit="hours")
    assert (result.observed_time, result.warnings) == (14 * 24, ())


@pytest.mark.parametrize("start", [10, 50])
def test_a_log_of_twenty_seconds(start):
    seconds = np.random.default_rng(1).uniform(start, start + 20, 4000)
    log = pd.DataFrame({"arrival": MONDAY + pd.to_timedelta(seconds, "s").round("us"), "duration_ms": 2})
    result = aq.fit(log, time_unit="s")
    assert (result.observed_time, result.warnings) == (pytest.approx(20, rel=2e-3), ())


def test_a_mistyped_year_does_not_stretch_the_period():
    log = simulated(profile=office)
    log.loc[5, "arrival"] -= pd.DateOffset(years=10)
    assert aq.fit(log, time_unit="hours").observed_time == pytest.approx(85, rel=0.02)


def test_plain_numbers_with_a_break():
    times = np.random.default_rng(1).uniform(0, 2000, 4000)
    result = aq.fit(pd.DataFrame({"arrival": times + 5000 * (times > 700), "service": 0.1}))
    assert (result.model.time_unit, result.warnings) == (None, ())
    assert result.model.classes[0].arrival_rate == pytest.approx(2, rel=2e-3)


@pytest.mark.parametrize(
    ("profile", "text"),
    [
        (lambda h, d: np.where(h // 1 == 9, 1, 0.4), "varies with the hour"),
        (lambda h, d: np.where(d % 7 == 1, 1, 0.5), "on Tuesdays"),
        (lambda h, d: np.where(d < 7, 1, 0.5), "from day to day"),
    ],
)
def test_varying_rates_are_warned_of(profile, text):
    with pytest.warns(UserWarning, match=text):
        aq.fit(simulated(profile=profile))


@pytest.mark.parametrize("seed", range(8))
def test_a_steady_stream_draws_no_warning(seed):
    assert aq.fit(simulated(seed=seed, profile=office, priority=[1, 2])).warnings == ()


def test_bursts_appointments_outliers_and_small_classes_are_warned_of():
    log = simulated()
    assert warned(aq.fit(pd.concat([log, log])), "bursts")
    assert warned(aq.fit(log.assign(arrival=pd.date_range(MONDAY, periods=len(log), freq="3min"))), "evenly spaced")
    assert warned(aq.fit(log.assign(priority=np.where(log.index < 3, "rare", "usual"))), "'rare': only 3")
    log.loc[10, "service_minutes"] = 9999
    assert warned(aq.fit(log), "row 12")


def test_customers_who_leave():
    log = simulated(outcome=["served"] * 4 + ["Abandoned"])
    left = log.outcome == "Abandoned"
    unaided, filtered = aq.fit(log), aq.fit(log, where="outcome=served")
    blank = aq.fit(log.assign(service_minutes=log.service_minutes.mask(left)).drop(columns="outcome"))
    counted = aq.fit(log, count_unserved=True)
    assert unaided.model == filtered.model == blank.model
    for result in (unaided, filtered, blank, counted):
        assert warned(result, f"{left.mean():.0%} of the customers left unserved")
    assert filtered.dropped == {"not matching outcome=served": left.sum()}
    assert unaided.model.classes[0].arrival_rate == pytest.approx((~left).sum() / (14 * 1440), rel=1e-5)
    assert counted.model.classes[0].arrival_rate == pytest.approx(len(log) / (14 * 1440), rel=1e-5)
    assert counted.model.classes[0].service == unaided.model.classes[0].service


def test_an_unstable_model_says_how_many_servers_it_needs():
    log = simulated(210, days=2)
    assert warned(aq.fit(log, servers=3), "servers to at least 4")
    assert aq.fit(log, servers=4).warnings == ()


@pytest.mark.parametrize("discipline", ["accumulating", "fcfs", "static", "mixed", "due-date", "custom"])
def test_the_file_holds_the_model_and_takes_targets(discipline, tmp_path):
    result = aq.fit(simulated(priority=[10, 2, 'x"\\ #']), discipline=discipline, order='X"\\ #')
    assert [customer.name for customer in result.model.classes] == ['x"\\ #', "2", "10"]
    for name in ("model.toml", "model.json"):
        result.save(tmp_path / name)
        assert aq.load(tmp_path / name) == result.model
    finished = aq.from_dict(tomllib.loads(re.sub(r"(?m)^# (?=target =|servers =)", "", result.to_toml())))
    assert all(customer.target for customer in finished.classes)
    assert pickle.loads(pickle.dumps(result)) == result


def test_text_from_the_user_stays_text():
    log = simulated(note=["<b>\nservers = 9"], priority=["<i>"])
    result = aq.fit(pd.concat([log, log.head(1).assign(note="other")]), where="note=<b>\nservers = 9")
    assert aq.from_dict(tomllib.loads(result.to_toml())).servers == 1
    assert not re.search("<[bi]>", result._repr_html_())


def test_the_command(cli, tmp_path):
    log, output = tmp_path / "log.csv", tmp_path / "model.toml"
    simulated(200, days=1, priority=["=a", "b"]).to_csv(log, index=False)
    expected = aq.fit(log, hours="8-12")
    warnings.simplefilter("always", UserWarning)
    printed = cli("fit", log, "--hours", "8-12")
    assert (printed.code, printed.out) == (0, expected.to_toml())
    assert "warning: the queue is unstable" in printed.err
    assert "outside the chosen hours" in printed.err
    assert "Observed for 4 hours" in cli("fit", log, "--hours", "8-12", "-o", output).out
    assert aq.load(output) == expected.model
    assert aq.from_dict(json.loads(cli("fit", log, "--hours", "8-12", "--json").out)["model"]) == expected.model
    assert cli("fit", log, "--csv").out.splitlines()[1].startswith("'=a,")
    before = log.read_bytes(), output.read_bytes()
    assert cli("fit", log, "-o", log).code == cli("fit", log, "--class", "absent", "-o", output).code == 2
    assert (log.read_bytes(), output.read_bytes()) == before


def test_the_reference_page_names_every_option(cli):
    page = (Path(__file__).parent.parent / "docs" / "fit.md").read_text(encoding="utf-8")
    assert [flag for flag in re.findall(r"--[a-z-]+", cli("fit", "--help").out) if flag not in page] == ["--help"]
