"""The key `sde` as a whole: its named numbers, and the `Sde` that all its parts make.

The named numbers are `sde.parameters` and the first and last times, `t0` and `T`.
"""

import graphlib
import math
import re
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

from levysim.config import keys
from levysim.config.document import Element, restore_names
from levysim.config.drivers import jumps_of, read_drivers, with_first_caps
from levysim.config.events import read_events, read_stop, warnings_of_the_stop
from levysim.config.sections import Config, Parsed, Section, keyword, number
from levysim.config.states import (
    COMPENSATED_UP_TO,
    Scope,
    brownian_terms,
    read_state,
    sections_of_states,
)
from levysim.config.stratonovich import as_ito
from levysim.config.tables import examine_tables, read_tables
from levysim.errors import InputError
from levysim.expressions.parser import NAME, Parameters, names_in
from levysim.expressions.tree import X, states_in
from levysim.expressions.vocabulary import RESERVED
from levysim.messages import Diagnostic
from levysim.sde.equation import BrownianTerm, JumpTerm, Sde
from levysim.sde.events import counted_from

_DEFAULT_ENDS = {"t0": Parsed(0.0, 0.0), "T": Parsed(1.0, 1.0)}
_STAND_IN = Parsed(0.5, 0.5)  # for a parameter with a mistake, so that expressions are checked
_LARGEST_TIME = 1e12  # the range of a measure's scales, so that products of both are floats
_SHORTEST_HORIZON = 1e-12
_LEAST_SHARE_OF_T0 = 1e-9  # the horizon over |t0|, so that t0 + t still tells steps apart
_ROUNDING = 1e-12  # relative difference between two ways to write one time, as 0.3 and 3 * 0.1

_Term = TypeVar("_Term", BrownianTerm, JumpTerm)


class Equation(NamedTuple):
    """The equation as it was read.

    After a mistake, defaults stand in for parts of `sde`, so that the quantities can still be
    checked. It is None if the mistake hides which states there are.
    """

    sde: Sde | None
    is_sound: bool  # whether it has no mistake
    config: Config  # the stored keys sde, measure, drivers and observe
    parameters: Parameters
    warnings: tuple[Diagnostic, ...] = ()
    end: float = 1.0  # T as it is given, which t0 + horizon may miss by a rounding
    table_sources: tuple[tuple[str, str], ...] = ()


