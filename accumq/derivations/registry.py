"""The built-in derivations by name, so that the solution layer can ask for one without importing SymPy."""

from collections.abc import Callable
from functools import partial

from accumq.derivations import due_date, levy, local_time, mixed, nonpreemptive, preemptive, q_policy, services
from accumq.derivations.classes import of_sum
from accumq.derivations.language import Derivation
from accumq.derivations.restarts import restarts


def _independent_sum() -> Derivation:
    d = Derivation("The sum of two independent times")
    own, first, second = d.integer("own"), d.family("A"), d.family("B")
    d.emit("sum", of_sum(first(own, d.argument), second(1, d.argument)))
    return d


#: Each maker takes the words that follow the name in a request such as ("restarts", "repeat-different").
DERIVATIONS: dict[str, Callable[..., Derivation]] = {
    "nonpreemptive": nonpreemptive.nonpreemptive,
    "erlang_delay": nonpreemptive.erlang_delay,
    "preemptive": preemptive.preemptive,
    "arrival_probabilities": preemptive.arrival_probabilities,
    "restarts": restarts,
    "gross_service": partial(restarts, gross=True),
    "urgent_wait": mixed.urgent_wait,
    "mixed_residence": mixed.residence,
    "independent_sum": _independent_sum,
    "q_policy": q_policy.q_policy,
    "number_served": q_policy.number_served,
    "cycle": q_policy.cycle,
    "busy_period": q_policy.busy_period,
    "due_date": due_date.due_date,
    "conserved_mean": due_date.conserved_mean,
    "work_ahead": levy.work_ahead,
    "inverse_local_time": levy.inverse_local_time,
    "first_passage": levy.first_passage,
    "early_stop": levy.early_stop,
    "stopped_passage": levy.stopped_passage,
    "typical_period": local_time.typical_period,
    "straddling_period": local_time.straddling_period,
    "backlog": local_time.backlog,
    "density": services.density,
    "scaled": services.scaled,
    "custom_transform": partial(services.custom, is_transform=True),
    "custom_exponent": partial(services.custom, is_transform=False),
    "near_zero": services.near_zero,
    **services.TRANSFORMS,
    **levy.EXPONENTS,
}
