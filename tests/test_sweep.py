import csv
import io
import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from test_tune import triage, with_rate

import accumq as aq
from accumq.planning.evaluation import SettingsSolver

GRID = {"volume": [0.5, 1, 1.3], "b.priority_rate": np.linspace(0, 2, 9)}


@pytest.fixture
def solved_alone(monkeypatch):
    """The settings that did not go through the batch."""
    seen, original = [], SettingsSolver._alone
    monkeypatch.setattr(SettingsSolver, "_alone", lambda self, *given: (seen.append(given[0]), original(self, *given)))
    return seen


def test_a_grid_gives_a_row_for_each_setting_and_class(solved_alone):
    grid = {"volume": [0.5, 1], "service.mean": [5, 8, 10], "a.target.within": [0, 30]}
    rows = aq.sweep(triage("fcfs"), grid, at=[7.5])
    assert rows["setting"].tolist() == np.repeat(range(12), 2).tolist() and rows["class"].tolist() == ["a", "b"] * 12
    assert rows["service.mean"].tolist() == np.repeat([5, 8, 10] * 2, 4).tolist()
    load = 0.08 * rows["volume"] * rows["service.mean"]
    decay = (1 - load) / rows["service.mean"]  # M/M/1
    assert np.allclose(rows["wait_mean"], load / decay, rtol=1e-10, atol=0)
    assert (abs(rows["wait_sf_7.5"] - load * np.exp(-7.5 * decay)) <= rows["wait_sf_7.5_error"]).all()
    achieved = 1 - load * np.exp(-rows["target_within"] * decay)
    assert abs(rows["target_achieved"] - achieved).max() < 1e-9
    assert rows["target_met"].tolist() == (achieved >= rows["target_fraction"]).tolist()
    assert not solved_alone


def test_an_unstable_setting_is_a_marked_row():
    rows = aq.sweep(triage(targets=((60, 0.5), None)), {"volume": [1, 1.25, 2]}).set_index(["volume", "class"])
    assert rows["status"].tolist() == ["ok"] * 2 + ["unstable"] * 4
    assert rows["utilization"][2, "a"] == pytest.approx(1.6) and np.isnan(rows["wait_mean"][2, "a"])
    assert rows["target_met"][:, "a"].tolist() == [True, False, False] and rows["target_met"][:, "b"].isna().all()
    restarts = aq.sweep(triage(preemption="repeat-identical"), {"b.priority_rate": [0, 1]})
    assert restarts["status"].tolist() == ["unstable"] * 2 + ["ok"] * 2


def test_kinks_and_quantiles_go_to_the_ordinary_solver(solved_alone):
    rows = aq.sweep(triage("fcfs", service=aq.Deterministic(10)), {"volume": [0.5, 1]}, at=[5])
    rate = np.repeat([0.04, 0.08], 2)
    assert np.allclose(rows["wait_sf_5"], 1 - (1 - 10 * rate) * np.exp(5 * rate), rtol=0, atol=1e-9)  # Erlang's M/D/1
    assert len(solved_alone) == 2
    rows = aq.sweep(triage("fcfs"), {"volume": 1}, quantiles=[0.9], means=False)
    assert rows["wait_quantile_0.9"][0] == pytest.approx(50 * np.log(8)) and "wait_mean" not in rows


def test_a_setting_that_the_batch_cannot_finish_is_solved_alone(solved_alone):
    rows = aq.sweep(triage(), {"b.priority_rate": [0.5, 1e-200]})
    assert solved_alone == [[1e-200]] and rows["wait_mean"].iloc[-1] == pytest.approx(40 / 0.6)  # Cobham (1954)
    rows = aq.sweep(triage("fcfs"), {"volume": [1]}, tol=1e-12)
    assert len(solved_alone) == 2 and abs(rows["target_achieved"][0] - 1 + 0.8 * np.exp(-1.2)) < 1e-12


@pytest.mark.parametrize(
    ("model", "name", "value", "expected"),
    [
        (triage(), "discipline", "static", triage("static")),
        (with_rate(triage(), 0.2), "Preemption", "resume", with_rate(triage(preemption="resume"), 0.2)),
        (triage("due-date"), "b.due", 30, triage("due-date").replace_class("b", due=30)),
        (triage(service=aq.Gamma(10, 2)), "service.cv", 2, triage(service=aq.Gamma(10, cv=2))),
        (triage(service=aq.Uniform(2, 18)), "service.mean", 5, triage(service=aq.Uniform(1, 9))),
        (
            aq.example("ctas"),
            "less urgent.thresholds.3",
            0.5,
            aq.example("ctas").replace_class(3, thresholds=[1, 0.75, 0.5]),
        ),
    ],
)
def test_each_kind_of_parameter(model, name, value, expected):
    means = [result.wait.mean() for result in expected.solve()]
    assert aq.sweep(model, {name: [value]})["wait_mean"].tolist() == pytest.approx(means, rel=1e-9)


