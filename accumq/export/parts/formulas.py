"""The formulas, printed from SymPy derivations. Rows count from 1, and a transform is held as 1 − E exp(−sX)."""

from accumq.export.gather import Formula

exponential = Formula(("exponential",))
deterministic = Formula(("deterministic",))
gamma = Formula(("gamma",))
uniform = Formula(("uniform",))
phase_type = Formula(("phase_type",))
near_zero = Formula(("near_zero",))

gamma_log_density = Formula(("density", "gamma", "log_density"))
gamma_facts = Formula(("density", "gamma", "facts"), ("start", "decay", "onset"))
lognormal_log_density = Formula(("density", "lognormal", "log_density"))
lognormal_facts = Formula(("density", "lognormal", "facts"), ("start", "decay", "onset"))
weibull_log_density = Formula(("density", "weibull", "log_density"))
weibull_facts = Formula(("density", "weibull", "facts"), ("start", "decay", "onset"))
pareto_log_density = Formula(("density", "pareto", "log_density"))
pareto_facts = Formula(("density", "pareto", "facts"), ("start", "decay", "onset"))
lomax_log_density = Formula(("density", "lomax", "log_density"))
lomax_facts = Formula(("density", "lomax", "facts"), ("start", "decay", "onset"))

drift_exponent = Formula(("drift",))
gamma_process = Formula(("gamma_process",))
inverse_gaussian_process = Formula(("inverse_gaussian_process",))

erlang_delay = Formula(("erlang_delay",))
nonpreemptive = Formula(("nonpreemptive",), ("wait", "flow"))
preemptive = Formula(("preemptive",), ("wait", "flow"))
particle_wait = Formula(("preemptive",), ("particle",))
repeat_different = Formula(("restarts", "repeat-different"))
repeat_identical = Formula(("restarts", "repeat-identical"))

urgent_wait = Formula(("urgent_wait",))
proportion_residence = Formula(("mixed_residence", "proportion"))
timed_residence = Formula(("mixed_residence", "front-end"))
independent_sum = Formula(("independent_sum",))

upper_level = Formula(("due_date",), ("first_wait", "first_flow"))
lower_level = Formula(("due_date",), ("second_wait", "second_flow", "flow_change"))
lower_level_beyond = Formula(("due_date",), ("beyond",))

q_policy = Formula(("q_policy",), ("wait", "flow"))
