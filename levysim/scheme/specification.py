"""The input of an engine: one method on all its grids, with every choice already made.

A `Scheme` is plain data, which `plan/` fills in. A `Step` is what an engine makes of it for one
step of one grid. The *benchmark* is the finest grid. The *nodes* of a grid are its regular times,
its large jumps, and the *dates*, which are fixed times that every grid has.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from levysim.arrays import Lanes
from levysim.expressions.tree import ZERO, Expression, States
from levysim.functionals.bookkeeping import JUMP_COUNT, HighestAcceptance, Latest, Status
from levysim.functionals.bridged import BridgedCoordinate
from levysim.functionals.functional import End, Functional, with_inner
from levysim.scheme.control_variates import Control, JumpShapes
from levysim.scheme.cutting import Cutting
from levysim.scheme.integrals.quadrature import Quadrature, Weights
from levysim.scheme.integrals.time_integrals import TimeIntegrals
from levysim.scheme.jump_sizes import Candidate
from levysim.scheme.jump_times import JumpLaw
from levysim.scheme.streams import EXTREMES, THINNING, Draws, Purpose, Stream, bridge_stream
from levysim.scheme.tamed_implicit import StepKind
from levysim.sde.brownian_bridge import BridgeDraws
from levysim.sde.equation import Sde
from levysim.sde.state import State

_PENDING_OF_A_DRIVER = 5  # rows for control variates: its variance, and four sums over its jumps


class Coupling(Enum):
    """Where a step gets the increment of a Gaussian noise. See `couplings.increments`."""

    OWN = auto()  # a new normal at each node, as on the benchmark
    PUBLISHED = auto()  # the benchmark's one normal at the step's end, at the left-end rate
    SUM = auto()  # the sum of the benchmark's increments inside the step
    OMIT = auto()  # nowhere: the grid has no such term
    INDEPENDENT = auto()  # SUM, and a fresh normal for the jumps between the two cutoffs
    TRANSPORT = auto()  # a Brownian bridge to the block's transported increment

    @property
    def needs_fresh_normals(self) -> bool:
        return self in (Coupling.INDEPENDENT, Coupling.TRANSPORT)


@dataclass(frozen=True, eq=False)
class Grid:
    """A grid has 2^k regular steps, and a node at each jump that is large by its `cutting`."""

    k: int
    cutting: Cutting
    time_integrals: TimeIntegrals
    weights: tuple[Weights, ...]  # for each of the scheme's `rules`
    # By side: the grid keeps a jump whose rank is below this. With None, its cutting is asked.
    rank_limits: tuple[float, ...] | None


class Rule(NamedTuple):
    """The quadrature rule of a jump coefficient that does not factor."""

    quadrature: Quadrature
    state: int  # the state that its integrand calls x


class SmallJumpTerm(NamedTuple):
    """The term f(x) (ΔW - ΔC) that one driver adds to one state at every step.

    W is the Gaussian noise that replaces the small jumps, and C the compensator of the large ones.
    """

    state: int
    driver: int
    factor: Expression  # f, a function of t and the states
    shape: int  # the index of its g k among the shapes of the driver
    compensator: int  # the column of that shape's integral C
    rule: int | None = None  # its index in `Scheme.rules`, if c does not factor


class SmallJumps(NamedTuple):
    """The columns of the time integrals that give the variance of one driver's small jumps."""

    variance: int  # of the leading shape
    # With several shapes: covariances[i][j] for j <= i, and a noise for each shape but the first.
    covariances: tuple[tuple[int, ...], ...] = ()
    further_noises: tuple[Stream, ...] = ()


class Noise(NamedTuple):
    """A Brownian motion that is time-changed by an integrated variance V."""

    stream: Stream
    column: int | None = None  # of V among the time integrals; None for V(t) = t


class Treatment(NamedTuple):
    """The choices that may differ between the benchmark and the coarse grids."""

    coupling: Coupling  # of the drivers' Gaussian terms
    step: StepKind
    omitted_drivers: frozenset[int] = frozenset()  # these have no such term, whatever the coupling
    has_regular_nodes: bool = False  # whether coefficients see the state at the last regular node


class Rows(NamedTuple):
    """The rows in which an engine stores a path on one grid, with one number to a row."""

    states: range
    accumulators: range  # by functional
    controls: range  # the rows of each control variate in turn
    seen: range  # the states that coefficients see, if some grid `has_regular_nodes`
    pending: range  # their noises since the last regular node: see `control_sums`
    borrowed: range  # by driver: the benchmark's V at the last node, if it is needed
    recent: range  # the benchmark's last two steps: see `couplings.extremes`
    noises: range  # each noise's `w` at the last node: see `couplings.increments`
    time_integrals: range  # at the last node; the compiled engine writes them only at a jump
    quadratures: range  # for each rule, the two results of `Quadrature.step` for the next step

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.quadratures.stop


