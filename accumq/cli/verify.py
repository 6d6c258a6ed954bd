"""`accumq verify`"""

from typing import Annotated

import typer

from accumq.cli import derive, options
from accumq.cli.output import print_json, printable
from accumq.errors import ModelError
from accumq.model.fields import number

REFUTED = 1


def command(
    targets: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[DISCIPLINE | IDS]", help="With --claim, a discipline or a model file.  [default: accumulating]"
        ),
    ] = None,
    claim: Annotated[str | None, typer.Option(metavar="FORMULA", help="A formula of your own.")] = None,
    classes: derive.Classes = None,
    which: derive.Class = None,
    quantity: derive.Quantity = None,
    moment: derive.Moment = None,
    lst: derive.Lst = False,
    preemption: derive.Preemption = None,
    servers: derive.Servers = None,
    urgent: derive.Urgent = None,
    discretion: derive.Discretion = None,
    driver: derive.Driver = None,
    service: derive.Service = None,
    first_service: derive.FirstService = None,
    assignments: derive.Set = None,
    free: derive.Free = None,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="The time allowed for each proof.")] = 30,
    as_json: options.Json = False,
) -> None:
    """Check a formula of your own."""
    from accumq.symbolic.verification import verify

    timeout = number(timeout, "--timeout", most=float("inf"))
    queue = {"classes": classes, "preemption": preemption, "servers": servers, "urgent": urgent, "driver": driver}
    if claim is None:
        raise ModelError("give --claim")
    d = derive.derived(
        (targets or ["accumulating"])[0],
        service,
        assignments,
        free,
        discretion=discretion,
        first_service=first_service,
        **queue,
    )
    verdict = verify(claim, derive.chosen(d, which, quantity, moment, lst)[0], timeout=timeout)
    if as_json:
        print_json([{"id": "claim", **verdict.to_dict()}])
    else:
        print(printable(str(verdict)))
    if not verdict:
        raise typer.Exit(REFUTED)
