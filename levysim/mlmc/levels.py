"""The hierarchy of levels, each planned when it is first needed.

A level is one method on a grid of 2^k steps, or on that grid and the one below it with coupled
noise. Its cutoff follows k, and its grids have a node wherever a coefficient steps in time.
"""

import threading
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.diagnostics.windows import read_once_a_step
from levysim.execution.pilot import pilot_k, pilot_run
from levysim.expressions.breakpoints import breakpoints
from levysim.expressions.curves import Curve
from levysim.expressions.tree import Expression
from levysim.functionals.bookkeeping import LIFETIME
from levysim.functionals.decisions import status_for
from levysim.functionals.functional import LevelSetSupremum
from levysim.functionals.linearity import slopes_if_linear
from levysim.functionals.quantity import Quantity, functionals_of, restricted
from levysim.mlmc.indicators import boundary_points, indicators_by_quantity
from levysim.plan import cutoffs
from levysim.plan.cutoffs import cuttings
from levysim.plan.method import (
    BLOCKS_PER_MEMORY,
    FinestGrid,
    MethodPlan,
    PartialPlan,
    complete_plan,
    with_blocks_by_jumps,
)
from levysim.plan.plan import Plan
from levysim.plan.settings import BALANCED, THEORY, Method, Settings
from levysim.plan.solver import start_states
from levysim.plan.weights import with_weights
from levysim.scheme.couplings import transport
from levysim.scheme.cutting import SMALLEST_CUTOFF, Cutting, has_few_jumps

# Blocks grow like the noise's weight at T to minus this power. A block's squared error goes like
# its length cubed times that weight squared, so up to 2/3 the older ones add less than the young.
_GROWTH = 0.5


STEPS_PER_JUMP = 8  # a step costs so much less than a jump that these are nearly free
_EXAMINED_PATHS = 256  # for the warnings that paths show
PILOT_PATHS = 2048  # the most in a level's pilot sample
_MOST_KINKS = 1000  # more would cost each path more than a fine grid does
_TALLEST_STEPS = 16  # that are nodes where a table has more. Among the rest, no one step decides.
_ULPS_PAST_A_KINK = 4  # so that the step from there reads the new value, however t0 + t rounds
# Uncoupled small jumps may part two grids by the root of this, in units of step / T times the
# driver's spread. The steps themselves part them by as much.
_LOOSE_COUPLING = 4.0
_PATH_BITS = 48  # of the path numbers inside one level
# Where the numbers of a local check begin among those: far past all that chunks can reach.
_ZOOM_BIT = 41
_START_BIT = 37
_MOST_BOUNDARY_POINTS = 8  # each adds to every local check

_LIFETIME_PATHS = 256  # paths, which give their mean life to a few percent of the horizon
# Of the horizon. Below it transport costs over three times as much, and at a boundary its closer
# coupling does not win that back.
_SHORT_LIFE = 0.5


def with_fading_blocks(partial_plan: PartialPlan) -> PartialPlan:
    """Lengthen transport's early blocks, for a level that reads a linear equation at T alone.

    Transport matches only a block's sum, so a fast reversion needs short blocks, and each costs a
    Fourier series. But then early noise hardly affects X(T), so the coupling may be looser there.
    """
    sde = partial_plan.study.sde
    slopes = slopes_if_linear(sde)
    # An approach is only an indicator, and is no part of a value.
    ends_alone = all(
        isinstance(read, LevelSetSupremum) for read in functionals_of(partial_plan.study.quantities)
    )
    if slopes is None or not ends_alone:
        return partial_plan
    eigenvalues = np.linalg.eigvals(slopes) * sde.horizon
    uneven = {}
    for k in partial_plan.study.coarse:
        jumps = partial_plan.cuttings[k].expected_jumps(sde.measures, sde.horizon)
        (fewest,) = transport.block_counts([jumps])
        if edges := _edges(eigenvalues, 2**k, fewest, most=partial_plan.block_counts[k] - 1):
            uneven[k] = edges
    counts = {**partial_plan.block_counts, **{k: len(edges) - 1 for k, edges in uneven.items()}}
    return replace(partial_plan, block_counts=counts, uneven_blocks=uneven)


def _edges(eigenvalues: Floats, steps: int, fewest: int, most: int) -> tuple[float, ...]:
    """Return nodes of the grid as shares of the horizon, or none if `most` blocks are too few."""
    decays = np.maximum(-eigenvalues.real, 0.0)
    nodes = [steps]
    while nodes[-1] > 0:
        if len(nodes) > most:
            return ()
        age = 1 - nodes[-1] / steps
        pace = (np.abs(eigenvalues) * np.exp(-_GROWTH * decays * age)).max()
        length = steps / max(BLOCKS_PER_MEMORY * pace, fewest)
        nodes.append(max(nodes[-1] - max(round(length), 1), 0))
    return tuple(node / steps for node in reversed(nodes))


