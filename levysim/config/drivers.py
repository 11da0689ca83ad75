"""The sources of jumps, `measure` and `drivers`, and the jump terms that states make of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from levysim.config import keys
from levysim.config.document import QUOTED
from levysim.config.measure import EXAMPLE, NO_MEASURE, Part, read_measure
from levysim.config.sections import Config, Section
from levysim.config.states import COMPENSATED_UP_TO, NO_COEFFICIENT, UNNAMED, ParsedState, Scope
from levysim.expressions.breakpoints import breakpoints
from levysim.expressions.factoring import MIXED, SIZE, separate
from levysim.expressions.tree import ONE, ZERO, Expression, Z, apply, states_in
from levysim.measures.algebra import labelled, scaled
from levysim.messages import Code, Diagnostic
from levysim.numerics.powers import SMALLEST, DivergentError, integral_from_zero
from levysim.numerics.table import NotFiniteError
from levysim.sde.equation import JumpTerm, Sde
from levysim.sde.thinning import CAP_RANGE, Intensity

_MOST_BREAKPOINTS = 2000  # of an intensity of t: each is a panel in every table of time integrals
_MAX_DRIVERS = 16  # every jump evaluates the coefficients of all


class Drivers(NamedTuple):
    parts: Mapping[str, list[Part]]  # by name. UNNAMED comes first, if there is a `measure`.
    are_known: bool  # or else a mistake hides some of their names
    config: Config

    @property
    def names(self) -> list[str]:
        """The names under the key `drivers`."""
        return [name for name in self.parts if name != UNNAMED]


class Jumps(NamedTuple):
    terms: tuple[JumpTerm, ...]
    drifts: tuple[Expression, ...]  # by state: its own, with any that its drivers bring
    warnings: list[Diagnostic]


def read_drivers(root: Section, scope: Scope) -> Drivers:
    """Read the keys `measure` and `drivers`."""
    parts = {}
    config: Config = {"measure": []}  # the empty sum
    if "measure" in root and root.values["measure"].items != []:
        parts[UNNAMED], config["measure"] = read_measure(root, "measure", scope)

    earlier_mistakes = len(root.mistakes)
    section = _section_of_drivers(root)
    are_known = len(root.mistakes) == earlier_mistakes
    if section and section.values:
        config["drivers"] = {}
        for name in section.values:
            parts[name], config["drivers"][name] = read_measure(section, name, scope)
    count = sum(map(len, parts.values())) - 1  # one more is allowed, for `measure`
    what = "drivers. In a sum, each different intensity counts as a driver"
    root.exceeds("drivers", count, _MAX_DRIVERS, what)
    return Drivers(parts, are_known, config)


def jumps_of(states: Sequence[ParsedState], drivers: Drivers) -> Jumps:
    """Return a jump term for each part of a driver that some state uses, or one without mass."""
    by_state = [_by_driver(state, drivers) for state in states]
    drifts = [parsed.state.drift for parsed in states]
    terms = []
    warnings = []
    for name, parts in drivers.parts.items():
        if not any(name in by_driver for by_driver in by_state):
            unused = f"The driver {name}" if name else "The measure"
            warnings.append(Diagnostic.of(Code.UNUSED_DRIVER, driver=unused))
            continue
        coefficients = tuple(by_driver.get(name, ZERO) for by_driver in by_state)
        for part in parts:
            terms.append(_jump_term(name, part, coefficients))
            for index, state in enumerate(states):
                drift, its_warnings = _stable_drift(state, coefficients[index], part)
                warnings += its_warnings
                if drift != ZERO:
                    drifts[index] = apply("add", drifts[index], drift)

    if UNNAMED not in drivers.parts:
        warnings += _warnings_without_a_measure(states)
    if not terms:
        coefficients = tuple(by_driver.get(UNNAMED, ZERO) for by_driver in by_state)
        terms.append(JumpTerm(UNNAMED, NO_MEASURE, coefficients))
    return Jumps(tuple(terms), tuple(drifts), warnings)


def with_first_caps(sde: Sde, root: Section) -> Sde:
    """Check each intensity, and give one that needs thinning its first upper bound."""
    if not sde.intensities:
        return sde
    terms = list(sde.jump_terms)
    for driver, intensity in sde.intensities.items():
        term = terms[driver]
        if timed := _with_intensity_in_time(term, driver, sde.horizon):
            terms[driver] = timed
            continue
        if reason := _mistake_at_the_start(intensity, sde):
            root.mistakes.add(root.values[term.key[0]], (*term.key, "intensity"), reason)
        cap = intensity.first_cap(sde.probe)
        # `capped_at` takes a change of cap for a raise, and would lower the usual share.
        with_cap = replace(term, intensity=replace(intensity, cap=cap))
        terms[driver] = with_cap.capped_at(cap)
    return replace(sde, jump_terms=tuple(terms))


def _with_intensity_in_time(term: JumpTerm, driver: int, horizon: float) -> JumpTerm | None:
    """Return the term with an intensity of t alone inside its measure, where it needs no thinning.

    The result is None if the intensity has states, no finite integral, or too many breakpoints.
    """
    assert term.intensity
    intensity = apply("maximum", term.intensity.expression, ZERO)
    if states_in(intensity):
        return None
    at = breakpoints(intensity, SMALLEST * horizon, horizon)
    is_negative_at_the_start = term.intensity.expression.on_grid(t=0.0) < 0
    if len(at.unresolved) or len(at.points) > _MOST_BREAKPOINTS or is_negative_at_the_start:
        return None
    try:
        with np.errstate(all="ignore"):
            mean = (
                float(integral_from_zero(intensity.of("t"), horizon, at=at.points)(horizon))
                / horizon
            )
    except (DivergentError, NotFiniteError):
        return None
    if not CAP_RANGE[0] < mean < CAP_RANGE[1]:
        return None
    measure = scaled(term.intensity.unscaled, mean)
    normalised = apply("multiply", intensity, Expression(1 / mean))
    return replace(term, measure=labelled(measure, driver, normalised), intensity=None)


def _section_of_drivers(root: Section) -> Section | None:
    element = root.values.get("drivers")
    if element and (element.entries is None or any(kind.text for kind in element.under("type"))):
        root.refuse("drivers", f"write each driver under its name, as {{J: {EXAMPLE}}}")
        return None
    section = root.section("drivers")
    if root.exceeds("drivers", len(section.values), _MAX_DRIVERS, "drivers"):
        return None
    if "measure" in section.identifiers():
        section.refuse("measure", "in a jump, this name means the key `measure`. Rename the driver")
    return section


def _by_driver(state: ParsedState, drivers: Drivers) -> dict[str, Expression]:
    """Return a state's jump coefficients by driver. In a mapping, `measure` names the measure."""
    section = state.section
    has_measure = UNNAMED in drivers.parts
    if not drivers.are_known or section.mistakes.hidden_keys & {"drivers", "measure"}:
        return {}
    jumps = {}
    for name, coefficient in state.jumps.items():
        if name == "measure" and has_measure:
            jumps[UNNAMED] = coefficient
        elif name in drivers.names:
            jumps[name] = coefficient
        elif name != UNNAMED:
            section.section("jump").refuse(name, _unknown_driver(name, drivers))
        elif state.config["jump"] == NO_COEFFICIENT and not state.is_plain:
            continue
        elif drivers.names and not has_measure and coefficient != ZERO:
            example = f'{{{drivers.names[0]}: "{state.config["jump"][:QUOTED]}"}}'
            section.refuse("jump", f"there is no `measure`. Name a driver, as jump: {example}")
        else:
            jumps[UNNAMED] = coefficient
    return jumps


