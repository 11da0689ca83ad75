"""From one method's settings to the scheme that engines run.

It takes two stages, since a shared reference is chosen from all methods' drafts.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple

from levysim.arrays import Floats
from levysim.engines.drifts import StepKind
from levysim.engines.parts import Grid, Treatment
from levysim.engines.scheme import Scheme
from levysim.engines.solver import Transport
from levysim.errors import SettingError
from levysim.model.cutting import Cutting, DynamicCutting
from levysim.model.decisions import status_for
from levysim.model.focus import focus_of
from levysim.model.integrals.clocks import Clocks, left_end_clocks
from levysim.model.integrals.driver import ShapeProcess, averaged_over_past
from levysim.model.integrals.powers import integral_from_zero
from levysim.model.integrals.quadrature import Weights
from levysim.model.quantities import tallied_for
from levysim.noise import transport
from levysim.noise.coupling import Coupling
from levysim.noise.gaps import Gap, driver_gap
from levysim.noise.jumps import JumpLaw
from levysim.study import refusals
from levysim.study.driving import Driving, more_normals
from levysim.study.settings import Method, Settings

# Transport matches only a block's sum, so the equation must not forget much inside one.
BLOCKS_PER_MEMORY = 4
_MOST_BLOCKS_FOR_MEMORY = 1024  # each costs a Fourier series to plan, and a sum on every path
# Under a shared reference, blocks end on a grid with at least this many steps for each. That is
# even enough, and lets all finer grids with one cutoff share their blocks.
_STEPS_PER_BLOCK = 8


class Finest(NamedTuple):
    """What the finest grid is for."""

    is_the_methods_own: bool  # or else a benchmark, which always keeps a Gaussian term
    jumps_from_left_limit: bool = False  # on all grids: see `ties.resets_the_state`
    ends_when_decided: bool = False  # if nothing but the quantities is wanted of a path
    couples_extremes: bool = (
        False  # with those of its one coarse grid, which has half as many steps
    )


@dataclass(frozen=True, eq=False)
class Draft:
    """All of a method that does not depend on its benchmark."""

    study: Settings
    method: Method
    cuttings: Mapping[int, Cutting]  # by k, the finest first
    coupling: Coupling
    driving: Driving
    block_counts: Mapping[int, int]  # by k, for the transport coupling
    # By k, the edges of those blocks where they are not even. See `fading_blocks`.
    uneven_blocks: Mapping[int, tuple[float, ...]] = field(default_factory=dict, kw_only=True)

    @property
    def drivers(self) -> Sequence[ShapeProcess]:
        """Each driver's leading shape."""
        return self.driving.leaders

    def gap(
        self,
        driver: ShapeProcess,
        k: int,
        benchmark: Cutting,
        t: Floats,
        coupling: Coupling | None = None,
    ) -> Gap:
        blocks = self.block_counts[k]
        return driver_gap(driver, coupling or self.coupling, self.cuttings[k], benchmark, blocks, t)


