"""Files saved in format 1 must open in every later release. Add files to tests/data/format-1, and never edit them."""

import json
import pickle
import tomllib
from dataclasses import fields
from pathlib import Path

import pytest

import accumq as aq
from accumq.model.disciplines import DISCIPLINES
from accumq.model.processes import DRIVER_TYPES, INPUT_TYPES
from accumq.model.services import SERVICE_TYPES

FILES = sorted((Path(__file__).parent / "data" / "format-1").iterdir())
every_file = pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)


def written(path):
    text = path.read_text(encoding="utf-8")
    return json.loads(text.replace('"inf"', "Infinity")) if path.suffix == ".json" else tomllib.loads(text)


@every_file
def test_every_key_and_value_of_a_saved_file_is_loaded(path):
    assert {"format": 1, **aq.load(path).to_dict()} == written(path)


@every_file
def test_round_trips(path, tmp_path):
    model = aq.load(path)
    copies = [aq.from_dict(model.to_dict()), aq.from_dict(tomllib.loads(model.to_toml()))]
    copies.append(pickle.loads(pickle.dumps(model)))
    for name in ("saved.toml", "saved.JSON"):
        model.save(tmp_path / name)
        copies.append(aq.load(tmp_path / name))
    assert copies == [model] * 5
    assert {hash(copy) for copy in copies} == {hash(model)}
    assert "Infinity" not in (tmp_path / "saved.JSON").read_text()


def test_the_files_cover_every_discipline_type_and_key():
    tables = [written(path) for path in FILES]
    classes = [customer for table in tables for customer in table.get("classes", ())]
    assert {table["discipline"] for table in tables} == set(DISCIPLINES)
    assert {c["service"]["type"] for c in classes if "service" in c} == set(SERVICE_TYPES)
    assert {c["input"]["type"] for c in classes if "input" in c} == set(INPUT_TYPES)
    assert {table["driver"]["type"] for table in tables if "driver" in table} == set(DRIVER_TYPES)
    assert {key for table in tables for key in table} == {"format", *(field.name for field in fields(aq.Model))}
    assert {key for customer in classes for key in customer} == {field.name for field in fields(aq.CustomerClass)}


def test_a_later_format_is_refused():
    with pytest.raises(aq.ModelError, match=r"format 2 is newer.*upgrade"):
        aq.from_dict({"format": 2, "a key from the future": 1})


def test_the_reference_models_round_trip():
    for case in json.loads((Path(__file__).parent / "data" / "reference.json").read_text()):
        model = aq.from_dict(case["model"])
        assert aq.from_dict(tomllib.loads(model.to_toml())) == model
