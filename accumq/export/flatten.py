"""Gathered definitions as the text of one module, in which no two globals share a name."""

import ast
import builtins
import itertools
import re
import textwrap
from collections.abc import Iterator

from accumq.export.gather import Gathered, needs_library
from accumq.export.modules import THIRD_PARTY, Global, Module, Piece
from accumq.export.scopes import is_own_import

_WIDTH = 120
_RULE = "# " + "-" * (_WIDTH - 2)
_STRINGS_AND_COMMENT = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|#.*""")
_TOOL_COMMENT = re.compile(r"  # (type: ignore|fmt: skip).*")


def flattened(gathered: Gathered) -> str:
    names = _unique_names(gathered)
    sections = [_imports({target: names[target] for target in gathered.foreign})]
    for module in gathered.modules:
        texts = []
        for definition in module.definitions:
            if pieces := [piece for piece in definition.pieces if piece in gathered.uses]:
                lines = [line for piece in pieces for line in _lines(module, piece, gathered, names)]
                empty_class = isinstance(pieces[-1].node, ast.ClassDef)
                texts.append(textwrap.dedent("\n".join(lines)).strip("\n") + "\n    pass" * empty_class)
        sections.append(_section(module.heading, texts))
    return "\n\n\n".join(sections)


def _unique_names(gathered: Gathered) -> dict[Global, str]:
    """A name that is taken gets that of its module too. The root module and the model's records choose first."""
    taken, names = set(dir(builtins)), dict[Global, str]()
    hidden: dict[Global, frozenset[str]] = {}
    for use in itertools.chain.from_iterable(gathered.uses.values()):
        hidden[use.target] = hidden.get(use.target, frozenset()) | use.local
    *others, root = gathered.modules
    ours = [
        Global(module.name, name)
        for module in (root, *sorted(others, key=lambda module: not module.name.startswith("accumq.model")))
        for definition in module.definitions
        if definition.pieces[0] in gathered.uses
        for name in definition.names
    ]
    for target in (
        *sorted(
            gathered.foreign,
        ),
        *ours,
    ):
        name, home = target.name or target.module, target.module.rpartition(".")[2].strip("_")
        name = "np" if name == "numpy" else name
        plain = [] if target.module.startswith("accumq.generated") else [name]
        choices = itertools.chain(plain, [f"{home}_{name.lstrip('_')}"], (f"{name}_{n}" for n in itertools.count(2)))
        names[target] = next(choice for choice in choices if choice not in taken | hidden.get(target, frozenset()))
        taken.add(names[target])
    return names


def _imports(names: dict[Global, str]) -> str:
    blocks = []
    for third_party in (False, True):
        chosen = sorted(t for t in names if (t.module.partition(".")[0] in THIRD_PARTY) == third_party)
        written = {t: (t.name or t.module) + f" as {names[t]}" * (names[t] != (t.name or t.module)) for t in chosen}
        lines = [f"import {written[target]}" for target in chosen if not target.name]
        for module, targets in itertools.groupby((t for t in chosen if t.name), key=lambda target: target.module):
            lines += _folded(f"from {module} import {', '.join(written[target] for target in targets)}")
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks)


def _lines(module: Module, piece: Piece, gathered: Gathered, names: dict[Global, str]) -> Iterator[str]:
    lines, node = {number: module.lines[number] for number in piece.lines}, piece.node
    edits = {use.node: names[use.target] for use in gathered.uses[piece]} | dict.fromkeys(piece.reads.quoted, "Any")
    # From the right, so that an edit moves nothing that is still to come. Columns count bytes.
    for place, text in sorted(edits.items(), key=lambda edit: -edit[0].col_offset):
        data, start, stop = lines[place.lineno - 1].encode(), place.col_offset, place.end_col_offset
        if text != (old := ast.unparse(place)):
            # Python 3.11 may misplace a name inside an f-string.
            assert isinstance(place, ast.Constant) or data[start:stop].decode() == old, (module.name, place.lineno)
            lines[place.lineno - 1] = (data[:start] + text.encode() + data[stop:]).decode()
    if isinstance(node, ast.FunctionDef | ast.ClassDef) and any(piece is d.pieces[0] for d in module.definitions):
        heading = lines[node.lineno - 1]
        lines[node.lineno - 1] = re.sub(rf"\b{node.name}\b", names[Global(module.name, node.name)], heading, count=1)
    left_out = [range(found.lineno - 1, found.end_lineno or 0) for found in piece.reads.imports if is_own_import(found)]
    if isinstance(node, ast.FunctionDef) and needs_library(piece):
        first = node.body[0]
        lines[first.lineno - 1] = " " * first.col_offset + 'raise NotImplementedError("this needs accumq itself")'
        left_out = [range(first.lineno, piece.lines.stop)]
    for number, line in lines.items():
        if not any(number in span for span in left_out):
            yield from _folded(_TOOL_COMMENT.sub("", line))


def _folded(line: str) -> Iterator[str]:
    """A long line, broken at the spaces that lie least deep in its brackets."""
    indent, depth = " " * (len(line) - len(line.lstrip()) + 4), 0
    while len(line) > _WIDTH:
        code = _STRINGS_AND_COMMENT.sub(lambda found: "_" * len(found[0]), line)
        depths = [depth + more for more in itertools.accumulate((c in "([{") - (c in ")]}") for c in code)]
        if not (places := [i for i in range(_WIDTH - 2, len(indent) + 20, -1) if code[i] == " "]):
            break
        place = min(places, key=depths.__getitem__)
        yield line[:place] + " \\" * (depths[place] <= 0)
        line, depth = indent + line[place:].lstrip(), depths[place]
    yield line


def _section(heading: str, texts: list[str]) -> str:
    """Definitions under a comment, with two blank lines around all but runs of constants."""
    body = ""
    for previous, text in zip(["", *texts], texts, strict=False):
        spaced = any("def " in part or part.startswith("class ") for part in (previous, text))
        body += ("\n\n\n" if spaced else "\n" if previous else "\n\n") + text
    return f"{_RULE}\n# {heading}\n{_RULE}{body}"
