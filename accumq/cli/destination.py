"""The check on a file that a command is to write, made before any long computation."""

import os

from accumq.errors import ModelError


def is_same_file(first: str, second: str) -> bool:
    return os.path.exists(first) and os.path.exists(second) and os.path.samefile(first, second)


def check_destination(path: str, model_file: str, flag: str) -> None:
    if not path or os.path.isdir(path):
        raise ModelError(f"{flag} must name a file{f', and {path} is a folder' if path else ''}")
    if not os.path.isdir(folder := os.path.dirname(path) or "."):
        raise ModelError(f"{flag}: there is no folder {folder}; make it first")
    if is_same_file(path, model_file):
        raise ModelError(f"{flag} is the model file itself, which would be lost; name another file")
