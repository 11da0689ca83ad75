"""The plan of one method: from its settings to the `Scheme` that engines run.

This takes two stages, since a shared reference is chosen from what all methods do on their coarse
grids. `partial_plan` does all that needs no benchmark, and `complete_plan` the rest.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple

from levysim.arrays import Floats
from levysim.functionals.bridged import bridged_levels
from levysim.functionals.decisions import status_for
from levysim.functionals.quantity import accumulated_for
from levysim.plan import published, refusals
from levysim.plan.drivers import DriverIntegrals, for_bridges, more_normals
from levysim.plan.settings import Method, Settings
from levysim.plan.solver import Transport
from levysim.scheme.couplings import transport
from levysim.scheme.couplings.driver_error import Gap, driver_gap
from levysim.scheme.cutting import Cutting, DynamicCutting
from levysim.scheme.integrals.quadrature import Weights
from levysim.scheme.integrals.time_integrals import ShapeProcess, TimeIntegrals
from levysim.scheme.jump_rates import JumpRate
from levysim.scheme.specification import Coupling, Grid, Scheme, Treatment
from levysim.scheme.tamed_implicit import StepKind

# Transport matches only a block's sum, so a block must be short against mean reversion.
BLOCKS_PER_MEMORY = 4
_MOST_BLOCKS_FOR_MEMORY = 1024  # each costs a Fourier series to plan, and a sum on every path
# Under a shared reference, blocks end on a grid with at least this many steps for each. That is
# even enough, and lets all finer grids with one cutoff share their blocks.
_STEPS_PER_BLOCK = 8


class FinestGrid(NamedTuple):
    """The purpose of the finest grid."""

    is_the_methods_own: bool  # or else a benchmark, which has a Gaussian term under `omit`
    ends_when_decided: bool = False  # if nothing but the quantities is wanted of a path
    couples_extremes: bool = False  # with those of its one coarse grid, which has half its steps


@dataclass(frozen=True, eq=False)
class PartialPlan:
    """The part of a method's plan that does not depend on its benchmark."""

    study: Settings
    method: Method
    cuttings: Mapping[int, Cutting]  # by k, the finest first
    coupling: Coupling
    driver_integrals: DriverIntegrals
    block_counts: Mapping[int, int]  # by k, for the transport coupling
    # By k, the edges of those blocks, where an estimate has made them uneven.
    uneven_blocks: Mapping[int, tuple[float, ...]] = field(default_factory=dict, kw_only=True)

    @property
    def drivers(self) -> Sequence[ShapeProcess]:
        """The process of each driver's leading shape."""
        return self.driver_integrals.leading_processes

    def gap(
        self,
        driver: ShapeProcess,
        k: int,
        benchmark: Cutting,
        t: Floats,
        coupling: Coupling | None = None,
    ) -> Gap:
        """Estimate a driver's error on the grid k, under `coupling` or else the method's own."""
        if any(driver is self.drivers[d] for d in self.method.omitted_drivers(self.study.sde)):
            coupling = coupling or Coupling.OMIT
        blocks = self.block_counts[k]
        return driver_gap(driver, coupling or self.coupling, self.cuttings[k], benchmark, blocks, t)


