"""Generated source on disk, so that a warm run needs no SymPy and Numba's own cache has a file to key on."""

import contextlib
import functools
import hashlib
import linecache
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType

from accumq._environment import cache_folder, sealed, unsealed
from accumq._files import replacing

_PACKAGE = Path(__file__).parent.parent
_GENERATOR = _PACKAGE / "derivations", _PACKAGE / "codegen", _PACKAGE / "model" / "expressions.py"
_loaded: dict[tuple[str, str], ModuleType] = {}


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:20]


@functools.cache
def _code_digest(*places: Path) -> str:
    """A hash of these source files, and of all those in and below these folders."""
    files = [path for place in places for path in (sorted(place.rglob("*.py")) if place.is_dir() else [place])]
    return _digest(b"".join(path.read_bytes() for path in files))


def load_module(name: str, key: str, generate: Callable[[], str], written_by: Sequence[Path] = ()) -> ModuleType:
    """Import the source that `generate` returns, calling it only if the cache has nothing for `key`.

    `name` must be an identifier; it only makes the file easy to find. `written_by` lists any code that decides the
    text, beyond the derivations and the back ends. Trouble with the folder costs time and nothing else.
    """
    if (name, key) not in _loaded:
        version = _code_digest(*_GENERATOR, *written_by)
        path = cache_folder() / "source" / f"{name}_{_digest((version + key).encode())}.py"
        try:
            source = unsealed(path.read_bytes())
        except OSError:
            source = generate().encode()
            with contextlib.suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                with replacing(path) as scratch:
                    scratch.write_bytes(sealed(source))
        _loaded[name, key] = _imported(f"accumq_{name}_{_digest(source)}", sealed(source).decode(), path)
    return _loaded[name, key]


def source_of(module: ModuleType) -> str:
    """The text that `load_module` ran, without its checksum."""
    return "".join(linecache.getlines(module.__file__ or "")[1:])


def _imported(module_name: str, text: str, path: Path) -> ModuleType:
    """Run the text that was checked, rather than whatever the file holds by now."""
    module = ModuleType(module_name)
    module.__file__ = str(path)
    linecache.cache[str(path)] = (len(text), None, text.splitlines(keepends=True), str(path))
    sys.modules.setdefault(module_name, module)
    exec(compile(text, str(path), "exec"), vars(module))
    return module