@dataclass(frozen=True, eq=False)
class Scheme:
    """This describes one method on all its grids.

    It follows the paper's Scheme 1 where a `Treatment` has `Coupling.OMIT`, and else Scheme 2.
    """

    sde: Sde
    jumps: JumpLaw
    grids: tuple[Grid, ...]  # the benchmark first, then ever coarser ones
    small_jumps: tuple[SmallJumps, ...]  # by driver
    small_jump_terms: tuple[SmallJumpTerm, ...]
    rules: tuple[Rule, ...]
    benchmark: Treatment
    coarse: Treatment
    takes_sup: bool  # whether the error is the sup over time, and not the error at T
    jumps_from_left_limit: bool  # or else, as in the paper, from the state at the step's start
    reset_points: tuple[tuple[float, ...], ...]  # by jump coefficient
    quantity_functionals: tuple[Functional, ...]  # those that the quantities need
    decision: Status | None = None  # with one, a path may end once its quantities are decided
    # Along these, the coarse grid's extremes follow the benchmark's.
    coupled_coordinates: tuple[BridgedCoordinate, ...] = ()
    controls: tuple[Control, ...] = ()
    stores_seen_states: bool = False  # all schemes of a study do, if one has regular nodes
    jump_shapes: Mapping[int, JumpShapes] = field(default_factory=dict)  # by driver, for controls

    @property
    def steps(self) -> int:
        return int(2 ** self.grids[0].k)

    @property
    def strides(self) -> list[int]:
        """The number of benchmark steps in one step of each grid."""
        return [self.steps >> grid.k for grid in self.grids]

    @property
    def coupling(self) -> Coupling:
        """The coupling of the coarse grids."""
        return self.coarse.coupling

    def treatment(self, is_benchmark: bool) -> Treatment:
        return self.benchmark if is_benchmark else self.coarse

    def coarse_grids_keeping(self, jump: Candidate, time: Lanes, size: Lanes) -> Lanes:
        """Count the coarse grids that keep a jump. They are nested, so these come first."""
        count: Lanes = 0.0
        for number, grid in enumerate(self.grids[1:], start=1):
            if grid.rank_limits is None:
                is_kept = self.jumps.is_large(grid.cutting, jump.side, time, jump.mass, size)
            else:
                is_kept = jump.rank < self.jumps.by_side(jump.side, grid.rank_limits or (math.inf,))
            count = np.where(is_kept, float(number), count)
        return count

    # The time integrals

    @property
    def integral_count(self) -> int:
        return int(self.grids[0].time_integrals.table.coefficients.shape[-1])

    @cached_property
    def nonzero_integrals(self) -> frozenset[int]:
        """The columns that are not identically 0, as C is for an odd c and a symmetric ν."""
        columns = range(self.integral_count)
        return frozenset(
            i for i in columns if any(grid.time_integrals.is_nonzero(i) for grid in self.grids)
        )

    @property
    def shares_integrals(self) -> bool:
        return all(grid.time_integrals is self.grids[0].time_integrals for grid in self.grids)

    @property
    def has_own_integrals(self) -> bool:
        """Whether a coarse step needs time integrals beyond the benchmark's."""
        return self.coupling.needs_fresh_normals or bool(self.rules) or not self.shares_integrals

    def has_variance(self, driver: int) -> bool:
        """Return whether this driver has small jumps on any grid."""
        small = self.small_jumps[driver]
        diagonal = [row[-1] for row in small.covariances]
        return not self.nonzero_integrals.isdisjoint([small.variance, *diagonal])

    @cached_property
    def active_terms(self) -> tuple[SmallJumpTerm, ...]:
        """The terms that are not identically 0. The factor of another may be undefined."""
        return tuple(
            term
            for term in self.small_jump_terms
            if term.rule is not None
            or self.has_variance(term.driver)
            or term.compensator in self.nonzero_integrals
        )

    # The noises

    @cached_property
    def noises(self) -> tuple[Noise, ...]:
        """Each driver's Gaussian noise, then the Brownian motions, then the further shapes'."""
        of_drivers = [
            Noise(Stream(Purpose.SMALL_JUMPS, driver), small.variance)
            for driver, small in enumerate(self.small_jumps)
        ]
        motions = [Stream(Purpose.BROWNIAN, j) for j in range(len(self.sde.brownian_terms))]
        further = [stream for small in self.small_jumps for stream in small.further_noises]
        return (*of_drivers, *map(Noise, [*motions, *further]))

    @property
    def brownian_noises(self) -> range:
        """The indices of the equation's Brownian motions among the `noises`."""
        first = len(self.small_jumps)
        return range(first, first + len(self.sde.brownian_terms))

    def coupling_of(self, noise: Noise, is_benchmark: bool) -> Coupling:
        if noise.column is None:  # all grids follow one path of it
            return Coupling.OWN if is_benchmark else Coupling.SUM
        driver, treatment = noise.stream.number, self.treatment(is_benchmark)
        if driver in treatment.omitted_drivers or not self.has_variance(driver):
            return Coupling.OMIT
        return treatment.coupling

    @cached_property
    def streams(self) -> tuple[Stream, ...]:
        """The random streams that a step reads at a regular node."""
        streams = []
        for noise in self.noises:
            if noise.column is None:
                streams.append(noise.stream)
            elif self.has_variance(noise.stream.number):
                streams.append(noise.stream)
                if self.coupling.needs_fresh_normals:
                    streams.append(Stream(Purpose.FRESH, noise.stream.number))
        return (*streams, *self.bridge_streams)

    @cached_property
    def _bridges_by_noise(self) -> dict[int, Stream]:
        """The stream of bridge draws for each noise that moves a bridged coordinate."""
        return {
            index: stream
            for index, noise in enumerate(self.noises)
            for stream in self.jumps.for_bridges
            if stream == bridge_stream(noise.stream, stream.purpose)
            and (noise.column is None or self.has_variance(noise.stream.number))
        }

    @property
    def bridge_streams(self) -> tuple[Stream, ...]:
        """The streams that decide the extremes between nodes."""
        if EXTREMES in self.jumps.for_bridges:
            return (EXTREMES,)
        return tuple(self._bridges_by_noise.values())

    def bridge_draws(self, drawn: Sequence[Lanes]) -> BridgeDraws:
        """Arrange one draw of each of the `bridge_streams`."""
        if EXTREMES in self.jumps.for_bridges:
            return BridgeDraws(uniform=drawn[0])
        by_noise = dict(zip(self._bridges_by_noise, drawn, strict=True))
        if any(stream.purpose is Purpose.RANKS for stream in self.bridge_streams):
            return BridgeDraws(None, ranks=by_noise)
        return BridgeDraws(None, normals=by_noise)

    @property
    def streams_at_a_jump(self) -> tuple[Stream, ...]:
        return (*self.streams, THINNING) if self.sde.intensities else self.streams

    def integrals_read(self, is_benchmark: bool) -> list[int]:
        """Return the columns that a step to or from a jump needs at both its ends."""
        unread = set()
        for noise in self.noises:
            coupling = self.coupling_of(noise, is_benchmark)
            is_only_summed = coupling is Coupling.SUM and not self._reads_variances
            if coupling is Coupling.OMIT or is_only_summed:
                unread.add(noise.column)
        unread.update(*(shapes.compensators for shapes in self.jump_shapes.values()))
        leading = {small.variance for small in self.small_jumps}
        return sorted((self.nonzero_integrals | leading) - unread)

    @property
    def _reads_variances(self) -> bool:
        """Whether a step needs the variances of its increments too."""
        is_milstein = StepKind.MILSTEIN in (self.benchmark.step, self.coarse.step)
        return bool(self.jumps.for_bridges) or is_milstein

    @property
    def borrows_variance(self) -> bool:
        """Whether a coarse step needs to know the variance that it takes from the benchmark."""
        is_read = self._reads_variances or bool(self.controls)
        return is_read and self.coupling is Coupling.INDEPENDENT

    # What is stored of a path

    @property
    def measures_sup(self) -> bool:
        return self.takes_sup and len(self.grids) > 1

    @cached_property
    def _observed_state(self) -> int | None:
        """The index of the observed state, or None if the error is of an expression."""
        for index, (variable, state) in enumerate(self.named_states):
            if self.sde.observed.head == variable and not state.is_bounded:
                return index
        return None

    @property
    def named_states(self) -> list[tuple[str, State]]:
        return list(zip(self.sde.variables, self.sde.states, strict=True))

    @cached_property
    def functionals(self) -> tuple[Functional, ...]:
        """All functionals that are accumulated. The observed value comes last, if at all."""
        functionals = [*self.quantity_functionals, *self.highest_shares]
        functionals += filter(None, [self.end, self.status])
        if self.counts_its_jumps:
            functionals.append(JUMP_COUNT)
        if self.measures_sup and self._observed_state is None:
            functionals.append(Latest(self.sde.observed, self.sde.horizon))
        return with_inner(functionals)

    def row_seen(self, state: int) -> int:
        """Return the row of a state as the coefficients see it."""
        return (self.rows.seen or self.rows.states)[state]

    def row_of(self, functional: Functional) -> int:
        return self.rows.accumulators[self.functionals.index(functional)]

    @cached_property
    def end(self) -> End | None:
        """The functional that records when a path stops, if the equation has a `stop`."""
        stop = self.sde.stop
        return None if stop is None else End(stop, self.sde.horizon, bands=())

    @cached_property
    def status(self) -> Status | None:
        """The functional that tells whether a path has ended, or None if all run to T."""
        if self.sde.stop is None:
            return self.decision
        return self.decision or Status(ZERO, self.sde.horizon)

    @cached_property
    def highest_shares(self) -> list[HighestAcceptance]:
        """The functionals that record the largest ratio of each intensity to its cap."""
        intensities = self.sde.intensities.values()
        return [HighestAcceptance(intensity.share, self.sde.horizon) for intensity in intensities]

    @property
    def counts_its_jumps(self) -> bool:
        """Whether a path may skip some of the jumps that are drawn for it."""
        return self.sde.stop is not None or bool(self.sde.intensities)

    @property
    def observed_row(self) -> int:
        """The row whose distance to the benchmark's is tracked, if the scheme `measures_sup`."""
        if self._observed_state is None:
            return self.rows.accumulators.stop - 1
        return self._observed_state

    @cached_property
    def rows(self) -> Rows:
        counts = (
            len(self.sde.states),
            len(self.functionals),
            sum(control.rows for control in self.controls),
            len(self.sde.states) if self.stores_seen_states else 0,
            self._most_pending if self.controls else 0,
            len(self.small_jumps) if self.borrows_variance else 0,
            self._recent_count if self.coupled_coordinates else 0,
            len(self.noises),
            self.integral_count,
            2 * len(self.rules),
        )
        ranges = [range(0)]
        for count in counts:
            ranges.append(range(ranges[-1].stop, ranges[-1].stop + count))
        return Rows(*ranges[1:])

    @property
    def _recent_count(self) -> int:
        """The rows for two steps' start times and draws, and the motions between them."""
        return 2 * (1 + len(self.bridge_streams)) + len(self.sde.brownian_terms)

    @property
    def _most_pending(self) -> int:
        """The most numbers that controls keep from one regular node to the next."""
        return (
            len(self.sde.states)
            + len(self.functionals)
            + len(self.noises)
            + _PENDING_OF_A_DRIVER * len(self.small_jumps)
        )


