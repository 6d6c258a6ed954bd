"""Logs as hospitals, call centres and schedulers write them. Expected figures are counted here, with pandas."""

import gzip
import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from test_fit import warned
from test_fit_reading import cases, clock

import accumq as aq
from accumq.fitting.options import reading_options
from accumq.fitting.reading import Log

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
DATA = Path(__file__).parent / "data" / "logs"

COUNT, DAYS = 400, 2
_rng = np.random.default_rng(5)
MONDAY = pd.Timestamp("2024-03-18")
ARRIVAL = pd.Series(MONDAY + pd.to_timedelta(np.sort(_rng.choice(DAYS * 86400, COUNT, replace=False)), "s"))
WAIT, SERVICE = (pd.Series(_rng.exponential(mean, COUNT).astype(int) + 5) for mean in (90, 300))
LEFT = pd.Series(_rng.random(COUNT) < 0.2)
LEVEL = pd.Series(_rng.integers(1, 4, COUNT))
AGE = _rng.integers(0, 95, COUNT)


def later(times, seconds):
    return times + pd.to_timedelta(seconds, "s")


START = later(ARRIVAL, WAIT).mask(LEFT)
END = later(ARRIVAL, WAIT + SERVICE * ~LEFT)
TALK = SERVICE * ~LEFT


def span(seconds):
    return clock(later(MONDAY, pd.Series(seconds)))


def unix(times):
    return (times - pd.Timestamp(0)).dt.total_seconds()


def either(left, served):
    return np.where(LEFT, left, served)


def as_file(log):
    text = log if isinstance(log, str) else pd.DataFrame(log).to_csv(index=False)
    return io.StringIO(text)


def fit(log, **options):
    return aq.fit(as_file(log), time_unit="seconds", servers=100, **options)


def arrivals(log, **options):
    return Log(as_file(log), reading_options(time_unit="seconds", **options)).observe().arrivals


def said(result, text):
    return any(text in note for note in result.to_dict()["notes"])


def assert_read(log, **options):
    seen, result = arrivals(log, **options), fit(log, **options)
    assert seen.left.tolist() == LEFT.tolist() == (~seen.served).tolist()
    assert seen.waits == pytest.approx(WAIT.to_numpy())
    assert seen.services == pytest.approx(SERVICE.mask(LEFT).to_numpy(), nan_ok=True)
    assert [seen.class_names[code] for code in seen.classes] == LEVEL.astype(str).tolist()
    assert seen.times == pytest.approx((ARRIVAL - MONDAY).dt.total_seconds().to_numpy())
    groups = SERVICE[~LEFT].groupby(LEVEL)
    assert [c.arrival_rate * DAYS * 86400 for c in result.model.classes] == pytest.approx(list(groups.size()), rel=1e-5)
    assert [c.service.mean for c in result.model.classes] == pytest.approx(list(groups.mean()), rel=1e-5)
    assert warned(result, f"{LEFT.mean():.0%} of the customers left unserved")
    return result