@dataclass(frozen=True, eq=False)
class MethodPlan(Draft):
    """One method, ready to run."""

    scheme: Scheme

    def with_step(self, kind: StepKind) -> "MethodPlan":
        """With this step on all grids, and the same noise on every path."""
        benchmark = self.scheme.benchmark._replace(step=kind)
        coarse = self.scheme.coarse._replace(step=kind)
        return replace(self, scheme=replace(self.scheme, benchmark=benchmark, coarse=coarse))

    @property
    def has_opposite_biases(self) -> bool:
        """Whether the benchmark's step may err to one side, and the coarse grids' to the other."""
        return (self.scheme.benchmark.step, self.scheme.coarse.step).count(StepKind.IMPLICIT) == 1

    @property
    def cut_drivers(self) -> tuple[int, ...]:
        """Those whose small jumps its coarsest grid replaces by a Gaussian term."""
        if self.method.omits_small_jumps:
            return ()
        return tuple(filter(self.scheme.has_variance, range(len(self.drivers))))

    def transport(self) -> Transport | None:
        """None unless the method has coarse grids that are coupled by transport."""
        benchmark, *coarse = self.scheme.grids
        if self.coupling is not Coupling.TRANSPORT or not coarse:
            return None

        @cache
        def of_drivers(
            cutting: Cutting, clocks: Clocks, edges: tuple[float, ...]
        ) -> list[transport.Blocks]:
            variances = [clocks.only(small.variance) for small in self.scheme.small_jumps]
            return [
                transport.blocks(driver, cutting, benchmark.cutting, variance, edges)
                for driver, variance in zip(self.drivers, variances, strict=True)
            ]

        blocks = {}
        for place, grid in enumerate(coarse, start=1):
            count = self.block_counts[grid.k]
            steps = 2**grid.k
            if self.study.shared_reference:
                steps = min(steps, _STEPS_PER_BLOCK * 2 ** count.bit_length())
            edges = self.uneven_blocks.get(grid.k) or transport.block_edges(steps, count)
            blocks[place] = of_drivers(grid.cutting, grid.clocks, edges)
        leading_jumps = tuple(driver.jump_within_reach for driver in self.drivers)
        return Transport(leading_jumps, tuple(self.driving.leading_compensators), blocks)

    @cached_property
    def small_variance(self) -> float:
        """The drivers' variance that the benchmark's Gaussian terms stand in for."""
        cutting = self.scheme.grids[0].cutting
        rates = [(driver, driver.variance_rate(cutting, driver.times)) for driver in self.drivers]
        return float(sum(rate @ driver.durations for driver, rate in rates))

    def expected_jumps(self, cutting: Cutting) -> float:
        measures = self.study.sde.measures
        horizon = self.study.sde.horizon
        if not self.scheme.jumps.averaged or all(math.isinf(side.mass) for _, side in measures):
            return cutting.expected_jumps(measures, horizon)
        rate = averaged_over_past(lambda t: cutting.jump_rate(measures, t), cutting.eps, horizon)
        return float(integral_from_zero(rate, horizon)(horizon))


def draft(study: Settings, method: Method, cuttings: Mapping[int, Cutting]) -> Draft:
    driving = Driving(study.sde, cuttings[min(cuttings)])
    if any(method.bases):
        driving.add_jump_shapes()
    coupling = _coupling(study, method, driving.has_small_jumps)
    as_in_the_proof = {k: round(math.sqrt(2**k)) for k in cuttings}
    return Draft(study, method, cuttings, coupling, driving, as_in_the_proof)


def with_blocks_by_jumps(drafts: Sequence[Draft]) -> list[Draft]:
    """Where a cutoff need not follow n, the number of transport's blocks follows the cutoff."""
    sde = drafts[0].study.sde
    fewest = round(min(BLOCKS_PER_MEMORY * sde.horizon * sde.memory_rate, _MOST_BLOCKS_FOR_MEMORY))
    counts: list[dict[int, int]] = [{} for _ in drafts]
    for k in drafts[0].cuttings:
        jumps = [draft.cuttings[k].expected_jumps(sde.measures, sde.horizon) for draft in drafts]
        for by_k, count in zip(counts, transport.block_counts(jumps), strict=True):
            by_k[k] = min(max(count, fewest), 2**k)
    return [replace(draft, block_counts=by_k) for draft, by_k in zip(drafts, counts, strict=True)]


def _coupling(study: Settings, method: Method, has_small_jumps: bool) -> Coupling:
    """That of the coarse grids."""
    if method.omits_small_jumps:
        return Coupling.OMIT
    if study.published:
        return Coupling.PUBLISHED
    if not has_small_jumps:
        return Coupling.SUM
    if study.sde.thins_small_jumps and (study.shared_reference or study.changes_with_n(method)):
        return Coupling.INDEPENDENT  # transport must know the jumps before it knows the path
    if study.shared_reference:
        return Coupling.INDEPENDENT if method.coupling == "independent" else Coupling.TRANSPORT
    if not study.changes_with_n(method):
        return Coupling.SUM
    asked = method.coupling or ("transport" if study.sde.is_separable else "independent")
    return Coupling.INDEPENDENT if asked == "independent" else Coupling.TRANSPORT


def _treatment_of_the_finest(study: Settings, method: Method, finest: Finest) -> Treatment:
    coupling = Coupling.PUBLISHED if study.published else Coupling.OWN
    if method.omits_small_jumps and finest.is_the_methods_own:
        coupling = Coupling.OMIT
    return Treatment(coupling, _shared_step(study) if study.shared_reference else method.step)


