"""Run a task in .venv, which is made and filled on first use. It needs only Python 3.11 or later.

python3 dev.py demo            solve the emergency department example
python3 dev.py test [ARGS]     run the tests; arguments go to pytest
python3 dev.py lint            ruff on everything, mypy on the package
python3 dev.py bench [NAMES]   run benchmarks/NAME.py; by default the speed and the peers
python3 dev.py samples         write the samples of generated code again
python3 dev.py docs [PAGES]    write the commands' output and the pictures into the docs again
python3 dev.py notebooks [N]   run the notebooks, or those with these numbers, and save their outputs
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def python(*arguments: str, stdin: bytes | None = None) -> None:
    if code := subprocess.run([PYTHON, *arguments], cwd=ROOT, input=stdin, check=False).returncode:
        sys.exit(code)


def install(extra: str = "") -> None:
    """Install the package with this extra, unless that has been done since pyproject.toml last changed."""
    stamp = VENV / f"installed-{extra}"
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if not PYTHON.exists():
        venv.create(VENV, with_pip=True, clear=True)
    if not stamp.exists() or stamp.read_text() != digest:
        print(f"Installing accumq into {VENV.name} ...", file=sys.stderr)
        python("-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-e", f".[{extra}]" if extra else ".")
        stamp.write_text(digest)


def main(task: str = "", *arguments: str) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 - this runs before pip can say so
        sys.exit("accumq needs Python 3.11 or later")
    if task == "demo":
        install()
        python("-m", "accumq", "solve", "-", stdin=(ROOT / "accumq" / "examples" / "ctas.toml").read_bytes())
    elif task == "test":
        install("dev")
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers have the cores already
        python("-m", "pytest", *(arguments or ("-q", "-n", "auto", "--maxprocesses", "4", "--dist", "worksteal")))
    elif task == "lint":
        install("dev")
        python("-m", "ruff", "check", ".")
        python("-m", "ruff", "format", "--check", ".")
        python("-m", "mypy")
    elif task == "bench":
        install("benchmark")
        for name in arguments or ("speed", "peers"):
            python(f"benchmarks/{name}.py")
    elif task == "samples":
        install("dev")
        python("tests/test_kernels.py")
    elif task in ("docs", "notebooks"):
        install("dev")
        python(f"tests/test_{task}.py", *arguments)
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main(*sys.argv[1:])
