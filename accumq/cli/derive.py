"""`accumq derive`"""

import os
import re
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
Classes = Annotated[str | None, typer.Option(metavar="COUNT", help="How many classes, or N for any.  [default: 2]")]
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


def chosen_quantities(d: Any, which: str | None, quantity: str | None) -> list[tuple[Any, Any]]:
    """Each class that has this quantity, or the one class asked for, or the whole queue; each with the quantity."""
    name = spelling(quantity, "_") if quantity else "wait" if len(d) else d.quantities[0]
    if which is None:
        owners = [d] if name in d.quantities or not len(d) else [c for c in d if name in c.quantities] or [*d][:1]
    else:
        owners = [chosen_class(d, which)]
    return [(owner, owner.quantity(name)) for owner in owners]


def chosen_class(d: Any, which: str) -> Any:
    if which in d.class_numbers or not which.isdigit():
        return d[which]
    return d[whole_number(which, "--class", most=max(1, len(d))) - 1] if len(d) else d


def chosen_order(found: Any, moment: str | None, lst: bool) -> int | str | None:
    """The order of the moment, or "transform", or None for a constant."""
    if lst and moment:
        raise ModelError("--lst and --moment exclude each other; keep one")
    if not hasattr(found, "formula"):
        if lst or moment:
            raise ModelError(f"{found.about['quantity']} is a constant, so it has no moments and no transform")
        return None
    if lst:
        return "transform"
    return "variance" if spelling(moment, "") in ("variance", "var") else whole_number(moment or 1, "--moment", most=30)


def _as_dict(formula: "Formula | Transform") -> dict[str, Any]:
    from accumq.symbolic.formulas import text

    return formula.about | {
        "formula": text(formula.short),
        "where": {text(name): text(value) for name, value in formula.names.items()},
        "symbols": formula.meanings,
        "latex": formula.latex(),
    }


def _legend(meanings: dict[str, str]) -> list[str]:
    """A line for each symbol, or one for all classes where more than two have the same."""
    from accumq.symbolic.writing import STEP

    alike: dict[str, list[str]] = {}
    for name in sorted(name for name, meaning in meanings.items() if meaning != STEP):
        line = pattern = f"{name}: {meanings[name]}"
        if found := re.fullmatch(r"([A-Za-z]+)_(\d+)(\S*: .*class )\2(?!\d)(.*)", line):
            pattern = f"{found[1]}_k{found[3]}k{found[4]}"
        alike.setdefault(pattern, []).append(line)
    lines = [line for pattern, listed in alike.items() for line in ([pattern] if len(listed) > 2 else listed)]
    steps = "the other names: derivatives at s = 0 of the transform's steps, of the last index's order"
    return [*lines, steps] if STEP in meanings.values() else lines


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
    if as_latex + as_sympy + as_json > 1:
        raise ModelError("--latex, --sympy and --json exclude one another; keep one")
    queue = {"classes": classes, "preemption": preemption, "servers": servers, "urgent": urgent, "driver": driver}
    d = derive_from_options(
        source, service, assignments, free, discretion=discretion, first_service=first_service, **queue
    )
    chosen = [found for _, found in chosen_quantities(d, which, quantity)]
    order = chosen_order(chosen[0], moment, lst)
    formulas = [found if order is None else found.lst if lst else found.formula(order) for found in chosen]
    if as_json:
        print_json([_as_dict(formula) for formula in formulas])
    elif as_sympy:
        print("\n".join(formula.sympy_text() for formula in formulas))
    else:
        print("\n\n".join(formula.latex() if as_latex else formula.text() for formula in formulas))
    if not (as_json or as_sympy or as_latex):
        legend = [f"{name}: class {row}" for name, row in d.class_numbers.items()]
        legend += _legend({name: meaning for formula in formulas for name, meaning in formula.meanings.items()})
        print(
            textwrap.indent("\n".join(["", *map(printable, legend)]), "# ") if legend else "", end="\n" * bool(legend)
        )
