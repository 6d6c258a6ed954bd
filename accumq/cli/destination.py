"""The check on a file that a command is to write, made before any long computation."""

import os

from accumq.errors import ModelError


def check_destination(path: str, model_file: str, flag: str) -> None:
    if not path or os.path.isdir(path):
        raise ModelError(f"{flag} must name a file{f', and {path} is a folder' if path else ''}")
    if not os.path.isdir(folder := os.path.dirname(path) or "."):
        raise ModelError(f"{flag}: there is no folder {folder}; make it first")
    if os.path.exists(path) and os.path.exists(model_file) and os.path.samefile(path, model_file):
        raise ModelError(f"{flag} is the model file itself, which would be lost; name another file")
