"""Durations are converted by the model's unit, and all else that carries a unit is refused.

The queue is M/M/1 with a mean service of 10 minutes: P(wait > t) = 0.5·exp(−t/20).
"""

import datetime
import types

import numpy as np
import pandas as pd
import pytest
from closed_forms import queue
from matplotlib.figure import Figure

import accumq as aq

MM1 = queue((0.05, aq.Exponential(10), None, aq.Target(30, 0.8)), discipline="fcfs", time_unit="minutes")
LATE = 0.5 * np.exp(-3)
HOUR = np.timedelta64(1, "h")
HOURS = pd.Series(pd.to_timedelta([60], unit="m"))
AN_HOUR = [
    HOUR, np.timedelta64(3600 * 10**9, "ns"), np.array([4], "m8[15m]"), datetime.timedelta(hours=1), pd.Timedelta("1h"),
    HOURS, pd.Index(HOURS), HOURS.array, HOURS.astype("category"), HOURS.astype(object), HOURS.to_frame(),
    [60, HOUR], (60.0, pd.Timedelta("1h")), [[HOUR], [60]], np.array([HOUR, 60.0], object), np.array(HOUR, object),
]  # fmt: skip
DATES = pd.Series(pd.to_datetime(["2024-01-31"]))
NO_DURATION = [
    np.datetime64("2024-01-31"), np.datetime64(60, "ns"), datetime.date(2024, 1, 31), datetime.time(1), DATES, DATES[0],
    DATES.dt.tz_localize("UTC"), [1.0, np.datetime64(60, "ns")], np.timedelta64(1, "M"), np.timedelta64(60),
]  # fmt: skip


def minutes(count):
    return np.timedelta64(count * 60 * 10**9, "ns")  # the one kind that float() takes


@pytest.mark.parametrize("hour", AN_HOUR, ids=range(len(AN_HOUR)))
def test_a_distribution_converts_durations(hour):
    wait = MM1.solve()[0].wait
    assert wait.sf(hour) == pytest.approx(np.full(np.shape(hour), LATE), abs=1e-11)
    assert (1 - wait.cdf(hour), 20 * wait.pdf(hour)) == (pytest.approx(LATE), pytest.approx(LATE))
    with pytest.raises(aq.ModelError, match="no unit to convert"):
        MM1.replace(time_unit=None).solve()[0].wait.sf(hour)


@pytest.mark.parametrize("value", NO_DURATION, ids=range(len(NO_DURATION)))
def test_dates_and_durations_of_no_fixed_length_are_refused(value):
    solution = MM1.solve()
    for call in (solution[0].wait.sf, solution.to_dict, lambda at: MM1.simulate(100, at=at)):
        with pytest.raises(aq.ModelError, match=r"a date|no fixed length"):
            call(value)