@cases(
    emergency={
        "Presentation Visit Number": ARRIVAL.index, "Triage Priority": LEVEL, "Age at Arrival": AGE,
        "Arrival Mode": "walk-in", "Arrival Date": ARRIVAL, "Triage Time": later(ARRIVAL, 2),
        "Dr Seen Date": START, "Depart Actual Date": END, "Depart Status Code": either("D6", "D1"),
        "Departure Status Desc.": either("Did not wait to be attended", "LEFT AT OWN RISK AFTER TREATMENT COMMENCED"),
        "TimeDiff Arrival-Actual Depart (mins)": (WAIT + TALK) // 60, "Visit Type": either("a", "b"),
    },
    split_dates={
        "ESI Acuity Level": LEVEL, "ED Arrival Date": ARRIVAL.dt.date, "ED Arrival Time": clock(ARRIVAL),
        "First Provider Time": clock(START), "ED Departure Time": clock(END), "How it ended": either("LWBS", "Home"),
    },
    code_and_description={
        "Initial Triage Code": LEVEL, "Initial Triage Description": "level " + LEVEL.astype(str),
        "Date/Time of Arrival": ARRIVAL, "Time Seen by Doctor": START, "Discharge Date Time": END,
        "Expected Discharge": later(END, 900),
    },
    calls={
        "Call Priority": LEVEL, "Call Start Time": ARRIVAL, "Queue Time": span(WAIT), "Agent Talk Time": span(TALK),
        "Call Duration": span(WAIT + TALK), "Call Result": either("Abandoned in queue", "Answered"),
        "Hangup Reason": "caller hangup",
    },
    yes_or_no={
        "priority": LEVEL, "Date": ARRIVAL.dt.date, "Time": clock(ARRIVAL), "Answered (Y/N)": either("N", "Y"),
        "Speed of answer in seconds": WAIT.mask(LEFT), "Time to abandon (s)": WAIT.where(LEFT),
        "Talk Duration": span(SERVICE),
    },
    units_by_the_clock={
        "priority": LEVEL, "date": ARRIVAL.dt.date, "call_started": clock(ARRIVAL), "call_answered": clock(START),
        "call_ended": clock(END), "wait_length": WAIT * ~LEFT, "service_length": TALK,
    },
    duration_of_the_whole_call={
        "priority": LEVEL, "start": ARRIVAL, "Connected To Agent": START, "Disconnect": END, "duration": WAIT + TALK,
    },
    answer_time_is_a_wait={
        "priority": LEVEL, "offered at": ARRIVAL, "answer_time": span(WAIT), "talk_sec": SERVICE, "abandoned": LEFT,
    },
    start_of_the_call={
        "priority": LEVEL, "Start Time": ARRIVAL, "queue_sec": WAIT, "talk_sec": TALK, "result": either("LOST", "OK"),
    },
    unix_times={
        "job_id": ARRIVAL.index.astype(str) + ".server", "queue": LEVEL, "submit_time": unix(ARRIVAL),
        "start_time": unix(START).fillna(0), "end_time": unix(END), "walltime": "02:00:00",
    },
    other_topics={"class": LEVEL, "arrival": ARRIVAL, "start": START, "end": END, "topic": "abandoned vehicle"},
)  # fmt: skip
def test_columns_are_found_by_names_and_values(case):
    assert_read(case)


def test_the_wait_and_outcome_can_be_named():
    log = {"class": LEVEL, "arrival": ARRIVAL, "service_s": SERVICE, "x_s": WAIT - 2, "y_s": 2, "z": either("A", "B")}
    with pytest.raises(aq.ModelError, match="name the outcomes of those who left with --left"):
        fit(log, outcome="z")
    assert warned(fit(log | {"z": either("A", "served")}, outcome="z"), "--left")
    columns = assert_read(log, wait="x_s + y_s", outcome="z", left="a").to_dict()["columns"]
    assert (columns["wait"], columns["outcome"]) == ("x_s+y_s", "z")


def test_a_wait_column_in_doubt_does_not_stop_a_fit():
    log = {"arrival": ARRIVAL, "service_s": SERVICE, "wait": WAIT}
    assert np.isnan(arrivals(log).waits).all() and "--log-unit" in arrivals(log).wait_doubt
    with pytest.raises(aq.ModelError, match="'wait' does not say its unit"):
        fit(log, wait="wait")
    assert said(fit(log | {"queue_time": WAIT}), "choose one with --wait")


