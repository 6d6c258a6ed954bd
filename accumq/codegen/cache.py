"""Generated source on disk, so that a warm run needs no SymPy and Numba's own cache has a file to key on."""

import contextlib
import functools
import hashlib
import linecache
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from accumq._environment import cache_folder, sealed, unsealed
from accumq._files import replacing

_PACKAGE = Path(__file__).parent.parent
_loaded: dict[tuple[str, str], ModuleType] = {}


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:20]


@functools.cache
def _generator_digest() -> str:
    """A hash of the code that decides what generated source says."""
    files = sorted(path for folder in ("derivations", "codegen") for path in (_PACKAGE / folder).glob("*.py"))
    return _digest(b"".join(path.read_bytes() for path in (*files, _PACKAGE / "model" / "expressions.py")))


def load_module(name: str, key: str, generate: Callable[[], str]) -> ModuleType:
    """Import the source that `generate` returns, calling it only if the cache has nothing for `key`.

    `name` must be an identifier; it only makes the file easy to find. Trouble with the folder costs time
    and nothing else.
    """
    if (name, key) not in _loaded:
        path = cache_folder() / "source" / f"{name}_{_digest((_generator_digest() + key).encode())}.py"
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


def _imported(module_name: str, text: str, path: Path) -> ModuleType:
    """Run the text that was checked, rather than whatever the file holds by now."""
    module = ModuleType(module_name)
    module.__file__ = str(path)
    linecache.cache[str(path)] = (len(text), None, text.splitlines(keepends=True), str(path))
    # Numba finds a cached function's module by name.
    sys.modules.setdefault(module_name, module)
    exec(compile(text, str(path), "exec"), vars(module))
    return module
