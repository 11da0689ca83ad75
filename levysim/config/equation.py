"""The `sde` section."""

import graphlib
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from levysim.config import fields
from levysim.config.document import Element
from levysim.config.fields import Section
from levysim.errors import InputError
from levysim.model.expressions.parser import NAME, RESERVED, names_in, parse
from levysim.model.expressions.tree import ZERO
from levysim.model.measures import Measure
from levysim.model.sde import BrownianTerm, JumpTerm, Sde, counted_from
from levysim.model.start import RandomStart, draw_functions
from levysim.model.state import State

Config = dict[str, Any]
Parameters = Mapping[str, float]

_COEFFICIENTS = {
    "drift": (("t", "x"), "0"),
    "diffusion": (("t", "x"), "0"),
    "jump": (("t", "x", "z"), "z"),
}
_COMPENSATED_UP_TO = {"all": math.inf, "small": 1.0, "none": 0.0}


class Written(NamedTuple):
    """A value, and how the stored config holds it: as text, if parameters could change it."""

    value: Any
    text: Any


def number(
    parameters: Parameters,
    allows: Callable[[float], bool] = lambda _: True,
    rule: str = "",
    *,
    infinite: bool = False,
) -> Callable[[Element], Written]:
    def read(node: Element) -> Written:
        value = fields.within(
            lambda n: fields.real(n, parameters, infinite=infinite), allows, rule
        )(node)
        text = " ".join(fields.text(node).split())
        return Written(value, value if names_in(text).isdisjoint(parameters) else text)

    return read


def expression(variables: tuple[str, ...], parameters: Parameters) -> Callable[[Element], Written]:
    def read(node: Element) -> Written:
        text = fields.text(node)
        return Written(parse(text, variables, parameters), " ".join(text.split()))

    return read


def read_sde(root: Section) -> tuple[Sde | None, Config, Parameters]:
    """The SDE, or None after a mistake; the section with its defaults; the parameters' values."""
    section = root.section("sde", [*_COEFFICIENTS, "x0", "T", "t0", "compensate", "parameters"])
    named = _parameters(section.section("parameters", None))
    parameters = {name: own.value for name, own in named.items()}
    read = {
        name: section.read(
            name, expression(variables, parameters), Written(parse(text, variables), text)
        )
        for name, (variables, text) in _COEFFICIENTS.items()
    }
    read["x0"] = section.read("x0", lambda node: _start(node, parameters), Written(0.0, 0.0))
    time = number(parameters, lambda t: abs(t) <= 1e12, "must be within ±1e12")
    read |= {name: section.read(name, time, Written(t, t)) for name, t in (("T", 1.0), ("t0", 0.0))}
    compensate = section.read("compensate", fields.keyword(_COMPENSATED_UP_TO), "all")
    values = {name: own.value for name, own in read.items() if own}
    config = {name: own.text for name, own in read.items() if own}
    config["parameters"] = {name: own.text for name, own in named.items()}
    # A key that was added after the first release is left out at its default: see `fingerprint`.
    if config.get("t0") == 0:
        del config["t0"]
    if compensate != "all":
        config["compensate"] = compensate
    if len(values) < len(read) or compensate is None:
        return None, config, parameters
    t0, start = values["t0"], values["x0"]
    if not values["T"] - t0 >= max(1e-12, 1e-9 * abs(t0)):
        rule = f"after the start t0 = {t0:g}, by at least {max(1e-12, 1e-9 * abs(t0)):g}"
        section.refuse("T", f"{values['T']:g} is out of range: the end must lie {rule}")
        return None, config, parameters
    is_random = isinstance(start, RandomStart)
    drift, diffusion, jump = (counted_from(t0, values[name]) for name in _COEFFICIENTS)
    state = State(
        x0=start.typical if is_random else start,
        random_start=start if is_random else None,
        drift=drift,
        compensated_up_to=_COMPENSATED_UP_TO[compensate],
    )
    sde = Sde(
        states=(state,),
        brownian_terms=() if diffusion == ZERO else (BrownianTerm("x", (diffusion,)),),
        jump_terms=(JumpTerm("", Measure(None, None), (jump,)),),
        horizon=values["T"] - t0,
        t0=t0,
    )
    return sde, config, parameters


def _start(node: Element, parameters: Parameters) -> Written:
    text, draws = " ".join(fields.text(node).split()), list[str]()
    functions = draw_functions(draws)
    if not re.search(rf"\b({'|'.join(functions)}) ?\(", text.lower()):
        return number(parameters, lambda x: abs(x) <= 1e300, "must be within ±1e300")(node)
    start = RandomStart(parse(text, (), parameters, functions), tuple(draws))
    if not (np.abs(start.spread) <= 1e300).all():
        raise InputError("it is undefined, or beyond ±1e300, for some of its draws")
    return Written(start, text)


def _parameters_in(text: str, names: Iterable[str]) -> set[str]:
    """A parameter gamma does not depend on itself for calling gamma(...)."""
    return names_in(re.sub(rf"{NAME}\s*\(", "(", text)).intersection(names)


def _parameters(section: Section) -> dict[str, Written]:
    """One may be defined by others, in any order."""
    needs = {}
    for name, node in section.values.items():
        if not re.fullmatch(NAME, name):
            section.refuse(name, "a name is a letter, then letters, digits or _. Rename it")
        elif name in ("t", "x", "z", "pi", "e") or name.lower() in RESERVED:
            section.refuse(name, "this name has a meaning in expressions already. Rename it")
        else:
            needs[name] = _parameters_in(node.text or "", section.values)
    # After a mistake any value serves, so that the expressions are still checked.
    read = dict.fromkeys(needs, Written(0.5, 0.5))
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