def test_a_queue_without_classes_reports_its_quantities():
    model = aq.Model("local-time", driver=aq.BrownianDriver(drift=0.5, sigma=1))
    rows = aq.sweep(model, {"driver.drift": [0.25]})
    expected = model.replace(driver=aq.BrownianDriver(drift=0.25, sigma=1)).solve().backlog.mean()
    assert rows.set_index("class")["wait_mean"]["backlog"] == expected


def test_settings_that_need_simulation_or_make_no_model_are_marked():
    model = triage(service=aq.Lognormal(5, cv=1))
    rows = aq.sweep(model, {"servers": [1, 2], "a.target.fraction": [0.5, 2]}, customers=50_000)[::2]
    assert list(zip(rows["status"], rows["method"], strict=True)) == [
        ("ok", "exact"), ("invalid", ""), ("ok", "simulation"), ("invalid", "")
    ]  # fmt: skip
    assert "from 0 to 1" in rows["note"].iloc[1]
    assert aq.sweep(model, {"servers": [2]}, method="exact")["status"][0] == "not exact"
    with pytest.warns(aq.AccuracyWarning, match="1 setting.*too short"):
        assert aq.sweep(model, {"servers": [2]}, customers=100)["status"][0] == "inaccurate"


def test_a_table_in_any_form(tmp_path):
    listed = [
        {"label": "now", "volume": 1, "b.priority_rate": 0.5},
        {"label": "later", "volume": 1.1, "b.priority_rate": 0},
    ]
    path = tmp_path / "settings.csv"
    path.write_text("label;volume;b.priority_rate\r\nnow;1;0,5\r\n\r\nlater;110%;0\r\n", encoding="utf-16")
    rows = aq.sweep(triage(), {"servers": [1, 2]}, table=listed)
    assert rows["label"].tolist() == ["now"] * 4 + ["later"] * 4 and rows["servers"].tolist() == [1, 1, 2, 2] * 2
    assert rows["wait_mean"][1] == pytest.approx(40 / (1 - 0.4 * 0.5))  # Kleinrock (1964)
    for table in (pd.DataFrame(listed), path):
        pd.testing.assert_frame_equal(aq.sweep(triage(), {"servers": [1, 2]}, table=table), rows)
    path.write_text("sep=,\nlabel,VOLUME,B.PRIORITY_RATE,\nnow,1,0.5,\n", encoding="utf-8")
    assert aq.sweep(triage(), table=path)["wait_mean"][1] == pytest.approx(40 / (1 - 0.4 * 0.5))


def test_a_table_is_read_as_a_log_is(cli, tmp_path):
    data, model = Path(__file__).parent / "data" / "logs", triage().replace_class("b", name="less urgent")
    listed = {"volume": [1, 1.1, 0.85], "servers": [1, 2, 1], "less urgent.priority_rate": [1, 0.5, 2.5]}
    listed = {"label": ["now", "busy winter", "quiet"]} | listed
    pd.DataFrame(listed).to_excel(tmp_path / "table.xlsx", index=False, startrow=2, startcol=1)
    for path in (data / "sweep-title.csv", data / "sweep-total.csv", tmp_path / "table.xlsx"):
        assert aq.sweep(model, table=path).drop_duplicates("setting")[list(listed)].to_dict("list") == listed
    with pytest.warns(UserWarning, match="--encoding cp1251"):
        aq.sweep(model, table=data / "sweep-cp1251.csv")
    label = (data / "sweep-cp1251.csv").read_text("cp1251").splitlines()[1].partition(",")[0]
    with open(data / "sweep-cp1251.csv", encoding="cp1251") as file:
        assert aq.sweep(model, table=file)["label"][0] == label
    model.save(source := tmp_path / "m.toml")
    assert label in cli("sweep", source, "--table", data / "sweep-cp1251.csv", "--encoding", "cp1251", "--csv").out
    rows = aq.sweep(model, table=io.StringIO('label,volume\nlow,"0,5"\naverage,1\n'))
    assert rows["volume"].unique().tolist() == [0.5, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "a line of parameter names"),
        ("volume\n", "no rows"),
        ("volum\n1\n", "did you mean 'volume'"),
        ("volume,servers\n1,1\n1\n", "line 3 must have a value"),
        ("volume,servers\n1,1,1\n", "line 2 must have a value"),
        ('volume\n"1,100"\n', "decimals or thousands"),
        ("volume,volume\n1,1\n", "the same name"),
    ],
)
def test_bad_tables(text, message):
    with pytest.raises(aq.ModelError, match=message):
        aq.sweep(triage(), table=io.StringIO(text))


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({}, "nothing to vary"),
        ({"volum": [1]}, "did you mean 'volume'"),
        ({"a.arival_rate": [1]}, "did you mean 'arrival_rate'"),
        ({"a.service": [1]}, "name a key of service"),
        ({"a.due": [1]}, "would ignore due"),
        ({"volume": []}, "no values"),
        ({"volume": np.array([1, np.nan])}, "NaN"),
        ({"volume": [1, -1]}, "0 or more"),
        ({"servers": [0]}, "whole number"),
        ({"arrival_rate": [1], "a.arrival_rate": [1]}, "the same value"),
        ({"volume": np.ones(10**4), "a.priority_rate": np.ones(10**4)}, "limit"),
    ],
)
def test_bad_grids(grid, message):
    with pytest.raises(aq.ModelError, match=message):
        aq.sweep(triage(), grid)