def read_equation(root: Section) -> Equation:
    """Read the key `sde`, with `measure`, `drivers` and `observe` beside it."""
    earlier_mistakes = len(root.mistakes)
    section = root.section("sde", keys.SDE)
    is_plain = "states" not in section and "states" not in root.mistakes.hidden_keys
    named, t0, end = _named_numbers(section, is_plain)
    numbers = _values({"t0": t0, "T": end} | named)
    tables = read_tables(section, numbers, root.element)
    parameters = {name: table.curve for name, table in tables.items()} | numbers
    compensate = section.optional("compensate", keyword(*COMPENSATED_UP_TO), "all")
    interpretation = section.optional("interpretation", keyword("ito", "stratonovich"), "ito")
    is_stratonovich = interpretation == "stratonovich"
    sections = sections_of_states(section, numbers)
    ambiguous = [name for name in tables if name in sections]
    for name in ambiguous:
        section.section("tables").refuse(name, "a state has this name too. Rename the table")
    if ambiguous or not sections:
        return Equation(None, False, {}, parameters)

    restore_names(root.element, [*sections, *numbers])
    scope = Scope(list(sections), parameters)
    drivers = read_drivers(root, scope)
    scope = scope._replace(drivers=drivers.names)
    states = [read_state(sections[name], name, scope, compensate) for name in sections]
    motions, correlation = brownian_terms(section, states, parameters)
    jumps = jumps_of(states, drivers)
    observed = _observed(root, section, scope)
    stop = read_stop(section, scope)
    events = read_events(section, scope, t0.value, end.value)

    # Most keys are left out at their default, so that fingerprints stay the same.
    config: Config = {"states": {state.state.name: state.config for state in states}}
    if is_plain:
        config = dict(states[0].config)
    config["T"] = end.stored
    if t0.stored != 0:
        config["t0"] = t0.stored
    config["parameters"] = {name: parsed.stored for name, parsed in named.items()}
    if tables:
        config["tables"] = {name: table.config for name, table in tables.items()}
    if compensate != "all":
        config["compensate"] = compensate
    if is_stratonovich:
        config["interpretation"] = interpretation
    if correlation:
        config["correlation"] = correlation
    if stop:
        config["stop"] = stop.stored
    if events.config:
        config["events"] = events.config
    whole_config = {"sde": config, **drivers.config}
    if observed:
        whole_config["observe"] = observed.stored

    with_drifts = zip(states, jumps.drifts, strict=True)
    unshifted = Sde(
        states=tuple(replace(parsed.state, drift=drift) for parsed, drift in with_drifts),
        brownian_terms=motions,
        jump_terms=jumps.terms,
        horizon=end.value - t0.value,
        t0=t0.value,
        observed=observed.value if observed else X,
        is_plain=is_plain,
        stop=stop.value if stop else None,
        events=events.events,
    )
    if is_stratonovich and len(root.mistakes) == earlier_mistakes:
        unshifted = as_ito(unshifted, section)
    sde = _counted_from_t0(unshifted)
    warnings = [*jumps.warnings, *events.warnings]
    if len(root.mistakes) == earlier_mistakes:
        sde = with_first_caps(sde, root)
        warnings += warnings_of_the_stop(sde)
        warnings += examine_tables(root, tables, unshifted)
    is_sound = len(root.mistakes) == earlier_mistakes
    sources = tuple((name, table.source) for name, table in tables.items() if table.sheet)
    return Equation(sde, is_sound, whole_config, parameters, tuple(warnings), end.value, sources)


def _counted_from_t0(sde: Sde) -> Sde:
    """Write each expression in the time since t0. The events' expressions are so already."""
    shifted = partial(counted_from, sde.t0)

    def shifted_term(term: _Term) -> _Term:
        return replace(term, coefficients=tuple(map(shifted, term.coefficients)))

    def with_its_intensity(term: JumpTerm) -> JumpTerm:
        if term.intensity is None:
            return term
        intensity = replace(term.intensity, expression=shifted(term.intensity.expression))
        return replace(term, intensity=intensity)

    return replace(
        sde,
        states=tuple(replace(state, drift=shifted(state.drift)) for state in sde.states),
        brownian_terms=tuple(map(shifted_term, sde.brownian_terms)),
        jump_terms=tuple(with_its_intensity(shifted_term(term)) for term in sde.jump_terms),
        observed=shifted(sde.observed),
        stop=shifted(sde.stop) if sde.stop else None,
    )


def _observed(root: Section, sde: Section, scope: Scope) -> Parsed | None:
    """Read `observe`, which may stand at the top level or in `sde`."""
    # It is not among keys.MAY_BE_NULL, since a state may be called null.
    having = [each for each in (root, sde) if "observe" in each]
    having = [each for each in having if not each.values["observe"].is_empty]
    if not having:
        return None
    if len(having) > 1:
        sde.refuse("observe", "it stands at the top level too. Keep one of them")
    section = having[0]
    observed = section.required("observe", scope.expression)
    if observed and not states_in(observed.value):
        section.refuse("observe", "it depends on no state, so it would have no error")
    return observed


def _values(numbers: dict[str, Parsed]) -> dict[str, float]:
    return {name: parsed.value for name, parsed in numbers.items()}


