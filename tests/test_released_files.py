"""What a user stored with the first release must open, whole, in every later one: pickles, and a sweep's files.

The files in tests/data/released were written once, by commit dcd35b3, and are never regenerated. If a test fails, mend
the code. pickles.tar.xz holds the pickles, in a folder for each reader below, and figures.json.gz what those readers
gave for each at the time. A sweep's journal is its finished file, cut in the middle of a row. Model files are pinned in
test_model_format.py.

No pickle holds a pandas object, and SymPy expressions are compared by value, so the tests do not depend on how those
libraries store or print things.
"""

import contextlib
import functools
import gzip
import io
import json
import math
import pickle
import re
import tarfile
import zlib
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import accumq as aq

DATA = Path(__file__).parent / "data" / "released"
FIGURES = json.loads(gzip.decompress((DATA / "figures.json.gz").read_bytes()))
TIMES, LEVELS = [0, 2, 30], [0.5, 0.9]


@functools.cache
def pickles():
    with tarfile.open(DATA / "pickles.tar.xz") as archive:
        return {entry.name.removesuffix(".pickle"): archive.extractfile(entry).read() for entry in archive}


def stored(name):
    return pickle.loads(pickles()[name])


def fields(owner, names):
    return {name: getattr(owner, name) for name in names.split()}


def value_of(expression):
    """A number that any change to the expression would change. Each symbol and function stands for a fixed number."""
    if expression.is_Number:
        return complex(expression)
    parts = [value_of(part) for part in expression.args]
    if expression.is_Add or expression.is_Mul:
        return sum(parts) if expression.is_Add else math.prod(parts)
    if expression.is_Pow:
        return parts[0] ** parts[1]
    name = expression.name if expression.is_Symbol else type(expression).__name__
    return complex(0.5, zlib.crc32(name.encode()) / 2**32) + sum(part / k for k, part in enumerate(parts, 2))


def plain(value):
    """As JSON holds it."""
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(entry) for entry in value]
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("index"))
    if isinstance(value, sp.Basic):
        return [value_of(value).real, value_of(value).imag]
    if isinstance(value, np.generic):
        return value.item()
    return value if isinstance(value, str | int | float | None) else str(value)


def differences(recorded, found, tolerance, place=""):
    """A dictionary may have gained keys. All else must be as it was."""
    if isinstance(recorded, dict) and isinstance(found, dict):
        for key, entry in recorded.items():
            yield from differences(entry, found.get(key, "<missing>"), tolerance, f"{place}/{key}")
    elif isinstance(recorded, list) and isinstance(found, list) and len(recorded) == len(found):
        for index, pair in enumerate(zip(recorded, found, strict=True)):
            yield from differences(*pair, tolerance, f"{place}/{index}")
    elif found != (pytest.approx(recorded, tolerance, tolerance, True) if isinstance(recorded, float) else recorded):
        yield f"{place}: {recorded!r} became {found!r}"


# Readers: all that an object holds, by public methods


def read_record(record):
    """A model, or a part of one."""
    return {"type": type(record).__name__, "table": record.to_dict()} | {
        name: getattr(record, name) for name in ("mean", "load") if hasattr(record, name)
    }


def read_distribution(x):
    try:
        estimates = [x.mean(return_error=True), x.var(return_error=True), x.moment(3, return_error=True)]
    except aq.NotExactError as reason:
        return str(reason)
    curves = [x.sf(TIMES, return_error=True), x.pdf(TIMES, return_error=True), x.ppf(LEVELS, return_error=True)]
    return [*estimates, *curves, x.lst(0.1), x.support()]


def read_quantities(owner, read):
    found = {}
    for name in owner.quantities:
        with contextlib.suppress(aq.NotExactError):
            x = getattr(owner, name)
            found[name] = read(x) if isinstance(x, aq.Distribution) else callable(x) or x
    return found


def read_class(result, read=read_distribution):
    return {"name": result.name, "target": result.target and result.target.to_dict()} | read_quantities(result, read)


def read_solution(solution, read):
    return fields(solution, "method utilization") | {
        "model": solution.model.to_dict(),
        "has a reason": bool(solution.reason),
        "equivalent": solution.equivalent and solution.equivalent.to_dict(),
        "queue": read_quantities(solution, read),
        "classes": [read_class(result, read) for result in solution],
    }


def read_exact(solution):
    last = solution[-1].wait if len(solution) else solution.backlog
    return read_solution(solution, lambda x: x.mean()) | {"tail": last.sf(TIMES)}


def read_simulated(run):
    summary = {"summary": run.to_dict(TIMES, LEVELS), "frame": run.to_frame(TIMES, LEVELS)}
    return read_solution(run, read_distribution) | fields(run, "customers seed warm_up errors reason") | summary


def read_interval(interval):
    return fields(interval, "parameter low high surely possibly others")


def read_tuning(tuning):
    found = fields(tuning, "method binding notes feasible too_close_to_call slack priority_rates")
    interval = tuning.interval and read_interval(tuning.interval)
    return found | {"interval": interval, "model": tuning.model.to_dict()} | read_tables(tuning)