def test_callers_join_the_queue_after_a_menu():
    queued, never = LEVEL > 1, LEFT & (LEVEL == 1)
    joined, wait = later(ARRIVAL, 8), WAIT * queued

    def shown(times, rows):
        return clock(times).where(rows, "0:00:00")

    log = {
        "date": ARRIVAL.dt.strftime("%y%m%d"), "vru_entry": clock(ARRIVAL), "vru_time": 8,
        "q_start": shown(joined, queued), "q_exit": shown(later(joined, wait), queued), "q_time": wait,
        "outcome": either("HANG", "AGENT"), "ser_start": shown(later(joined, wait), ~LEFT),
        "ser_exit": shown(later(joined, wait + SERVICE), ~LEFT), "ser_time": TALK,
    }  # fmt: skip
    seen = arrivals(log)
    expected = joined.mask(never, ARRIVAL).sort_values(kind="stable")
    assert seen.row_numbers.tolist() == (expected.index + 2).tolist()
    assert pd.to_datetime(seen.clock, unit="s").tolist() == expected.tolist()
    assert (seen.waits.tolist(), seen.never_queued.tolist()) == (
        list(wait[expected.index]),
        list(never[expected.index]),
    )
    assert fit(log, arrival="q_start").dropped["with no readable arrival time"] == (~queued).sum()
    mornings = arrivals(log, hours="8-12")
    assert len(mornings.times) == expected.dt.hour.between(8, 11).sum()
    assert (mornings.stretches.starts.tolist(), mornings.stretches.ends.tolist()) == ([0, 86400], [14400, 100800])


def test_a_count_at_arrival_is_no_arrival_time():
    times = np.cumsum(np.random.default_rng(1).exponential(1.25, COUNT))
    for other in ({"queue_size_at_arrival": LEVEL}, {"queue_size_at_arrival": 0}, {"weight_on_arrival": times[::-1]}):
        result = aq.fit(pd.DataFrame({"arrival_date": times, "service_time": 1, **other}))
        assert result.model.classes[0].arrival_rate == pytest.approx((COUNT - 1) / np.ptp(times), rel=1e-5)
    for other in ("age_at_arrival", "time", "arrivals"):
        assert fit({"arrival_date": ARRIVAL, other: AGE, "service_s": 1}).observed_time == DAYS * 86400


@pytest.mark.parametrize("name", ["triage-priority.csv", "two-sheets.xlsx", "triage.ods", "triage-1904.xls"])
def test_one_log_in_four_formats(name):
    log = pd.read_csv(DATA / "triage-priority.csv", parse_dates=["start", "end"])
    means = (log.end - log.start).dt.total_seconds().groupby(log["Triage Priority"]).mean()
    result = aq.fit(DATA / name, time_unit="seconds")
    assert [c.service.mean for c in result.model.classes] == pytest.approx(list(means), rel=1e-5)
    assert said(result, "8 hours on 1 day, 2024-03-14")


def test_a_workbook_that_counts_from_1904(tmp_path):
    serials = (ARRIVAL - pd.Timestamp("1904-01-01")) / pd.Timedelta("1D")
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["arrival", "service"])
    for row, (serial, seconds) in enumerate(zip(serials, SERVICE, strict=True), 2):
        book.active.append([serial, seconds / 300])
        book.active.cell(row, 2).number_format = "h:mm:ss"  # a day or more then shows as a date in 1904
    book.save(tmp_path / "log.xlsx")
    result = aq.fit(tmp_path / "log.xlsx", time_unit="days")
    assert said(result, "2024-03-18 to 2024-03-19") and not result.dropped
    assert result.model.classes[0].service.mean == pytest.approx(SERVICE.mean() / 300, rel=1e-5)
    assert said(fit({"arrival": serials, "service_s": 1}, date_format="serial-1904"), "2024-03-18 to 2024-03-19")


def test_those_who_did_not_wait_have_left_whatever_their_times():
    assert aq.fit(DATA / "did-not-wait.csv").to_dict()["unserved_share"] == 12 / 60


def test_wrap_up_is_warned_of_and_can_be_added():
    log, total = pd.read_csv(DATA / "wrap-up.csv"), "talk_time_sec+wrap_time_sec"
    whole = (log.talk_time_sec + log.wrap_time_sec).mean()
    result = aq.fit(DATA / "wrap-up.csv", one_class=True)
    assert warned(result, f"would be {whole:.4g}") and warned(result, f"--service '{total}'")
    result = aq.fit(DATA / "wrap-up.csv", one_class=True, service=total)
    assert result.model.classes[0].service.mean == pytest.approx(whole, rel=1e-5) and not warned(result, "wrap")


