"""Lists of choices in help texts, taken from the tables that define them."""

from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand

#: Placeholders for lists whose tables are slow to import. They are filled in only when a command's help is shown.
FITTED_DISCIPLINES, SYMBOLIC_SERVICES, SYMBOLIC_DRIVERS = "<disciplines>", "<service types>", "<drivers>"


def one_of(choices: Iterable[str]) -> str:
    """As in "a, b or c"."""
    *others, last = choices
    return f"{', '.join(others)} or {last}" if others else last


def _fill_in(text: str) -> str:
    if FITTED_DISCIPLINES in text:
        from accumq.fitting.estimates import DISCIPLINES

        text = text.replace(FITTED_DISCIPLINES, one_of(DISCIPLINES))
    if SYMBOLIC_SERVICES in text:
        from accumq.symbolic.services import SYMBOLIC_TYPES

        text = text.replace(SYMBOLIC_SERVICES, one_of(SYMBOLIC_TYPES))
    if SYMBOLIC_DRIVERS in text:
        from accumq.symbolic.setups import DRIVERS

        text = text.replace(SYMBOLIC_DRIVERS, one_of(DRIVERS))
    return text


class CommandWithChoices(TyperCommand):
    """A command that fills in the placeholders of its options' help."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        parameter: Any
        for parameter in self.params:
            parameter.help = parameter.help and _fill_in(parameter.help)
        super().format_help(ctx, formatter)
