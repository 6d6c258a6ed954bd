"""What SymPy can prove about a set of priority formulas, on a time limit and cached.

Only a process can be stopped in the middle of a computation on huge integers, so new formulas get one. Once they have
proved quick, the same formulas with other numbers are worked on in this process.
"""

import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from accumq.codegen.cache import load_module
from accumq.model.forms import split_numbers

#: Seconds of processor time that each of the two searches may take.
_TIME_LIMIT = 10.0
_WRITTEN_BY = [Path(__file__), Path(__file__).parents[1] / "model" / "overtaking.py"]

#: The finding of `derivations.recognition` as "same_as", and that of `derivations.nesting`. "finished" is missing if
#: the time ran out.
Findings = dict[str, Any]


class _InterruptedError(Exception):
    """The search ended for a reason that may not come again, so nothing is cached."""


def findings(formulas: list[str]) -> Findings:
    def search() -> Findings:
        shapes = [split_numbers(formula)[0] for formula in formulas]
        first = _cached("shapes", shapes, lambda: {"formulas": formulas, "findings": _search_apart(formulas)})
        if first["formulas"] == formulas:
            return dict(first["findings"])
        return _search_here(formulas) if "finished" in first["findings"] else _search_apart(formulas)

    try:
        return _cached("recognition", formulas, search)
    except _InterruptedError:
        return {}


def _cached(name: str, key: list[str], search: Callable[[], Findings]) -> Findings:
    def generate() -> str:
        return f'"""What accumq proved about some priority functions."""\n\nFINDING = {json.dumps(search())!r}\n'

    return dict(json.loads(load_module(name, json.dumps(key), generate, _WRITTEN_BY).FINDING))


def _searches(formulas: list[str]) -> Iterator[Findings]:
    """All that is known so far: at the start, and after each search."""
    from accumq.derivations.nesting import nesting_finding
    from accumq.derivations.recognition import recognize

    yield {}
    found: Findings = {"same_as": recognize(formulas)}
    yield found
    # Static priority with ties is no model of its own. Every other finding is.
    if not found["same_as"] or found["same_as"]["discipline"] == "static":
        found = found | nesting_finding(formulas)
    yield found | {"finished": True}


def _search_here(formulas: list[str]) -> Findings:
    """A thread cannot be stopped, but the caller need not wait for it."""
    found: list[Findings] = []
    worker = threading.Thread(target=lambda: found.extend(_searches(formulas)), daemon=True)
    worker.start()
    worker.join(6 * _TIME_LIMIT)
    if not found or "finished" not in found[-1]:
        raise _InterruptedError
    return found[-1]


def _search_apart(formulas: list[str]) -> Findings:
    has_timer = hasattr(signal, "setitimer")
    program = f"from {__name__} import _answer; _answer({_TIME_LIMIT}, {has_timer})"
    paths = os.pathsep.join([*filter(None, sys.path), str(Path(__file__).absolute().parents[2])])
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", program],
            input=json.dumps(formulas).encode(),
            capture_output=True,
            timeout=12 * _TIME_LIMIT,
            env=os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
            check=False,
        )
        timed_out = child.returncode == -signal.SIGPROF if has_timer else b"Timeout (" in child.stderr
        if child.returncode == 0 or timed_out:
            return dict(json.loads(child.stdout.splitlines()[-1]))
    except (OSError, subprocess.TimeoutExpired, IndexError, ValueError):
        pass
    raise _InterruptedError


def _answer(seconds: float, has_timer: bool) -> None:
    """The child process: formulas on standard input, and findings on standard output. A timer ends it."""
    import faulthandler

    for found in _searches(json.load(sys.stdin)):
        print(json.dumps(found), flush=True)
        if has_timer:
            signal.signal(signal.SIGPROF, signal.SIG_DFL)
            signal.setitimer(signal.ITIMER_PROF, seconds)
        else:  # as on Windows. This one needs no GIL either, but it goes by the clock
            faulthandler.dump_traceback_later(2 * seconds, exit=True)