class Level(NamedTuple):
    """A level has paths of 2^k steps: alone, or each less its coupled path of 2^(k - 1) steps.

    The last two fields are for the local checks of `plateaus`, and are 0 in any sum.
    """

    method: int
    k: int
    is_pair: bool
    zoom: int = 0  # its paths end at T / 2^zoom
    start: int = 0  # they start on the way to the boundary point with this number, from 1

    @property
    def first_path(self) -> int:
        """Each level has its own stretch of the path numbers, and so independent noise."""
        of_the_grids = (2 * self.k + self.is_pair + 1) << _PATH_BITS
        return of_the_grids + (self.zoom << _ZOOM_BIT) + (self.start << _START_BIT)

    def numbers_of(self, paths: range) -> range:
        """Return the numbers of paths that are counted within the level."""
        return range(self.first_path + paths.start, self.first_path + paths.stop)


def with_level_cutoff(study: Settings, method: Method) -> Method:
    """Give the method a cutoff that follows n, since a fixed one's bias would never fall."""
    if has_few_jumps(study.sde.measures, study.sde.horizon):
        return method.as_fixed(SMALLEST_CUTOFF)
    if method.matches or method.cutoff == THEORY or takes_every_jump(method):
        return method
    return replace(method, cutoff=BALANCED, steps_per_jump=STEPS_PER_JUMP)


def takes_every_jump(method: Method) -> bool:
    return method.kind == "fixed" and method.cutoff == SMALLEST_CUTOFF


def slices_in_time(study: Settings) -> Iterator[list[Expression]]:
    """Yield each function that grids read once a step, as a function of t at a few states."""
    probe = study.sde.probe
    for read in read_once_a_step(study.sde, functionals_of(study.quantities)):
        yield [probe.in_time(read.expression, point) for point in probe.nearest()]


def _kinks(study: Settings) -> tuple[float, ...]:
    """Return times just past those at which such a function steps, whatever the state.

    Several grids in a row can round one to the same node, and then show no sign of their bias.
    """
    sde = study.sde

    def steps_of(function: Expression) -> np.ndarray:
        return breakpoints(function, 0.0, sde.horizon).steps

    found = [np.empty(0)]
    for slices in slices_in_time(study):
        times, counts = np.unique(np.concatenate(list(map(steps_of, slices))), return_counts=True)
        found.append(times[counts > 1])
    # A condition on x can hide one on t from all those points, as in `x > 9 and t < 2`.
    for read in read_once_a_step(sde, functionals_of(study.quantities)):
        found += [steps_of(part) for part in read.expression.parts() if part.variables == {"t"}]

    times = np.unique(np.concatenate(found))
    nudge = _ULPS_PAST_A_KINK * np.spacing(abs(sde.t0) + sde.horizon)
    if len(times) > _MOST_KINKS:
        times = _tallest_steps(study, times, nudge)
    times += nudge
    return tuple(times[times < sde.horizon].tolist())


def _tallest_steps(study: Settings, times: np.ndarray, nudge: float) -> np.ndarray:
    """Of too many steps in t, return each function's tallest, if the study has a table.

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
        if len(breakpoints(function, 0.0, study.sde.horizon).steps):
            rises = function.on_grid(t=times + nudge) - function.on_grid(t=times - nudge)
            heights = np.abs(np.nan_to_num(rises))
            tallest = np.argsort(heights, kind="stable")[-_TALLEST_STEPS:]
            found.append(times[tallest[heights[tallest] > 0]])
    return np.unique(np.concatenate(found))


def as_needed(study: Settings) -> Settings:
    """Drop the states and the times that no quantity depends on."""
    return _shortened(_narrowed(_with_constants(study)))


def _with_constants(study: Settings) -> Settings:
    """Write a family's member at the start as a number, so that no paths wait for it to vary."""
    sde = study.sde
    if sde.has_random_start or not (study.has_many_quantities or study.quantities[0].derivative):
        return study
    start = sde.clipped(dict(zip(sde.variables, start_states(sde, study.seed, [0]), strict=True)))

    def simplified(quantity: Quantity) -> Quantity:
        if quantity.last_time(sde.horizon) > 0:
            return quantity
        (value,) = quantity(start, {each: each.at_start(start) for each in quantity.functionals})
        return replace(quantity, expression=Expression(float(value)), functionals=())

    return replace(study, quantities=tuple(map(simplified, study.quantities)))


def _shortened(study: Settings) -> Settings:
    """End the paths when all quantities are settled, so that every step is spent on them."""
    horizon = study.sde.horizon
    end = max(quantity.last_time(horizon) for quantity in study.quantities)
    return replace(study, sde=replace(study.sde, horizon=end)) if 0 < end < horizon else study


def _narrowed(study: Settings) -> Settings:
    """A state that no quantity depends on must not fail its paths, or ask for finer grids."""
    return replace(study, sde=restricted(study.sde, *study.quantities))


