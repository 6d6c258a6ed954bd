"""The thesis's nested recursions against the flat forms that the solver uses.

Nested(Y) is Y by the recursion. The transforms are compared at complex arguments.
"""

from collections.abc import Callable

import sympy as sp

from accumq.derivations.nodes import Expr
from accumq.papers.catalogue import mixed, preemptive
from accumq.papers.catalogue.entries import LST, E, Entry, N, R, W, cases, k, n, section, z

ENTRIES: list[Entry] = []
Nested, C, A = sp.Function("Nested"), sp.Function("C"), preemptive.A
every, lower, orders = (k, 1, N), (k, 2, N), (n, 1, 2)


def moments(add: Callable[..., None], number: str, about: str, variable: Expr, *over: Expr) -> None:
    add(number, f"nested {about}", E(variable, n), E(Nested(variable), n), *over)


add = section(ENTRIES, "thesis", preemptive.ANY_RULE)
moments(add, "3.8-moments", "interruption period, two moments", A(k), lower, orders)
moments(add, "3.29-moments", "residence, two moments", R(k), every, orders)
for rule, listed in preemptive.RULES.items():
    moments(
        section(ENTRIES, "thesis", listed), f"3.48-moments-{rule}", f"wait, {rule}, two moments", W(k), every, orders
    )
    add = section(ENTRIES, "thesis", cases("accumulating", 2, 3, 4, preemption=rule))
    add(
        f"3.48-transform-{rule}",
        f"nested wait, {rule}",
        LST(W(k), z),
        LST(Nested(W(k)), z),
        every,
        points=3 if "identical" in rule else 6,
    )

add = section(ENTRIES, "thesis", mixed.ANY_RULE)
moments(add, "4.14-moments", "wait, two moments", W(k), every, orders)
moments(add, "4.32-moments", "completion period, two moments", C(k), every, orders)
moments(add, "4.36-moments", "residence, two moments", R(k), every, orders)
up_to_four = cases("mixed", 2, 3, 4, urgent=0) + tuple(
    case
    for rule in mixed.RULES
    for count in (2, 3, 4)
    for case in cases("mixed", count, urgent=count // 2, discretion=rule)
)
add = section(ENTRIES, "thesis", up_to_four, every)
add("4.14-transform", "nested wait", LST(W(k), z), LST(Nested(W(k)), z), points=len(up_to_four))
add("4.36-transform", "nested residence", LST(R(k), z), LST(Nested(R(k)), z), points=len(up_to_four))
