"""Which global names, attributes and words a piece of Python reads, and where."""

import ast
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

_Function = ast.FunctionDef | ast.Lambda
_Comprehension = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp


@dataclass
class Reads:
    #: Each global name, with the attributes that follow it, outermost last; and the local names around it.
    chains: list[tuple[ast.Name, list[ast.Attribute], frozenset[str]]] = field(default_factory=list)
    #: The attributes of anything else.
    attributes: set[str] = field(default_factory=set)
    #: The strings that start a tuple or the arguments of a call, as the name of a derivation does.
    words: set[str] = field(default_factory=set)
    imports: list[ast.Import | ast.ImportFrom] = field(default_factory=list)
    #: Annotations in quotes. They may name what only a type checker imports.
    quoted: list[ast.Constant] = field(default_factory=list)


def is_own_import(node: ast.AST) -> bool:
    return isinstance(node, ast.ImportFrom) and (node.module or "").startswith("accumq")


def bound_names(nodes: Iterable[ast.AST]) -> Iterator[str]:
    """The names that these nodes bind in their own scope. An import from accumq binds none, as it is left out."""
    for node in nodes:
        match node:
            case ast.Name(id=name, ctx=ast.Store()) | ast.arg(arg=name):
                yield name
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
                yield name
            case ast.alias(name=name, asname=asname):
                yield asname or name.partition(".")[0]
            case _ if isinstance(node, _Comprehension):
                yield from (inner.target.id for inner in ast.walk(node) if isinstance(inner, ast.NamedExpr))
            case _ if not (isinstance(node, ast.Lambda) or is_own_import(node)):
                if isinstance(node, ast.ExceptHandler | ast.MatchAs | ast.MatchStar) and node.name:
                    yield node.name
                yield from bound_names(ast.iter_child_nodes(node))


def reads_of(nodes: Iterable[ast.AST], class_names: Iterable[str] = ()) -> Reads:
    """`class_names` are those that the class around the nodes has bound before them."""
    reads = Reads()

    def visit(node: ast.AST, local: frozenset[str], in_class: frozenset[str]) -> None:
        chain: list[ast.Attribute] = []
        while isinstance(node, ast.Attribute):
            chain, node = [node, *chain], node.value
        if isinstance(node, ast.Name) and node.id not in local | in_class:
            reads.chains.append((node, chain, local))
            return
        reads.attributes.update(link.attr for link in chain)
        if isinstance(node, ast.Name) and node.id in in_class:  # another name for a method
            reads.attributes.add(node.id)
        inner, annotations = list[ast.AST](), [getattr(node, key, None) for key in ("annotation", "returns")]
        for part in (part for annotation in filter(None, annotations) for part in ast.walk(annotation)):
            if isinstance(part, ast.Constant) and isinstance(part.value, str):
                reads.quoted.append(part)
        match node:
            case ast.Tuple(elts=[ast.Constant(str(word)), *_]) | ast.Call(args=[ast.Constant(str(word)), *_]):
                reads.words.add(word)
        if isinstance(node, ast.Import | ast.ImportFrom):
            reads.imports.append(node)
        elif isinstance(node, ast.MatchClass):
            reads.attributes.update(node.kwd_attrs)
        elif isinstance(node, _Function):
            inner = [*node.body] if isinstance(node.body, list) else [node.body]
            own = bound_names([*inner, *(arg for arg in ast.iter_child_nodes(node.args) if isinstance(arg, ast.arg))])
        elif isinstance(node, _Comprehension):
            # Only the first iterable is worked out in the scope around it.
            first, own = node.generators[0], bound_names(loop.target for loop in node.generators)
            visit(first.iter, local, in_class)
            inner = [*(child for child in ast.iter_child_nodes(node) if child is not first), first.target, *first.ifs]
        inside = local | frozenset(own) if inner else local
        for child in inner:
            visit(child, inside, frozenset())
        for child in () if isinstance(node, _Comprehension) else ast.iter_child_nodes(node):
            if child not in inner:
                visit(child, local, in_class)

    for node in nodes:
        visit(node, frozenset(), frozenset(class_names))
    return reads
