"""`accumq example`"""

from typing import Annotated

import typer

from accumq.model.reading import example_text, examples


def command(name: Annotated[str | None, typer.Argument(help="The model to print.")] = None) -> None:
    """List the bundled models, or print one."""
    if name is not None:
        print(example_text(name), end="")
        return
    texts = examples()
    for key, text in texts.items():
        print(f"{key:<{max(map(len, texts))}}  {text.splitlines()[0].removeprefix('# ')}")
