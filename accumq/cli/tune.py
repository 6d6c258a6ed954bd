"""`accumq tune`"""

from typing import Annotated, Any

import typer

from accumq.cli import options
from accumq.cli.output import progress_bar
from accumq.cli.planning import Free, Output, SharedOptions, entries, print_and_save, with_shared_options
from accumq.errors import ModelError
from accumq.model.fields import shown


def _weights(given: list[str] | None) -> dict[str, Any] | None:
    weights = {}
    for entry in given or ():
        name, equals, weight = entry.rpartition("=")
        if not equals or name.strip() in weights:
            raise ModelError(f"--weight takes CLASS=NUMBER, once for a class, not {shown(entry)}")
        weights[name.strip()] = weight
    return weights or None


@with_shared_options
def command(
    shared: SharedOptions,
    file: options.ModelFile,
    free: Free = None,
    objective: Annotated[
        str | None,
        typer.Option(help="slack (the default) gives the tightest target most room; mean lowers the mean wait."),
    ] = None,
    weight: Annotated[
        list[str] | None,
        typer.Option(metavar="CLASS=NUMBER", help="A class's weight in the mean wait.  [default: its arrival rate]"),
    ] = None,
    output: Output = None,
    precise: Annotated[
        bool, typer.Option("--precise", help="Give the setting with the most slack, and do not round it.")
    ] = False,
) -> None:
    """The priority rates that meet every class's target. The exit code is 1 if none are found."""
    form, how = shared.output_format(), shared.solver_keywords()
    model = options.read_model(file, shared.target)
    weights = _weights(entries(model, weight))

    from accumq.planning.tuning import tune
    from accumq.planning.tuning.result import TuningView

    with progress_bar("Tuning") as progress:
        result = tune(
            model,
            entries(model, free),
            objective=objective,
            weights=weights,
            rounded=not precise,
            progress=progress,
            **how,
        )
    print_and_save(result, TuningView(result), form, output)