def _unknown_driver(name: str, drivers: Drivers) -> str:
    if drivers.names:
        return f"unknown driver. {keys.among(name, drivers.names, 'drivers')}"
    if UNNAMED in drivers.parts:
        return "unknown driver. For the jumps of `measure`, write the expression without a name"
    if name == "measure":
        return f"there is no `measure`. Add measure: {EXAMPLE}, or another type"
    return f"unknown driver. Add drivers: {{{name[:QUOTED]}: {EXAMPLE}}}, or another type"


def _jump_term(name: str, part: Part, coefficients: tuple[Expression, ...]) -> JumpTerm:
    """Return the term. A constant intensity scales the measure, and any other needs thinning."""
    factor = part.intensity.constant
    if factor is not None:
        return JumpTerm(name, scaled(part.measure, factor), coefficients)
    intensity = Intensity(part.intensity, part.measure) if any(part.measure) else None
    return JumpTerm(name, part.measure, coefficients, intensity)


def _stable_drift(
    state: ParsedState, jump: Expression, part: Part
) -> tuple[Expression, list[Diagnostic]]:
    """Return the drift that gives stable noise SciPy's law, and warnings where it lacks that law.

    With `scale` and `beta`, a jump f(t, x) z means f dL, where L(1) has the law levy_stable.
    `compensate: all` and `none` give that wherever they converge, and `small` gives L plus a drift
    if beta is not 0. At alpha = 1 only `small` converges, so that drift is subtracted.
    """
    skewed = [law for law in part.stable_laws if law.beta]
    if not skewed or jump == ZERO or state.state.compensated_up_to != COMPENSATED_UP_TO["small"]:
        return ZERO, []
    key = ".".join((*state.section.key, "jump"))
    factors = separate(jump)
    is_linear = factors.get(SIZE) == Z and "z" not in factors.get(MIXED, ONE).variables
    drift = 0.0
    warnings = []
    for law in skewed:
        if is_linear and law.alpha == 1:
            drift -= law.excess_drift
        elif is_linear:
            warnings.append(
                Diagnostic.of(
                    Code.STABLE_DRIFT_ADDED,
                    key=key,
                    drift=law.excess_drift,
                    alpha=law.alpha,
                    compensate="none" if law.alpha < 1 else "all",
                )
            )
        elif law.alpha == 1:
            warnings.append(
                Diagnostic.of(Code.STABLE_DRIFT_LEFT_OUT, key=key, drift=-law.excess_drift)
            )
    if not drift:
        return ZERO, warnings
    at_unit_intensity = apply("multiply", Expression(drift), jump.substituted(z=ONE))
    return apply("multiply", at_unit_intensity, apply("maximum", part.intensity, ZERO)), warnings


def _warnings_without_a_measure(states: Sequence[ParsedState]) -> list[Diagnostic]:
    warnings = []
    for state in states:
        defaults = (NO_COEFFICIENT, "z") if state.is_plain else (NO_COEFFICIENT,)
        if UNNAMED in state.jumps and state.config["jump"] not in defaults:
            key = ".".join((*state.section.key, "jump"))
            warnings.append(Diagnostic.of(Code.JUMP_WITHOUT_MEASURE, key=key))
    return warnings


def _mistake_at_the_start(intensity: Intensity, sde: Sde) -> str:
    values = intensity.expression.on_grid(t=0.0, **sde.probe.starts).ravel()
    if np.isnan(values).any():
        return "it is undefined at the start"
    if np.isposinf(values).any():
        return "it is infinite at the start, and thinning needs a bound. Write min(..., 1000)"
    if (values < 0).any():
        return f"it is {values.min():g} at the start. If that means no jumps, write max(..., 0)"
    return ""
