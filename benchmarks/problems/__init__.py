"""Ordinary problems whose answers are known without levysim. Nothing here imports it.

A family is a function from a `Draw` to a `Question`. A new one is listed in `FAMILIES`.
"""

from typing import Any, NamedTuple

from problems import boundaries, diffusions, jumps, passages, systems
from problems.draws import Draw
from problems.laws import Answer, UnknownLawError

FAMILIES = {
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

# A tolerance is at least the quantity's deviation over this. Plain Monte Carlo with exact steps
# then needs at most 250,000 paths, so a slow run is levysim's doing.
_MOST_DEVIATIONS = 500


class Problem(NamedTuple):
    family: str
    config: dict[str, Any]
    truth: float
    tolerance: float  # as a number, also where the config gives a share


def problem(seed: int, number: int) -> Problem:
    """It depends on these two alone. The families take turns."""
    family = list(FAMILIES)[number % len(FAMILIES)]
    draw = Draw(seed, number)
    while True:
        try:
            model, answer = FAMILIES[family](draw)
            break
        except UnknownLawError:
            continue
    tolerance, written = _tolerance(draw, answer)
    config = model | {
        "quantities": {"q": answer.quantity},
        "tolerance": written,
        "monte_carlo": {"seed": draw.whole(0, 10**9)},
    }
    return Problem(family, config, answer.mean, tolerance)


def _tolerance(draw: Draw, answer: Answer) -> tuple[float, float | str]:
    """As a number, and as the config has it."""
    size = abs(answer.mean)
    least = answer.deviation / _MOST_DEVIATIONS
    percent = draw.decades(0.2, 5)
    if size > 10 * least > 0 or (size > 0 and not least):
        percent = float(f"{max(percent, 100 * least / size):.2g}")
        if draw.chance(0.6):
            return size * percent / 100, f"{percent}%"
    # A value near 0 takes its scale from the deviation, and a constant 0 has the scale 1.
    scale = max(size, answer.deviation / 3) or 1.0
    tolerance = float(f"{max(scale * percent / 100, least):.2g}")
    return tolerance, tolerance
