"""`accumq capacity`"""

from typing import Annotated

import typer

from accumq.cli import options
from accumq.cli.output import progress_bar
from accumq.cli.simulate import Seed
from accumq.cli.tune import Customers, Free, Method, Output, conclude, entries, solving


def command(
    file: options.ModelFile,
    find: Annotated[
        str, typer.Option(help="volume, for the largest factor on all arrival rates; or servers, for the fewest.")
    ] = "volume",
    free: Free = None,
    output: Output = None,
    method: Method = "auto",
    customers: Customers = None,
    seed: Seed = 0,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
) -> None:
    """The largest volume, or the fewest servers, with which tuned rates meet the targets."""
    form, how = options.output_format(as_json, as_csv), solving(method, customers, seed)
    model = options.read_model(file)

    from accumq.planning.sizing import capacity

    with progress_bar("Searching") as progress:
        result = capacity(model, find, free=entries(model, free), progress=progress, **how)
    conclude(result, form, output if result.feasible else None)
