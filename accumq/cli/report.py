"""`accumq solve --report`: one page with the model, the tables and the plots. It has no script, and loads nothing."""

import base64
import html
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from accumq._files import write_text
from accumq._version import __version__
from accumq.cli.figures import new_axes, save
from accumq.cli.output import printable, say
from accumq.disciplines.batch import suits
from accumq.distributions.result import Solution
from accumq.errors import ModelError
from accumq.model.queue import Model
from accumq.planning.plots import is_simulated, plot_compliance, plot_region
from accumq.planning.plots_ranges import free_parameters
from accumq.reporting.tables import Table, as_html, heading, summary_tables

#: A report is made in seconds, so larger models get only their tails.
_MOST_SWEPT_CLASSES = 20
_MOST_LISTED = 8
_LONGEST_MODEL = 200_000

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 60rem; margin: 2rem auto;
        padding: 0 1rem; overflow-wrap: anywhere; }}
h1 {{ font-size: 1.7rem; margin-bottom: .5rem; }}
h2 {{ font-size: 1.25rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc; }}
p {{ margin: .3rem 0; }}
.verdict {{ margin: 1rem 0; padding: .6rem 1rem; border-left: 5px solid #888; background: #f4f4f4; font-weight: 600; }}
.met {{ border-color: #2a7f3b; background: #edf7ee; }}
.missed {{ border-color: #b3261e; background: #fdeeed; }}
.table {{ overflow-x: auto; margin: 1.2rem 0; }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .93rem; overflow-wrap: normal; }}
caption {{ text-align: left; font-weight: 600; padding: 0 .6rem .2rem; }}
th, td {{ padding: .25rem .6rem; border-bottom: 1px solid #e4e4e4; }}
thead th {{ color: #555; font-weight: 500; border-color: #999; }}
tbody th {{ font-weight: 400; }}
.figures td {{ white-space: nowrap; }}
figure {{ margin: 1.5rem 0; break-inside: avoid; }}
img {{ width: 100%; max-width: 52rem; height: auto; }}
figcaption, footer {{ color: #555; font-size: .9rem; }}
pre {{ background: #f6f6f6; padding: 1rem; font-size: .85rem; white-space: pre-wrap; }}
summary {{ cursor: pointer; }}
footer {{ margin-top: 2.5rem; }}
@media print {{ body {{ font-size: 10pt; }} table {{ font-size: 7.5pt; }} .figures td {{ white-space: normal; }} }}
</style>
</head>
<body>
<h1>{title}</h1>
{body}
<footer>Written by accumq {version}. The figures are for the steady state of the model.</footer>
</body>
</html>
"""


def write_report(path: str, solution: Solution, summary: dict[str, Any], model_file: str) -> None:
    title = "Waiting times" if solution.classes else "Backlog and periods"
    title += "" if model_file == "-" else f": {Path(model_file).name}"
    tables = sorted(summary_tables(summary), key=lambda table: table.title != "Targets")
    body = [
        as_html(heading(summary), []),
        _verdict(summary["classes"]),
        "<h2>Results</h2>",
        *(f'<div class="table figures">{table.html()}</div>' for table in tables),
        "<h2>Plots</h2>",
        *_plots(solution),
        "<h2>Model</h2>",
        *_model(solution.model),
    ]
    page = _PAGE.format(title=html.escape(printable(title)), body="\n".join(filter(None, body)), version=__version__)
    write_text(path, page.encode(errors="replace").decode())
    say(f"wrote {path}")


def _verdict(classes: list[dict[str, Any]]) -> str:
    groups: dict[str, list[str]] = {"missed": [], "too close to call": [], "unknown": []}
    targets = {figures["name"]: figures["target"] for figures in classes if figures["target"]}
    for name, target in targets.items():
        if target["too_close_to_call"] or not target["met"]:
            why = (
                "unknown" if target["met"] is None else "too close to call" if target["too_close_to_call"] else "missed"
            )
            groups[why].append(name)
    if not targets:
        return ""
    sentences = [f"Target {why}: {_listed(names)}." for why, names in groups.items() if names]
    look = "missed" if groups["missed"] else "open" if sentences else "met"
    return f'<p class="verdict {look}">{html.escape(" ".join(sentences) or "Every target is met.")}</p>'


def _listed(texts: list[str]) -> str:
    more = len(texts) - _MOST_LISTED
    return ", ".join(texts[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def _figure(draw: Callable[[Axes], object], caption: str) -> str:
    """As an image, the SVG keeps its ids and styles to itself. A plot that cannot be made leaves the reason."""
    with new_axes() as ax:
        try:
            draw(ax)
        except ModelError as reason:
            return f"<p>A plot is left out: {html.escape(str(reason))}.</p>"
        save(ax, picture := io.BytesIO(), "svg")
    source, text = base64.b64encode(picture.getvalue()).decode(), html.escape(caption)
    image = f'<img src="data:image/svg+xml;base64,{source}" alt="{text.partition(". ")[0]}">'
    return f"<figure>{image}<figcaption>{text}</figcaption></figure>"


def _plots(solution: Solution) -> list[str]:
    model = solution.model
    targets = any(customer.target for customer in model.classes)
    caption = "The share of each class that waits longer than t." if model.classes else "The tail of each quantity."
    caption += " A target is met if its class's curve passes below its mark." * targets
    caption += " Bands are 95% intervals at each time." * (solution.method == "simulation")
    plots = [_figure(solution.plot, caption)]
    if not targets:
        return plots
    if solution.method == "simulation" or len(model.classes) > _MOST_SWEPT_CLASSES or is_simulated(model):
        more = "<code>accumq plot --kind compliance</code> and <code>--kind region</code>"
        return [*plots, f"<p>For other settings, which take longer to compute, use {more}.</p>"]
    caption = "Compliance as one parameter changes. Dashed lines are the targets, and green is where all are met."
    plots.append(_figure(lambda ax: plot_compliance(model, ax=ax, method="exact"), caption))
    if len(free_parameters(model)) > 1 and suits(model):
        caption = "The settings of two parameters that meet all targets, in green. A class misses on the tinted side."
        plots.append(_figure(lambda ax: plot_region(model, ax=ax, method="exact"), caption))
    return plots


def _words(value: Any) -> str:
    """A value of the model file, for people."""
    match value:
        case {"within": within, "fraction": fraction}:
            return f"{100 * fraction:.10g}% within {within:.10g}"
        case dict():
            keys = [f"{key.replace('_', ' ')} {_words(member)}" for key, member in value.items() if key != "type"]
            return f"{value['type']} ({', '.join(keys)})"
        case list():
            return f"[{_listed([_words(member) for member in value])}]"
        case bool():
            return "yes" if value else "no"
        case float():
            return f"{value:.6g}"
    return str(value)


def _model(model: Model) -> list[str]:
    settings = model.to_dict()
    classes = settings.pop("classes", [])
    keys = [key for key in dict.fromkeys(key for customer in classes for key in customer) if key != "name"]
    rows = [[customer["name"], *(_words(customer.get(key, "")) for key in keys)] for customer in classes]
    tables = [
        Table("Queue", ["key", "value"], [[key.replace("_", " "), _words(value)] for key, value in settings.items()]),
        Table("Classes", ["class", *(key.replace("_", " ") for key in keys)], rows),
    ]
    parts = [f'<div class="table">{table.html()}</div>' for table in tables if table.rows]
    if len(text := model.to_toml()) > _LONGEST_MODEL:
        return [*parts, "<p>The model file is too long to repeat here.</p>"]
    return [*parts, f"<details><summary>The model file</summary><pre>{html.escape(text)}</pre></details>"]
