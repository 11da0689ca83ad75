"""What an engine is given, what it returns, and the Euler step that both engines take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from levysim.arrays import Floats, Integers, Lanes, multiply_add
from levysim.model.cutting import Cutting
from levysim.model.expressions.tree import Expression
from levysim.model.functionals import Functional, Stretch, bridge_extremes
from levysim.model.integrals.clocks import Clocks
from levysim.model.integrals.quadrature import Quadrature, Weights
from levysim.model.sde import Sde
from levysim.noise.coupling import (
    Coupling,
    Node,
    brownian_term,
    root,
    small_jump_term,
    small_jump_variance,
)
from levysim.noise.jumps import JumpLaw
from levysim.noise.streams import Normals, Stream


@dataclass(frozen=True, eq=False)
class Grid:
    """2^k regular steps, and the times of the jumps that are large by `cutting`."""

    k: int
    cutting: Cutting
    clocks: Clocks
    weights: Weights | None  # where c does not factor
    rank_limits: tuple[float, float]  # it keeps a plus or minus jump whose rank is below these


class Step(NamedTuple):
    """What one step of one grid is given."""

    x: Lanes
    start: Node
    end: Node
    normals: Normals
    block_variance: Lanes  # the variance clock at the end of the transport block
    integrals: tuple[Lanes, Lanes] | None  # from `Quadrature.step`, where c does not factor
    size: Lanes | None  # of the jump at the end, which acts on x; 0 at a date
    tallies: Sequence[Lanes]
    benchmark_variance: Lanes  # its clock at the end, if the scheme `borrows_variance`


@dataclass(frozen=True, eq=False)
class Scheme:
    """One method on all its grids: the benchmark first, then ever coarser ones."""

    sde: Sde
    jumps: JumpLaw
    grids: tuple[Grid, ...]
    published: bool
    coupling: Coupling  # of the coarse grids
    quadrature: Quadrature | None
    takes_sup: bool
    driver_jump: Expression  # g(t) k(z), whose small jumps the Gaussian term stands in for
    is_tamed: bool
    benchmark_is_tamed: bool
    benchmark_omits: bool
    jumps_from_left_limit: bool  # or else, as in the paper, from the state at the step's start
    functionals: tuple[Functional, ...]

    @property
    def steps(self) -> int:
        return int(2 ** self.grids[0].k)

    @property
    def strides(self) -> list[int]:
        """Benchmark steps in one step of each grid."""
        return [self.steps >> grid.k for grid in self.grids]

    @property
    def shares_clocks(self) -> bool:
        return all(grid.clocks is self.grids[0].clocks for grid in self.grids)

    @property
    def own_clocks(self) -> bool:
        """Whether a coarse step needs time integrals beyond the benchmark's clocks."""
        needs_more = self.coupling.needs_fresh_normals or self.quadrature is not None
        return needs_more or not self.shares_clocks

    @cached_property
    def needs_compensator(self) -> bool:
        """It vanishes for an odd coefficient and a symmetric measure."""
        return any(grid.clocks.table.coefficients[..., 1].any() for grid in self.grids)

    @cached_property
    def has_variance(self) -> bool:
        """Whether any grid has small jumps."""
        return any(grid.clocks.table.coefficients[..., 0].any() for grid in self.grids)

    @property
    def integrates_jumps(self) -> bool:
        """Whether steps read c between the jumps too."""
        return bool(self.quadrature) or self.has_variance or self.needs_compensator

    def tames(self, is_benchmark: bool) -> bool:
        return self.benchmark_is_tamed if is_benchmark else self.is_tamed

    def drifted(self, is_benchmark: bool, t: Lanes, x: Lanes, length: Lanes, new: Lanes) -> Lanes:
        """`new`, plus the drift's increment over a step from (t, x)."""
        drift = self.sde.drift(t=t, x=x)
        if self.tames(is_benchmark):  # as by Hutzenthaler, Jentzen and Kloeden: below 1 in size
            drift = drift / (1 + abs(drift) * length)
        return multiply_add(drift, length, new)

    @property
    def borrows_variance(self) -> bool:
        """Whether a last tally holds the benchmark's variance clock, for the paths' extremes."""
        return self.jumps.has_uniforms and self.coupling is Coupling.INDEPENDENT

    @property
    def tally_count(self) -> int:
        return len(self.functionals) + self.borrows_variance

    def _coupling(self, is_benchmark: bool) -> Coupling:
        if not self.has_variance or (is_benchmark and self.benchmark_omits):
            return Coupling.OMIT
        if is_benchmark:
            return Coupling.PUBLISHED if self.published else Coupling.OWN
        return self.coupling

    def reads_variance(self, is_benchmark: bool) -> bool:
        """Whether a step needs its grid's variance clock."""
        coupling = self._coupling(is_benchmark)
        is_read_for_extremes = self.jumps.has_uniforms and coupling is Coupling.SUM
        return is_read_for_extremes or coupling not in (Coupling.OMIT, Coupling.SUM)

    def step(self, is_benchmark: bool, step: Step) -> tuple[Lanes, Node, list[Lanes]]:
        """One step of Algorithm 3: the new state, the node that it ends at, and the new tallies."""
        sde, x, start, end, normals = self.sde, step.x, step.start, step.end, step.normals
        coupling = self._coupling(is_benchmark)
        gaussian, w = small_jump_term(coupling, start, end, normals, step.block_variance)
        new, factor, diffusion = x, None, None
        if self.integrates_jumps:
            factor = sde.outer_factor(t=0.5 * (start.time + end.time), x=x)
        if step.integrals:
            factor, compensator = (factor * own for own in step.integrals)
            new = multiply_add(factor, gaussian, x - compensator)
        elif factor is not None:
            if self.needs_compensator:
                gaussian = gaussian - (end.compensator - start.compensator)
            new = multiply_add(factor, gaussian, x)
        if sde.drift.constant != 0:
            new = self.drifted(is_benchmark, start.time, x, end.time - start.time, new)
        b = start.b
        if sde.has_diffusion:
            increment, b = brownian_term(is_benchmark, start, end, normals)
            diffusion = sde.diffusion(t=start.time, x=x)
            new = multiply_add(diffusion, increment, new)
        before_jump = new
        if step.size is not None:
            jump = sde.jump(t=end.time, x=new if self.jumps_from_left_limit else x, z=step.size)
            new = new + (np.where(step.size == 0, 0.0, jump) if self.jumps.dates else jump)
        tallies = []
        if self.functionals:
            tallies = self._tallies(is_benchmark, step, before_jump, new, factor, diffusion)
        return new, Node(end.time, end.variance, end.compensator, w, b), tallies

    def _tallies(
        self, is_benchmark: bool, step: Step, y: Lanes, new: Lanes, factor: Lanes, diffusion: Lanes
    ) -> list[Lanes]:
        start, end, coupling = step.start, step.end, self._coupling(is_benchmark)
        clock = end.variance if is_benchmark else step.benchmark_variance
        deviations = []
        if self.jumps.has_uniforms and diffusion is not None:
            deviations.append(diffusion * root(end.time - start.time))
        if self.jumps.has_uniforms and coupling is not Coupling.OMIT:
            borrowed = clock - step.tallies[-1] if self.borrows_variance else None
            deviations.append(factor * root(small_jump_variance(coupling, start, end, borrowed)))
        extremes = bridge_extremes(step.x, y, deviations, step.normals.uniform)
        after_jump, is_date = (None, None) if step.size is None else (new, step.size == 0)
        stretch = Stretch(start.time, end.time, step.x, y, after_jump, is_date, *extremes)
        tallies = [own.updated(step.tallies[i], stretch) for i, own in enumerate(self.functionals)]
        return [*tallies, clock] if self.borrows_variance else tallies