def _shared_step(study: Settings) -> StepKind:
    """That of a shared benchmark. It is Euler's unless a method's other kind is needed.

    Taming has a bias of its own. An implicit step's is of Euler's order, but of the other sign.
    An Euler benchmark's own error would hide that of a Milstein step.
    """
    sde = study.sde
    kinds = {method.step for method in study.methods}
    if StepKind.IMPLICIT in kinds:
        is_stiff = sde.memory_rate * sde.horizon > 2**study.benchmark  # Euler's step overshoots
        if StepKind.EULER not in kinds or sde.has_steep_drift or is_stiff:
            return StepKind.IMPLICIT
    if StepKind.TAMED in kinds and sde.has_steep_drift:
        return StepKind.TAMED
    return StepKind.MILSTEIN if StepKind.MILSTEIN in kinds else StepKind.EULER


def completed(draft: Draft, benchmark: Cutting, finest: Finest) -> MethodPlan:
    study = draft.study
    sde = study.sde
    with refusals.integrating_over_time(sde):
        grids = _grids(draft, benchmark)
    readings = tallied_for(study.quantities)
    jumps = replace(
        JumpLaw.of(sde.measures, benchmark, sde.horizon, averaged=study.published),
        rank_decay=draft.method.dynamic_eps or 0.0,
        dates=study.dates,
        has_uniforms=sde.has_boundaries or any(reading.needs_extremes for reading in readings),
        is_thinned=bool(sde.intensities),
        more_normals=more_normals(sde),
    )
    scheme = Scheme(
        sde=sde,
        jumps=jumps,
        grids=grids,
        small_jumps=tuple(draft.driving.small_jumps),
        responses=tuple(draft.driving.responses),
        rules=tuple(draft.driving.rules),
        benchmark=_treatment_of_the_finest(study, draft.method, finest),
        coarse=Treatment(draft.coupling, draft.method.step),
        takes_sup=study.error == "sup",
        jumps_from_left_limit=finest.jumps_from_left_limit,
        readings=readings,
        decision=status_for(study.quantities) if finest.ends_when_decided else None,
        focus=focus_of(sde, readings) if finest.couples_extremes else None,
        jump_shapes=draft.driving.jump_shapes,
    )
    return MethodPlan(**vars(draft), scheme=scheme)


def _grids(draft: Draft, benchmark: Cutting) -> tuple[Grid, ...]:
    study = draft.study
    driving = draft.driving
    averaging = _decay_of_averaged_sizes(study, benchmark)

    @cache
    def clocks(cutting: Cutting, above: Cutting | None) -> Clocks:
        if study.published:
            return left_end_clocks(driving.leaders[0], cutting, averaging)
        return driving.clock_maker.clocks(cutting, above=above)

    @cache
    def weights(cutting: Cutting) -> tuple[Weights, ...]:
        return tuple(
            rule.quadrature.weights(cutting, averaging, driver.breakpoints(cutting))
            for rule, driver in zip(driving.rules, driving.processes_of_rules, strict=True)
        )

    def grid(k: int, cutting: Cutting, above: Cutting | None) -> Grid:
        sides = [side for _, side in study.sde.measures]
        rank_limits = (math.inf,) * len(sides)
        if cutting != benchmark:
            rank_limits = tuple(float(cutting.rate(side).scale) for side in sides)
        return Grid(k, cutting, clocks(cutting, above), weights(cutting), rank_limits)

    # Under the independent coupling, a coarse grid borrows the variance below the benchmark's
    # cutoff.
    above = benchmark if draft.coupling is Coupling.INDEPENDENT else None
    finest = grid(study.benchmark, benchmark, None)
    return (finest, *(grid(k, draft.cuttings[k], above) for k in study.ks[1:]))


def _decay_of_averaged_sizes(study: Settings, benchmark: Cutting) -> float:
    """The paper's own code draws a dynamic cutting's sizes from a law averaged over the past."""
    if not study.published:
        return 0.0
    if isinstance(benchmark, DynamicCutting):
        return benchmark.eps
    if study.sde.singularity:
        raise SettingError(
            ("protocol",),
            "published takes the small-jump variance at a step's left end, and this jump "
            "coefficient is infinite at t = 0. Use protocol: coupled",
        )
    return 0.0
