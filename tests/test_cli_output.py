"""Output that cannot be written, names in CSV, and progress."""

import csv
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from closed_forms import queue

import accumq as aq
from accumq.cli import streams
from accumq.cli.app import COMMANDS, run

FULL = "/dev/full"
needs_full_disk = pytest.mark.skipif(not os.path.exists(FULL), reason="needs a device that is always full")
WITH_FORMS = [
    "solve m.toml", "simulate m.toml --customers 20000", "tune m.toml", "capacity m.toml --free none",
    "sweep m.toml --vary volume=1,1.1", "fit log.csv", "verify fcfs --classes 1 --claim 1",
]  # fmt: skip
LINES = [
    *(f"{line} {form}" for line in WITH_FORMS for form in ("", "--json", "--csv")),
    *(f"derive fcfs --classes 1 {form}" for form in ("", "--json", "--latex", "--sympy")),
    *(f"{command} --help" for command in ("", *COMMANDS)),
    "example", "example clinic", "--version", "generate m.toml",
]  # fmt: skip


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ACCUMQ_QUIET", "1")
    monkeypatch.setenv("PYTHONPATH", str(Path(aq.__file__).parents[1]))
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    classes = [aq.CustomerClass(name, 0.1, aq.Exponential(1), 1, target=aq.Target(9, 0.5)) for name in "ab"]
    aq.Model("accumulating", classes).save("m.toml")
    Path("log.csv").write_text("arrival,service\n" + "".join(f"{10 * i + i % 7},{1 + i % 3}\n" for i in range(60)))


def closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    return writing


def run_into(target, line):
    """The exit code and the messages, with standard output set up as the program does it."""
    with open(target, "w") as out, open("messages", "w") as err, pytest.MonkeyPatch.context() as patch:
        patch.setattr(streams, "_watched", {})
        patch.setattr(sys, "stdout", out)
        patch.setattr(sys, "stderr", err)
        streams.watch_streams()
        code = run(line.split())
    return code, [text for text in Path("messages").read_text().splitlines() if not text.startswith("warning")]


def program(line, **keywords):
    keywords = {"stderr": subprocess.PIPE, "text": True, "timeout": 300} | keywords
    done = subprocess.run([sys.executable, "-m", "accumq", *line.split()], check=False, **keywords)
    return done.returncode, done.stderr


@needs_full_disk
@pytest.mark.parametrize("line", LINES)
def test_a_full_disk_is_an_error(line):
    assert run_into(FULL, line) == (2, ["error: standard output: No space left on device"])


@pytest.mark.parametrize("line", ["solve m.toml --csv", "verify fcfs --classes 1 --claim 1", "--help", "fit log.csv"])
def test_a_closed_pipe_ends_quietly(line):
    assert run_into(closed_pipe(), line) == (141, [])


def test_a_file_is_written_though_the_pipe_is_closed():
    assert run_into(closed_pipe(), "tune m.toml -o tuned.toml") == (141, [])
    assert len(aq.load("tuned.toml").classes) == 2


@needs_full_disk
def test_the_program_itself():
    with open(FULL, "w") as full, open(closed_pipe(), "w") as pipe:
        assert program("solve m.toml --json", stdout=full) == (2, "error: standard output: No space left on device\n")
        assert program("solve --help", stdout=pipe) == (141, "")
        assert program("solve missing.toml", stderr=full) == (2, None)
    assert program("--version", preexec_fn=lambda: os.close(1)) == (2, "error: standard output: Bad file descriptor\n")


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_write_that_is_cut_short(unbuffered, monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setenv("PYTHONUNBUFFERED", unbuffered)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    with open("out", "w") as out:
        found = program(
            "example ctas", stdout=out, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9, 9))
        )
    assert found == (2, "error: standard output: File too large\n")


@needs_full_disk
@pytest.mark.parametrize(
    "line",
    [
        "tune m.toml -o full.toml", "capacity m.toml --free none -o full.json", "fit log.csv -o full.toml",
        "sweep m.toml --vary volume=1,2 -o full.csv", "generate m.toml -o full.py", "plot m.toml -o full.png",
        "plot m.toml -o full.pdf",
    ],
)  # fmt: skip
def test_an_output_file_on_a_full_disk(cli, line):
    os.symlink(FULL, name := line.split()[-1])
    outcome = cli(*line.split())
    assert (outcome.code, outcome.err) == (2, f"error: {name}: No space left on device\n")


def test_line_breaks_in_names_stay_in_their_cells(cli):
    names = ["a\rb", "c\r\nd", "e\r"]
    aq.Model("fcfs", [aq.CustomerClass(name, 0.1, aq.Exponential(1)) for name in names]).save("m.toml")

    def column(text, title):
        return [row[title] for row in csv.DictReader(io.StringIO(text, newline=""))]

    assert column(cli("solve", "m.toml", "--csv").out, "name") == names
    sweep = ("sweep", "m.toml", "--vary", "volume=1,2", "-o", "out.csv")
    assert column(cli(*sweep, "--csv").out, "class") == names * 2
    whole = Path("out.csv").read_bytes()
    assert column(whole.decode(), "class") == names * 2
    Path("out.csv").write_bytes(whole[:-9])
    assert cli(*sweep, "--resume").code == 0 and Path("out.csv").read_bytes() == whole


def test_an_exact_solution_reports_progress_within_its_first_class():
    heard, model = [], queue(*[(0.05, aq.Exponential(1), 0.9**k) for k in range(10)])
    model.solve(progress=lambda done, total: heard.append(done / total)).to_dict()
    assert heard == sorted(heard) and (heard[0], heard[-1]) == (0, 1)
    assert len({share for share in heard if share < 0.5}) > 10  # whole classes would give five


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(cli, monkeypatch, terminal):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    outcome = cli("solve", "m.toml", "--json")
    assert json.loads(outcome.out)["classes"][0]["wait"]["mean"] == pytest.approx(0.2 / 0.8)
    assert "Solving" in outcome.err and "100%" in outcome.err if terminal else outcome.err == ""
