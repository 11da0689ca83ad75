"""The key `sde.parameters`: numbers with names."""

import graphlib
import re
from collections.abc import Iterable

from levysim.config.sections import Section
from levysim.config.written import Written, number
from levysim.model.expressions.tokens import NAME, names_in
from levysim.model.expressions.vocabulary import RESERVED

NAME_RULE = "a name is a letter, then letters, digits or _. Rename it"
_TAKEN = ("t", "z", "pi", "e")
# After a mistake any value serves, so that the expressions are still checked.
_ANY_VALUE = Written(0.5, 0.5)


def _parameters_in(text: str, names: Iterable[str]) -> set[str]:
    """A parameter gamma does not depend on itself for calling gamma(...)."""
    return names_in(re.sub(rf"{NAME}\s*\(", "(", text)).intersection(names)


def read_parameters(section: Section, *, is_plain: bool) -> dict[str, Written]:
    """One may be defined by others, in any order. In the plain form, x is the state."""
    taken = (*_TAKEN, "x") if is_plain else _TAKEN
    needs = {}
    for name, element in section.values.items():
        if not re.fullmatch(NAME, name):
            section.refuse(name, NAME_RULE)
        elif name in taken or name.lower() in RESERVED:
            section.refuse(name, "this name has a meaning in expressions already. Rename it")
        else:
            needs[name] = _parameters_in(element.text or "", section.values)

    read = dict.fromkeys(needs, _ANY_VALUE)
    try:
        order = [name for name in graphlib.TopologicalSorter(needs).static_order() if name in needs]
    except graphlib.CycleError as error:
        circle = error.args[1]
        section.refuse(circle[0], f"it is defined by itself, through {', '.join(circle[1:])}")
        return read
    for name in order:
        known = {other: read[other].value for other in needs[name] if other in read}
        read[name] = section.read(name, number(known)) or read[name]
    return read
