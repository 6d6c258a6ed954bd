"""`accumq solve --report`: the choice of plots for the HTML page."""

from pathlib import Path
from typing import Any

from accumq._files import write_text
from accumq.cli.output import say
from accumq.disciplines.batch import suits
from accumq.distributions.result import Solution
from accumq.model.queue import Model, has_patience
from accumq.planning.parameter_ranges import free_parameters
from accumq.planning.plots import is_slow, plot_compliance, plot_region
from accumq.reporting.day import plot_periods
from accumq.reporting.page import Plot, html_page

#: A report is made in seconds, so larger models get only their tails.
_MOST_SWEPT_CLASSES = 20
_PLOTS_LEFT_OUT = (
    "For other settings, which take longer to compute, use <code>accumq plot --kind compliance</code> and "
    "<code>--kind region</code>."
)


def write_report(path: str, solution: Solution, summary: dict[str, Any], model_file: str) -> None:
    model = solution.model
    has_targets = any(customer.target for customer in model.classes)
    plots, remark = [_tail_plot(solution, has_targets)], ""
    if model.periods:
        caption = "Demand, staff and service level in each period. Demand is the servers that the work would keep busy."
        plots.insert(0, Plot(lambda ax: plot_periods(solution, ax), caption))
    if has_targets:
        if solution.method != "exact" or len(model.classes) > _MOST_SWEPT_CLASSES or is_slow(model):
            remark = _PLOTS_LEFT_OUT
        else:
            plots += _planning_plots(model)
    name = None if model_file == "-" else Path(model_file).name
    write_text(path, html_page(solution, summary, plots, name=name, remark=remark))
    say(f"wrote {path}")


def _tail_plot(solution: Solution, has_targets: bool) -> Plot:
    caption = "The share of each class that waits longer than t." if solution.classes else "The tail of each quantity."
    if has_patience(solution.model):
        caption = "The share of each class that is not served within t. It levels off at the share who leave."
    caption += " A target is met if its class's curve passes below its mark." * has_targets
    if any(customer.target and customer.target.abandonment is not None for customer in solution.model.classes):
        caption += " The marks leave out limits on the share who leave, which the table of targets has."
    caption += " Bands are 95% intervals at each time." * (solution.method == "simulation")
    return Plot(solution.plot, caption)


def _planning_plots(model: Model) -> list[Plot]:
    caption = "Compliance as one parameter changes. Dashed lines are the targets, and green is where all are met."
    plots = [Plot(lambda ax: plot_compliance(model, ax=ax, method="exact"), caption)]
    if len(free_parameters(model)) > 1 and suits(model):
        caption = "The settings of two parameters that meet all targets, in green. A class misses on the tinted side."
        plots.append(Plot(lambda ax: plot_region(model, ax=ax, method="exact"), caption))
    return plots