def read_capacity(capacity):
    found = fields(capacity, "find value possibly comparison feasible")
    return found | {"tuning": read_tuning(capacity.tuning), "model": capacity.model.to_dict()} | read_tables(capacity)


def read_tables(result):
    return {"dict": result.to_dict(), "frame": result.to_frame(), "html": "<table" in result._repr_html_()}


def read_fit(fit):
    words = dict.fromkeys(re.findall(r"\S*\d\S*", fit.to_toml()), True)
    found = fields(fit, "rows dropped observed_time warnings")
    return found | {"model": fit.model.to_dict(), "dict": fit.to_dict(), "figures in the file": words}


def read_verdict(verdict):
    example = verdict.counterexample and fields(verdict.counterexample, "values claimed actual indices distributions")
    found = fields(verdict, "verdict classes points reason")
    return found | {"true": bool(verdict), "counterexample": example, "dict": verdict.to_dict()}


def read_finding(finding):
    correction = None if finding.correction is None else read_finding(finding.correction)
    return read_verdict(finding) | fields(finding, "id about formula note") | {"correction": correction}


def read_profit(profit):
    return fields(profit, "q rate holding_cost_per_cycle")


def read_best_q(best):
    return fields(best, "q rate") | {"local_maxima": [read_profit(peak) for peak in best.local_maxima]}


def read_written(formula):
    titles = [formula.text().partition(" = ")[0], formula.latex().partition(" &= ")[0]]
    return fields(formula, "short meanings") | {"names": list(formula.names.items()), "titles": titles}


def read_formula(formula):
    verdict = aq.verify(formula.expression, formula).verdict
    return read_written(formula) | {"expression": formula.expression, "verdict": verdict}


def read_statements(derivation):
    """The names in a derivation's own LaTeX, which prints every statement."""
    names = re.findall(r"[A-Za-z]+", re.sub(r"\\(left|right|frac|quad)\b", " ", aq.Derivation._repr_latex_(derivation)))
    return fields(derivation, "name argument") | {"statements": dict.fromkeys(names, True)}


def read_transform(transform):
    roots = transform.text().count("the root with")
    return read_written(transform) | read_statements(transform) | {"equations": transform.equations, "roots": roots}


def read_derivation(derivation):
    derived = aq.derive(derivation, classes=2)
    means = {name: getattr(derived, name).mean() for name in derived.quantities}
    return read_statements(derivation) | {"means": means}


def read_handles(handles):
    """An unfinished derivation, with what its `service` and `family` returned."""
    d, service, family = handles
    return read_statements(d) | {"values": [service(d.argument), service.mean, family(2, d.argument), family.mean(2)]}


def read_error(error):
    kinds = (aq.ModelError, aq.UnstableError, aq.NotExactError, aq.AccuracyWarning, KeyError, AttributeError)
    caught = {kind.__name__: True for kind in kinds if isinstance(error, kind)}
    return {"message": str(error), "load": getattr(error, "load", None), "caught as": caught}


READERS = {
    "model": read_record,
    "part": read_record,
    "exact": read_exact,
    "simulated": read_simulated,
    "class": read_class,
    "distribution": read_distribution,
    "tuning": read_tuning,
    "interval": read_interval,
    "capacity": read_capacity,
    "fit": read_fit,
    "verdict": read_verdict,
    "finding": read_finding,
    "profit": read_profit,
    "best-q": read_best_q,
    "formula": read_formula,
    "transform": read_transform,
    "derivation": read_derivation,
    "handles": read_handles,
    "expression": lambda expression: expression,
    "error": read_error,
}


def read(name, value):
    return plain(READERS[name.partition("/")[0]](value))


def each(*folders):
    return pytest.mark.parametrize("name", [name for name in FIGURES if name.partition("/")[0] in folders])


@each(*READERS)
def test_a_pickle_opens_whole(name):
    # An exact solution is solved again when it is loaded, so it agrees only within the solver's tolerance.
    tolerance = 1e-8 if name.startswith("exact/") else 1e-10
    assert not list(differences(FIGURES[name], read(name, stored(name)), tolerance))


@each(*READERS.keys() - {"exact", "formula", "derivation", "simulated"})
def test_what_was_loaded_can_be_stored_again(name):
    assert not list(differences(FIGURES[name], read(name, pickle.loads(pickle.dumps(stored(name)))), 1e-10))


@each("model")
def test_a_pickled_model_equals_a_new_one(name):
    model, new = stored(name), aq.from_dict(FIGURES[name]["table"])
    assert isinstance(model, aq.Model)
    assert (model, hash(model), model.to_toml(), model.replace()) == (new, hash(new), new.to_toml(), new)


@each("exact", "simulated", "class", "distribution", "tuning", "capacity", "fit", "derivation", "transform")
def test_a_pickled_result_has_its_public_type(name):
    kinds = {"class": aq.ClassResult, "distribution": aq.Distribution, "tuning": aq.Tuning, "capacity": aq.Capacity}
    kinds |= {"fit": aq.Fit, "derivation": aq.Derivation, "transform": aq.Derivation}
    assert isinstance(stored(name), kinds.get(name.partition("/")[0], aq.Solution))


