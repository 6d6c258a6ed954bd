"""The built-in derivations by name, so that other packages can ask for one without importing SymPy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from accumq.derivations.language import Derivation

#: Builds a derivation from the words that follow its name in a request such as ("restarts", "repeat-different").
Maker = Callable[..., Derivation]


@dataclass(frozen=True)
class Registration:
    make: Maker
    #: The word that may follow the name, if the maker takes one from a fixed list.
    variants: Sequence[str]
    #: The back end of its kernel: "slopes" for a family that stands under a root, and None if it needs no kernel.
    kernel: str | None


#: The derivations by name. `codegen.compiler.registrations` completes it, by importing every module of this package.
REGISTRY: dict[str, Registration] = {}


def registered(
    name: str = "", *, variants: Sequence[str] = (), kernel: str | None = "numba"
) -> Callable[[Maker], Maker]:
    """A decorator that files a maker under `name`, or under its own."""

    def register(make: Maker) -> Maker:
        REGISTRY[name or make.__name__] = Registration(make, variants, kernel)
        return make

    return register
