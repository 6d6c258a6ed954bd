"""Every discipline with every service type, through solve, simulate, derive and generate. Those that answer agree.

The lists come from the model's own tables, so a new discipline or service type is covered as soon as it has keys.
"""

import contextlib
import dataclasses
import itertools
import sys
import types

import numpy as np
import pytest
from discipline_checks import EXPONENTIAL, SERVICES

import accumq as aq
from accumq._warnings import collected_warnings
from accumq.disciplines.common.discipline import Discipline
from accumq.distributions.piecewise import FromEquation
from accumq.model.disciplines import DISCIPLINES, Keys
from accumq.model.services import SERVICE_TYPES, Service

EVERY_SERVICE = SERVICES | {"custom": aq.CustomService("1/(1 + s/2)**2", lambda rng, size: rng.gamma(2, 0.5, size))}
#: Values of the disciplines' own keys for two classes, under which no two disciplines give the same waits.
CLASS_KEYS = {"priority_rate": (1, 0.3), "due": (0, 1.5), "priority": ("w**2", "w**2/4")}
#: The routes that are known to refuse. Anything else must answer.
REFUSALS = {
    "derive": lambda discipline, kind: discipline in ("custom", "local-time") or kind == "weibull",
    "simulate": lambda discipline, kind: discipline in ("levy", "local-time"),
    "generate": lambda discipline, kind: discipline == "local-time",
}
TIME, TOL = 1.37, 1e-6


def model_of(discipline, service):
    keys = DISCIPLINES[discipline]
    if "driver" in keys.model:
        return aq.Model(discipline, driver=aq.CompoundPoissonDriver(1.2, 0.6, service))
    classes = []
    for k, own in enumerate((service, EXPONENTIAL)):
        given = {"arrival_rate": 0.3, "service": own, "input": aq.CompoundPoissonInput(0.3, own)}
        given |= {key: values[k] for key, values in CLASS_KEYS.items()}
        classes.append(aq.CustomerClass(f"c{k}", **{key: given[key] for key in keys.required}))
    if "urgent" in keys.optional:
        classes = [classes[0].replace(urgent=True), classes[1].replace(priority_rate=1, thresholds=[0.5])]
        return aq.Model(discipline, classes, discretion="proportion")
    if "q" in keys.model:
        return aq.Model(discipline, [classes[0].replace(arrival_rate=0.7)], q=0.3)
    return aq.Model(discipline, classes)


def exported(model):
    module = types.ModuleType("exported")
    exec(compile(aq.generate(model), "<exported>", "exec"), vars(module))
    return module


def waits_of(queue):
    """Of a solution or of derived formulas."""
    return [result.wait for result in queue] or [queue.backlog]


def answer(route, discipline, kind, ask):
    """What `ask` returns, or None once it is seen to refuse clearly where it is known to."""
    if not REFUSALS[route](discipline, kind) or (discipline, kind, route) == ("local-time", "exponential", "derive"):
        return ask()
    with pytest.raises(aq.ModelError, match=r"no formulas|no closed forms|no exact form|no customers|be exported"):
        ask()
    return None


def test_every_service_type_has_an_example():
    assert EVERY_SERVICE.keys() == SERVICE_TYPES.keys()


@pytest.mark.parametrize("kind", SERVICE_TYPES)
@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_those_that_answer_agree(discipline, kind):
    model = model_of(discipline, EVERY_SERVICE[kind])
    solution = model.solve("exact")
    exact = waits_of(solution)
    # With atoms and a due date, solve takes the integral equation, and the exported module takes the transform.
    by_equation = isinstance(exact[0], FromEquation)
    with collected_warnings() if by_equation else contextlib.nullcontext():
        means, tails = [time.mean() for time in exact], [time.sf(TIME, tol=TOL) for time in exact]

    def derived_means():
        formulas = [time.mean() for time in waits_of(aq.derive(model))]
        if not any(formula.free_symbols for formula in formulas):
            return [float(formula) for formula in formulas]
        # With a due date, the formulas hold the integral of the tail under static priority.
        static = aq.Model("static", [customer.replace(due=None) for customer in model.classes]).solve()[-1].wait
        integral = static.sf((np.arange(600) + 0.5) / 400, tol=TOL).sum() / 400
        return [float(formula.subs("J_0", integral)) for formula in formulas]

    if derived := answer("derive", discipline, kind, derived_means):
        assert derived == pytest.approx(means, rel=1e-5 if "due" in DISCIPLINES[discipline].required else 1e-10)
    if run := answer("simulate", discipline, kind, lambda: model.simulate(400_000, at=[TIME], threads=1)):
        for time, mean, tail in zip(waits_of(run), means, tails, strict=True):
            for truth, (value, error) in (
                (mean, time.mean(return_error=True)),
                (tail, time.sf(TIME, return_error=True)),
            ):
                assert abs(value - truth) <= 2.5 * error <= 0.15 * truth
    if module := answer("generate", discipline, kind, lambda: exported(model)):
        assert module.sf(TIME, tol=TOL) == pytest.approx(tails, abs=TOL if by_equation else 1e-12, rel=0)


def test_the_examples_tell_the_disciplines_apart():
    """So a route that answered by another discipline's rule would not agree above."""
    models = [model_of(name, EXPONENTIAL) for name, keys in DISCIPLINES.items() if keys.required]
    tails = [np.array([time.sf(TIME) for time in waits_of(model.solve())]) for model in models]
    assert min(abs(first - second).max() for first, second in itertools.combinations(tails, 2)) > 5e-3


ROUTES = {
    "solve": lambda model: model.solve("exact"),
    "simulate": lambda model: model.simulate(1000),
    "derive": lambda model: aq.derive(model),
    "generate": aq.generate,
}


@pytest.mark.parametrize("route", ROUTES)
def test_a_discipline_that_offers_nothing_is_refused_everywhere(route, monkeypatch):
    monkeypatch.setitem(DISCIPLINES, "lottery", Keys(("servers",), ("arrival_rate", "service")))
    model = model_of("lottery", EXPONENTIAL)
    with pytest.raises(aq.ModelError, match="lottery discipline has keys, but no module"):
        ROUTES[route](model)
    module = types.SimpleNamespace(DISCIPLINE=type("Lottery", (Discipline,), {"name": "lottery"})())
    monkeypatch.setitem(sys.modules, "accumq.disciplines.lottery", module)
    with pytest.raises(aq.ModelError, match=r"lottery discipline (has no exact solution|cannot be simulated)"):
        ROUTES[route](model)


@pytest.mark.parametrize("route", ROUTES)
def test_a_service_type_that_offers_nothing_is_refused_everywhere(route, monkeypatch):
    @dataclasses.dataclass(frozen=True)
    class Beta(Service):
        kind = "beta"
        mean: float = 1.0

    monkeypatch.setitem(SERVICE_TYPES, "beta", Beta)
    with pytest.raises(aq.ModelError, match="Beta is not a service type"):
        ROUTES[route](model_of("fcfs", Beta()))