class LevelPlan(Plan):
    """This plans one method on a level's grids. The other methods serve just to be matched.

    Its finer grid is no benchmark. It must have the very law of the coarser grid on the next level,
    or the levels would not add up.
    """

    def __init__(self, study: Settings, method: int) -> None:
        self._method = study.methods[method]
        super().__init__(study)

    def _planned_methods(self) -> list[MethodPlan]:
        study = self.study
        (partial_plan,) = with_blocks_by_jumps(self._partial_plans([self._method], study.ks))
        partial_plan = with_fading_blocks(partial_plan)
        finest = FinestGrid(
            is_the_methods_own=True,
            ends_when_decided=True,
            couples_extremes=bool(study.coarse) and study.sde.has_diffusion,
        )
        return [complete_plan(partial_plan, partial_plan.cuttings[study.benchmark], finest)]


class Hierarchy:
    """The hierarchy holds what all levels of a study share, and each level's plan."""

    def __init__(self, study: Settings) -> None:
        self.study = study = with_weights(as_needed(study), of_quantities=True)
        self.indicators_by_quantity = indicators_by_quantity(study.quantities, study.sde)
        self.boundary_points = boundary_points(study.sde, study.quantities)[:_MOST_BOUNDARY_POINTS]
        self._kinks = _kinks(study)
        self._plans: dict[tuple[Level, bool], LevelPlan] = {}
        self._lock = threading.Lock()

    @cached_property
    def others(self) -> list["Hierarchy"]:
        """These are the hierarchies of a difference's copies, without the lead, which this is."""
        return list(map(Hierarchy, self.study.copies[1:]))

    def __reduce__(self) -> tuple[Any, ...]:
        return Hierarchy, (self.study,)

    def plan(self, level: Level, for_controls: bool = False) -> LevelPlan:
        """Return the level's plan, or raise `SettingError` past a limit."""
        level = level._replace(start=0)
        with self._lock:
            if (level, for_controls) not in self._plans:
                settings = self._settings(level, for_controls)
                self._plans[level, for_controls] = LevelPlan(settings, level.method)
            return self._plans[level, for_controls]

    def cutting(self, method: int, k: int) -> Cutting:
        """Return a grid's cutting, without planning its level."""
        settings = self._settings(Level(method, k, False))
        return cuttings(settings, settings.methods[method], [k])[k]

    def _needs_transport(self, level: Level) -> bool:
        """Transport takes a second pass over the path, and serves only to couple small jumps."""
        study = self.study
        if study.ends_early:
            return False
        if not level.is_pair or takes_every_jump(
            with_level_cutoff(study, study.methods[level.method])
        ):
            return True  # it then changes nothing, and costs nothing
        coarse = self.cutting(level.method, level.k - 1)
        share = _LOOSE_COUPLING / 4**level.k
        return not all(
            cutoffs.small_jumps_have_at_most(share, coarse, measure, study.sde.horizon)
            for measure in study.sde.measures.members
        )

    def _local_settings(self, level: Level) -> Settings:
        """A local check tests the step. So both of its grids take the cutoff of the finer."""
        whole = self._settings(Level(level.method, level.k, is_pair=False))
        sde = replace(whole.sde, horizon=whole.sde.horizon / 2**level.zoom)
        short = replace(whole, sde=sde, coarse=(level.k - 1,))
        method = whole.methods[level.method]
        if not takes_every_jump(method):
            method = method.as_fixed(BALANCED)
            method = replace(method, steps_per_jump=STEPS_PER_JUMP)
            method = replace(method, cutoff=cuttings(short, method, [level.k])[level.k].eps)
        return replace(short, methods=(method,) * len(whole.methods))

    def _settings(self, level: Level, for_controls: bool = False) -> Settings:
        if level.zoom:
            return self._local_settings(level)
        study = self.study
        methods = (with_level_cutoff(study, method) for method in study.methods)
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
            quantities=tuple(indicators.quantity for indicators in self.indicators_by_quantity),
            kinks=self._kinks,
            loops=1,
            paths_per_loop=_EXAMINED_PATHS,
            is_a_level=True,
        )


def pilot_of_an_estimate(study: Settings) -> Plan:
    """Plan the pilot run that shows high intensities and early ends before any level starts."""
    return Hierarchy(study).plan(Level(0, pilot_k(study.sde), is_pair=False))


def with_early_ends(study: Settings, engine: str) -> Settings:
    """Note in the settings whether paths are over long before T.

    Transport must first go over all of a path's noise, up to T, and so cannot gain from an early
    end. Where most of the horizon goes unused, the independent coupling is the cheaper one.
    """
    sde = study.sde
    may_transport = not (has_few_jumps(sde.measures, sde.horizon) or sde.thins_small_jumps)
    may_end_early = sde.stop is not None or status_for(study.quantities)
    if not (may_transport and may_end_early):
        return study
    solution = pilot_run(pilot_of_an_estimate(study), engine, range(_LIFETIME_PATHS))
    lifetimes = solution.accumulators.get(LIFETIME)
    is_short = lifetimes is not None and lifetimes.mean() < _SHORT_LIFE * sde.horizon
    return replace(study, ends_early=bool(is_short))
