"""A program written against the first release must keep working: names may be added, but not removed or reordered.

tests/data/released/interface.json was recorded once, by running the describing functions of this module on commit
dcd35b3; the flags came from that commit's parser. It is never regenerated. If a test fails, fix the code. Everything
is reached through `accumq` itself or the command line, so private modules are free to move.
"""

import csv
import functools
import inspect
import io
import json
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import accumq as aq

DATA = Path(__file__).parent / "data"
RELEASED = json.loads((DATA / "released" / "interface.json").read_text(encoding="utf-8"))
PROTOCOLS = ("__bool__", "__call__", "__getitem__", "__iter__", "__len__", "_repr_html_", "_repr_latex_")

# The simulations are far too short for their figures, which are not read here.
pytestmark = pytest.mark.filterwarnings("ignore::accumq.AccuracyWarning")


def each(section):
    return pytest.mark.parametrize("name", RELEASED[section])


def missing(released, current):
    return sorted(set(released) - set(current))


def saved(name):
    return aq.load(DATA / "format-1" / f"{name}.toml")


def log_text():
    rng = np.random.default_rng(1)
    rows = zip(rng.choice(["a", "b"], 200), np.cumsum(rng.exponential(10, 200)), rng.gamma(2, 2, 200), strict=True)
    return "class,arrival,service\n" + "".join(f"{kind},{t:.2f},{x:.2f}\n" for kind, t, x in rows)


# Signatures


def plain(value):
    if isinstance(value, tuple | list):
        return f"({', '.join(map(plain, value))})"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value:.15g}"
    kind = type(value).__name__
    # An exported module's own formulas are opaque, and were recorded under these names.
    kind = {"CustomService": "OwnFormula", "CustomInput": "Input"}.get(kind, kind)
    return repr(value) if isinstance(value, str | bool | None) else f"<{kind}>"


