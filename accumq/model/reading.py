"""Models from files, text and dictionaries."""

import json
import os
import re
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from accumq._files import decode_text, detect_encoding, looks_garbled
from accumq.errors import ModelError
from accumq.model.classes import CustomerClass
from accumq.model.disciplines import SERVERS_TWICE
from accumq.model.fields import keyword, shown, whole_number, within
from accumq.model.queue import Model
from accumq.model.record import build, tidy_keys
from accumq.model.writing import FORMAT_VERSION

MAX_FILE_BYTES = 16 * 2**20
_LONG_KEY = re.compile(r"""(?m)(?:^|[{,])[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){50}""")
_TOO_DEEP = "the file is nested too deeply to be a model"
_NOT_UNICODE = "the file is neither in Unicode nor in the Western Windows code page; save it as UTF-8"
_EXAMPLES = Path(__file__).parent.parent / "examples"


def from_dict(table: Mapping[str, Any]) -> Model:
    """A model from a dictionary in the shape of a model file."""
    values = tidy_keys(table)
    version = whole_number(values.pop("format", 1), "format", most=10**6)
    if version > FORMAT_VERSION:
        raise ModelError(f"format {version} is newer than this accumq reads ({FORMAT_VERSION}); upgrade accumq")
    for key in values.keys() & CustomerClass.__dataclass_fields__.keys() - {"name"}:
        raise ModelError(f"{key} is a key of a class; move it below that class's [[classes]] line")
    if values.get("servers") is not None and values.get("server_speeds") is not None:
        raise ModelError(SERVERS_TWICE)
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
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ModelError("this is a workbook or a document; a model file is plain text, and `accumq fit` reads logs")
    text = decode_text(data).rstrip("\x1a")  # old Windows tools end a file with Ctrl-Z
    if not text.strip():
        raise ModelError("the file is empty; `accumq example ctas` prints a model to start from")
    garbled = detect_encoding(data) == "utf-8" and looks_garbled(data.decode(errors="surrogateescape"))
    try:
        model = from_dict(_parse(_without_fence(text)))
    except ModelError as error:
        raise (ModelError(f"{error}. Also, {_NOT_UNICODE}") if garbled else error) from None
    names = [model.time_unit or "", *(c.name for c in model.classes), *(period.name for period in model.periods)]
    if garbled and not all(name.isascii() for name in names):
        warnings.warn(f"names may be garbled: {_NOT_UNICODE}", stacklevel=3)
    return model


def _without_fence(text: str) -> str:
    """The text without the ``` lines that come along when it is copied from a page. Line numbers are kept."""
    if not text.lstrip().startswith("```"):
        return text
    return re.sub(r"(?m)^ *```\w* *$", "", text)


def _parse(text: str) -> Any:
    language = "JSON" if re.match(r"\s*(\{|//|/\*|\[\s*\{)", text) else "TOML"
    # tomllib takes a time that grows with the square of a dotted key's length.
    if language == "TOML" and _LONG_KEY.search(text):
        raise ModelError(_TOO_DEEP)
    try:
        return json.loads(text, object_pairs_hook=_without_repeats) if language == "JSON" else tomllib.loads(text)
    except RecursionError:
        raise ModelError(_TOO_DEEP) from None
    except ValueError as error:
        if "\xa0" in text:  # no-break spaces, from a web page
            return _parse(text.replace("\xa0", " "))
        raise ModelError(f"not valid {language}: {error}{_syntax_hint(text, str(error), language)}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ModelError(f"the key {shown(key)} is given twice; keep one")
        table[key] = value
    return table


def _syntax_hint(text: str, message: str, language: str) -> str:
    if "“" in text or "”" in text:
        return '; type straight quotes (") for the curly ones'
    if language == "JSON":
        return (
            "; JSON allows no comments, and no comma after the last item" if re.search(r"/[/*]|,\s*[]}]", text) else ""
        )
    if "Invalid value" in message:
        return '; put words in "quotes", true and false in lower case, and write 0.5 for .5'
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
