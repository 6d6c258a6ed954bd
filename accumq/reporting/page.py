"""One HTML page with a solution's tables, its plots and its model. The page has no script, and loads nothing."""

import base64
import html
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes

from accumq._version import __version__
from accumq.distributions.result import Solution
from accumq.errors import ModelError
from accumq.model.queue import Model
from accumq.reporting.figure_files import new_axes, save
from accumq.reporting.tables import Table, as_html, caveats, class_label, heading, summary_tables
from accumq.reporting.targets import verdict_of
from accumq.reporting.text import printable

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
<footer>Written by accumq {version}. The figures are for the long run of the model.</footer>
</body>
</html>
"""


@dataclass(frozen=True)
class Plot:
    """A figure of the page. The first sentence of its caption is also the image's alternative text."""

    draw: Callable[[Axes], object]
    caption: str


def html_page(
    solution: Solution, summary: dict[str, Any], plots: Sequence[Plot], *, name: str | None, remark: str = ""
) -> str:
    """The page's source. `name` is the model's, for the title. `remark` is trusted HTML that follows the plots."""
    title = "Waiting times" if solution.classes else "Backlog and periods"
    title += "" if name is None else f": {name}"
    tables = sorted(summary_tables(summary), key=lambda table: table.title != "Targets")
    body = [
        as_html(heading(summary | {"warnings": []}), []),
        _verdict(summary),
        *(f'<p class="verdict open">{html.escape(line)}</p>' for line in caveats(solution.model.warnings)),
        "<h2>Results</h2>",
        *(f'<div class="table figures">{table.html()}</div>' for table in tables),
        "<h2>Plots</h2>",
        *map(_figure, plots),
        f"<p>{remark}</p>" if remark else "",
        "<h2>Model</h2>",
        *_model(solution.model),
    ]
    page = _PAGE.format(title=html.escape(printable(title)), body="\n".join(filter(None, body)), version=__version__)
    return page.encode(errors="replace").decode()


def _verdict(summary: dict[str, Any]) -> str:
    groups: dict[str, list[str]] = {"missed": [], "too close to call": [], "unknown": []}
    places = [("", summary), *((f" in {period['name']}", period) for period in summary.get("periods", ()))]
    targets = {class_label(f["name"]) + at: f["target"] for at, own in places for f in own["classes"] if f["target"]}
    for name, target in targets.items():
        if (verdict := verdict_of(target)) != "met":
            groups[verdict].append(name)
    if not targets:
        return ""
    sentences = [f"Target {why}: {_listed(names)}." for why, names in groups.items() if names]
    look = "missed" if groups["missed"] else "open" if sentences else "met"
    return f'<p class="verdict {look}">{html.escape(" ".join(sentences) or "Every target is met.")}</p>'


def _listed(texts: list[str]) -> str:
    more = len(texts) - _MOST_LISTED
    return ", ".join(texts[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def _figure(plot: Plot) -> str:
    """A plot as an SVG image, which keeps its ids and styles to itself. One that cannot be made leaves the reason."""
    with new_axes() as ax:
        try:
            plot.draw(ax)
        except ModelError as reason:
            return f"<p>A plot is left out: {html.escape(str(reason))}.</p>"
        save(ax, picture := io.BytesIO(), "svg")
    source, text = base64.b64encode(picture.getvalue()).decode(), html.escape(plot.caption)
    image = f'<img src="data:image/svg+xml;base64,{source}" alt="{text.partition(". ")[0]}">'
    return f"<figure>{image}<figcaption>{text}</figcaption></figure>"


def _words(value: Any) -> str:
    """A value of the model file, for people."""
    match value:
        case {"type": str(kind), **others}:
            return f"{kind} ({_words({str(key).replace('_', ' '): member for key, member in others.items()})})"
        case dict():
            return ", ".join(f"{key} {_words(member)}" for key, member in value.items())
        case list():
            return f"[{_listed([_words(member) for member in value])}]"
        case bool():
            return "yes" if value else "no"
        case float():
            return f"{value:.6g}"
    return str(value)


def _target_words(target: dict[str, float]) -> str:
    words = [f"{100 * target['fraction']:.10g}% within {target['within']:.10g}"] if "within" in target else []
    return ", ".join(words + [f"at most {100 * target.get('abandonment', 0):.10g}% leave"] * ("abandonment" in target))


def _listed_table(title: str, word: str, tables: list[dict[str, Any]]) -> Table:
    keys = [key for key in dict.fromkeys(key for table in tables for key in table) if key != "name"]
    rows = [[table["name"], *(_words(table.get(key, "")) for key in keys)] for table in tables]
    return Table(title, [word, *(key.replace("_", " ") for key in keys)], rows)


def _model(model: Model) -> list[str]:
    settings = model.replace(warnings=()).to_dict()
    classes = [c | {"target": _target_words(c["target"])} if "target" in c else c for c in settings.pop("classes", [])]
    listed = [
        _listed_table("Classes", "class", classes),
        _listed_table("Periods", "period", settings.pop("periods", [])),
    ]
    tables = [
        Table("Queue", ["key", "value"], [[key.replace("_", " "), _words(value)] for key, value in settings.items()]),
        *listed,
    ]
    parts = [f'<div class="table">{table.html()}</div>' for table in tables if table.rows]
    if len(text := model.to_toml()) > _LONGEST_MODEL:
        return [*parts, "<p>The model file is too long to repeat here.</p>"]
    return [*parts, f"<details><summary>The model file</summary><pre>{html.escape(text)}</pre></details>"]
