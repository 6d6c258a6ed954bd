"""`accumq generate`"""

import sys
from typing import Annotated

import typer

from accumq.cli import options
from accumq.cli.destination import check_destination
from accumq.cli.output import say


def command(
    file: options.ModelFile,
    output: Annotated[
        str | None, typer.Option("--output", "-o", metavar="FILE", help="The module to write.  [default: print it]")
    ] = None,
) -> None:
    """A stand-alone Python module with the model's waits. It needs only NumPy and Numba."""
    from accumq.export import generate

    if output is None or output == "-":
        sys.stdout.buffer.write(generate(options.read_model(file)).encode())  # source is UTF-8 on any terminal
        sys.stdout.buffer.flush()
        return
    check_destination(output, file, "--output")
    generate(options.read_model(file), output)
    say(f"wrote {output}, with the functions sf, cdf, ppf, mean, moment and lst")
