"""The page that `accumq solve --report` writes."""

import base64
import json
import tomllib
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import accumq as aq

Class, Target, ONE = aq.CustomerClass, aq.Target, aq.Exponential(1)
MODEL = aq.Model("accumulating", [Class("a", 0.4, ONE, 1, Target(5, 0.8)), Class("b", 0.4, ONE, 1, Target(10, 0.8))])


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.texts, self.model = [], [], [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)
        if self.tags[-1:] == ["pre"]:
            self.model += text

    @property
    def pictures(self):
        """The words of each plot."""
        files = [
            base64.b64decode(link.removeprefix("data:image/svg+xml;base64,"), validate=True) for link in self.links
        ]
        return [" ".join(ElementTree.fromstring(file).itertext()) for file in files]


@pytest.fixture
def report(cli, tmp_path):
    def write(model, *arguments):
        model.save(tmp_path / "m.toml")
        outcome = cli("solve", tmp_path / "m.toml", "--report", tmp_path / "m.html", *arguments)
        assert outcome.code == 0, outcome.err
        return Page((tmp_path / "m.html").read_text("utf-8")), outcome

    return write


def test_it_holds_the_model_the_tables_and_the_plots(report):
    page, outcome = report(aq.example("ctas"), "--json")
    assert json.loads(outcome.out)["method"] == "exact"
    assert {"Every target is met.", "87.95%", "81.75%"} <= set(page.texts)  # Fajardo (2015), table 4.5
    assert aq.from_dict(tomllib.loads(page.model)) == aq.example("ctas")
    assert len(page.pictures) == 3
    assert all("less urgent" in picture for picture in page.pictures)


def test_names_stay_text(report):
    name = '</pre><script>alert("x")</script><img src=x> & {title}'
    page, _ = report(MODEL.replace_class("a", name=name).replace(time_unit="<i>"))
    assert not {"script", "i"} & set(page.tags)
    assert f"Target missed: {name}." in page.texts
    assert len(page.pictures) == 3


def test_a_simulation_shows_its_intervals(report):
    page, _ = report(MODEL, "--method", "simulation", "--customers", "50000")
    assert any("±" in text for text in page.texts)
    (picture,) = page.pictures
    assert "95% interval" in picture


def test_the_delayed_queue_has_a_verdict_and_a_curve_for_each_class(report):
    page, _ = report(MODEL.replace_class("b", priority_rate=0.5, delay=2))
    assert not any("unknown" in text for text in page.texts)
    assert "no curve" not in page.pictures[0]


def test_the_caption_says_that_a_limit_on_leaving_has_no_mark(report):
    """With patience as long as service, the number present is Poisson(1), so 1/e of them leave."""
    calls = Class("calls", 1, ONE, target=Target(5, 0.5, abandonment=0.1), patience=ONE)
    text = " ".join(report(aq.Model("fcfs", [calls]))[0].texts)
    assert "Target missed: calls." in text and "The marks leave out limits on the share who leave" in text


def test_a_model_without_classes(report):
    page, _ = report(aq.Model("local-time", driver=aq.BrownianDriver(0.5, 1)))
    assert "brownian (drift 0.5, sigma 1)" in page.texts
    assert "idle period" in page.pictures[0]


@pytest.mark.parametrize("name", ["m.toml", "nowhere/m.html", "."])
def test_a_bad_destination_is_refused_before_solving(cli, tmp_path, name):
    MODEL.save(tmp_path / "m.toml")
    outcome = cli("solve", tmp_path / "m.toml", "--report", tmp_path / name)
    assert (outcome.code, outcome.out) == (2, "")
    assert aq.load(tmp_path / "m.toml") == MODEL
