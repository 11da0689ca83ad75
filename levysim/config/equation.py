"""The keys that make the equation: `sde`, with `measure`, `drivers` and `observe` beside it."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

from levysim.config import fields
from levysim.config.document import restore_names
from levysim.config.drivers import jumps_of, read_drivers
from levysim.config.events import read_events, read_stop, warnings_of_the_stop
from levysim.config.intensities import with_first_caps
from levysim.config.motions import brownian_terms
from levysim.config.parameters import read_parameters
from levysim.config.sections import Section
from levysim.config.state_names import sections_of_states
from levysim.config.states import COMPENSATED_UP_TO, Scope, read_state
from levysim.config.tables import read_tables, refuse_names_of_states
from levysim.config.written import Config, Parameters, Written, expression, number
from levysim.model.expressions.tree import X
from levysim.model.expressions.variables import states_in
from levysim.model.sde import BrownianTerm, JumpTerm, Sde
from levysim.model.span import counted_from

_KEYS = [
    *("drift", "diffusion", "jump", "x0", "T", "t0", "compensate", "parameters"),
    *("bounds", "states", "correlation", "observe"),
    *("stop", "reflect", "events", "tables"),
]
_LARGEST_TIME = 1e12
_SHORTEST_HORIZON = 1e-12
_LEAST_SHARE_OF_T0 = 1e-9  # the horizon over |t0|, so that t0 + t still tells steps apart

_Term = TypeVar("_Term", BrownianTerm, JumpTerm)


class Equation(NamedTuple):
    # After a mistake defaults stand in, so that the quantities can still be checked. If it hides
    # which states there are, this is None.
    sde: Sde | None
    is_sound: bool
    config: Config  # its keys, with their defaults filled in
    parameters: Parameters
    warnings: tuple[str, ...]
    end: float = 1.0  # T as it is typed, which t0 + horizon may miss by a rounding


def read_equation(root: Section) -> Equation:
    earlier_mistakes = len(root.mistakes)
    section = root.section("sde", _KEYS)
    section.drop_if_empty("correlation")
    is_plain = "states" not in section and not root.mistakes.has_strayed("states")
    named = read_parameters(section.section("parameters", None), is_plain=is_plain)
    numbers = {name: written.value for name, written in named.items()}
    tables = read_tables(section, numbers, root.element.folder)
    parameters = {name: table.value for name, table in tables.items()} | numbers
    compensate = section.read("compensate", fields.keyword(COMPENSATED_UP_TO), "all") or "all"
    t0, end = _span_of_time(section, parameters)
    sections = sections_of_states(section, numbers)
    if not sections or refuse_names_of_states(section, tables, sections):
        return Equation(None, False, {}, parameters, ())

    restore_names(root.element, [*sections, *numbers])
    scope = Scope(states=list(sections), parameters=parameters, drivers=())
    drivers = read_drivers(root, parameters, scope.variables)
    scope = scope._replace(drivers=drivers.names)
    states = [read_state(keys, name, scope, compensate) for name, keys in sections.items()]
    motions, correlation = brownian_terms(section, states, parameters)
    jumps = jumps_of(states, drivers)
    observed = _observed(root, section, scope)
    stop = read_stop(section, scope)
    events = read_events(section, scope, t0.value, end.value)

    # A key that came after the first release is left out at its default: see `fingerprint`.
    config: Config = {"states": {state.state.name: state.config for state in states}}
    if is_plain:
        config = dict(states[0].config)
    config["T"] = end.text
    if t0.text != 0:
        config["t0"] = t0.text
    config["parameters"] = {name: written.text for name, written in named.items()}
    if tables:
        config["tables"] = {name: table.text for name, table in tables.items()}
    if compensate != "all":
        config["compensate"] = compensate
    if correlation:
        config["correlation"] = correlation
    if stop:
        config["stop"] = stop.text
    if events.config:
        config["events"] = events.config
    whole_config = {"sde": config, **drivers.config}
    if observed:
        whole_config["observe"] = observed.text

    with_drifts = zip(states, jumps.drifts, strict=True)
    in_typed_time = Sde(
        states=tuple(replace(typed.state, drift=drift) for typed, drift in with_drifts),
        brownian_terms=motions,
        jump_terms=jumps.terms,
        horizon=end.value - t0.value,
        t0=t0.value,
        observed=observed.value if observed else X,
        is_plain=is_plain,
        stop=stop.value if stop else None,
        events=events.events,
    )
    sde = _counted_from_t0(in_typed_time)
    warnings = [*jumps.warnings, *events.warnings]
    if len(root.mistakes) == earlier_mistakes:
        sde = with_first_caps(sde, root)
        warnings += warnings_of_the_stop(sde)
    is_sound = len(root.mistakes) == earlier_mistakes
    return Equation(sde, is_sound, whole_config, parameters, tuple(warnings), end.value)


def _counted_from_t0(sde: Sde) -> Sde:
    """With each expression in the time since t0. Those of the events are so already."""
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


def _span_of_time(section: Section, parameters: Parameters) -> tuple[Written, Written]:
    """t0 and T."""
    default = Written(0.0, 0.0), Written(1.0, 1.0)
    time = number(parameters, lambda t: abs(t) <= _LARGEST_TIME, "must be within ±1e12")
    t0 = section.read("t0", time, default[0])
    end = section.read("T", time, default[1])
    if t0 is None or end is None:
        return default
    shortest = max(_SHORTEST_HORIZON, _LEAST_SHARE_OF_T0 * abs(t0.value))
    if not end.value - t0.value >= shortest:
        rule = f"after the start t0 = {t0.value:g}, by at least {shortest:g}"
        section.refuse("T", f"{end.value:g} is out of range: the end must lie {rule}")
        return default
    return t0, end


def _observed(root: Section, sde: Section, scope: Scope) -> Written | None:
    """It may stand at the top level, or in `sde`."""
    root.drop_if_empty("observe")
    sde.drop_if_empty("observe")
    if "observe" in root and "observe" in sde:
        sde.refuse("observe", "it stands at the top level too. Keep one of them")
    section = root if "observe" in root else sde
    if "observe" not in section:
        return None
    observed = section.read("observe", expression(scope.variables, scope.parameters))
    if observed and not states_in(observed.value):
        section.refuse("observe", "it depends on no state, so it would have no error")
    return observed
