"""What a state loses to rounding, where it is far larger than its moves.

Doubles near x are some spacing u apart. A step that moves the state by less than u / 2 leaves it
where it was, so finer grids freeze, and then agree with each other.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from levysim.functionals.quantity import Quantity, states_read
from levysim.messages import Code, Diagnostic
from levysim.plan.settings import Settings
from levysim.sde.dependence import observed_sources, source_variables
from levysim.sde.equation import Sde
from levysim.sde.probe import typical_radius

_ROUNDING_VARIANCE = 1 / 12  # in squared spacings: that of a uniform error
_AT_REST = 4  # spacings. A drift that moves a state by less is the rounding of a drift of 0.
_SHIFTS_THE_LAW = 0.005  # share of a movement: half the standard error of a mean over 10,000 paths
_NOTICEABLE = 1e-5  # share of a state's movement, below which no tolerance is affordable anyway


def frozen_states(study: Settings) -> Iterator[Diagnostic]:
    """Yield a warning for each state whose law the benchmark's rounding changes."""
    sde = study.sde
    only_errors = study.coarse and not study.quantities
    for index in sorted(observed_sources(sde)) if only_errors else range(len(sde.states)):
        _, share = lost_movement(sde, sde.variables[index], study.benchmark)
        if share > _SHIFTS_THE_LAW:
            yield Diagnostic(Code.ROUNDED_STEPS).at(quantity=sde.states[index].name)


@lru_cache(maxsize=256)
@np.errstate(all="ignore")
def lost_movement(sde: Sde, variable: str, k: int) -> tuple[float, float]:
    """Return a rough size of the state's movement from its start, and the share of it that is lost.

    Noise that is wider than the spacing makes rounding unbiased, and only adds to the variance.
    """
    index = sde.variables.index(variable)
    spacing = np.spacing(abs(sde.start[variable]))
    point = {"t": sde.probe.typical_time, **sde.start}
    step = sde.horizon / 2**k
    duration = sde.horizon / max(1.0, sde.memory_rate * sde.horizon)
    drift = abs(float(sde.states[index].drift.on_grid(**point)))
    diffusion = math.hypot(*(b.coefficients[index].on_grid(**point) for b in sde.brownian_terms))

    movements: list[tuple[float, float]] = []
    if diffusion * math.sqrt(step) > spacing:
        share = _ROUNDING_VARIANCE * (spacing / diffusion) ** 2 / step
        movements.append((diffusion * math.sqrt(duration), share))
    elif diffusion or drift * duration > _AT_REST * spacing:
        share = spacing / (drift * step + diffusion * math.sqrt(step))
        movements.append((drift * duration + diffusion * math.sqrt(duration), min(share, 1.0)))
    for term in sde.jump_terms:
        for sign, side in term.measure:
            jump = term.coefficients[index].on_grid(z=sign * typical_radius(side), **point)
            size = abs(float(jump))
            count = side.mass * term.usual_share * duration if math.isfinite(side.mass) else 1.0
            if size > 0:
                movements.append((size * count, min(spacing / size, 1.0)))
    whole = sum(movement for movement, _ in movements)
    lost = sum(movement * share for movement, share in movements)
    return float(whole), float(lost / whole) if 0 < whole < math.inf else 0.0


def error_by_rounding(sde: Sde, quantity: Quantity, k: int) -> float:
    """Return the lost share of what a state's movement changes in the quantity, at the worst."""
    errors = [0.0]
    for variable in source_variables(sde, states_read(quantity)):
        movement, share = lost_movement(sde, variable, k)
        if share < _NOTICEABLE:
            continue
        start = sde.start[variable]
        shift = max(movement, float(np.spacing(abs(start))))
        states = {name: np.full(3, value) for name, value in sde.start.items()}
        states[variable] = start + shift * np.array([0.0, -1.0, 1.0])
        constant_path = {
            functional: functional.weight_of_a_constant * functional.of_the_start(states)
            for functional in quantity.functionals
        }
        at_the_start, *moved = quantity.expression.on_grid(
            **quantity.variables(states, constant_path)
        )
        errors += [share * movement / shift * abs(value - at_the_start) for value in moved]
    return float(np.nanmax(errors))
