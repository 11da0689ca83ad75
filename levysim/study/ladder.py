"""The levels of a multilevel estimate. Each is a small study of one method."""

import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from levysim.model.cutting import SMALLEST_CUTOFF, Cutting
from levysim.model.expressions.features import features
from levysim.model.expressions.tree import Expression
from levysim.model.quantities import functionals_of
from levysim.model.watch import watches
from levysim.study.cutoffs import cuttings
from levysim.study.plan import Plan
from levysim.study.settings import BALANCED, THEORY, Method, Settings

STEPS_PER_JUMP = 8  # a step costs so much less than a jump that these are nearly free
_PILOT_PATHS = 256  # for the warnings that paths show
_FEW_JUMPS = 10_000  # on a path: a finite measure's are then all taken
_MOST_SWITCHES = 1000


class Level(NamedTuple):
    """Paths of 2^k steps: alone, or each less its coupled path of 2^(k - 1) steps."""

    method: int
    k: int
    is_pair: bool

    @property
    def first_path(self) -> int:
        """Each level has its own stretch of the path numbers, and so independent noise."""
        return (2 * self.k + self.is_pair + 1) << 48


def tightening(study: Settings, method: Method) -> Method:
    """The method with a cutoff that follows n, since a fixed one's bias would never fall."""
    if study.measure.mass * study.sde.horizon <= _FEW_JUMPS:
        return replace(method, dynamic_eps=None, cutoff=SMALLEST_CUTOFF)
    if method.matches or method.cutoff == THEORY or takes_every_jump(method):
        return method
    return replace(method, cutoff=BALANCED, steps_per_jump=STEPS_PER_JUMP)


def takes_every_jump(method: Method) -> bool:
    return method.dynamic_eps is None and method.cutoff == SMALLEST_CUTOFF


def _read_at_nodes(study: Settings) -> list[Expression]:
    """The functions of time that a grid reads only once a step."""
    sde = study.sde
    readings = [read.of for read in functionals_of(study.quantities) if not read.dates]
    jump = [] if sde.factors else [sde.without_time_factor]
    expressions = [sde.drift, sde.diffusion, *jump, *readings]
    return [expression for expression in expressions if "t" in expression.variables]


def read_once_a_step(study: Settings) -> Iterator[list[Expression]]:
    """Each of those functions, at a few states."""
    for expression in _read_at_nodes(study):
        yield [expression.substituted(x=x, z=0.3) for x in study.sde.probe_states[:3]]


def _switches(study: Settings) -> tuple[float, ...]:
    """Times just past those at which such a function steps, whatever the state.

    Several grids in a row can round one to the same node, and then show no sign of their bias.
    """
    horizon, found = study.sde.horizon, [np.empty(0)]
    for slices in read_once_a_step(study):
        steps = np.concatenate([features(one, 0.0, horizon).steps for one in slices])
        times, counts = np.unique(steps, return_counts=True)
        found.append(times[counts > 1])
    # A condition on x can hide one on t from all those states, as in `x > 9 and t < 2`.
    parts = {node for expression in _read_at_nodes(study) for node in expression.parts()}
    found += [features(part, 0.0, horizon).steps for part in parts if part.variables == {"t"}]
    times = np.unique(np.concatenate(found)) + 4 * np.spacing(abs(study.sde.t0) + horizon)
    return tuple(times[times < horizon].tolist()) if len(times) <= _MOST_SWITCHES else ()


def _shortened(study: Settings) -> Settings:
    """Its paths end when all quantities are settled, so that every step is spent on them."""
    horizon = study.sde.horizon
    end = max(quantity.last_time(horizon) for quantity in study.quantities)
    return replace(study, sde=replace(study.sde, horizon=end)) if 0 < end < horizon else study


class Ladder:
    """Plans each level when it is first needed."""

    def __init__(self, study: Settings) -> None:
        self.study = study = _shortened(study)
        self.watches = watches(study.quantities, study.sde)
        self._switches = _switches(study)
        self._plans: dict[Level, Plan] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Ladder, (self.study,)

    def plan(self, level: Level) -> Plan:
        """Raises `SettingError` past a limit."""
        with self._lock:
            if level not in self._plans:
                self._plans[level] = Plan(self._settings(level), only=level.method)
            return self._plans[level]

    def cutting(self, method: int, k: int) -> Cutting:
        """Without planning the level."""
        settings = self._settings(Level(method, k, False))
        return cuttings(settings, settings.methods[method], [k])[k]

    def _settings(self, level: Level) -> Settings:
        study = self.study
        methods = (tightening(study, method) for method in study.methods)
        return replace(
            study,
            methods=tuple(replace(own, coupling=own.coupling or "transport") for own in methods),
            benchmark=level.k,
            coarse=(level.k - 1,) if level.is_pair else (),
            protocol="coupled",
            error="terminal",
            shared_reference=None,
            times=(),
            quantities=tuple(watch.quantity for watch in self.watches),
            switches=self._switches,
            loops=1,
            paths_per_loop=_PILOT_PATHS,
            is_level=True,
        )
