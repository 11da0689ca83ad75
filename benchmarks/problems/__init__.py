"""Ordinary problems whose answers are known without levysim. Nothing here imports it.

A family is a function from a `Draw` to a `Question`. A new one is listed in `FAMILIES`.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from problems import (
    boundaries,
    diffusions,
    jumps,
    nonlinear,
    passages,
    rare,
    resets,
    sensitivities,
    systems,
    tails,
    thresholds,
    time_scales,
    transformations,
)
from problems.draws import Draw
from problems.laws import Answer, Question, Settled, UnknownLawError

# Times are compared between versions on these, so their problems must not change.
TEXTBOOK_FAMILIES = {
    "linear": diffusions.linear,
    "geometric": diffusions.geometric,
    "square-root": diffusions.square_root,
    "counting": jumps.counting,
    "reverting Lévy": jumps.reverting,
    "exponential Lévy": jumps.exponential,
    "passage": passages.passage,
    "linear cascade": systems.cascade,
    "oscillating system": systems.oscillating,
    "stiff system": systems.stiff,
    "stopped": boundaries.stopped,
    "reflected": boundaries.reflected,
}
FAMILIES = TEXTBOOK_FAMILIES | {
    "scale function": nonlinear.scale_function,
    "stationary density": nonlinear.stationary,
    "Kolmogorov equation": nonlinear.transient,
    "early pulse": time_scales.pulse,
    "decay to a level": time_scales.decay,
    "reset": resets.reset,
    "threshold": thresholds.threshold,
    "rare switch": rare.kink,
    "rare jumps": rare.product,
    "rare ruin": tails.ruin,
    "far barrier": tails.barrier,
    "far tail": tails.tail,
    "call's derivative": sensitivities.call,
    "digital's derivative": sensitivities.digital,
    "passage's derivative": sensitivities.passage,
    "strip": sensitivities.strip,
    "passage curve": sensitivities.passage_curve,
}

# In this order, each is tried with its chance. Those that seldom apply have a higher one.
_REWRITINGS = {
    "longer T": (transformations.longer_horizon, 0.5),
    "stop as first": (transformations.stop_as_first, 0.4),
    "independent copy": (transformations.independent_copy, 0.25),
    "other units": (transformations.other_units, 0.3),
}
SIMULATE = "simulate"
TRANSFORMATIONS = (*_REWRITINGS, SIMULATE)
_SIMULATE_CHANCE = 0.2
_SIMULATED_PATHS = 4000
_TRUTH_ERROR = 1e-12  # of a known answer. A sure event has a deviation below it, by rounding.
_SIMULATED_BIAS = 0.02  # of the quantity's deviation: about the standard error of those paths

# A tolerance is at least the quantity's deviation over this. Plain Monte Carlo with exact steps
# then needs at most 250,000 paths, so a slow run is levysim's doing. Dearer paths are fewer.
_MOST_DEVIATIONS = 500


class Problem(NamedTuple):
    family: str
    config: dict[str, Any]
    truth: float
    tolerance: float  # as a number, never a share; under `simulate`, the allowed bias
    transformations: tuple[str, ...] = ()
    members: tuple[float, ...] = ()  # the truths of a family of quantities


def problem(seed: int, number: int, is_textbook: bool = False, only: Sequence[str] = ()) -> Problem:
    """A problem depends on these arguments alone. The families, or `only` some, take turns."""
    families = list(only or (TEXTBOOK_FAMILIES if is_textbook else FAMILIES))
    family = families[number % len(families)]
    draw = Draw(seed, number)
    model, answer = question(draw, family)
    if is_textbook:  # these are timed, so a dear path earns no looser tolerance
        answer, applied = answer._replace(work=1), []
    elif answer.keys:  # the transformations know neither parameters nor families
        applied = []
    else:
        model, answer, applied = _transformed(draw, model, answer)
    quantity = {"value": answer.quantity} | answer.keys if answer.keys else answer.quantity
    config = model | {"quantities": {"q": quantity}}
    if SIMULATE in applied:
        tolerance, paths = _SIMULATED_BIAS * answer.std, {"paths": _SIMULATED_PATHS}
    else:
        tolerance, config["tolerance"] = _tolerance(draw, answer)
        paths = {}
    config["monte_carlo"] = {"seed": draw.whole(0, 10**9)} | paths
    return Problem(family, config, answer.mean, tolerance, tuple(applied), answer.members)


def question(draw: Draw, family: str) -> Question:
    while True:
        try:
            return FAMILIES[family](draw)
        except UnknownLawError:
            continue


def _transformed(
    draw: Draw, model: dict[str, Any], answer: Answer
) -> tuple[dict[str, Any], Answer, list[str]]:
    applied = []
    for name, (rewrite, chance) in _REWRITINGS.items():
        if draw.chance(chance) and (rewritten := rewrite(draw, model, answer)):
            model, answer = rewritten
            applied.append(name)
    # `simulate` takes every step up to T unless a path stops, and needs short ones for a narrow
    # law. So a far longer T is affordable only if all paths stop, and the law is wide.
    all_stop = "stop" in model["sde"] and answer.settled is Settled.PATHS_END
    is_wide = answer.std > abs(answer.mean) / 10
    is_affordable = "longer T" not in applied or (all_stop and is_wide)
    can_fail = _TRUTH_ERROR * abs(answer.mean) < _SIMULATED_BIAS * answer.std < answer.loosest
    if can_fail and is_affordable and draw.chance(_SIMULATE_CHANCE):
        applied.append(SIMULATE)
    return model, answer, applied


def _tolerance(draw: Draw, answer: Answer) -> tuple[float, float | str]:
    """As a number, and as the config has it."""
    size = abs(answer.mean)
    least = answer.std * math.sqrt(answer.work) / _MOST_DEVIATIONS
    percent = draw.decades(0.2, 5)
    if size > 10 * least > 0 or (size > 0 and not least):
        percent = float(f"{max(percent, 100 * least / size):.2g}")
        if draw.chance(0.6):
            return size * percent / 100, f"{percent}%"
    # A value near 0 takes its scale from the deviation, and a constant 0 has the scale 1.
    scale = max(size, answer.std / 3) or 1.0
    tolerance = float(f"{max(min(scale * percent / 100, answer.loosest), least):.2g}")
    return tolerance, tolerance