def grid_streams(schemes: Sequence[Scheme]) -> list[Stream]:
    """The streams that these schemes read at a node."""
    needed = {
        Stream.SMALL_JUMPS: any(scheme.has_variance for scheme in schemes),
        Stream.BROWNIAN: any(scheme.sde.has_diffusion for scheme in schemes),
        Stream.FRESH: any(scheme.coupling.needs_fresh_normals for scheme in schemes),
        Stream.EXTREMES: any(scheme.jumps.has_uniforms for scheme in schemes),
    }
    return [stream for stream, used in needed.items() if used]


class Schedule(NamedTuple):
    """Regular nodes of chosen grids, in order of time."""

    step: Integers  # on the benchmark grid
    scheme: Integers
    grid: Integers

    @classmethod
    def of(cls, steps: Mapping[tuple[int, int], Sequence[int] | np.ndarray]) -> "Schedule":
        """From the steps of each (scheme, grid)."""
        parts = [np.broadcast_arrays(np.asarray(own, np.int64), *key) for key, own in steps.items()]
        entries = np.hstack([np.empty((3, 0), np.int64), *parts])
        return cls(*np.ascontiguousarray(entries[:, np.lexsort(entries[::-1])]))

    def belongs_to(self, scheme: int, grid: int) -> np.ndarray:
        return (self.scheme == scheme) & (self.grid == grid)