def _named_numbers(sde: Section, is_plain: bool) -> tuple[dict[str, Parsed], Parsed, Parsed]:
    """Return the parameters, t0 and T. Each may be defined by the others, in any order."""
    earlier_mistakes = len(sde.mistakes)
    section = sde.section("parameters")
    names = _parameter_names(section, is_plain)
    owners = {end: sde for end in _DEFAULT_ENDS if end in sde} | dict.fromkeys(names, section)
    read = _DEFAULT_ENDS | dict.fromkeys(names, _STAND_IN)
    for name in _in_dependency_order(owners):
        reader = partial(_last_time, _values(read)) if name == "T" else number(_values(read))
        read[name] = owners[name].optional(name, reader, read[name])
    parameters = {name: read[name] for name in names}

    # A parameter may be called t0 or T, as in `T: T`. That key of `sde` is then still to be read.
    ends = [
        sde.optional(end, number(_values(read)), default) if end in names else read[end]
        for end, default in _DEFAULT_ENDS.items()
    ]
    t0, end = _within_range(sde, *ends)
    if len(sde.mistakes) == earlier_mistakes:
        _refuse_second_meaning(section, parameters, "T", "the horizon", end.value)
        if "t0" in sde:  # or else t0 is a free name, as for the centre of a pulse
            _refuse_second_meaning(section, parameters, "t0", "the start", t0.value)
    return parameters, t0, end


def _parameter_names(section: Section, is_plain: bool) -> list[str]:
    taken = ("t", "z", "pi", "e", "x") if is_plain else ("t", "z", "pi", "e")
    names = []
    for name in section.identifiers():
        if name in taken or name.lower() in RESERVED:
            section.refuse(name, "this name has a meaning in expressions already. Rename it")
        else:
            names.append(name)
    return names


def _in_dependency_order(owners: dict[str, Section]) -> list[str]:
    """Sort the names, each given with its section. The list is empty if they form a cycle."""
    needs = {}
    for name, owner in owners.items():
        # A parameter gamma does not depend on itself for calling gamma(...).
        without_calls = re.sub(rf"{NAME}\s*\(", "(", owner.values[name].text or "")
        needs[name] = names_in(without_calls).intersection(owners)
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        first, *others = error.args[1]
        owners[first].refuse(first, f"it is defined by itself, through {', '.join(others)}")
        return []


def _last_time(known: Parameters, element: Element) -> Parsed:
    end = number(known, infinite=True)(element)
    if math.isinf(end.value):
        raise InputError(
            "the horizon must be finite. For a question without one, take a T by which it is "
            "settled, and compare with a longer one, as with --sweep sde.T=50,100. "
            "sde.stop ends a path early, which makes a long T cheap"
        )
    return end


def _within_range(sde: Section, t0: Parsed, end: Parsed) -> tuple[Parsed, Parsed]:
    """Return t0 and T, or refuse them and return their defaults."""
    too_large = [key for key, time in (("t0", t0), ("T", end)) if abs(time.value) > _LARGEST_TIME]
    shortest = max(_SHORTEST_HORIZON, _LEAST_SHARE_OF_T0 * abs(t0.value))
    if too_large:
        for key in too_large:
            sde.refuse(key, "it is out of range: it must be within ±1e12")
    elif end.value - t0.value < shortest:
        rule = f"after the start t0 = {t0.value:g}, by at least {shortest:g}"
        sde.refuse("T", f"{end.value:g} is out of range: the end must lie {rule}")
    else:
        return t0, end
    return _DEFAULT_ENDS["t0"], _DEFAULT_ENDS["T"]


def _refuse_second_meaning(
    section: Section, parameters: dict[str, Parsed], name: str, meaning: str, time: float
) -> None:
    """Refuse a parameter that is called t0 or T, and differs from that time."""
    if name in parameters and not math.isclose(parameters[name].value, time, rel_tol=_ROUNDING):
        section.refuse(
            name,
            f"it is {parameters[name].value:.15g}, but {name} is {meaning}, sde.{name} = "
            f"{time:.15g}. Set sde.{name} and remove this parameter, or rename it if it means "
            "something else",
        )