@pytest.mark.parametrize("name", ["tuning/exact", "tuning/simulated", "capacity/volume", "fit/dated"])
def test_a_pickled_result_saves_its_model(name, tmp_path):
    stored(name).save(tmp_path / "model.toml")
    assert aq.load(tmp_path / "model.toml") == stored(name).model


def test_a_pickled_custom_service_keeps_its_sampler():
    drawn = stored("part/sampler").sample(np.random.default_rng(1), 3)
    assert drawn.tolist() == np.random.default_rng(1).standard_exponential(3).tolist()


def test_a_pickled_transform_still_judges_a_claim():
    assert aq.verify("(1 - rho)*s / (s - lambda_1*(1 - B_1(s)))", stored("transform/fcfs")).verdict == "proved"


def test_a_pickled_derivation_still_gives_a_distribution_and_can_grow():
    d = stored("derivation/vacations")
    wait = aq.distribution(d, "wait", lam=0.5, B=aq.Exponential(1), V=aq.Exponential(2))
    assert wait.mean() == pytest.approx(1 + 2)  # the wait in M/M/1, and the rest of a vacation
    with pytest.raises(aq.ModelError, match="already used"):
        d.number("lam")
    d.result("extra", 1 / (1 + d.argument / 3))
    assert aq.derive(d).extra.mean() == Fraction(1, 3)


# Sweeps

SWEEPS = {
    "grid": {"grid": {"volume": [0.9, 1, 1.5], "not urgent.priority_rate": [0.25, 0.5]}},
    "table": {
        "table": [{"label": "=now, as is", "service.mean": 10}, {"label": "plus rapide é", "service.mean": 8}],
        "grid": {"preemption": ["none", "resume"], "servers": [1]},
        "at": [30],
        "quantiles": [0.9],
        "means": False,
        "tol": 1e-8,
        "method": "exact",
    },
    "simulated": {"grid": {"volume": [0.2, 0.3, 0.4, 0.5]}, "method": "simulation", "customers": 20_000, "seed": 5},
}
#: Every journal has two whole settings, the first class of the third, and a piece of a row.
KEPT = 2


def copied(name, folder):
    (folder / name).write_bytes((DATA / name).read_bytes().replace(b"\r\n", b"\n"))
    return folder / name


def rows_in(data):
    return pd.read_csv(io.BytesIO(data))


def resumed(name, path):
    """The rows, and how many settings were taken from the file."""
    done = []
    options = {"output": path, "resume": True, "progress": lambda count, _: done.append(count)}
    return aq.sweep(aq.load(DATA / "sweep.toml"), **SWEEPS[name], **options), done[0]


def assert_finished(path, name, folder):
    """The finished settings are as they were. The others are found anew, so their errors and simulations may differ."""
    found, finished = rows_in(path.read_bytes()), rows_in(copied(f"sweep-{name}.csv", folder).read_bytes())
    pd.testing.assert_frame_equal(found[finished.columns][: 2 * KEPT], finished[: 2 * KEPT], rtol=1e-13, atol=0)
    loose = r".*_error|note|sweep" + r"|wait_.*|target_(achieved|met)" * (name == "simulated")
    firm = [column for column in finished if not re.fullmatch(loose, column)]
    pd.testing.assert_frame_equal(found[firm], finished[firm], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("name", SWEEPS)
def test_a_finished_sweep_is_read_back_without_solving(name, tmp_path):
    path = copied(f"sweep-{name}.csv", tmp_path)
    written = rows_in(path.read_bytes()).drop(columns="sweep")
    rows, done = resumed(name, path)
    assert done == len(written) // 2
    numbers = [column for column in written.select_dtypes("number") if column != "note"]
    np.testing.assert_allclose(rows[numbers].to_numpy(float), written[numbers].to_numpy(float), rtol=1e-12)
    for column in ("class", "status", "method", "note", "target_met"):
        assert rows[column].tolist() == written[column].astype(object).fillna("").tolist()


@pytest.mark.parametrize("name", SWEEPS)
def test_an_interrupted_sweep_is_resumed(name, tmp_path):
    path = copied(f"journal-{name}.csv", tmp_path)
    rows, done = resumed(name, path)
    assert (done, len(rows)) == (KEPT, len(rows_in(path.read_bytes())))
    assert_finished(path, name, tmp_path)


def test_the_command_resumes_an_interrupted_sweep(cli, tmp_path):
    path = copied("journal-grid.csv", tmp_path)
    grid = ("--vary", "volume=0.9,1,1.5", "--vary", "not urgent.priority_rate=0.25:0.5:2")
    outcome = cli("sweep", DATA / "sweep.toml", *grid, "-o", path, "--resume")
    assert outcome.code == 0, outcome.err
    assert_finished(path, "grid", tmp_path)
