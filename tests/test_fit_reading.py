"""Logs as people save them give the same model, and ambiguous ones a message."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import accumq as aq

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")

_rng = np.random.default_rng(3)
ARRIVAL = pd.Series(pd.Timestamp("2024-03-11") + pd.to_timedelta(np.sort(_rng.integers(0, 4 * 86400, 400)), "s"))
SECONDS = pd.Series(_rng.gamma(2, 40, 400).round() * 6 + 6).astype(int)
LOG = pd.DataFrame({"class": _rng.choice(["café", "urgent"], 400), "arrival": ARRIVAL, "service_min": SECONDS / 60})
START = ARRIVAL + pd.Timedelta("90s")
END = START + pd.to_timedelta(SECONDS, "s")
CSV = LOG.to_csv(index=False, lineterminator="\n")
HEADER, _, BODY = CSV.partition("\n")


def fit(log, **options):
    if isinstance(log, pd.DataFrame):
        log = log.to_csv(index=False)
    return aq.fit(io.BytesIO(log.encode() if isinstance(log, str) else log), time_unit="minutes", **options)


def assert_same(result):
    """The expected figures are counted here: the log covers four whole days."""
    groups = LOG.groupby("class").service_min
    assert [customer.name for customer in result.model.classes] == ["café", "urgent"]
    assert [c.arrival_rate for c in result.model.classes] == pytest.approx(list(groups.size() / 5760), rel=1e-5)
    assert [c.service.mean for c in result.model.classes] == pytest.approx(list(groups.mean()), rel=1e-5)
    assert result.dropped == {}


def clock(times):
    return times.dt.strftime("%H:%M:%S")


def cases(**by_name):
    return pytest.mark.parametrize("case", by_name.values(), ids=list(by_name))


@cases(
    plain=CSV,
    bom=CSV.encode("utf-8-sig"),
    utf16_tabs=CSV.replace(",", "\t").encode("utf-16"),
    cp1252=CSV.encode("cp1252"),
    stray_byte=CSV.encode().replace("é".encode(), b"\xe9", 1),
    crlf=CSV.replace("\n", "\r\n"),
    cr=CSV.replace("\n", "\r"),
    decimal_comma=LOG.to_csv(index=False, sep=";", decimal=","),
    quoted_decimal_comma=LOG.to_csv(index=False, decimal=","),
    bars_and_spaces=CSV.replace(",", " | "),
    titles='sep=,\nArrival and service log\n"Date:",2024-03-15\n\n' + CSV,
    empty_rows=CSV.replace("\n", "\n\n,,\n  \n", 5) + ",,\n",
    units_row="class,arrival,service\n,,(min)\n" + BODY,
    header_words="Priority Level,Time of Arrival,Service time [minutes]\n" + BODY,
    camel_case="customerClass,arrivedAt,handleTimeMins\n" + BODY,
    repeated_header=CSV.replace("\nurgent", f"\n{HEADER}\nurgent", 2),
    total=CSV + "Total,,3200.5\n",
    trailing_separator=CSV.replace("\n", ",\n"),
    spellings=CSV.replace("urgent", "Urgent. ", 3).replace("é", "e\u0301", 3),
    text_service_column=LOG.assign(service="billing").rename(columns={"service_min": "duration_min"}),
    note_on_two_lines=LOG.assign(note="one,\ntwo"),
)
def test_layouts(case):
    assert_same(fit(case))


@cases(
    iso_t=ARRIVAL.dt.strftime("%Y-%m-%dT%H:%M:%S.000"),
    utc=ARRIVAL.dt.strftime("%Y-%m-%dT%H:%M:%SZ"),
    offset=ARRIVAL.dt.strftime("%Y-%m-%d %H:%M:%S+05:30"),
    day_first=ARRIVAL.dt.strftime("%d/%m/%Y %H:%M:%S"),
    dots_short_year=ARRIVAL.dt.strftime("%d.%m.%y %H:%M:%S"),
    american=ARRIVAL.dt.strftime("%m/%d/%Y %I:%M:%S %p"),
    month_name=ARRIVAL.dt.strftime("%a, %d %b %Y %H:%M:%S GMT"),
    month_name_first=ARRIVAL.dt.strftime("%B %d, %Y, %H:%M:%S"),
    digits=ARRIVAL.dt.strftime("%Y%m%d%H%M%S"),
    serial=((ARRIVAL - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")).round(8),
    unix=(ARRIVAL - pd.Timestamp(0)) // pd.Timedelta("1s"),
    unix_ms=(ARRIVAL - pd.Timestamp(0)) // pd.Timedelta("1ms"),
)
def test_spellings_of_the_arrival(case):
    log = LOG.assign(arrival=case)
    assert_same(fit(log))
    tuesday_morning = (ARRIVAL.dt.day_of_week == 1) & (ARRIVAL.dt.hour < 12)
    assert fit(log, hours="0-12", weekdays="tue").to_dict()["used"] == tuesday_morning.sum()


@cases(
    iso=ARRIVAL.dt.date,
    midnight=ARRIVAL.dt.floor("D").dt.strftime("%Y-%m-%d 00:00:00"),
    yymmdd=ARRIVAL.dt.strftime("%y%m%d"),
    ddmmyyyy=ARRIVAL.dt.strftime("%d%m%Y"),
    serial=ARRIVAL.dt.day + 45351,
    day_number=ARRIVAL.dt.day - 10,
)
def test_a_date_in_its_own_column(case):
    assert_same(fit(LOG.assign(arrival=clock(ARRIVAL), date=case)))


@cases(
    seconds={"service_s": SECONDS},
    clock={"service": clock(pd.Timestamp(0) + (END - START))},
    timedelta={"service": END - START},
    words={"service": [f"{s // 60}m {s % 60}s" for s in SECONDS]},
    units_in_cells={"service": [f"{s:,} sec" for s in SECONDS * 1.0]},
    minutes_and_seconds={"service (min)": [f"{s // 60}:{s % 60:02}" for s in SECONDS]},
    start_and_end={"start": START, "end": END},
    times_of_day={"start": clock(START), "end": clock(END)},
    unit_from_the_clock={"ser_time": SECONDS, "ser_start": clock(START), "ser_exit": clock(END)},
    two_zones={"start": START.dt.tz_localize("UTC"), "end": END.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")},
    own_dates={
        "start_date": START.dt.date,
        "start_time": clock(START),
        "end_date": END.dt.date,
        "end_time": clock(END),
    },
)
def test_spellings_of_the_service(case):
    assert_same(fit(LOG.drop(columns="service_min").assign(**case)))


def test_a_service_may_pass_midnight():
    log = "arrival,start,end\n2024-03-11 23:50,23:55,0:05\n2024-03-11 23:58,0:05,0:25\n2024-03-12 0:10,0:25,0:20\n"
    result = fit(log)
    assert (result.model.classes[0].service.mean, result.dropped) == (15, {"with a negative service time": 1})


def test_frames_and_workbooks(tmp_path):
    assert_same(aq.fit(LOG.set_index("arrival")))
    book = openpyxl.Workbook()
    book.active.append(["Notes about the arrival log"])
    sheet = book.create_sheet("March")
    for row in (["Calls"], [], [None, "class", "date", "arrival", "service"]):
        sheet.append(row)
    for name, arrival, length in zip(LOG["class"], ARRIVAL, END - START, strict=True):
        sheet.append([None, name, arrival.date(), arrival.time(), length.to_pytimedelta()])
    book.save(tmp_path / "log.xlsx")
    assert_same(aq.fit(tmp_path / "log.xlsx"))
    book.copy_worksheet(sheet)
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(aq.ModelError, match="choose one with --sheet"):
        aq.fit(tmp_path / "log.xlsx")
    assert_same(aq.fit(tmp_path / "log.xlsx", sheet="march"))


EARLY = ARRIVAL - pd.Timedelta("7D")
NO_UNIT = LOG.drop(columns="service_min")


@pytest.mark.parametrize(
    ("log", "message", "options"),
    [
        (LOG.assign(arrival=EARLY.dt.strftime("%d/%m/%Y %H:%M")), "ambiguous.*--date-format", {"date_format": "dmy"}),
        (LOG.assign(arrival=EARLY.dt.strftime("%m/%d/%y %H:%M")), "ambiguous.*--date-format", {"date_format": "mdy"}),
        (NO_UNIT.assign(service=SECONDS), "does not say its unit", {"log_unit": "s"}),
        (NO_UNIT.assign(service=[f"{s // 60}:{s % 60:02}" for s in SECONDS]), "hours and min", {"log_unit": "min"}),
        (NO_UNIT.assign(service_s=[f"{s:,}" for s in SECONDS]), "thousands", {"decimal": "point"}),
        (NO_UNIT.assign(service_s=[f"{s:,}".replace(",", ".") for s in SECONDS]), "thousands", {"decimal": "comma"}),
        (LOG.assign(arrived_at=START), "could be 'arrival' or 'arrived_at'", {"arrival": "Arrival"}),
        (
            "Title\nKlasse,Ankunft,Dauer\n" + BODY,
            "--arrival. The columns are 'Klasse', 'Ankunft', 'Dauer'",
            {"class_column": "klasse", "arrival": "ankunft", "service": "dauer", "log_unit": "minutes"},
        ),
        (LOG.assign(arrival=clock(ARRIVAL), Tag=ARRIVAL.dt.date), "start again", {"date": "Tag"}),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_what_is_ambiguous_gets_a_message_whose_option_settles_it(log, message, options):
    with pytest.raises(aq.ModelError, match=message):
        fit(log)
    assert_same(fit(log, **options))


def test_numbers_that_could_be_serial_dates_are_not_guessed():
    log = LOG.assign(arrival=40000 + np.linspace(0, 798, 400))
    with pytest.raises(aq.ModelError, match="serial date or a time since"):
        fit(log)
    assert fit(log, date_format="elapsed").observed_time == pytest.approx(800)


def test_plain_numbers_in_two_units():
    log = LOG.assign(arrival=60.0 * LOG.index)
    assert "'arrival' does not say its unit, and is taken to be in minutes" in fit(log).warnings[0]
    assert fit(log, log_unit="seconds").observed_time == pytest.approx(400)


def test_classes_that_are_numbers():
    result = fit(LOG.assign(**{"class": ["2", "2.0", "2.00E+00", "1.0", "#REF!"] * 80}))
    assert [customer.name for customer in result.model.classes] == ["1", "2"]
    assert result.dropped == {"with no class": 80}


def test_a_time_zone_moves_the_hours():
    log = LOG.assign(arrival=ARRIVAL.dt.tz_localize("Asia/Tokyo").dt.tz_convert("UTC"))
    assert fit(log, hours="8-12", time_zone="Asia/Tokyo").model == fit(LOG, hours="8-12").model


def test_another_code_page():
    data = CSV.replace("café", "срочно").encode("cp1251")
    assert "--encoding" in fit(data).warnings[0]
    assert fit(data, encoding="cp1251").model.classes[1].name == "срочно"


def test_each_dropped_row_is_counted_once_with_its_reason():
    faults = "urgent,soon,1\nurgent,2024-02-30 10:00,1\n" + "".join(
        f"{name},2024-03-12 10:00:00,{service}\n"
        for name, service in [("", 1), ("a", "#DIV/0!"), ("a", "inf"), ("a", -1), ("a", 0), ("a", "n/a"), ("a", "1,5")]
    )
    result = fit(CSV + faults)
    assert result.model == fit(CSV).model
    assert (result.rows, list(result.dropped.values())) == (409, [1, 2, 1, 2, 2, 1])
    assert "2 with no readable arrival time (first at row 402: 'soon' in column 'arrival')" in result.to_toml()


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("Class = URGENT", LOG["class"] == "urgent"),
        ("class!=urgent", LOG["class"] != "urgent"),
        ("site=1,3", LOG.index % 4 % 2 == 1),
        (["service_min>=5", "service_min<9.5"], (SECONDS >= 300) & (SECONDS < 570)),
        ("arrival<2024-03-13 12:00", pd.Timestamp("2024-03-13 12:00") > ARRIVAL),
        ("day>2024-03-12", ARRIVAL.dt.day > 12),
        ("wait<=0:05:00", SECONDS <= 300),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_conditions(where, rows):
    log = LOG.assign(site=LOG.index % 4 * 1.0, day=ARRIVAL.dt.strftime("%Y%m%d"), wait=END - START)
    assert fit(log, where=where).to_dict()["used"] == rows.sum()


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        ("", {}, "empty"),
        (HEADER, {}, "no rows"),
        (HEADER + "\na,2024-03-11 10:00,1", {}, "two different times"),
        (bytes(range(256)) * 20, {}, "no column looks like the arrival"),
        (b"PK\x03\x04 damaged", {}, "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", {}, "old or password-protected"),
        (CSV.replace("\nurgent", '\n"urgent', 1), {}, "quote"),
        (CSV.replace(".", ","), {}, "more cells than the header"),
        (NO_UNIT.assign(departure=END), {}, "no column looks like the service"),
        (LOG.assign(service_min=0), {}, "no customer was served"),
        (LOG.assign(arrival="soon"), {"arrival": "arrival"}, "no readable arrival"),
        (LOG.assign(**{"class": ""}), {}, "--one-class"),
        (LOG.assign(arrival=["13/03/2024 10:00", "03/14/2024 10:00"] * 200), {}, "most dates are in the order"),
        (LOG.assign(arrival=LOG.index % 100 + 800, date=ARRIVAL.dt.date), {}, "start again each day"),
        (pd.DataFrame({"class": range(1001), "arrival": range(1001), "service": 1}), {}, "limit is 1,000 classes"),
        (LOG.assign(arrival=LOG.index), {"hours": "8-12"}, "--hours needs times of day"),
        (LOG.assign(arrival=LOG.index), {"weekdays": "mon"}, "--weekdays needs dates"),
        (CSV, {"weekdays": "sat"}, "no rows are left.*outside the chosen"),
        (CSV, {"weekdays": "1-5"}, "sun-thu"),
        (CSV, {"hours": "8-25"}, "24-hour clock"),
        (CSV, {"where": "class=urgnet"}, "did you mean 'urgent'"),
        (CSV, {"where": "klass=urgent"}, "did you mean 'class'"),
        (CSV, {"where": "urgent"}, "not a condition"),
        (CSV, {"where": "class>3"}, "cannot compare"),
        (CSV, {"order": "urgnet"}, "did you mean 'urgent'"),
        (CSV, {"service": "a", "start": "b"}, "not both"),
        (CSV, {"service_type": "gama"}, "did you mean 'gamma'"),
        (CSV, {"time_zone": "Europe/Paris"}, "offset from UTC"),
        (CSV, {"time_zone": "Nowhere"}, "unknown --time-zone"),
        (CSV, {"encoding": "klingon"}, "unknown --encoding"),
        (CSV, {"encoding": "utf-16"}, "not in the encoding"),
        (CSV, {"sheet": "March"}, "xlsx"),
    ],
    ids=lambda value: value if isinstance(value, str) and 0 < len(value) < 40 else "",
)
def test_bad_input(log, options, message):
    with pytest.raises(aq.ModelError, match=message):
        fit(log, **options)
