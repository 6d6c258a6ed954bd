"""`accumq derive`"""

import os
import textwrap
from typing import TYPE_CHECKING, Annotated, Any

import typer

from accumq.cli import options
from accumq.cli.choices import SYMBOLIC_DRIVERS, SYMBOLIC_SERVICES, one_of
from accumq.cli.output import print_json
from accumq.errors import ModelError
from accumq.model.fields import shown, spelling, whole_number
from accumq.model.keys import DISCRETIONS, PREEMPTIONS
from accumq.reporting.text import printable

if TYPE_CHECKING:
    from accumq.symbolic.formulas import Formula, Transform

Source = Annotated[str, typer.Argument(metavar="DISCIPLINE", help="A discipline, or a model file.")]
Classes = Annotated[int | None, typer.Option(help="How many classes.  [default: 2]")]
Class = Annotated[str | None, typer.Option("--class", help="Its number from 1, or its name in a model file.")]
Quantity = Annotated[str | None, typer.Option(help="Such as wait, flow, residence or busy-period.  [default: wait]")]
Moment = Annotated[str | None, typer.Option(metavar="ORDER", help="A whole number, or variance.  [default: 1]")]
Lst = Annotated[bool, typer.Option("--lst", help="The transform instead of a moment.")]
Preemption = Annotated[str | None, typer.Option(help=f"{one_of(PREEMPTIONS)}.")]
Servers = Annotated[int | None, typer.Option(help="How many servers.")]
Urgent = Annotated[int | None, typer.Option(help="How many classes of the mixed queue are urgent.  [default: 1]")]
Discretion = Annotated[str | None, typer.Option(help=f"{one_of(DISCRETIONS)}.")]
Driver = Annotated[str | None, typer.Option(help=f"{SYMBOLIC_DRIVERS}.")]
Service = Annotated[list[str] | None, typer.Option(help=f"{SYMBOLIC_SERVICES}: one, or one a class.")]
FirstService = Annotated[
    str | None, typer.Option(help="The same, for the service that opens a q-policy's busy period.")
]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Values, as in --set b_1=1,b_2=1/2.")
]
Free = Annotated[
    list[str] | None, typer.Option(metavar="NAMES", help="Parameters to leave as symbols, as in --free nu.")
]


def derive_from_options(
    source: str, service: list[str] | None, assignments: list[str] | None, free: list[str] | None, **rest: Any
) -> Any:
    """Call `derive` on a discipline or a model file, with the options as they were typed."""
    from accumq.symbolic.derived import derive

    values: dict[str, str] = {}
    for entry in options.listed(assignments):
        name, sign, value = (part.strip() for part in entry.partition("="))
        if not sign or name in values:
            raise ModelError(f"--set takes each name once, with its value, as in --set b_2=1/2; not {shown(entry)}")
        values[name] = value
    is_file = source == "-" or os.path.isfile(source) or any(mark in source for mark in "./\\")
    services = options.listed(service)
    given = services[0] if len(services) == 1 else services or None
    return derive(
        options.read_model(source) if is_file else source,
        services=given,
        values=values,
        free=options.listed(free),
        **rest,
    )


def chosen_formulas(
    d: Any, which: str | None, quantity: str | None, moment: str | None, lst: bool
) -> "list[Formula | Transform]":
    """The formula of each class that has this quantity, or of the one class asked for, or of the whole queue."""
    name = spelling(quantity, "_") if quantity else "wait" if len(d) else d.quantities[0]
    if lst and moment:
        raise ModelError("--lst and --moment exclude each other; keep one")
    if which is None:
        owners = [d] if name in d.quantities or not len(d) else [c for c in d if name in c.quantities] or [d[0]]
    elif which in d._named or not which.isdigit():
        owners = [d[which]]
    else:
        owners = [d[whole_number(which, "--class", most=max(1, len(d))) - 1] if len(d) else d]
    found = [owner._lookup(name) for owner in owners]
    if not hasattr(found[0], "formula"):
        if lst or moment:
            raise ModelError(f"{name} is a constant, so it has no moments and no transform")
        return found
    order = (
        "variance" if spelling(moment, "") in ("variance", "var") else whole_number(moment or 1, "--moment", most=30)
    )
    return [variable.lst if lst else variable.formula(order) for variable in found]


def _as_dict(formula: "Formula | Transform") -> dict[str, Any]:
    from accumq.symbolic.formulas import text

    subject = formula._subject
    return {
        "class": subject.row or None,
        "quantity": subject.name,
        "order": subject.order,
        "formula": text(formula.short),
        "where": {text(name): text(value) for name, value in formula.names.items()},
        "symbols": formula.meanings,
        "latex": formula.latex(),
    }


def command(
    source: Source,
    classes: Classes = None,
    which: Class = None,
    quantity: Quantity = None,
    moment: Moment = None,
    lst: Lst = False,
    preemption: Preemption = None,
    servers: Servers = None,
    urgent: Urgent = None,
    discretion: Discretion = None,
    driver: Driver = None,
    service: Service = None,
    first_service: FirstService = None,
    assignments: Set = None,
    free: Free = None,
    as_latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX.")] = False,
    as_sympy: Annotated[bool, typer.Option("--sympy", help="Print one expression a line, with no names.")] = False,
    as_json: options.Json = False,
) -> None:
    """A moment or a transform as a formula. For example: accumq derive accumulating --classes 2 --moment 2"""
    from accumq.symbolic.writing import STEP

    if as_latex + as_sympy + as_json > 1:
        raise ModelError("--latex, --sympy and --json exclude one another; keep one")
    queue = {"classes": classes, "preemption": preemption, "servers": servers, "urgent": urgent, "driver": driver}
    d = derive_from_options(
        source, service, assignments, free, discretion=discretion, first_service=first_service, **queue
    )
    formulas = chosen_formulas(d, which, quantity, moment, lst)
    if as_json:
        print_json([_as_dict(formula) for formula in formulas])
    elif as_sympy:
        print("\n".join(formula.sympy_text() for formula in formulas))
    else:
        print("\n\n".join(formula.latex() if as_latex else formula.text() for formula in formulas))
    if not (as_json or as_sympy or as_latex):
        legend = [f"{name}: class {row}" for name, row in d._named.items()]
        meanings = {name: meaning for formula in formulas for name, meaning in formula.meanings.items()}
        steps = [name for name, meaning in meanings.items() if meaning == STEP]
        legend += [f"{name}: {meanings[name]}" for name in sorted(meanings.keys() - steps)]
        legend += ["the other names: derivatives at s = 0 of the transform's steps, of the last index's order"][
            : len(steps)
        ]
        print(
            textwrap.indent("\n".join(["", *map(printable, legend)]), "# ") if legend else "", end="\n" * bool(legend)
        )
