"""The text of a model file, from the table that `Model.to_dict` gives."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

FORMAT_VERSION = 1
_ON_SEVERAL_LINES = ("warnings", "classes", "periods")


def toml_value(value: Any) -> str:
    """One value in TOML, with tables inline."""
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_toml_key(key)} = {toml_value(member)}" for key, member in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return repr(float(value)).removesuffix(".0")


def _toml_key(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else toml_value(key)


def to_toml(table: Mapping[str, Any]) -> str:
    lines = [f"format = {FORMAT_VERSION}"]
    lines += [f"{key} = {toml_value(value)}" for key, value in table.items() if key not in _ON_SEVERAL_LINES]
    lines += warning_lines(table.get("warnings", ()))
    for heading in ("classes", "periods"):
        lines += listed_tables(heading, table.get(heading, ()))
    return "\n".join(lines) + "\n"


def warning_lines(warnings: Sequence[str]) -> list[str]:
    return ["warnings = [", *(f"  {toml_value(text)}," for text in warnings), "]"] * bool(warnings)


def listed_tables(heading: str, tables: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """The lines of a list of tables, with a blank one before each."""
    for table in tables:
        yield from ("", f"[[{heading}]]", *(f"{key} = {toml_value(value)}" for key, value in table.items()))


def to_json(table: Mapping[str, Any]) -> str:
    return json.dumps(json_safe({"format": FORMAT_VERSION, **table}), indent=2, ensure_ascii=False) + "\n"


def json_safe(value: Any) -> Any:
    """The value with infinity as the text "inf" and NaN as None, because JSON has neither."""
    if isinstance(value, Mapping):
        return {key: json_safe(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [json_safe(member) for member in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(float(value))
    return value
