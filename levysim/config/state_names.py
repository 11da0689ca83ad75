"""Which states an equation has: those under `sde.states`, or else the one state x of `sde`.

Every expression depends on the answer. So where a mistake hides it, none is read, and the mistake
is not followed by an unknown name in each of them.
"""

import re

from levysim.config import hints
from levysim.config.document import Element, plain
from levysim.config.parameters import NAME_RULE
from levysim.config.sections import MAX_NAME_LENGTH, Section
from levysim.config.written import Parameters
from levysim.model.expressions.tokens import NAME
from levysim.model.expressions.variables import MAX_STATES
from levysim.model.expressions.vocabulary import FUNCTIONS
from levysim.model.readings import KINDS

STATE_KEYS = ("drift", "diffusion", "jump", "x0", "compensate", "bounds", "reflect")

_EXAMPLE = "{x: {drift: v}, v: {drift: -x, diffusion: 1}}"
_MEANINGS = {
    "t": "the time",
    "T": "the end of time",
    "t0": "the start of time",
    "z": "the size of a jump",
    "e": "Euler's number",
    **dict.fromkeys(["pi", "π"], "the number pi"),
    **dict.fromkeys(["method", "path"], "a column of simulate's files"),
}
_OTHER_FUNCTIONS = (*KINDS, "normal", "uniform")
_CONNECTIVES = ("and", "or")
# Keys that hold mappings as a state does, and so would pass for states if indented too far.
_NEIGHBOURS = ("correlation", "parameters", "drivers", "measure", "quantities", "grids", "events")


def sections_of_states(sde: Section, parameters: Parameters) -> dict[str, Section]:
    """The keys of each state, by its name. Empty if a mistake hides which states there are."""
    if "states" not in sde:
        is_hidden = sde.mistakes.has_strayed("states") or _refuse_vectors(sde)
        return {} if is_hidden else {"x": sde}

    earlier_mistakes = len(sde.mistakes)
    states = _section_of_states(sde)
    if states is None:
        return {}
    for name, element in states.values.items():
        if mistake := _misplaced(name, element):
            states.refuse(name, mistake)
            return {}  # its neighbours are mostly misplaced too
        if mistake := mistake_in_name(name, parameters):
            states.refuse(name, mistake)
    if len(sde.mistakes) > earlier_mistakes:
        return {}

    for key in STATE_KEYS:
        if key in sde and key != "compensate":  # which is the states' default
            first = next(iter(states.values))
            sde.mistakes.strays.add(key)
            sde.refuse(key, f"each state has its own. Move it under one, as sde.states.{first}")
    sections = {name: states.section(name, STATE_KEYS) for name in states.values}
    if any(section.element.text or section.element.items for section in sections.values()):
        return {}  # which its section has refused
    return {} if sde.mistakes.has_strayed("parameters") else sections


def _refuse_vectors(sde: Section) -> bool:
    """Whether the plain form has a value for each of several states. That is told once."""
    for key, element in sde.values.items():
        is_a_list = element.items is not None and key in ("drift", "diffusion", "jump", "x0")
        is_by_state = bool(element.entries) and key in ("drift", "x0")
        if is_a_list or is_by_state:
            sde.refuse(
                key,
                "this must be a single value. For a system, give each state its own under "
                f"sde.states, as states: {_EXAMPLE}",
            )
            return True
    return False


def _section_of_states(sde: Section) -> Section | None:
    element = sde.values["states"]
    if not any(value.entries or value.text for _, value in element.entries or []):
        sde.refuse("states", f"write each state's keys under its name, as {_EXAMPLE}")
        return None
    states = sde.section("states", None)
    if len(states.values) > MAX_STATES:
        sde.refuse("states", f"there are {len(states.values):,}, and the limit is {MAX_STATES}")
        return None
    return states


def _misplaced(name: str, element: Element) -> str:
    """What to say if this is no state, but a key at the wrong depth."""
    word = plain(name)
    if word in STATE_KEYS and element.entries is None:
        return "it belongs under a state's name: check its indentation"
    homes = hints.homes(word, ("sde", "states"))
    if homes and (word in _NEIGHBOURS or element.entries is None):
        return f"it belongs under {' or '.join(homes)}: check its indentation"
    return ""


def mistake_in_name(name: str, parameters: Parameters, kind: str = "state") -> str:
    if not (re.fullmatch(NAME, name) and name.isidentifier()):  # x² is a power
        return NAME_RULE
    if len(name) > MAX_NAME_LENGTH:
        return f"a {kind}'s name has at most {MAX_NAME_LENGTH} characters. Rename it"
    if name in _MEANINGS:
        return f"{name} is {_MEANINGS[name]}. Rename the {kind}"
    if name.lower() in FUNCTIONS or name.lower() in _OTHER_FUNCTIONS:
        return f"{name.lower()} is a function in expressions. Rename the {kind}"
    if name.lower() in _CONNECTIVES:
        return f"{name.lower()} joins conditions in expressions. Rename the {kind}"
    if name in parameters:
        return "a parameter has this name too. Rename one of the two"
    return ""
