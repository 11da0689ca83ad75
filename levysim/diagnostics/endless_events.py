"""The refusal of an event that would act without end.

A diffusion crosses a level infinitely often once it is there, and so does a ball that bounces to
rest. On a grid such an event acts a finite number of times, and that number grows with the grid's
steps. So pilot paths count it on ever finer pairs of grids, until it settles.
"""

from dataclasses import dataclass, replace

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.errors import InputError
from levysim.execution.pilot import pilot_run
from levysim.expressions.tree import X
from levysim.functionals.functional import Functional
from levysim.plan.plan import Plan
from levysim.plan.settings import BALANCED, Settings
from levysim.scheme.cutting import SMALLEST_CUTOFF, has_few_jumps
from levysim.scheme.tamed_implicit import StepKind
from levysim.sde.brownian_bridge import Move
from levysim.sde.triggers import MOST_ROUNDS

_PATHS = range(128)
_KS = (10, 12, 14, 16, 18)  # each is paired with the grid of a quarter as many steps
_STEPS_PER_JUMP = 8  # as on an estimate's levels
# Under a diffusion the count doubles between those two grids. A finite one has a bias that falls.
_SETTLED_GROWTH = 0.1
_SIGNIFICANT = 3  # standard errors of the growth


@dataclass(frozen=True)
class _Count(Functional):
    """The number of times that one of `Sde.triggered_events` has acted."""

    event: int

    def updated(self, accumulator: Lanes, step: Move) -> Lanes:
        return accumulator + step.event_counts[self.event]


def refuse_endless_events(study: Settings, engine: str) -> None:
    """Raise `InputError` if an event with `when` acts ever more often as the grid is refined."""
    events = study.sde.triggered_events
    if not events:
        return
    for k in _KS:
        fine, coarse = _counts(study, k, engine).swapaxes(0, 1)
        for event, counts in zip(events, fine, strict=True):
            if np.isinf(counts).any():
                raise InputError(
                    f"sde.events.{event.number} would act without end: it and other events set one "
                    f"another off at one instant. At most {MOST_ROUNDS} such rounds are followed, "
                    "and no more than there are events. Let one of them end the chain"
                )
        growth = np.where(np.isfinite(coarse), fine - coarse, 0.0)
        se = growth.std(axis=1) / np.sqrt(len(_PATHS))
        excess = growth.mean(axis=1) - _SETTLED_GROWTH * fine.mean(axis=1) - _SIGNIFICANT * se
        if (excess <= 0).all():
            return
    worst = int(excess.argmax())
    raise InputError(
        f"sde.events.{events[worst].number} would act without end: {coarse[worst].mean():,.0f} "
        f"times a path on 2^{k - 2} steps, and {fine[worst].mean():,.0f} times on 2^{k}. Its "
        "condition turns true again at once, as when noise or a bounce leaves the path on the "
        "boundary. Let it set the states clear of that, or set a flag that its condition reads. "
        "For a wall use reflect, and to end a path sde.stop"
    )


def _counts(study: Settings, k: int, engine: str) -> Floats:
    """Return how often each event acts, with the shape (events, the two grids, paths)."""
    sde = study.sde
    cutoff = SMALLEST_CUTOFF if has_few_jumps(sde.measures, sde.horizon) else BALANCED
    method = study.methods[0].as_fixed(cutoff)
    method = replace(method, steps_per_jump=_STEPS_PER_JUMP, coupling="independent")
    method = replace(method, goes_by_driver=False, step=StepKind.IMPLICIT)
    pair = replace(study, methods=(method,), benchmark=k, coarse=(k - 2,), shared_reference=None)
    pair = replace(pair, protocol="coupled", error="terminal", quantities=(), times=())
    (plan,) = Plan(pair).methods
    counts = tuple(_Count(X, sde.horizon, index) for index in range(len(sde.triggered_events)))
    plan = replace(plan, scheme=replace(plan.scheme, quantity_functionals=counts))
    accumulators = pilot_run(plan, engine, _PATHS).accumulators
    return np.array([accumulators[count][0] for count in counts])
