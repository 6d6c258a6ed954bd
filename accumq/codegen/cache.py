"""Generated source on disk, so that a warm run needs no SymPy, and the modules made from it."""

import functools
import hashlib
import linecache
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType

from accumq._cache_files import read_cached, write_cached
from accumq._environment import cache_folder

_PACKAGE = Path(__file__).parent.parent
_GENERATOR = _PACKAGE / "derivations", _PACKAGE / "codegen", _PACKAGE / "model" / "expressions.py"
#: How many modules are kept in memory. One that is dropped lives on for as long as a result uses it.
MOST_MODULES = 256
#: The modules in memory, in the order of their last use.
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
    if (module := _loaded.pop((name, key), None)) is None:
        version = _code_digest(*_GENERATOR, *written_by)
        path = cache_folder() / "source" / f"{name}_{_digest((version + key).encode())}.py"
        if (source := read_cached(path)) is None:
            write_cached(path, source := generate().encode())
        module = _imported(f"accumq_{path.stem}", source.decode(), path)
    _loaded[name, key] = module
    for oldest in list(_loaded)[:-MOST_MODULES]:
        if dropped := _loaded.pop(oldest, None):
            sys.modules.pop(dropped.__name__, None)
            linecache.cache.pop(dropped.__file__ or "", None)
    return module


def source_of(module: ModuleType) -> str:
    """The text that `load_module` ran."""
    return str(module.__source__)


def _imported(module_name: str, source: str, path: Path) -> ModuleType:
    """Run the text that was checked, rather than whatever the file holds by now."""
    module, text = ModuleType(module_name), f"\n{source}"  # the file's first line is its checksum
    vars(module).update(__file__=str(path), __source__=source)
    linecache.cache[str(path)] = (len(text), None, text.splitlines(keepends=True), str(path))
    sys.modules.setdefault(module_name, module)
    exec(compile(text, str(path), "exec"), vars(module))
    return module
