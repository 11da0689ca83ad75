"""What an engine is given: one method on all its grids, with every choice already made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from levysim.engines.drifts import StepKind
from levysim.engines.parts import Grid, Noise, Response, Rows, Rule, SmallJumps, Treatment
from levysim.model.bookkeeping import JUMP_COUNT, HighestShare, Latest, Status
from levysim.model.controls import Control, JumpShapes
from levysim.model.expressions.tree import ZERO
from levysim.model.focus import Focus
from levysim.model.functionals import End, Functional
from levysim.model.nesting import with_inner
from levysim.model.sde import Sde
from levysim.model.state import State
from levysim.noise.coupling import Coupling
from levysim.noise.jumps import JumpLaw
from levysim.noise.streams import EXTREMES, THINNING, Purpose, Stream

_RECENT_NUMBERS = 4  # besides the motions: two steps' first times and uniforms
_PENDING_OF_A_DRIVER = 5  # its variance, and four sums over its jumps


@dataclass(frozen=True, eq=False)
class Scheme:
    sde: Sde
    jumps: JumpLaw
    grids: tuple[Grid, ...]  # the benchmark first, then ever coarser ones
    small_jumps: tuple[SmallJumps, ...]  # by driver
    responses: tuple[Response, ...]
    rules: tuple[Rule, ...]
    benchmark: Treatment
    coarse: Treatment
    takes_sup: bool
    jumps_from_left_limit: bool  # or else, as in the paper, from the state at the step's start
    readings: tuple[Functional, ...]
    decision: Status | None = None  # with one, a path may end once its quantities are decided
    focus: Focus | None = None  # with one, the one coarse grid's extremes follow the benchmark's
    controls: tuple[Control, ...] = ()
    jump_shapes: Mapping[int, JumpShapes] = field(default_factory=dict)  # by driver, for those

    @property
    def steps(self) -> int:
        return int(2 ** self.grids[0].k)

    @property
    def strides(self) -> list[int]:
        """Benchmark steps in one step of each grid."""
        return [self.steps >> grid.k for grid in self.grids]

    @property
    def coupling(self) -> Coupling:
        """That of the coarse grids."""
        return self.coarse.coupling

    def treatment(self, is_benchmark: bool) -> Treatment:
        return self.benchmark if is_benchmark else self.coarse

    # The clocks

    @property
    def clock_count(self) -> int:
        return int(self.grids[0].clocks.table.coefficients.shape[-1])

    @cached_property
    def running_clocks(self) -> frozenset[int]:
        """The others stay at 0, as a compensator does for an odd c and a symmetric measure."""
        columns = range(self.clock_count)
        return frozenset(i for i in columns if any(grid.clocks.runs(i) for grid in self.grids))

    @property
    def shares_clocks(self) -> bool:
        return all(grid.clocks is self.grids[0].clocks for grid in self.grids)

    @property
    def own_clocks(self) -> bool:
        """Whether a coarse step needs time integrals beyond the benchmark's clocks."""
        return self.coupling.needs_fresh_normals or bool(self.rules) or not self.shares_clocks

    def has_variance(self, driver: int) -> bool:
        """Whether it has small jumps on any grid."""
        small = self.small_jumps[driver]
        diagonal = [row[-1] for row in small.covariances]
        return not self.running_clocks.isdisjoint([small.variance, *diagonal])

    @cached_property
    def active_responses(self) -> tuple[Response, ...]:
        """A factor is read only if it multiplies something, since it may be undefined."""
        return tuple(
            response
            for response in self.responses
            if response.rule is not None
            or self.has_variance(response.driver)
            or response.compensator in self.running_clocks
        )

    # The noises

    @cached_property
    def noises(self) -> tuple[Noise, ...]:
        """Each driver's Gaussian term, in the drivers' order, and then all that run on the time."""
        of_drivers = [
            Noise(Stream(Purpose.SMALL_JUMPS, driver), small.variance)
            for driver, small in enumerate(self.small_jumps)
        ]
        motions = [Stream(Purpose.BROWNIAN, j) for j in range(len(self.sde.brownian_terms))]
        further = [stream for small in self.small_jumps for stream in small.further_noises]
        return (*of_drivers, *map(Noise, [*motions, *further]))

    def coupling_of(self, noise: Noise, is_benchmark: bool) -> Coupling:
        if noise.clock is None:  # all grids follow one path of it
            return Coupling.OWN if is_benchmark else Coupling.SUM
        if not self.has_variance(noise.stream.number):
            return Coupling.OMIT
        return self.treatment(is_benchmark).coupling

    @cached_property
    def streams(self) -> tuple[Stream, ...]:
        """Those that its steps read at a node."""
        streams = []
        for noise in self.noises:
            if noise.clock is None:
                streams.append(noise.stream)
            elif self.has_variance(noise.stream.number):
                streams.append(noise.stream)
                if self.coupling.needs_fresh_normals:
                    streams.append(Stream(Purpose.FRESH, noise.stream.number))
        if self.jumps.has_uniforms:
            streams.append(EXTREMES)
        return tuple(streams)

    @property
    def streams_at_a_jump(self) -> tuple[Stream, ...]:
        return (*self.streams, THINNING) if self.sde.intensities else self.streams

    def clocks_read(self, is_benchmark: bool) -> list[int]:
        """The columns that a step to or from a jump needs at both its ends."""
        unread = set()
        for noise in self.noises:
            coupling = self.coupling_of(noise, is_benchmark)
            is_only_summed = coupling is Coupling.SUM and not self._reads_variances
            if coupling is Coupling.OMIT or is_only_summed:
                unread.add(noise.clock)
        unread.update(*(shapes.compensators for shapes in self.jump_shapes.values()))
        leading = {small.variance for small in self.small_jumps}
        return sorted((self.running_clocks | leading) - unread)

    @property
    def _reads_variances(self) -> bool:
        """Whether a step needs those of its increments, and not only the increments."""
        is_milstein = StepKind.MILSTEIN in (self.benchmark.step, self.coarse.step)
        return self.jumps.has_uniforms or is_milstein

    @property
    def borrows_variance(self) -> bool:
        """Whether a coarse step needs to know the variance that it takes from the benchmark."""
        is_read = self._reads_variances or bool(self.controls)
        return is_read and self.coupling is Coupling.INDEPENDENT

    # What is kept of a path

    @property
    def measures_sup(self) -> bool:
        return self.takes_sup and len(self.grids) > 1

    @cached_property
    def _observed_state(self) -> int | None:
        """The state that is observed as it is, if there is one."""
        for place, (variable, state) in enumerate(self.named_states):
            if self.sde.observed.head == variable and not state.is_bounded:
                return place
        return None

    @property
    def named_states(self) -> list[tuple[str, State]]:
        return list(zip(self.sde.variables, self.sde.states, strict=True))

    @cached_property
    def functionals(self) -> tuple[Functional, ...]:
        """The readings, the bookkeeping, and last what is observed, if its sup needs a row."""
        functionals = [*self.readings, *self.highest_shares]
        functionals += filter(None, [self.end, self.status])
        if self.counts_its_jumps:
            functionals.append(JUMP_COUNT)
        if self.measures_sup and self._observed_state is None:
            functionals.append(Latest(self.sde.observed, self.sde.horizon))
        return with_inner(functionals)

    def row_of(self, functional: Functional) -> int:
        return self.rows.tallies[self.functionals.index(functional)]

    @cached_property
    def end(self) -> End | None:
        stop = self.sde.stop
        return None if stop is None else End(stop, self.sde.horizon, bands=())

    @cached_property
    def status(self) -> Status | None:
        """None if all paths run to T."""
        if self.sde.stop is None:
            return self.decision
        return self.decision or Status(ZERO, self.sde.horizon)

    @cached_property
    def highest_shares(self) -> list[HighestShare]:
        """For each driver with an intensity."""
        intensities = self.sde.intensities.values()
        return [HighestShare(intensity.share, self.sde.horizon) for intensity in intensities]

    @property
    def counts_its_jumps(self) -> bool:
        """Whether a path may leave out some of those that are drawn for it."""
        return self.sde.stop is not None or bool(self.sde.intensities)

    @property
    def observed_row(self) -> int:
        """The row whose gap to the benchmark's is followed, if the scheme `measures_sup`."""
        return self.rows.tallies.stop - 1 if self._observed_state is None else self._observed_state

    @cached_property
    def rows(self) -> Rows:
        counts = (
            len(self.sde.states),
            len(self.functionals),
            sum(control.rows for control in self.controls),
            self._most_pending if self.controls else 0,
            len(self.small_jumps) if self.borrows_variance else 0,
            _RECENT_NUMBERS + len(self.sde.brownian_terms) if self.focus else 0,
            len(self.noises),
            self.clock_count,
            2 * len(self.rules),
        )
        ranges = [range(0)]
        for count in counts:
            ranges.append(range(ranges[-1].stop, ranges[-1].stop + count))
        return Rows(*ranges[1:])

    @property
    def _most_pending(self) -> int:
        """The numbers that controls may have to keep from one regular node to the next."""
        return (
            len(self.sde.states)
            + len(self.functionals)
            + len(self.noises)
            + _PENDING_OF_A_DRIVER * len(self.small_jumps)
        )

    @property
    def tally_count(self) -> int:
        """For the model of costs. A decision saves more than it costs."""
        return len(self.rows.tallies) + len(self.rows.borrowed) - bool(self.decision)


def streams_of(schemes: Sequence[Scheme]) -> list[Stream]:
    """Those that any of these schemes reads at a regular node."""
    return sorted({stream for scheme in schemes for stream in scheme.streams})
