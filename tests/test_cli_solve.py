import csv
import io
import json

import pytest

import accumq as aq

MM1 = """
discipline = "fcfs"
[[classes]]
name = {name}
arrival_rate = 0.5
service = {{ type = "{service}", mean = 1{more} }}
target = {{ within = 2, fraction = "90%" }}
"""


@pytest.fixture
def write(tmp_path):
    def model(name='"all"', service="exponential", more=""):
        path = tmp_path / "model.toml"
        path.write_text(MM1.format(name=name, service=service, more=more), encoding="utf-8")
        return path

    return model


def test_example_is_listed_printed_and_solved(cli, tmp_path):
    assert "ctas " in cli("example").out
    (tmp_path / "ed.toml").write_text(cli("example", "ctas").out, encoding="utf-8")
    code, out, _ = cli("solve", tmp_path / "ed.toml")
    assert code == 0
    assert "Utilization: 0.815" in out
    assert ["less", "urgent", "60", "85%", "87.95%", "met"] in [line.split() for line in out.splitlines()]


def test_json(cli, write):
    summary = json.loads(cli("solve", write(), "--json", "--at", "1,4", "--at", "0", "--quantiles", "75%").out)
    (result,) = summary["classes"]
    assert (summary["method"], summary["utilization"], result["name"]) == ("exact", 0.5, "all")
    assert [result["wait"][key] for key in ("probability_positive", "mean", "std")] == pytest.approx([0.5, 1, 3**0.5])
    assert result["wait"]["quantiles"] == pytest.approx({"0.75": 1.38629436112})
    assert result["wait"]["sf"] == pytest.approx({"1": 0.30326532986, "4": 0.06766764162, "0": 0.5})
    assert result["target"]["achieved"] == pytest.approx(0.81606027941)
    assert (result["target"]["within"], result["target"]["fraction"], result["target"]["met"]) == (2, 0.9, False)


def test_json_is_valid_with_an_infinite_mean(cli, write):
    out = cli("solve", write(service="lomax", more=", shape = 1.8"), "--json").out
    assert json.loads(out, parse_constant=pytest.fail)["classes"][0]["wait"]["mean"] == "inf"


def test_names_stay_text(cli, write):
    path = write(name='"=1+1 [bold]<b>\\u001b[2J"')
    (row,) = csv.DictReader(io.StringIO(cli("solve", path, "--csv").out))
    assert row["name"].startswith("'=1+1 [bold]<b>")
    assert float(row["wait_mean"]) == 1
    assert "=1+1 [bold]<b>\\x1b[2J" in cli("solve", path).out
    assert "[bold]&lt;b&gt;" in aq.load(path).solve()._repr_html_()


@pytest.mark.filterwarnings("always::accumq.AccuracyWarning")
def test_a_missed_tolerance_is_said_on_standard_error(cli, write):
    code, out, err = cli("solve", write(), "--tol", "1e-17", "--json")
    assert (code, json.loads(out)["method"]) == (0, "exact")
    assert "warning: P(X > t) did not reach the tolerance 1e-17" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--at", "soon"], "--at must be a number"),
        (["--quantiles", "95"], '"95%"'),
        (["--json", "--csv"], "keep one"),
        (["--method", "exakt"], "did you mean 'exact'"),
        (["--colour"], "No such option"),
    ],
)
def test_bad_options(cli, write, arguments, message):
    code, out, err = cli("solve", write(), *arguments)
    assert (code, out) == (2, "")
    assert message in err


def test_bad_files(cli, write, tmp_path):
    for arguments, message in [
        (("solve", tmp_path / "absent.toml"), "cannot read"),
        (("solve", write(service="exponentail")), "did you mean 'exponential'"),
        (("example", "ctsa"), "did you mean 'ctas'"),
    ]:
        code, _, err = cli(*arguments)
        assert code == 2
        assert message in err
        assert "Traceback" not in err


def test_version(cli):
    assert cli("--version")[:2] == (0, f"accumq {aq.__version__}\n")