@dataclass(frozen=True, eq=False)
class MethodPlan(PartialPlan):
    """One method, ready to run."""

    scheme: Scheme

    def with_step(self, kind: StepKind) -> "MethodPlan":
        """Return the plan with this kind of step on all grids, and the same noise."""
        benchmark = self.scheme.benchmark._replace(step=kind)
        coarse = self.scheme.coarse._replace(step=kind)
        return replace(self, scheme=replace(self.scheme, benchmark=benchmark, coarse=coarse))

    @property
    def has_opposite_biases(self) -> bool:
        """Whether the benchmark's step may err to one side, and the coarse grids' to the other."""
        return (self.scheme.benchmark.step, self.scheme.coarse.step).count(StepKind.IMPLICIT) == 1

    @property
    def cut_drivers(self) -> tuple[int, ...]:
        """The drivers whose small jumps the coarsest grid replaces by a Gaussian term."""
        cut = filter(self.scheme.has_variance, range(len(self.drivers)))
        return tuple(driver for driver in cut if driver not in self.scheme.coarse.omitted_drivers)

    def transport(self) -> Transport | None:
        """Plan the transport blocks, or return None if no coarse grid is coupled so."""
        benchmark, *coarse = self.scheme.grids
        if self.coupling is not Coupling.TRANSPORT or not coarse:
            return None

        @cache
        def of_drivers(
            cutting: Cutting, integrals: TimeIntegrals, edges: tuple[float, ...]
        ) -> list[transport.Blocks]:
            variances = [integrals.only(small.variance) for small in self.scheme.small_jumps]
            return [
                transport.blocks(driver, cutting, benchmark.cutting, variance, edges)
                for driver, variance in zip(self.drivers, variances, strict=True)
            ]

        blocks = {}
        for index, grid in enumerate(coarse, start=1):
            count = self.block_counts[grid.k]
            steps = 2**grid.k
            if self.study.shared_reference:
                steps = min(steps, _STEPS_PER_BLOCK * 2 ** count.bit_length())
            edges = self.uneven_blocks.get(grid.k) or transport.block_edges(steps, count)
            blocks[index] = of_drivers(grid.cutting, grid.time_integrals, edges)
        leading_jumps = tuple(driver.jump_within_reach for driver in self.drivers)
        return Transport(leading_jumps, tuple(self.driver_integrals.leading_compensators), blocks)

    @cached_property
    def small_variance(self) -> float:
        """The drivers' variance that the benchmark's Gaussian terms replace."""
        cutting = self.scheme.grids[0].cutting
        rates = [(driver, driver.variance_rate(cutting, driver.times)) for driver in self.drivers]
        return float(sum(rate @ driver.durations for driver, rate in rates))

    def mean_step(self, grid: int) -> float:
        """Return the mean time for which a grid's coefficients see one state. 0 is the finest."""
        sde, chosen = self.study.sde, self.scheme.grids[grid]
        if self.scheme.treatment(is_benchmark=grid == 0).has_regular_nodes:
            return float(sde.horizon / 2**chosen.k)
        return chosen.cutting.mean_step(sde.measures, sde.horizon, 2**chosen.k)

    def expected_jumps(self, cutting: Cutting) -> float:
        """Return the expected number of large jumps on a path with this cutting."""
        return published.expected_jumps(self.study.sde, self.scheme.jumps, cutting)


def partial_plan(study: Settings, method: Method, cuttings: Mapping[int, Cutting]) -> PartialPlan:
    """Plan a method with these cuttings, by k. It has √n transport blocks, as in the proof."""
    driver_integrals = DriverIntegrals(study.sde, cuttings[min(cuttings)])
    if any(method.bases):
        driver_integrals.add_jump_shapes()
    coupling = _coupling(study, method, driver_integrals.has_small_jumps)
    as_in_the_proof = {k: round(math.sqrt(2**k)) for k in cuttings}
    return PartialPlan(study, method, cuttings, coupling, driver_integrals, as_in_the_proof)


def with_blocks_by_jumps(plans: Sequence[PartialPlan]) -> list[PartialPlan]:
    """Choose the transport blocks by the number of jumps, for cutoffs that need not follow n."""
    sde = plans[0].study.sde
    fewest = round(min(BLOCKS_PER_MEMORY * sde.horizon * sde.memory_rate, _MOST_BLOCKS_FOR_MEMORY))
    counts: list[dict[int, int]] = [{} for _ in plans]
    for k in plans[0].cuttings:
        jumps = [plan.cuttings[k].expected_jumps(sde.measures, sde.horizon) for plan in plans]
        for by_k, count in zip(counts, transport.block_counts(jumps), strict=True):
            by_k[k] = min(max(count, fewest), 2**k)
    return [replace(plan, block_counts=by_k) for plan, by_k in zip(plans, counts, strict=True)]


def complete_plan(plan: PartialPlan, benchmark: Cutting, finest: FinestGrid) -> MethodPlan:
    """Complete a plan, for a benchmark with this cutting."""
    study, method = plan.study, plan.method
    sde = study.sde
    with refusals.integrating_over_time(sde):
        grids = _grids(plan, benchmark)
    functionals = accumulated_for(study.quantities)
    jumps = replace(
        published.jump_law(study, benchmark),
        rank_decay=_rank_decay(plan),
        dates=study.dates,
        for_bridges=for_bridges(sde, functionals),
        is_thinned=bool(sde.intensities),
        more_normals=more_normals(sde),
    )
    scheme = Scheme(
        sde=sde,
        jumps=jumps,
        grids=grids,
        small_jumps=tuple(plan.driver_integrals.small_jumps),
        small_jump_terms=tuple(plan.driver_integrals.process_of),
        rules=tuple(plan.driver_integrals.rules),
        benchmark=_treatment_of_the_finest(study, plan.method, finest),
        coarse=Treatment(
            plan.coupling, method.step, method.omitted_drivers(sde), method.has_regular_nodes
        ),
        stores_seen_states=any(each.has_regular_nodes for each in study.methods),
        takes_sup=study.error == "sup",
        jumps_from_left_limit=study.resets_a_state,
        reset_points=study.reset_points,
        quantity_functionals=functionals,
        decision=status_for(study.quantities) if finest.ends_when_decided else None,
        coupled_coordinates=bridged_levels(sde, functionals) if finest.couples_extremes else (),
        jump_shapes=plan.driver_integrals.jump_shapes,
    )
    return MethodPlan(**vars(plan), scheme=scheme)


