"""The levels of a multilevel estimate, each planned when it is first needed.

A level is one method on a grid of 2^k steps, or on that grid and the one below it with coupled
noise. Its cutoff follows k, and its grids have a node wherever a coefficient steps in time.
"""

import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from levysim.model.cutting import SMALLEST_CUTOFF, Cutting
from levysim.model.expressions.curves import Curve
from levysim.model.expressions.features import features
from levysim.model.expressions.tree import Expression
from levysim.model.measures.several import AnyMeasure
from levysim.model.once_a_step import read_once_a_step
from levysim.model.quantities import functionals_of
from levysim.model.relevance import restricted
from levysim.model.ties import resets_the_state
from levysim.model.watch import watches
from levysim.study import small_jumps
from levysim.study.cutoffs import cuttings
from levysim.study.fading_blocks import with_fading_blocks
from levysim.study.method_plan import Finest, MethodPlan, completed, with_blocks_by_jumps
from levysim.study.plan import Plan
from levysim.study.settings import BALANCED, THEORY, Method, Settings

STEPS_PER_JUMP = 8  # a step costs so much less than a jump that these are nearly free
_PILOT_PATHS = 256  # for the warnings that paths show
_FEW_JUMPS = 10_000  # on a path: a finite measure's are then all taken
_MOST_SWITCHES = 1000  # more would cost each path more than a fine grid does
_TALLEST_STEPS = 16  # that are nodes where a table has more. Among the rest, no one step decides.
_ULPS_PAST_A_SWITCH = 4  # so that the step from there reads the new value, however t0 + t rounds
# Uncoupled small jumps may part two grids by the root of this, in units of step / T times the
# driver's deviation. The steps themselves part them by as much.
_LOOSE_COUPLING = 4.0
_PATH_BITS = 48  # of the path numbers inside one level


class Level(NamedTuple):
    """Paths of 2^k steps: alone, or each less its coupled path of 2^(k - 1) steps."""

    method: int
    k: int
    is_pair: bool

    @property
    def first_path(self) -> int:
        """Each level has its own stretch of the path numbers, and so independent noise."""
        return (2 * self.k + self.is_pair + 1) << _PATH_BITS

    def numbers_of(self, paths: range) -> range:
        """Of paths that are counted within the level."""
        return range(self.first_path + paths.start, self.first_path + paths.stop)


def has_few_jumps(measure: AnyMeasure, horizon: float) -> bool:
    return measure.mass * horizon <= _FEW_JUMPS


def tightening(study: Settings, method: Method) -> Method:
    """The method with a cutoff that follows n, since a fixed one's bias would never fall."""
    if has_few_jumps(study.sde.measures, study.sde.horizon):
        return replace(method, dynamic_eps=None, cutoff=SMALLEST_CUTOFF)
    if method.matches or method.cutoff == THEORY or takes_every_jump(method):
        return method
    return replace(method, cutoff=BALANCED, steps_per_jump=STEPS_PER_JUMP)


def takes_every_jump(method: Method) -> bool:
    return method.dynamic_eps is None and method.cutoff == SMALLEST_CUTOFF


def slices_in_time(study: Settings) -> Iterator[list[Expression]]:
    """Each function that its grids read once a step, as a function of t at a few points."""
    probe = study.sde.probe
    for read in read_once_a_step(study.sde, functionals_of(study.quantities)):
        yield [probe.in_time(read.expression, point) for point in probe.nearest()]


def _switches(study: Settings) -> tuple[float, ...]:
    """Times just past those at which such a function steps, whatever the state.

    Several grids in a row can round one to the same node, and then show no sign of their bias.
    """
    sde = study.sde

    def steps_of(function: Expression) -> np.ndarray:
        return features(function, 0.0, sde.horizon).steps

    found = [np.empty(0)]
    for slices in slices_in_time(study):
        times, counts = np.unique(np.concatenate(list(map(steps_of, slices))), return_counts=True)
        found.append(times[counts > 1])
    # A condition on x can hide one on t from all those points, as in `x > 9 and t < 2`.
    for read in read_once_a_step(sde, functionals_of(study.quantities)):
        found += [steps_of(part) for part in read.expression.parts() if part.variables == {"t"}]

    times = np.unique(np.concatenate(found))
    nudge = _ULPS_PAST_A_SWITCH * np.spacing(abs(sde.t0) + sde.horizon)
    if len(times) > _MOST_SWITCHES:
        times = _telling_switches(study, times, nudge)
    times += nudge
    return tuple(times[times < sde.horizon].tolist())


