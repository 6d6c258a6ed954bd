"""The bundled models."""

import json
from pathlib import Path

import pytest

import accumq as aq

ROOT = Path(__file__).parents[1]
NAMES = sorted(path.stem for path in (ROOT / "accumq" / "examples").glob("*.toml"))


def test_every_discipline_has_a_listed_example(cli):
    disciplines = "fcfs static accumulating mixed due-date custom q-policy levy local-time"
    assert {aq.example(name).discipline for name in NAMES} == set(disciplines.split())
    listed = dict(line.split(maxsplit=1) for line in cli("example").out.splitlines())
    assert sorted(listed) == NAMES
    assert all(description.endswith(".") and "=" not in description for description in listed.values())


@pytest.mark.parametrize("name", NAMES)
def test_each_example_solves(name, cli, tmp_path):
    (tmp_path / "model.toml").write_text(cli("example", name).out, encoding="utf-8")
    outcome = cli("solve", tmp_path / "model.toml", "--json")
    report = json.loads(outcome.out)
    assert (outcome.code, report["notes"]) == (0, [])
    assert "warning" not in outcome.err.lower()
    assert report["method"] == ("simulation" if "periods" in report else "exact")
    times = [figures["wait"] for figures in report["classes"]] or [report["queue"]["backlog"]]
    assert all(time["mean"] > 0 and time["std"] > 0 for time in times)