class Bridges(NamedTuple):
    """For `Coupling.TRANSPORT`: where each block starts, and what its bridge must reach."""

    starts: Schedule
    end_variance: Floats  # (blocks,)
    increments: Floats  # (blocks, paths)


class Log(NamedTuple):
    """Asks for one grid's state after each of its jumps and dates, or after the dates alone."""

    grid: int
    only_dates: bool


LOG_COLUMNS = 4  # the path's place among those swept, the time, the state, and the jump's size


class Sweep(NamedTuple):
    """What an engine found. Grids are in the scheme's order."""

    terminal: Floats  # (schemes, grids, paths) X(T)
    sup: Floats  # (schemes, grids, paths) the largest gap to the benchmark before T
    jumps: Integers  # (schemes, grids, paths)
    recorded: Floats  # (marks, 2, paths) the benchmark and the marked grid
    tallies: Floats  # (schemes, grids, functionals, paths)


# In the middle of a padded array, or two threads' monitors would fight over one cache line.
STOP, PROGRESS = 15, 16


@dataclass(frozen=True)
class Monitor:
    """Two numbers that a running engine shares with the thread that waits for it."""

    cells: Floats = field(default_factory=lambda: np.zeros(2 * PROGRESS))

    def stop(self) -> None:
        self.cells[STOP] = 1

    @property
    def stopped(self) -> bool:
        return bool(self.cells[STOP])

    @property
    def paths_swept(self) -> float:
        return float(self.cells[PROGRESS])


class StoppedError(Exception):
    """The monitor asked the engine to stop."""


class Engine(Protocol):
    """Advances all grids of all schemes together, in one pass that stores no path.

    The schemes have the same horizon and steps. They share the regular nodes' normals, which
    saves drawing them again and pairs their samples.
    """

    def __init__(self, schemes: Sequence[Scheme]) -> None: ...

    def sweep(self, request: "Request") -> tuple[Sweep, list[Floats]]:
        """Also each scheme's log, shape (entries, LOG_COLUMNS), with each path's in order."""

    def fourier_sum(self, terms: np.ndarray, turns: Floats) -> Floats:
        """`transport.fourier_sum`."""


class Request(NamedTuple):
    seed: int
    paths: Sequence[int]
    starts: Floats  # (1 + functionals, paths) X and the tallies
    marks: Schedule
    bridges: Bridges
    log: Log | None
    monitor: Monitor


def no_bridges(paths: Sequence[int]) -> Bridges:
    return Bridges(Schedule.of({}), np.empty(0), np.empty((0, len(paths))))
