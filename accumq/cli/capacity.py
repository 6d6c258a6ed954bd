"""`accumq capacity`"""

from typing import Annotated

import typer

from accumq.cli import options
from accumq.cli.output import progress_bar
from accumq.cli.planning import Free, Output, SharedOptions, entries, print_and_save, with_shared_options


@with_shared_options
def command(
    shared: SharedOptions,
    file: options.ModelFile,
    find: Annotated[
        str, typer.Option(help="volume, for the largest factor on all arrival rates; or servers, for the fewest.")
    ] = "volume",
    free: Free = None,
    output: Output = None,
) -> None:
    """The largest volume, or the fewest servers, with which tuned rates meet the targets."""
    form, how = shared.output_format(), shared.solver_keywords()
    model = options.read_model(file)

    from accumq.planning.sizing import CapacityView, capacity

    with progress_bar("Searching") as progress:
        result = capacity(model, find, free=entries(model, free), progress=progress, **how)
    print_and_save(result, CapacityView(result), form, output if result.feasible else None)
