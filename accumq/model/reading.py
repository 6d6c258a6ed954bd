"""Models from files, text and dictionaries."""

import json
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from accumq._files import decode_text
from accumq.errors import ModelError
from accumq.model.fields import keyword, shown, whole_number, within
from accumq.model.queue import Model
from accumq.model.record import build, tidy_keys
from accumq.model.writing import FORMAT_VERSION

MAX_FILE_BYTES = 16 * 2**20
_EXAMPLES = Path(__file__).parent.parent / "examples"


def from_dict(table: Mapping[str, Any]) -> Model:
    """A model from a dictionary in the shape of a model file."""
    values = tidy_keys(table)
    version = whole_number(values.pop("format", 1), "format", most=10**6)
    if version > FORMAT_VERSION:
        raise ModelError(f"format {version} is newer than this accumq reads ({FORMAT_VERSION}); upgrade accumq")
    return build(Model, values)


def load(path: str | os.PathLike[str]) -> Model:
    """A model from a TOML or JSON file."""
    with within(os.fspath(path)):
        try:
            with open(path, "rb") as file:
                data = file.read(MAX_FILE_BYTES + 1)
        except OSError as error:
            raise ModelError(f"cannot read the file: {error.strerror}") from error
        return from_bytes(data)


def from_bytes(data: bytes) -> Model:
    """A model from the contents of a file. The first character tells JSON from TOML."""
    if len(data) > MAX_FILE_BYTES:
        raise ModelError(f"the file is larger than the limit of {MAX_FILE_BYTES >> 20} MB")
    text = decode_text(data).rstrip("\x1a")  # old Windows tools end a file with Ctrl-Z
    if not text.strip():
        raise ModelError("the file is empty; `accumq example ctas` prints a model to start from")
    language = "JSON" if text.lstrip().startswith("{") else "TOML"
    try:
        table = json.loads(text, object_pairs_hook=_without_repeats) if language == "JSON" else tomllib.loads(text)
    except RecursionError:
        raise ModelError("the file is nested too deeply to be a model") from None
    except ValueError as error:
        raise ModelError(f"not valid {language}: {error}{_syntax_hint(text, str(error))}") from None
    return from_dict(table)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ModelError(f"the key {shown(key)} is given twice; keep one")
        table[key] = value
    return table


def _syntax_hint(text: str, message: str) -> str:
    if "“" in text or "”" in text:
        return '; type straight quotes (") for the curly ones'
    if "Invalid value" in message:
        return '; put words in "quotes", and write 0.5 for .5'
    if "Expected newline" in message or "Unclosed inline" in message:
        return '; write numbers with a decimal point, and a percentage in quotes, as in "85%"'
    return ""


def examples() -> dict[str, str]:
    """The text of each bundled model file, by name."""
    return {path.stem: path.read_text(encoding="utf-8") for path in sorted(_EXAMPLES.glob("*.toml"))}


def example_text(name: str) -> str:
    texts = examples()
    return texts[keyword(name, "example", texts)]


def example(name: str) -> Model:
    """A bundled model, such as "ctas". `accumq example` lists them."""
    return from_bytes(example_text(name).encode())
