"""Users' text, made safe for a terminal and for the comments of a model file."""

import re
import textwrap
from collections.abc import Iterable


def printable(text: str) -> str:
    """The text with control characters spelled out, so that a name cannot steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", lambda found: ascii(found[0])[1:-1], text)


def comment_lines(paragraphs: Iterable[str], indent: str = "") -> list[str]:
    """Wrapped TOML comments. A line break or control character is spelled out, so that it cannot end the comment."""
    safe = ("".join(c if c.isprintable() else ascii(c)[1:-1] for c in text) for text in paragraphs)
    return [
        f"# {line}"
        for text in safe
        for line in textwrap.wrap(text, 116, subsequent_indent=indent, break_on_hyphens=False)
    ]
