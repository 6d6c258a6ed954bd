"""The text of a model file, from the table that `Model.to_dict` gives."""

import json
import math
from collections.abc import Mapping
from typing import Any

FORMAT_VERSION = 1


def toml_value(value: Any) -> str:
    """One value in TOML, with tables inline."""
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {toml_value(member)}" for key, member in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return repr(float(value)).removesuffix(".0")


def to_toml(table: Mapping[str, Any]) -> str:
    lines = [f"format = {FORMAT_VERSION}"]
    lines += [f"{key} = {toml_value(value)}" for key, value in table.items() if key != "classes"]
    for customer in table.get("classes", ()):
        lines += ["", "[[classes]]", *(f"{key} = {toml_value(value)}" for key, value in customer.items())]
    return "\n".join(lines) + "\n"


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
