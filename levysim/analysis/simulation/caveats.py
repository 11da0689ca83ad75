"""What the printed mean and variance of each state are worth.

A moment is absent if the state's own jumps have none. Its standard error needs the moment of twice
the order. A state can also inherit a heavy tail from one that its coefficients read, as a position
does from its velocity. Whether it does is not known here, so that is a caveat and no more.
"""

import math
from collections.abc import Mapping
from functools import cache

import numpy as np

from levysim.analysis.simulation.law import MOMENTS
from levysim.analysis.strong.caveats import heavy_tail
from levysim.arrays import Floats
from levysim.model.influence import read_by
from levysim.model.integrability import has_early_moment, has_tail_moment
from levysim.model.jump_coefficient import JumpCoefficient
from levysim.model.sde import Sde

ABSENT = "absent"
_ADVICE = {
    ABSENT: "It is infinite or does not exist, since the integral of that power of |c| over "
    "time and the measure diverges. So no value is printed: read the quartiles.",
    heavy_tail.NAME: "Rare large values carry it, so it may be far off and its standard error "
    "too small.",
}
_MORE_PATHS = "Use more paths, or read the quartiles."

ByMoment = dict[str, str]  # for some of MOMENTS: ABSENT, or the name of a caveat
Caveats = dict[str, dict[str, ByMoment]]  # by method, and then by the name of the state


def of_moments(sde: Sde, terminal: Mapping[str, Mapping[str, Floats]]) -> Caveats:
    """`terminal` has the values at T, by method and then by the name of the state."""
    from_jumps = _from_jumps(sde)
    return {
        method: {name: _with_the_sample(from_jumps[name], x) for name, x in states.items()}
        for method, states in terminal.items()
    }


def _with_the_sample(from_jumps: ByMoment, x: Floats) -> ByMoment:
    if not np.isfinite(x).all():
        return {}
    found = {}
    for moment, order in MOMENTS.items():
        if moment in from_jumps:
            found[moment] = from_jumps[moment]
        elif heavy_tail.is_heavy(x, order):
            found[moment] = heavy_tail.NAME
    return found


def _from_jumps(sde: Sde) -> dict[str, ByMoment]:
    """By the name of the state."""

    def jumps_of(place: int) -> list[JumpCoefficient]:
        return [jump for jump in sde.jump_coefficients if jump.state == place]

    @cache
    def has_tail(place: int, order: int) -> bool:
        return all(has_tail_moment(jump, order) for jump in jumps_of(place))

    @cache
    def has_moment(place: int, order: int) -> bool:
        if not has_tail(place, order):
            return False
        return order < 2 or all(has_early_moment(jump, order) for jump in jumps_of(place))

    found: dict[str, ByMoment] = {state.name: {} for state in sde.states}
    for place, state in enumerate(sde.states):
        sources = _sources_of_tail(sde, place)
        for moment, order in MOMENTS.items():
            if place in sources and not has_moment(place, order):
                # A steep drift or a bound can leave a state more moments than its jumps have.
                is_held_back = sde.has_steep_drift or state.is_bounded
                found[state.name][moment] = heavy_tail.NAME if is_held_back else ABSENT
            elif not all(has_moment(at, order) and has_tail(at, 2 * order) for at in sources):
                found[state.name][moment] = heavy_tail.NAME
    return found


def _sources_of_tail(sde: Sde, place: int) -> set[int]:
    """This state, those that its coefficients read, and so on; but none between two bounds."""
    sources: set[int] = set()
    waiting = [place]
    while waiting:
        reader = waiting.pop()
        is_confined = all(map(math.isfinite, sde.states[reader].bounds))
        if reader not in sources and not is_confined:
            sources.add(reader)
            waiting += read_by(sde, reader)
    return sources


def warnings(sde: Sde, caveats: Caveats, remedies: Mapping[str, str]) -> list[str]:
    """One for each moment and advice. By method, `remedies` may have one for a heavy tail."""
    by_advice: dict[tuple[str, str], Caveats] = {}
    for caveat, advice in _ADVICE.items():
        for method, by_state in caveats.items():
            remedy = "" if caveat == ABSENT else f" {remedies[method] or _MORE_PATHS}"
            by_advice.setdefault((caveat, advice + remedy), {})[method] = by_state
    found = []
    for (caveat, advice), of_methods in by_advice.items():
        for moment in MOMENTS:
            if subject := _subject(sde, of_methods, moment, caveat):
                found.append(f"{heavy_tail.NAME}: the {moment} of {subject}. {advice}")
    return found


def _subject(sde: Sde, caveats: Caveats, moment: str, caveat: str) -> str:
    """Whose moment has this caveat: as "AR and DC", or for a system "S, v by AR and DC"."""
    states_by_methods: dict[str, list[str]] = {}
    for state in sde.states:
        methods = [
            method
            for method, by_state in caveats.items()
            if by_state[state.name].get(moment) == caveat
        ]
        if methods:
            states_by_methods.setdefault(" and ".join(methods), []).append(state.name)
    return ", and of ".join(
        methods if sde.is_plain else f"{', '.join(states)} by {methods}"
        for methods, states in states_by_methods.items()
    )
