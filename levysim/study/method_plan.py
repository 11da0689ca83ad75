"""From one method's settings to the scheme that engines run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from levysim.arrays import Floats
from levysim.engines.scheme import Grid, Scheme
from levysim.errors import SettingError
from levysim.model.cutting import Cutting, DynamicCutting
from levysim.model.expressions.tree import ONE, Z
from levysim.model.integrals.clocks import Clocks, Driver, averaged_over_past
from levysim.model.integrals.powers import integral_from_zero
from levysim.model.integrals.quadrature import Quadrature, Weights
from levysim.model.quantities import tallied_for
from levysim.model.ties import resets_the_state
from levysim.noise import transport
from levysim.noise.coupling import Coupling
from levysim.noise.gaps import Gap, driver_gap
from levysim.noise.jumps import JumpLaw
from levysim.study import refusals
from levysim.study.settings import Method, Settings

_BLOCKS_PER_MEMORY = 4


@dataclass(frozen=True, eq=False)
class Draft:
    """All of a method that does not depend on its benchmark."""

    study: Settings
    method: Method
    cuttings: Mapping[int, Cutting]  # by k, the finest first
    coupling: Coupling
    driver: Driver
    quadrature: Quadrature | None
    block_counts: Mapping[int, int]  # by k, for the transport coupling

    def gap(self, k: int, benchmark: Cutting, t: Floats, coupling: Coupling | None = None) -> Gap:
        coupling = coupling or self.coupling
        return driver_gap(
            self.driver, coupling, self.cuttings[k], benchmark, self.block_counts[k], t
        )


@dataclass(frozen=True, eq=False)
class MethodPlan(Draft):
    """One method, ready to run."""

    scheme: Scheme

    def blocks(self) -> dict[int, transport.Blocks]:
        """The transport blocks of each coarse grid, if the method is coupled by transport."""
        benchmark, *coarse = self.scheme.grids
        known, found = cache(transport.blocks), {}
        for i, grid in enumerate(coarse if self.coupling is Coupling.TRANSPORT else [], start=1):
            steps, count = 2**grid.k, self.block_counts[grid.k]
            if self.study.shared_reference:  # so that fine grids with one cutoff share their blocks
                steps = min(steps, 8 << count.bit_length())
            edges = transport.block_edges(steps, count)
            found[i] = known(self.driver, grid.cutting, benchmark.cutting, grid.clocks, edges)
        return found

    @cached_property
    def small_variance(self) -> float:
        """The driver's variance that the benchmark's Gaussian term stands in for."""
        rates = self.driver.variance_rate(self.scheme.grids[0].cutting, self.driver.times)
        return float(rates @ self.driver.durations)

    def expected_jumps(self, cutting: Cutting) -> float:
        measure, horizon = self.study.measure, self.study.sde.horizon
        if not self.scheme.jumps.averaged or all(math.isinf(side.mass) for _, side in measure):
            return cutting.expected_jumps(measure, horizon)
        rate = averaged_over_past(lambda t: cutting.jump_rate(measure, t), cutting.eps, horizon)
        return float(integral_from_zero(rate, horizon)(horizon))


def draft(study: Settings, method: Method, cuttings: Mapping[int, Cutting]) -> Draft:
    sde, measure = study.sde, study.measure
    at_the_end = np.array([sde.horizon])
    reach = max((cuttings[min(cuttings)].cutoff(s, at_the_end)[0] for _, s in measure), default=0.0)
    has_small_jumps = any(reach >= side.span[0] for _, side in measure)
    needs_integrals = has_small_jumps or (any(measure) and sde.compensated_up_to > 0)
    coupling, quadrature = _coupling(study, method, has_small_jumps), None
    with refusals.integrating_over_sizes():
        g, size, limit = sde.time_factor, sde.size_factor, sde.compensated_up_to
        if not needs_integrals:
            g, size = ONE, Z
        elif not sde.factors and sde.integrand != Z:
            quadrature = Quadrature(sde, measure, reach)
            # The quadrature gives the compensator. The driver needs only its small jumps'.
            size, limit = Z if quadrature.order else ONE, 1.001 * reach
        driver = Driver(measure, g, size, sde.horizon, reach, limit)
    as_in_the_proof = {k: round(math.sqrt(2**k)) for k in cuttings}
    return Draft(study, method, cuttings, coupling, driver, quadrature, as_in_the_proof)


def with_blocks_by_jumps(drafts: Sequence[Draft]) -> list[Draft]:
    """Under a shared reference a cutoff need not follow n, so blocks follow the cutoff.

    They are also short beside the equation's memory, since transport matches only their sums.
    """
    measure, horizon = drafts[0].study.measure, drafts[0].study.sde.horizon
    fewest = round(min(_BLOCKS_PER_MEMORY * horizon * drafts[0].study.sde.memory_rate, 1024))
    counts = {
        k: transport.block_counts([d.cuttings[k].expected_jumps(measure, horizon) for d in drafts])
        for k in drafts[0].cuttings
    }
    return [
        replace(
            own, block_counts={k: min(max(each[i], fewest), 2**k) for k, each in counts.items()}
        )
        for i, own in enumerate(drafts)
    ]


def _coupling(study: Settings, method: Method, has_small_jumps: bool) -> Coupling:
    if method.omits_small_jumps:
        return Coupling.OMIT
    if study.published:
        return Coupling.PUBLISHED
    if not has_small_jumps:
        return Coupling.SUM
    if study.shared_reference:
        return Coupling.INDEPENDENT if method.coupling == "independent" else Coupling.TRANSPORT
    if not study.changes_with_n(method):
        return Coupling.SUM
    asked = method.coupling or ("transport" if study.sde.factors else "independent")
    return Coupling.INDEPENDENT if asked == "independent" else Coupling.TRANSPORT


def _tames_the_benchmark(study: Settings, method: Method) -> bool:
    """Taming has a bias of its own, so a shared reference is tamed only where it is needed."""
    if not study.shared_reference:
        return method.is_tamed
    return study.sde.has_steep_drift and any(own.is_tamed for own in study.methods)


def completed(own: Draft, benchmark: Cutting) -> MethodPlan:
    study, driver, quadrature = own.study, own.driver, own.quadrature
    sde, measure, eps = study.sde, study.measure, own.method.dynamic_eps
    averaging = benchmark.eps if study.published and isinstance(benchmark, DynamicCutting) else 0.0
    if study.published and sde.singularity and not averaging:
        raise SettingError(
            ("protocol",),
            "published takes the small-jump variance at a step's left end, and this jump "
            "coefficient is infinite at t = 0. Use protocol: coupled",
        )

    @cache
    def clocks(cutting: Cutting, above: Cutting | None) -> Clocks:
        if study.published:
            return driver.published_clocks(cutting, averaging)
        return driver.clocks(cutting, above=above)

    @cache
    def weights(cutting: Cutting) -> Weights | None:
        return (
            quadrature.weights(cutting, averaging, driver.breakpoints(cutting))
            if quadrature
            else None
        )

    def grid(k: int, cutting: Cutting) -> Grid:
        is_coarse = k != study.benchmark
        above = benchmark if is_coarse and own.coupling is Coupling.INDEPENDENT else None
        plus, minus = (
            cutting.rate(side).scale if side and cutting != benchmark else math.inf
            for side in (measure.plus, measure.minus)
        )
        return Grid(k, cutting, clocks(cutting, above), weights(cutting), (plus, minus))

    with refusals.integrating_over_time(study):
        grids = tuple(grid(k, own.cuttings[k] if i else benchmark) for i, k in enumerate(study.ks))
    jumps = JumpLaw.of(measure, benchmark, sde.horizon, study.published)
    functionals = tallied_for(study.quantities)
    scheme = Scheme(
        sde=sde,
        jumps=replace(
            jumps,
            rank_decay=eps or 0.0,
            dates=study.dates,
            has_uniforms=any(own.needs_extremes for own in functionals),
        ),
        grids=grids,
        published=study.published,
        coupling=own.coupling,
        quadrature=quadrature,
        takes_sup=study.error == "sup",
        driver_jump=driver.jump_within_reach,
        is_tamed=own.method.is_tamed,
        benchmark_is_tamed=_tames_the_benchmark(study, own.method),
        benchmark_omits=own.method.omits_small_jumps and (study.is_level or not study.coarse),
        jumps_from_left_limit=study.is_level and resets_the_state(sde, measure),
        functionals=functionals,
    )
    return MethodPlan(**vars(own), scheme=scheme)