def _coupling(study: Settings, method: Method, has_small_jumps: bool) -> Coupling:
    """Choose the coupling of the coarse grids."""
    if method.omits_small_jumps:
        return Coupling.OMIT
    if forced := published.forced_coupling(study):
        return forced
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


def _treatment_of_the_finest(study: Settings, method: Method, finest: FinestGrid) -> Treatment:
    coupling = published.forced_coupling(study) or Coupling.OWN
    if method.omits_small_jumps and finest.is_the_methods_own:
        coupling = Coupling.OMIT
    step = _shared_step(study) if study.shared_reference else method.step
    is_shared = study.shared_reference and not finest.is_the_methods_own
    if is_shared:
        return Treatment(coupling, step)
    omitted = method.omitted_drivers(study.sde) if method.goes_by_driver else frozenset()
    return Treatment(coupling, step, omitted, method.has_regular_nodes)


def _shared_step(study: Settings) -> StepKind:
    """Choose the step of a shared benchmark: Euler's, unless a method's other kind is needed.

    Taming has a bias of its own. An implicit step's is of Euler's order, but of the other sign. An
    Euler benchmark's own error would hide that of a more accurate step.
    """
    sde = study.sde
    kinds = {method.step for method in study.methods}
    if StepKind.IMPLICIT in kinds:
        is_stiff = sde.memory_rate * sde.horizon > 2**study.benchmark  # Euler's step overshoots
        if StepKind.EULER not in kinds or sde.has_steep_drift or is_stiff:
            return StepKind.IMPLICIT
    if StepKind.TAMED in kinds and sde.has_steep_drift:
        return StepKind.TAMED
    best_first = (StepKind.QUADRATIC_EXPONENTIAL, StepKind.MILSTEIN)
    return next((kind for kind in best_first if kind in kinds), StepKind.EULER)


def _rank_decay(plan: PartialPlan) -> float:
    finest = plan.cuttings[max(plan.cuttings)]
    return finest.eps if isinstance(finest, DynamicCutting) else 0.0


def _rank_limits(
    plan: PartialPlan, cutting: Cutting, benchmark: Cutting
) -> tuple[float, ...] | None:
    """Return the field of a `Grid`. Ranks serve where all grids' rates are one power of time."""
    rates = [cutting.rate(side) for _, side in plan.study.sde.measures]
    if cutting == benchmark:
        return (math.inf,) * len(rates)
    decay = _rank_decay(plan)
    powers = [rate for rate in rates if isinstance(rate, JumpRate) and rate.decay == decay]
    return tuple(float(rate.scale) for rate in powers) if len(powers) == len(rates) else None


def _grids(plan: PartialPlan, benchmark: Cutting) -> tuple[Grid, ...]:
    study = plan.study

    @cache
    def time_integrals(cutting: Cutting, above: Cutting | None) -> TimeIntegrals:
        return published.time_integrals(study, plan.driver_integrals, cutting, above)

    @cache
    def weights(cutting: Cutting) -> tuple[Weights, ...]:
        return plan.driver_integrals.weights(cutting, published.averaging_decay(study, cutting))

    def grid(k: int, cutting: Cutting, above: Cutting | None) -> Grid:
        limits = _rank_limits(plan, cutting, benchmark)
        return Grid(k, cutting, time_integrals(cutting, above), weights(cutting), limits)

    # Under the independent coupling, a coarse grid takes the variance below the benchmark's cutoff
    # from the benchmark's noise.
    above = benchmark if plan.coupling is Coupling.INDEPENDENT else None
    finest = grid(study.benchmark, benchmark, None)
    return (finest, *(grid(k, plan.cuttings[k], above) for k in study.ks[1:]))
