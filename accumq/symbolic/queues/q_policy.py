"""The M/G/1 queue under the q-policy."""

from functools import partial

import sympy as sp

from accumq.algebras.base import Value
from accumq.symbolic.programs import Program
from accumq.symbolic.queues.base import Queue, Variable, count_of

_COSTS = {"reward": "reward for a customer", "closedown_cost": "cost of a closedown", "holding_cost": "cost of holding"}


class QPolicy(Queue):
    def bind(self) -> None:
        parameters, setup, quantities = self.parameters, self.setup, self.quantities
        lam, q = (
            parameters.rate("lambda_1", "arrival rate"),
            parameters.number("q", "blocking proportion", "0.05", "0.95", most=1),
        )
        service = opening = self.service(setup.service(1), "m_1", "B_1", "the service time")
        if setup.first_service is not None:
            opening = self.service(setup.first_service, "v", "V", "the service time that opens a busy period")
        closedown = parameters.optional("closedown", 0, "mean closedown period")
        self.inputs = inputs = {"lam": lam, "q": q, "closedown": closedown, "K": service, "V": opening}
        self.require_stable(parameters.field.number(lam * (1 - q)) * parameters.series.moment(service, 1, 1))
        rho = self.shorthand("rho", "offered load", sp.Symbol("lambda_1") * sp.Symbol("m_1_1"))
        self.familiar += [1 - sp.Symbol("q"), 1 - self.shorthand("rho_q", "admitted load", rho * (1 - sp.Symbol("q")))]

        for name in ("wait", "delayed_wait", "flow", "residence"):
            quantities[1, name] = Variable(Program(("q_policy",), name, inputs))
        rate = parameters.positive("b_1", "priority rate")
        delayed = {"factor": [rate], "K": Program(("q_policy",), "delayed_wait", inputs)}
        quantities[1, "accumulated_priority"] = Variable(Program(("scaled",), "share", delayed))
        quantities[0, "overall_wait"] = Variable(Program(("q_policy",), "overall_wait", inputs))
        admitted = inputs | {"N": 1, "lam": [lam * (1 - q)]}
        quantities[0, "busy_period"] = Variable(Program(("busy_period",), "busy_period", admitted))
        quantities[0, "number_served"] = count_of(
            Variable(Program(("number_served",), "number_served", inputs, "N")), 1
        )
        self._costs = {name: parameters.number(name, meaning) for name, meaning in _COSTS.items()}
        cycle = self.cycle
        for state in ("idle_open", "idle_closed", "busy_open", "busy_closed", "profit"):
            quantities[0, state] = partial(cycle, state)
        quantities[0, "utilization"] = lambda: cycle("busy_open") + cycle("busy_closed")
        quantities[0, "blocking_probability"] = lambda: cycle("idle_closed") + cycle("busy_closed")
        quantities[0, "mean_cycle"] = lambda: cycle("arrivals") / parameters.field.number(lam)

    def cycle(self, result: str) -> Value:
        wait = self.quantities[1, "wait"]
        assert isinstance(wait, Variable)
        inputs = self.inputs | self._costs | {"mean_wait": wait.moment(self.parameters, 1)}
        return Program(("cycle",), result, inputs).constant(self.parameters.series)