def test_sums_of_columns():
    log = {"class": LEVEL, "arrival": ARRIVAL, "wait_s": WAIT}
    assert_read(log | {"talk": span((TALK - 3) * ~LEFT), "acw (min)": 0.05 * ~LEFT}, service="talk+acw (min)")
    assert_read(log | {"a+b (s)": TALK}, service="a+b (s)")
    log |= {"end": END, "status": either("abandoned", "ok")}
    assert_read(log | {"start": later(START, 3), "wrap_s": 3}, end="end+wrap_s")
    assert warned(fit(log | {"duration_s": WAIT + TALK}), "--service 'duration_s - wait_s'")
    assert_read(log | {"duration_s": WAIT + TALK}, service="duration_s - wait_s")


@pytest.mark.parametrize(
    "text",
    ["1-02:03:00", "1-02:03", "1.02:03:00", "1:02:03:00", "1d 02:03:00", "26:03:00", "P1DT2H3M", "1 day, 2 hrs, 3 min"],
)
def test_durations_of_more_than_a_day(text):
    result = fit({"Submit": ARRIVAL, "Elapsed": [text, "00:10:00"] * (COUNT // 2)})
    assert (result.dropped, result.model.classes[0].service.mean) == ({}, (26 * 3600 + 180 + 600) / 2)


def test_what_dropped_rows_do_to_the_mean_is_said():
    log, long = {"arrival": ARRIVAL, "service_s": SERVICE}, SERVICE >= 600
    change = f"would be {SERVICE.mean():.4g}, not {SERVICE[~long].mean():.4g}"
    assert warned(fit(log, where="service_s<600"), change)
    assert warned(fit(log | {"class": LEVEL.mask(long)}), change)
    assert warned(fit(log | {"service_s": SERVICE.astype(object).mask(long, ">600")}), "the mean is too low")
    assert warned(fit(log | {"service_s": SERVICE.mask(long, -5)}), "the mean is too low")
    assert said(fit(log | {"service_s": TALK}), f"would be {TALK.mean():.4g}, not {SERVICE[~LEFT].mean():.4g}")
    assert warned(fit({"arrival": ARRIVAL, "start": START, "end": END.mask(long)}), "the mean is too low")
    assert warned(fit(log | {"state": np.where(long, "TIMEOUT", "COMPLETED")}, where="state=completed"), change)
    longer = WAIT.mean() / WAIT[WAIT < 60].mean()
    assert said(fit(log | {"wait_s": WAIT}, where="wait_s<60"), f"the mean wait would be {longer:.3g} times")
    assert fit(log | {"site": LEVEL}, where="site=1").warnings == ()


def test_instant_jobs_were_served():
    log = pd.read_csv(DATA / "sacct.txt", sep="|", parse_dates=["Start", "End"])
    groups = (log.End - log.Start).dt.total_seconds().groupby(log.QOS)
    result = aq.fit(DATA / "sacct.txt", time_unit="seconds")
    assert {c.name: c.service.mean for c in result.model.classes} == pytest.approx(dict(groups.mean()), rel=1e-5)
    assert (result.dropped, result.to_dict()["unserved_share"]) == ({}, 0)
    assert warned(result, "a job on many processors counts as one customer")


def slurm_jobs():
    def stamps(times):
        return times.dt.strftime("%Y-%m-%dT%H:%M:%S").fillna("None")

    return pd.DataFrame({
        "JobID": ARRIVAL.index.astype(str), "Priority": AGE * 1000, "QOS": "normal", "Partition": LEVEL,
        "AllocCPUS": 4, "Submit": stamps(ARRIVAL), "Start": stamps(START), "End": stamps(END), "Elapsed": span(TALK),
        "Timelimit": "1-00:00:00", "State": either("CANCELLED by 7", np.where(AGE < 9, "CANCELLED", "TIMEOUT")),
    })  # fmt: skip


@pytest.mark.parametrize("layout", ["bars", "aligned"])
def test_sacct(layout):
    jobs = slurm_jobs()
    steps = jobs[~LEFT].assign(JobID=jobs.JobID + ".batch", Partition="", Submit=jobs.Start)
    log = pd.concat([jobs, steps]).sort_index(kind="stable")
    text = log.to_csv(sep="|", index=False, lineterminator="|\n")
    if layout == "aligned":
        rows = [log.columns, ["-" * 20] * log.shape[1], *log.to_numpy()]
        text = "".join("".join(f"{cell:>20} " for cell in row) + "\n" for row in rows)
    result = assert_read(text)
    assert result.dropped["that are steps of a job"] == len(steps)
    assert warned(result, "the work is 4 times the model's")


def test_jobs_that_had_not_ended_count_as_arrivals_only():
    jobs = slurm_jobs()[~LEFT].assign(AllocCPUS=1, Partition="main")
    jobs.loc[jobs.index[-20:-5], ["End", "Elapsed", "State"]] = "Unknown", "2-00:00:00", "RUNNING"
    jobs.loc[jobs.index[-5:], ["Start", "End", "Elapsed", "State"]] = "Unknown", "Unknown", "00:00:00", "PENDING"
    for log in (jobs, jobs.drop(columns="State"), jobs.drop(columns=["State", "Elapsed"])):
        result, seen = fit(log), arrivals(log)
        assert (result.dropped, seen.left.sum(), (~seen.served).sum(), np.isnan(seen.waits).sum()) == ({}, 0, 5, 5)
        assert result.model.classes[0].service.mean == pytest.approx(SERVICE[jobs.index[:-20]].mean(), rel=1e-5)
        assert warned(result, "15 jobs were still running") and not warned(result, "processors")


@pytest.mark.parametrize("dated", [True, False])
def test_the_standard_workload_format(dated, tmp_path):
    began = int(MONDAY.tz_localize("Asia/Tokyo").timestamp())
    text = f"; Version: 2.2\n; UnixStartTime: {began}\n; TimeZoneString: Asia/Tokyo\n;\n" * dated
    submitted = (ARRIVAL - MONDAY).dt.total_seconds().astype(int)
    for job, (time, wait, run, left, queue) in enumerate(zip(submitted, WAIT, SERVICE, LEFT, LEVEL, strict=True), 1):
        run, status = (-1, 5) if left else (run, job % 2)
        text += f"{job:5} {time:8} {wait:5} {run:5}  8 -1 -1 8 3600 -1 {status} 3 1 -1 {queue} -1 -1 -1\n"
    (tmp_path / "trace.swf.gz").write_bytes(gzip.compress(text.encode()))
    result = aq.fit(tmp_path / "trace.swf.gz")
    assert [c.service.mean for c in result.model.classes] == pytest.approx(
        list(SERVICE[~LEFT].groupby(LEVEL).mean()), rel=1e-5
    )
    assert warned(result, "the work is 8 times the model's")
    assert result.observed_time == pytest.approx(DAYS * 86400, rel=0.02)
    if dated:
        assert_read(text)


@pytest.mark.parametrize(
    ("night", "zone"), [("2024-10-26 20:00", "Europe/Paris"), ("2024-11-03 02:00", "America/New_York")]
)
@pytest.mark.parametrize("written", ["offsets", "utc", "local", "local in any order"])
def test_the_autumn_clock_change(night, zone, written):
    rng = np.random.default_rng(1)
    arrival = pd.Series(later(pd.Timestamp(night, tz="UTC"), np.sort(rng.integers(0, 9 * 3600, 1080))))
    log = pd.DataFrame({"arrival": arrival, "start": later(arrival, 300), "end": later(arrival, 900)})
    log = log.apply(lambda times: times if written == "utc" else times.dt.tz_convert(zone))
    if written.startswith("local"):
        log = log.apply(lambda times: times.dt.tz_localize(None))
    if written == "local in any order":
        log = log.sample(frac=1, random_state=1)
        assert warned(fit(log), "--time-zone")
    options = {"time_zone": zone} if written in ("utc", "local in any order") else {}
    result, seen = fit(log, **options), arrivals(log, **options)
    assert (result.observed_time, result.dropped, result.model.classes[0].service.mean) == (9 * 3600, {}, 600)
    assert ((seen.stretches.ends - seen.stretches.starts).sum(), set(seen.waits)) == (9 * 3600, {300})
    if written != "local in any order":
        assert result.warnings == ()
        assert np.diff(seen.times).tolist() == arrival.diff().dt.seconds[1:].tolist()
        assert (seen.clock // 3600 % 24).tolist() == arrival.dt.tz_convert(zone).dt.hour.tolist()


@pytest.mark.parametrize(
    ("start", "hours"), [("2024-03-30 20:00", 9), ("2024-10-26 20:00", 5.5), ("2024-10-27 00:30", 4)]
)
def test_the_spring_change_and_logs_that_end_in_the_repeated_hour(start, hours):
    seconds = np.sort(np.random.default_rng(1).integers(0, hours * 3600, 3000))
    arrival = later(pd.Timestamp(start, tz="UTC"), seconds).tz_convert("Europe/Paris")
    result = fit({"arrival": arrival, "service_s": 1})
    assert (result.observed_time, result.warnings) == (pytest.approx(hours * 3600, abs=20), ())


PLAIN = {"arrival": ARRIVAL, "service_s": SERVICE}


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (PLAIN, {"wait": "queue"}, "--wait: there is no column 'queue'"),
        (PLAIN, {"service": "service_s+wrap"}, "--service: there is no column 'wrap'"),
        (PLAIN, {"service": "service_s+service_s"}, "names a column twice"),
        (PLAIN | {"wrap": 3}, {"service": "service_s+wrap"}, "'wrap' does not say its unit"),
        (PLAIN, {"left": "gone"}, "name it with --outcome"),
        (PLAIN | {"result": "gone"}, {"left": "gon"}, "did you mean 'gone'"),
        (PLAIN | {"First Triage": LEVEL, "Last Triage": AGE % 3}, {}, "choose one with --class"),
        ({"ED Arrival": ARRIVAL, "Ward Arrival": END, "service_s": 1}, {}, "choose one with --arrival"),
        ({"age_at_arrival": AGE, "service_s": 1}, {}, "no column looks like the arrival"),
        ({"arrival": ARRIVAL, "Nurse Seen": START, "Dr Seen": START, "end": END}, {}, "choose one with --start"),
        (slurm_jobs().drop(columns="Submit"), {}, "add Submit to sacct's --format"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(log, options, message):
    with pytest.raises(aq.ModelError, match=message):
        fit(log, **options)


def test_a_column_that_hardly_repeats_is_read_whole(monkeypatch):
    monkeypatch.setattr("accumq.fitting.table._BATCH", 20)
    monkeypatch.setattr("accumq.fitting.table._MOST_REMEMBERED", 50)
    assert_read(as_file({"class": LEVEL, "arrival": ARRIVAL, "start": START, "end": END}).read() + "Total,,,\n")


def test_a_compressed_file_that_is_cut_short():
    with pytest.raises(aq.ModelError, match="cut short"):
        aq.fit(io.BytesIO(gzip.compress(as_file(PLAIN).read().encode())[:500]))


def test_the_command_takes_the_wait_and_outcome(cli, tmp_path):
    pd.DataFrame(PLAIN | {"a_s": WAIT, "b": either("x", "y")}).to_csv(path := tmp_path / "log.csv")
    printed = cli("fit", path, "--wait", "a_s", "--outcome", "b", "--left", "x").out
    assert "wait = a_s, outcome = b" in printed and f"Dropped {LEFT.sum()} unserved" in printed
