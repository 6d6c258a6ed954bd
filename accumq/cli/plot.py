"""`accumq plot`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from accumq.cli import options
from accumq.cli.destination import check_destination
from accumq.cli.options import option
from accumq.cli.output import progress_bar, say
from accumq.cli.pictures import picture, picture_format
from accumq.cli.simulate import Customers, Seed, run_options
from accumq.errors import ModelError
from accumq.model.fields import keyword, number
from accumq.model.queue import Model

#: Each kind, with the number of --vary that it takes.
_KINDS = {"tails": 0, "compliance": 1, "region": 2, "periods": 0}


def command(
    file: options.ModelFile,
    output: Annotated[
        str | None, option("FILE", "A .png, .svg or .pdf file.  [default: MODEL-KIND.png]", "--output", "-o")
    ] = None,
    kind: Annotated[
        str | None,
        option(
            "KIND",
            "tails, compliance, region or periods.  [default: by the number of --vary, and whether there are periods]",
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        option("NAME[=VALUES]", "An axis: a class, for its priority rate, or a parameter with values as in sweep."),
    ] = None,
    of: Annotated[str | None, option("QUANTITY", "For tails: wait (the default), flow, busy-period, ...")] = None,
    classes: Annotated[
        list[str] | None, option("NAME", "For tails: only this class. Repeat for more.", "--class")
    ] = None,
    until: Annotated[str | None, option("TIME", "For tails: where the time axis ends.")] = None,
    scale: Annotated[str | None, option("SCALE", "For tails: auto (the default), linear, log or log-log.")] = None,
    title: Annotated[str | None, option("TEXT", "A heading.")] = None,
    dpi: Annotated[int, typer.Option(metavar="N", min=30, max=1200, help="Pixels to the inch.")] = 150,
    target: options.Targets = None,
    method: options.Method = "auto",
    customers: Customers = None,
    seed: Seed = 0,
) -> None:
    """Draw the waits, or the rates that meet the targets.

    It can also draw service levels against one rate, or the periods of a day.
    """
    vary = vary or []
    of_tails = {"--of": of, "--class": classes, "--until": until, "--scale": scale}
    model = options.read_model(file, target)
    usual = "periods" if model.periods and not (vary or any(of_tails.values())) else list(_KINDS)[min(len(vary), 2)]
    kind = keyword(kind or usual, "--kind", _KINDS)
    if len(vary) > (axes := _KINDS[kind]):
        raise ModelError(f"a {kind} plot takes {('no', 'one', 'two')[axes]} --vary, not {len(vary)}")
    for flag, value in of_tails.items():
        if value and kind != "tails":
            raise ModelError(f"{flag} is for tail curves, and a {kind} plot would ignore it; remove it")
    output = f"{'model' if file == '-' else Path(file).stem}-{kind}.png" if output is None else output
    form = picture_format(output, "--output")
    check_destination(output, file, "--output")
    end = None if until is None else number(until, "--until", positive=True)
    run = run_options(customers, seed, None)

    from accumq.reporting.day import plot_periods
    from accumq.reporting.plots import SCALES
    from accumq.reporting.style import literal

    scale = keyword(scale or "auto", "--scale", SCALES)
    with picture(output, form, dpi) as ax, progress_bar("Computing") as progress:
        if axes:
            from accumq.planning.plots import plot_compliance, plot_region

            (x, x_values), (y, y_values) = (_axis(model, text) for text in [*vary, None, None][:2])
            shared = {"ax": ax, "method": method, "customers": run["customers"], "seed": seed, "progress": progress}
            if axes == 1:
                plot_compliance(model, x, x_values, **shared)
            else:
                plot_region(model, x, y, x_values, y_values, **shared)
        else:
            chosen = [name for text in classes or () for name in _class_names(model, text)] or None
            solution = model.solve(method, **run, progress=progress)
            if kind == "periods":
                plot_periods(solution, ax)
            else:
                solution.plot(ax, of=of, classes=chosen, until=end, scale=scale)
            if solution.reason:
                say(solution.reason)
        if title:
            ax.figure.suptitle(literal(title, longest=90))


def _class_names(model: Model, text: str) -> list[str]:
    """The classes that one --class names: a single name, which may hold commas, or a list."""
    names = [text] if any(customer.name == text for customer in model.classes) else options.listed([text])
    return [model.classes[model.position(name)].name for name in names]


def _axis(model: Model, text: str | None) -> tuple[str | None, Any]:
    """The parameter and the values of one --vary: a name by itself, which may hold an equals sign, or NAME=VALUES."""
    if text is None or "=" not in text or any(customer.name == text for customer in model.classes):
        return text, None
    from accumq.cli.sweep import read_grid

    ((name, values),) = read_grid([text]).items()
    return name, values