def _telling_switches(study: Settings, times: np.ndarray, nudge: float) -> np.ndarray:
    """Of too many, the tallest steps of each function of t. Only a study with a table has any.

    A formula's many steps are alike. Among those of measured data, a few may outweigh all others.
    """
    reads = read_once_a_step(study.sde, functionals_of(study.quantities))
    parts = [part for read in reads for part in read.expression.parts()]
    if not any(isinstance(part.head, Curve) for part in parts):
        return np.empty(0)
    found = [np.empty(0)]
    for function in {part for part in parts if part.variables == {"t"}}.union(
        *slices_in_time(study)
    ):
        if len(features(function, 0.0, study.sde.horizon).steps):
            rises = function.on_grid(t=times + nudge) - function.on_grid(t=times - nudge)
            heights = np.abs(np.nan_to_num(rises))
            tallest = np.argsort(heights, kind="stable")[-_TALLEST_STEPS:]
            found.append(times[tallest[heights[tallest] > 0]])
    return np.unique(np.concatenate(found))


def as_needed(study: Settings) -> Settings:
    """Without the states and the times that no quantity depends on."""
    return _shortened(_narrowed(study))


def _shortened(study: Settings) -> Settings:
    """Its paths end when all quantities are settled, so that every step is spent on them."""
    horizon = study.sde.horizon
    end = max(quantity.last_time(horizon) for quantity in study.quantities)
    return replace(study, sde=replace(study.sde, horizon=end)) if 0 < end < horizon else study


def _narrowed(study: Settings) -> Settings:
    """A state that no quantity depends on must not fail its paths, or ask for finer grids."""
    return replace(study, sde=restricted(study.sde, *study.quantities))


class LevelPlan(Plan):
    """One method on a level's grids. The other methods serve just to be matched.

    Its finer grid is no benchmark. It must have the very law of the coarser grid on the next level,
    or the levels would not add up.
    """

    def __init__(self, study: Settings, method: int) -> None:
        self._method = study.methods[method]
        super().__init__(study)

    def _planned_methods(self) -> list[MethodPlan]:
        study = self.study
        (draft,) = with_blocks_by_jumps(self._drafts([self._method], study.ks))
        draft = with_fading_blocks(draft)
        finest = Finest(
            is_the_methods_own=True,
            jumps_from_left_limit=resets_the_state(study.sde),
            ends_when_decided=True,
            couples_extremes=bool(study.coarse) and study.sde.has_diffusion,
        )
        return [completed(draft, draft.cuttings[study.benchmark], finest)]


class Ladder:
    def __init__(self, study: Settings) -> None:
        self.study = study = as_needed(study)
        self.watches = watches(study.quantities, study.sde)
        self._switches = _switches(study)
        self._plans: dict[tuple[Level, bool], LevelPlan] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Ladder, (self.study,)

    def plan(self, level: Level, for_controls: bool = False) -> LevelPlan:
        """Raises `SettingError` past a limit. Controls need further clocks."""
        with self._lock:
            if (level, for_controls) not in self._plans:
                settings = self._settings(level, for_controls)
                self._plans[level, for_controls] = LevelPlan(settings, level.method)
            return self._plans[level, for_controls]

    def cutting(self, method: int, k: int) -> Cutting:
        """Without planning the level."""
        settings = self._settings(Level(method, k, False))
        return cuttings(settings, settings.methods[method], [k])[k]

    def _needs_transport(self, level: Level) -> bool:
        """It takes a second pass over the whole path, and serves only to couple small jumps."""
        study = self.study
        if study.ends_early:
            return False
        if not level.is_pair or takes_every_jump(tightening(study, study.methods[level.method])):
            return True  # it then changes nothing, and costs nothing
        coarse = self.cutting(level.method, level.k - 1)
        share = _LOOSE_COUPLING / 4**level.k
        return not all(
            small_jumps.have_at_most(share, coarse, measure, study.sde.horizon)
            for measure in study.sde.measures.members
        )

    def _settings(self, level: Level, for_controls: bool = False) -> Settings:
        study = self.study
        methods = (tightening(study, method) for method in study.methods)
        if not for_controls:
            methods = (replace(method, bases=()) for method in methods)
        usual = "transport" if self._needs_transport(level) else "independent"
        return replace(
            study,
            methods=tuple(replace(method, coupling=method.coupling or usual) for method in methods),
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
        )