def signature(function):
    """The parameters as in a `def`, without annotations or private ones. Those after "*" are keyword-only."""
    words = []
    for p in inspect.signature(function).parameters.values():
        if p.kind is p.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        if not p.name.startswith("_"):
            mark = {p.POSITIONAL_ONLY: "/", p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
            words.append(mark + p.name + ("" if p.default is p.empty else f"={plain(p.default)}"))
    return words


def broken_calls(released, current):
    """The ways in which a call that fitted the released signature could fail, or mean something else."""

    def parts(words):
        star = next((i for i, word in enumerate(words) if word.startswith("*")), len(words))
        defaults = {word.partition("=")[0]: word.partition("=")[2] for word in words if not word.startswith("*")}
        return list(defaults)[:star], defaults, {word.count("*") for word in words if re.match(r"\*+\w", word)}

    (old_order, old, old_stars), (new_order, new, new_stars) = parts(released), parts(current)
    faults = [f"{name} is gone" for name in missing(old, new)]
    faults += [f"{name} is new and has no default" for name in missing(new, old) if not new[name]]
    faults += [f"{name} had the default {old[name]}" for name in old if old[name] and new.get(name) != old[name]]
    faults += [f"{'*' * count} is gone" for count in missing(old_stars, new_stars)]
    return faults + ([] if new_order[: len(old_order)] == old_order else [f"the order was {old_order}"])


@pytest.mark.parametrize(
    ("current", "compatible"),
    [
        ("a b=1 * c=2 **rest", True),
        ("a=0 b=1 d=3 c=2 * e=4 **rest", True),
        ("a d=3 b=1 * c=2 **rest", False),
        ("a * b=1 c=2 **rest", False),
        ("/a b=1 * c=2 **rest", False),
        ("a b=2 * c=2 **rest", False),
        ("a b=1 * d=2 **rest", False),
        ("a b=1 * c=2 d **rest", False),
        ("a b=1 * c=2", False),
    ],
)
def test_only_additions_count_as_compatible(current, compatible):
    assert (not broken_calls(["a", "b=1", "*", "c=2", "**rest"], current.split())) == compatible


def test_every_released_name_is_exported():
    assert not missing(RELEASED["names"], [name for name in aq.__all__ if hasattr(aq, name)])


@each("signatures")
def test_a_function_or_class_keeps_its_parameters(name):
    assert not broken_calls(RELEASED["signatures"][name], signature(getattr(aq, name)))


@each("bases")
def test_a_class_keeps_its_public_bases(name):
    assert not missing(RELEASED["bases"][name], [base.__name__ for base in getattr(aq, name).__mro__])


def test_the_keywords_that_are_passed_on_are_taken():
    from matplotlib.figure import Figure

    options = {"customers": 2000, "seed": 3, "precision": 0.5, "threads": 1, "at": [7], "progress": lambda *_: None}
    for run in (saved("static").simulate(**options), saved("static").solve("simulation", **options)):
        assert (run.method, run.seed) == ("simulation", 3)
    ax = run.plot(Figure().add_subplot(), of="flow", classes=["second"], until=50, scale="log", label="x", color="red")
    assert (ax.get_yscale(), ax.lines[0].get_color()) == ("log", "red")
    ax = run[0].wait.plot(Figure().add_subplot(), until=50, scale="linear", color="red")
    assert (ax.get_yscale(), ax.lines[0].get_color()) == ("linear", "red")


# The objects that users hold


@functools.cache
def objects():
    clinic, service = aq.example("clinic"), aq.Exponential(1)
    exact, run, policy = clinic.solve(), clinic.simulate(2000), aq.example("toll-booth").solve()
    derived, own = aq.derive("accumulating", classes=2), aq.Derivation("own")
    verdict, tuning = aq.verify("1", derived[0].wait.mean()), aq.tune(clinic)
    inputs = [customer.input for customer in saved("levy").classes]
    drivers = [saved(f"local-time{kind}").driver for kind in ("", "-custom", "-jumps", "-stable")]
    records = [clinic, clinic.classes[0], aq.Target(1, 0.5), *(c.service for c in saved("fcfs").classes)]
    return {type(record).__name__: record for record in (*records, *inputs, *drivers)} | {
        "exact Solution": exact,
        "exact ClassResult": exact[0],
        "exact distribution": exact[0].wait,
        "count distribution": exact[0].number_waiting,
        "due-date distribution": saved("due-date").solve()[1].wait,
        "busy period": aq.busy_period(0.5, service),
        "first passage": aq.first_passage(aq.BrownianDriver(0.5, 1), 2),
        "simulated Solution": run,
        "simulated ClassResult": run[0],
        "simulated distribution": run[0].wait,
        "Profit": policy.profit(reward=50),
        "BestQ": policy.best_q(reward=50, closedown_cost=5),
        "Derived": derived,
        "derived class": derived[0],
        "derived quantity": derived[0].wait,
        "Formula": derived[0].wait.formula(1),
        "Transform": derived[0].wait.lst,
        "Verdict": verdict,
        "Counterexample": verdict.counterexample,
        "Finding": aq.verify("thesis-3.19"),
        "Tuning": tuning,
        "Tuning.interval": tuning.interval,
        "Capacity": aq.capacity(clinic),
        "Fit": aq.fit(io.StringIO(log_text())),
        "Derivation": own,
        "Derivation.service": own.service("B"),
        "Derivation.family": own.family("K"),
        "UnstableError": aq.UnstableError("unstable", 2.0),
    }


def member(owner, name):
    """A method's signature, or None for a field or a property."""
    value = getattr(owner, name)
    return signature(value) if inspect.ismethod(value) and name not in PROTOCOLS else None


@each("members")
def test_an_object_keeps_its_methods_properties_and_fields(name):
    owner, (attributes, methods) = objects()[name], RELEASED["members"][name]
    assert not [key for key in (*attributes, *methods) if not hasattr(owner, key)]
    assert not [key for key in attributes if key not in PROTOCOLS and inspect.ismethod(getattr(owner, key))]
    assert not {key: faults for key in methods if (faults := broken_calls(methods[key], member(owner, key)))}


# Quantities


def answer(name):
    """For "solve FILE", "simulate FILE", or "derive DISCIPLINE KEY=VALUE ..."."""
    verb, subject, *options = name.split()
    if verb == "derive":
        pairs = (option.split("=") for option in options)
        return aq.derive(subject, **{key: int(value) if value.isdigit() else value for key, value in pairs})
    model = aq.example(subject.removeprefix("example:")) if subject.startswith("example:") else saved(subject)
    return model.solve("exact") if verb == "solve" else model.simulate(2000)


def quantities(result):
    """Each quantity of the queue and of its classes, with what it is; "listed" if it is named but refused."""
    found = {}
    for prefix, owner in [("", result), *((f"{k}.", owner) for k, owner in enumerate(result))]:
        for name in owner.quantities:
            try:
                value = getattr(owner, name)
            except aq.NotExactError:
                found[prefix + name] = "listed"
                continue
            if isinstance(value, dict):
                found |= {f"{prefix}{name}.{key}": "value" for key in value}
            elif hasattr(value, "moment"):
                found[prefix + name] = "count" if hasattr(value, "pmf") else "random"
            else:
                found[prefix + name] = signature(value) if callable(value) else "value"
    return found


@each("quantities")
def test_a_discipline_keeps_its_quantities(name):
    released, current = RELEASED["quantities"][name], quantities(answer(name))
    assert not missing(released, current)
    for key, kind in released.items():
        if isinstance(kind, list):
            assert not broken_calls(kind, current[key]), key
        elif kind != "listed":
            assert current[key] == kind, key


@each("examples")
def test_a_bundled_model_keeps_its_name_and_classes(name):
    assert [customer.name for customer in aq.example(name).classes] == RELEASED["examples"][name]


# The command line


def shown_defaults(text):
    entries = (" ".join(entry.split()) for entry in re.split(r"\n  (?=-)", text)[1:])
    found = (re.search(r"(--[\w-]+).*\[default: (\S+)\]", entry) for entry in entries)
    return {match[1]: match[2] for match in found if match}


@each("flags")
def test_a_command_keeps_its_flags(name, cli):
    """--help stops the command after its line is parsed, so a flag that is unknown or lacks its value is refused."""
    switches, with_value, defaults = RELEASED["flags"][name]
    assert not [flag for flag in switches if cli(name, "--help", flag).code != 0]
    assert not [flag for flag in with_value if cli(name, "--help", flag, "1").code != 0]
    assert not [flag for flag in with_value if cli(name, "--help", flag).code == 0]
    assert not missing(defaults.items(), shown_defaults(cli(name, "--help").out).items())


def test_the_version_is_printed(cli):
    assert cli("--version").out == f"accumq {aq.__version__}\n"


def write_inputs(folder):
    for name in ("clinic", "toll-booth", "fluid", "local-time"):
        aq.example(name).save(folder / f"{name}.toml")
    (folder / "log.csv").write_text(log_text())
    (folder / "table.csv").write_text("label,volume\nnow,1\nlater,1.1\n")


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    write_inputs(tmp_path)
    monkeypatch.chdir(tmp_path)


def key_paths(data, prefix=""):
    if isinstance(data, list):
        return {path for entry in data for path in key_paths(entry, f"{prefix}[]")}
    if isinstance(data, dict):
        return {path for key in data for path in (f"{prefix}/{key}", *key_paths(data[key], f"{prefix}/{key}"))}
    return set()


def columns(text):
    return next(csv.reader(io.StringIO(text)))


@each("json")
def test_a_command_keeps_its_json_keys(name, cli, inputs):
    code, released = RELEASED["json"][name]
    outcome = cli(*name.split(), "--json")
    assert outcome.code == code, outcome.err
    paths = [f"{parent}/{key}" for parent, keys in released.items() for key in keys]
    assert not missing(paths, key_paths(json.loads(outcome.out)))


@each("csv")
def test_a_command_keeps_its_csv_columns_in_order(name, cli, inputs):
    code, released = RELEASED["csv"][name]
    outcome = cli(*name.split(), "--csv")
    assert outcome.code == code, outcome.err
    assert [column for column in columns(outcome.out) if column in released] == released


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("example", "toll-booth"),
        ("example clinic", 'name = "not urgent"'),
        ("generate clinic.toml", "def sf("),
        ("derive clinic.toml", "E[wait_1]"),
        ("solve -", "not urgent"),
        ("verify thesis-3.19 thesis-3.20", "2 proved"),
    ],
)
def test_a_command_keeps_its_arguments(line, expected, cli, inputs, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(Path("clinic.toml").read_bytes())))
    outcome = cli(*line.split())
    assert outcome.code == 0, outcome.err
    assert expected in outcome.out


def test_plot_keeps_its_argument(cli, inputs):
    assert cli("plot", "clinic.toml", "-o", "tails.svg").code == 0
    assert "not urgent" in Path("tails.svg").read_text(encoding="utf-8")


# Exported modules


def exported(name, folder):
    """The namespace of a model's module. Nothing in it is called, so nothing is compiled."""
    if name == "every-service":
        model = aq.Model("fcfs", [customer.replace(arrival_rate=0.005) for customer in saved("fcfs").classes])
    else:
        model = aq.example(name.removeprefix("example:")) if name.startswith("example:") else saved(name)
    aq.generate(model, folder / "exported.py")
    return runpy.run_path(str(folder / "exported.py"))


@each("exports")
def test_an_exported_module_keeps_its_functions_types_and_defaults(name, tmp_path):
    (functions, constants), module = RELEASED["exports"][name], exported(name, tmp_path)
    assert not missing([*functions, *constants], module)
    assert not {key: faults for key in functions if (faults := broken_calls(functions[key], signature(module[key])))}
    assert {key: plain(module[key]) for key in constants} == constants
    assert issubclass(module["AccuracyWarning"], UserWarning)
