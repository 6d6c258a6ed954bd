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
    shrinkage: Annotated[
        str | None, typer.Option(metavar="SHARE", help="The share of scheduled staff who are not serving, as in 30%.")
    ] = None,
) -> None:
    """The most volume or fewest servers that meet the targets. With periods, a staffing table."""
    form, how = shared.output_format(), shared.solver_keywords()
    model = options.read_model(file, shared.target)

    from accumq.planning.sizing import Capacity, CapacityView, capacity
    from accumq.planning.staffing_table import StaffingView

    with progress_bar("Searching") as progress:
        result = capacity(model, find, free=entries(model, free), progress=progress, shrinkage=shrinkage, **how)
    view = CapacityView(result) if isinstance(result, Capacity) else StaffingView(result)
    print_and_save(result, view, form, output if result.feasible else None)