def test_missing_durations_are_nan():
    wait = MM1.solve()[0].wait
    for times in (pd.to_timedelta(["1h", None]), [pd.Timedelta("1h"), pd.NaT], [HOUR, np.timedelta64("NaT")]):
        assert wait.sf(times) == pytest.approx([LATE, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("word", "sixty"), [("Min.", "1h"), ("s", "1min"), ("HOURS", "2.5D"), ("weeks", "420D"), ("µs", "0.06ms")]
)
def test_the_words_for_a_unit(word, sixty):
    assert MM1.replace(time_unit=word).solve()[0].wait.sf(pd.Timedelta(sixty)) == pytest.approx(LATE)


@pytest.mark.parametrize("word", ["months", "shifts", "m", "10 minutes"])
def test_a_label_that_is_no_unit(word):
    with pytest.raises(aq.ModelError, match="time_unit"):
        MM1.replace(time_unit=word).solve()[0].wait.sf(HOUR)


def test_every_method_of_solving_knows_the_unit():
    lattice = MM1.replace(discipline="static").solve("lattice")[0].wait
    assert lattice.sf(HOUR) == pytest.approx(LATE)
    assert lattice.sf(HOUR, method="post-widder", tol=1e-6) == pytest.approx(LATE, abs=1e-7)
    assert float(lattice.sf(HOUR, digits=12)) == pytest.approx(LATE, rel=1e-12)
    summary = MM1.solve().to_dict(at=HOURS)
    assert summary["classes"][0]["wait"]["sf"] == {"60": pytest.approx(LATE)}
    simulated = MM1.simulate(200_000, at=np.array([minutes(60)]))[0].wait
    value, error = simulated.sf(HOUR, return_error=True)
    assert abs(value - LATE) < 2 * error < 0.2 * LATE
    assert value == MM1.simulate(200_000, at=[60])[0].wait.sf(60)


def test_what_is_no_time_takes_no_duration():
    result, one = MM1.solve()[0], minutes(1)
    blocking = queue((0.05, aq.Exponential(10), 2), discipline="q-policy", threshold_rate=1, time_unit="min").solve()
    fluid = aq.example("fluid").replace(time_unit="minutes").solve()[-1]
    calls = [
        result.wait.ppf, result.wait.isf, result.wait.lst, result.wait.moment, lambda x: result.wait.sf(1, tol=x),
        result.number_waiting.sf, result.number_waiting.pmf, result.number_waiting.pgf,
        blocking[0].accumulated_priority.sf, lambda x: blocking.profit(reward=x), lambda x: fluid.joint_lst(x, 1),
        aq.busy_period(0.5, aq.Exponential(1)).sf, lambda x: aq.first_passage(aq.BrownianDriver(1, 1), 1, x),
        lambda x: MM1.replace_class(0, arrival_rate=x), lambda x: MM1.replace(servers=x),
        lambda x: MM1.replace_class(0, service={"type": "gamma", "mean": 1, "shape": x}),
        lambda x: fluid_model_with(input={"type": "gamma", "mean": x, "variance": 1}),
        lambda x: aq.sweep(MM1, {"volume": [x]}), lambda x: aq.sweep(MM1, {"volume": [1]}, quantiles=[x]),
        aq.Exponential, lambda x: aq.Target(x, 0.5), lambda x: aq.Empirical(np.array([x])),
        lambda x: aq.CustomService("1/(1+s)", lambda rng, size: np.full(size, x)).sample(None, 2),
    ]  # fmt: skip
    for call in calls:
        with pytest.raises(aq.ModelError, match="is a duration"):
            call(one)


def fluid_model_with(**keys):
    return aq.example("fluid").replace(time_unit="minutes").replace_class(0, **keys)


def test_the_tables_of_a_model():
    def tables(time, discretion="front-end"):
        first = {"name": "a", "arrival_rate": 0.01, "urgent": True, "target": {"Within": time(30), "fraction": 0.9}}
        first["service"] = {"type": "empirical", "samples": np.array([time(2), time(7)])}
        second = {"name": "b", "arrival_rate": 0.01, "priority_rate": 1, "thresholds": [time(1)]}
        second["service"] = {"type": "triangular", "low": time(1), "mode": 2, "high": time(9)}
        return {"discipline": "mixed", "time_unit": "minutes", "discretion": discretion, "classes": [first, second]}

    assert aq.from_dict(tables(minutes)) == aq.from_dict(tables(float))
    with pytest.raises(aq.ModelError, match="class 'b': thresholds is a duration"):
        aq.from_dict(tables(minutes, "proportion"))
    changed = MM1.replace_class(0, target={"within": HOUR, "fraction": 0.9})
    assert changed.classes[0].target == aq.Target(60, 0.9)
    closing = MM1.replace(discipline="q-policy", q=0.5, closedown={"type": "deterministic", "mean": HOUR})
    assert closing.closedown == aq.Deterministic(60)


def test_sweeps():
    means = pd.to_timedelta(["300s", "10min"])
    for settings in ({"grid": {"service.mean": means}}, {"table": pd.DataFrame({"service.mean": means})}):
        rows = aq.sweep(MM1, **settings, at=HOUR)
        assert rows["service.mean"].tolist() == [5, 10]
        assert rows["wait_sf_60"].tolist() == pytest.approx([0.25 * np.exp(-9), LATE], abs=1e-9)
    assert aq.sweep(MM1, {"target.within": HOUR})["target_achieved"].tolist() == pytest.approx([1 - LATE])


def test_plots():
    solution = MM1.solve()
    for drawn in (solution, solution[0].wait):
        assert drawn.plot(Figure().add_subplot(), until=HOUR).get_xlim() == (0, 60)
    ax = aq.plot_compliance(MM1, "target.within", np.array([minutes(20), minutes(60)]), ax=Figure().add_subplot())
    assert ax.get_xlim() == (20, 60)
    with pytest.raises(aq.ModelError, match="until is a duration"):
        solution.plot(Figure().add_subplot(), of="number_waiting", until=HOUR)


def test_an_exported_module():
    source, module = aq.generate(MM1.replace(time_unit="(MINS)")), types.ModuleType("exported")
    assert "MINS" not in source
    exec(compile(source, "<exported>", "exec"), vars(module))
    assert module.sf(HOURS, 0) == pytest.approx([LATE])
    for refused in (lambda: module.sf(DATES), lambda: module.lst(HOUR), lambda: module.Exponential(minutes(1))):
        with pytest.raises(ValueError, match=r"is a (date|duration)"):
            refused()
