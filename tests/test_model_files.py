"""Model files as people save them, and files that we write."""

import json
import os
import re
from dataclasses import fields
from pathlib import Path

import pytest

import accumq as aq
from accumq._files import csv_cell, replacing, write_text

TEXT = """\
discipline = "due-date"
preemption = "repeat-different"

[[classes]]
name = "café"
arrival_rate = 0.04
service = { type = "gamma", mean = 10, shape = 2 }
due = 30
target = { within = 60, fraction = 0.851 }
"""
EXPECTED = aq.Model(
    "due-date",
    [aq.CustomerClass("café", 0.04, aq.Gamma(10, 2), due=30, target=aq.Target(60, 0.851))],
    "repeat-different",
)
JSON = json.dumps(EXPECTED.to_dict(), ensure_ascii=False, indent=1)


@pytest.fixture
def load(tmp_path):
    def from_contents(contents):
        (tmp_path / "model").write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return aq.load(tmp_path / "model")

    return from_contents


@pytest.mark.parametrize("text", [TEXT, JSON], ids=["toml", "json"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(load, text, encoding, line_end):
    assert load(text.replace("\n", line_end).encode(encoding)) == EXPECTED


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("discipline", "Discipline"),
        ("[[classes]]", "[[CLASSES]]"),
        ("arrival_rate", "Arrival-Rate"),
        ("arrival_rate", '"arrival rate"'),
        ("due-date", "Due_Date"),
        ("due-date", "ｄｕｅ－ｄａｔｅ"),
        ("repeat-different", " repeat different "),
        ('type = "gamma"', 'TYPE = "Gamma"'),
        ("0.04", '"0.04"'),
        ("0.04", '" 4e-2 "'),
        ("0.851", '"85.1%"'),
        ("0.851", '"85.1 %"'),
        ("due = ", "due\xa0=\xa0"),
        (TEXT, f"```toml\n{TEXT}```\n"),
        (TEXT, f"```json\n{JSON}\n```"),
        (TEXT, TEXT + "\x1a"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_other_spellings(load, old, new):
    assert load(TEXT.replace(old, new)) == EXPECTED


def test_a_stray_byte_does_not_garble_the_rest(load):
    assert load("# naïve\n".encode("cp1252") + TEXT.encode()) == EXPECTED


def test_another_code_page_keeps_the_numbers_and_warns_of_the_names(load):
    with pytest.warns(UserWarning, match="save it as UTF-8"):
        model = load(TEXT.replace("café", "срочно").encode("cp1251"))
    assert model.replace_class(0, name="café") == EXPECTED


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("", "empty"),
        (TEXT.replace('"café"', "“café”"), "line 5.*straight quotes"),
        (TEXT.replace("0.04", ".04"), "line 6.*0.5 for .5"),
        (TEXT.replace("0.04", "0,04"), "line 6.*decimal point"),
        (TEXT.replace("0.851", "85%"), 'line 9.*"85%"'),
        (TEXT.replace("café", "急患の表").encode("cp932"), "save it as UTF-8"),
        (TEXT.replace('"café"', "0x" + "f" * 5000), "class 1: found a huge int"),
        ('{"discipline": "fcfs", "discipline": "static"}', "given twice"),
        ('{"discipline": "fcfs",}', "no comma after the last item"),
        ("// mine\n" + JSON, "no comments"),
        (f"[{JSON}]", "expected a table"),
        (b"PK\x03\x04 and so on", "workbook"),
        ("a = " + "[" * 100_000, "nested too deeply"),
        ('{"a":' * 100_000, "nested too deeply"),
        ("a." * 100_000 + "a = 1", "nested too deeply"),
        (TEXT + "#" * 2**24, "limit of 16 MB"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_a_bad_file_is_named_with_its_fault(load, contents, message):
    with pytest.raises(aq.ModelError, match=f"model: .*{message}"):
        load(contents)


def test_a_missing_file_is_bad_input(cli, tmp_path):
    outcome = cli("solve", tmp_path / "absent.toml")
    assert (outcome.code, outcome.out) == (2, "")
    assert re.fullmatch(r"error: .*absent.toml: cannot read the file: .*\n", outcome.err)


def test_a_failed_write_leaves_the_old_file_and_no_scratch(tmp_path):
    path = tmp_path / "kept.toml"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert (os.listdir(tmp_path), path.read_text()) == (["kept.toml"], "old")


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_a_write_keeps_links_and_permissions(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_text("old")
    real.chmod(0o600)
    link.symlink_to(real)
    write_text(link, "new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (True, "new", 0o600)


def test_a_write_error_names_the_file_asked_for(tmp_path):
    with pytest.raises(FileNotFoundError) as caught:
        EXPECTED.save(tmp_path / "absent" / "model.toml")
    assert caught.value.filename == str(tmp_path / "absent" / "model.toml")


def test_csv_cells_are_never_formulas():
    cells = ["=1+1", " @x", "plain", -1.5, float("nan")]
    assert list(map(csv_cell, cells)) == ["'=1+1", "' @x", "plain", -1.5, ""]


def test_the_reference_page_names_every_key(load):
    page = (Path(__file__).parent.parent / "docs" / "model-file.md").read_text(encoding="utf-8")
    assert load(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1]).classes
    keys = [field.name for record in (aq.Model, aq.CustomerClass, aq.Period) for field in fields(record)]
    assert [key for key in keys if f"`{key}`" not in page] == []
