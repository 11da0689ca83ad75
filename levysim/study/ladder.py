"""The levels of a multilevel estimate. Each is a small study of one method."""

import threading
from dataclasses import replace
from typing import Any, NamedTuple

from levysim.model.cutting import SMALLEST_CUTOFF
from levysim.study.plan import Plan
from levysim.study.settings import BALANCED, THEORY, Method, Settings

STEPS_PER_JUMP = 8  # a step costs so much less than a jump that these are nearly free
_PILOT_PATHS = 256  # for the warnings that paths show
_FEW_JUMPS = 200  # on a path: a finite measure's are then all taken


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
    if method.cutoff == THEORY or (method.matches and study.reference.cutoff == THEORY):
        return method
    if study.measure.mass * study.sde.horizon <= _FEW_JUMPS:
        return replace(method, dynamic_eps=None, cutoff=SMALLEST_CUTOFF)
    if method.matches:
        return method
    return replace(method, cutoff=BALANCED, steps_per_jump=STEPS_PER_JUMP)


class Ladder:
    """Plans each level when it is first needed."""

    def __init__(self, study: Settings) -> None:
        self.study = study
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
            loops=1,
            paths_per_loop=_PILOT_PATHS,
            is_level=True,
        )