def test_an_interrupted_sweep_resumes_where_it_stopped(tmp_path):
    model, path = triage().replace_class("a", name='=a,\n"x"'), tmp_path / "out.csv"

    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        aq.sweep(model, GRID, output=path, progress=interrupt)
    assert 0 < len(pd.read_csv(path)) < 54
    whole = aq.sweep(model, GRID, output=path, resume=True)
    pd.testing.assert_frame_equal(whole, aq.sweep(model, GRID))
    data = path.read_bytes()
    assert pd.read_csv(path)["class"][0] == '\'=a,\n"x"'
    for cut in (0, 10, len(data) // 2, len(data) // 2 + 150, len(data) - 1, len(data)):
        path.write_bytes(data[:cut])
        seen = []
        rows = aq.sweep(model, GRID, output=path, resume=True, progress=lambda done, total: seen.append(done))  # noqa: B023
        pd.testing.assert_frame_equal(rows, whole)
        assert len(pd.read_csv(path)) == 54 and seen[-1] == 27 and (seen[0] > 5) == (cut > 10)


def test_a_file_of_something_else_is_never_touched(tmp_path):
    aq.sweep(triage(), GRID, output=(path := tmp_path / "out.csv"))
    data = path.read_bytes()
    header, *lines = data.splitlines(keepends=True)
    with pytest.raises(aq.ModelError, match="exists"):
        aq.sweep(triage(), GRID, output=path)
    cases = [
        (triage(servers=2), GRID, data),
        (triage(), GRID | {"volume": [0.5, 1, 1.4]}, data),
        (triage(), GRID, data.replace(b"\n", b"\r\n")),
        (triage(), GRID, b"".join([header, *lines[2:]])),
    ]
    for model, grid, contents in cases:
        path.write_bytes(contents)
        with pytest.raises(aq.ModelError, match="not from this sweep"):
            aq.sweep(model, grid, output=path, resume=True)
        assert path.read_bytes() == contents
    aq.sweep(triage(), {"volume": [1]}, output=path, overwrite=True)
    assert len(pd.read_csv(path)) == 2


def test_any_executor_gives_the_same_table():
    class Counting(ThreadPoolExecutor):
        chunks = 0

        def submit(self, *job):
            self.chunks += 1
            return super().submit(*job)

    with Counting(3) as pool:
        pd.testing.assert_frame_equal(aq.sweep(triage(), GRID, executor=pool), aq.sweep(triage(), GRID))
    assert pool.chunks > 3


def test_dask_finishes_though_a_worker_is_lost(tmp_path):
    distributed = pytest.importorskip("distributed")
    grid = {"volume": np.linspace(0.5, 1.3, 40), "b.priority_rate": np.linspace(0, 1, 200)}
    expected, lost = aq.sweep(triage(), grid), []
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        # Dask may try the lost worker until this runs out.
        pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "10s"}),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, local_directory=tmp_path, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        processes = client.run(os.getpid)

        def lose_a_busy_worker(done, total):
            busy = [address for address, tasks in client.processing().items() if tasks]
            if done and busy and not lost:
                lost.append(busy[0])
                os.kill(processes[busy[0]], signal.SIGKILL)

        rows = aq.sweep(triage(), grid, executor=client, progress=lose_a_busy_worker, output=tmp_path / "out.csv")
        assert lost and lost[0] not in client.nthreads()
    pd.testing.assert_frame_equal(rows, expected)
    assert len(pd.read_csv(tmp_path / "out.csv")) == len(expected)


def test_the_command(cli, tmp_path):
    triage().save(source := tmp_path / "m.toml")
    grid = ("--vary", "volume=1,1.5", "--vary", "b.priority_rate=0.1:0.4:4")
    table = cli("sweep", source, *grid)
    assert table.code == 0 and "8 setting(s): 2 with every target met; 4 unstable." in table.out
    rows = list(csv.DictReader(io.StringIO(cli("sweep", source, *grid, "--csv").out)))
    assert [row["b.priority_rate"] for row in rows[:8:2]] == ["0.1", "0.2", "0.3", "0.4"]
    records = json.loads(cli("sweep", source, *grid, "--json", "--workers", 2).out)
    assert records[1]["wait_mean"] == pytest.approx(40 / (1 - 0.4 * 0.9)) and records[-1]["wait_mean"] is None
    assert "Wrote 6 rows" in cli("sweep", source, "--vary", "volume=0.01:1:3:log", "-o", tmp_path / "out.csv").out
    assert pd.read_csv(tmp_path / "out.csv")["volume"].tolist()[::2] == [0.01, 0.1, 1]
    for bad in (
        (),
        ("--vary", "volume"),
        ("--vary", "volume=1:2"),
        (*grid, "--resume"),
        (*grid, "-o", source, "--overwrite"),
    ):
        assert cli("sweep", source, *bad).code == 2
    assert aq.load(source) == triage()