def streams_of(schemes: Sequence[Scheme]) -> list[Stream]:
    """Return the streams that any of these schemes reads at a regular node."""
    return sorted({stream for scheme in schemes for stream in scheme.streams})


class Node(NamedTuple):
    """A time of a grid, with the grid's time integrals from 0 to it."""

    time: Lanes
    integrals: Sequence[Lanes]  # by column


class Jump(NamedTuple):
    """The large jump or the date at which a step ends."""

    size: Lanes  # 0 at a date
    driver: Lanes
    event_set: Lanes = None  # which events happen at this date: see `Calendar`


class Step(NamedTuple):
    """The input of one step of one grid, from t_{i-1} to t_i."""

    scheme: Scheme
    is_benchmark: bool
    rows: Sequence[Lanes]  # the path at t_{i-1}, as `Scheme.rows` orders it
    benchmark_rows: Sequence[Lanes]  # for a coarse grid, the benchmark is already at t_i
    start: Node
    end: Node
    last_regular: Node  # the grid's last regular node, which is `start` unless a jump came since
    draws: Draws
    jump: Jump | None  # at t_i, or None for a regular node
    block_variances: Sequence[Lanes]  # by driver: V at the end of its transport block
    benchmark_variances: Sequence[Lanes]  # by driver: V at t_i, if the scheme `borrows_variance`

    @property
    def kind(self) -> StepKind:
        return self.scheme.treatment(self.is_benchmark).step

    @property
    def length(self) -> Lanes:
        """The length Δ_i = t_i - t_{i-1}."""
        return self.end.time - self.start.time

    @property
    def states(self) -> States:
        """The states at t_{i-1} by name, not clipped to their bounds. They are the first rows."""
        return dict(zip(self.scheme.sde.variables, self.rows, strict=False))

    @property
    def seen_states(self) -> States:
        """These are the states that the coefficients see: at t_{i-1}, or the last regular node."""
        rows = (self.rows[self.scheme.row_seen(i)] for i in self.scheme.rows.states)
        return self.scheme.sde.clipped(dict(zip(self.scheme.sde.variables, rows, strict=True)))

    def increment_of(self, column: int) -> Lanes:
        """Return the increment of one time integral over the step."""
        return self.end.integrals[column] - self.start.integrals[column]
