"""The solver: a study's schemes joined to an engine, which simulates any range of path numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.expressions.tree import ONE, ZERO, Expression
from levysim.functionals.bookkeeping import OVER, RUNS_ON
from levysim.scheme.couplings.transport import Blocks
from levysim.scheme.engine import (
    Engine,
    Log,
    Monitor,
    Request,
    Schedule,
    Solution,
    TransportBridges,
    no_bridges,
    solution_of,
)
from levysim.scheme.specification import Coupling, Scheme, SmallJumpTerm, Treatment
from levysim.scheme.streams import Generator, Purpose, Stream, seeds
from levysim.scheme.tamed_implicit import StepKind
from levysim.sde.equation import Sde
from levysim.sde.state import State
from levysim.sde.triggers import acting

ENGINES = ("numba", "numpy")


class Transport(NamedTuple):
    """What one scheme needs under `Coupling.TRANSPORT`."""

    leading_jumps: tuple[Expression, ...]  # by driver: g(t) k(z) of its leading shape
    compensators: tuple[int, ...]  # by driver: the column of that shape's integral C
    # By coarse grid and driver. The drivers of one grid have the same edges.
    blocks: Mapping[int, Sequence[Blocks]]


class Solver:
    """A solver is thread-safe. `transports` has an entry for each scheme that is coupled so."""

    def __init__(
        self, schemes: Sequence[Scheme], transports: Mapping[int, Transport], engine: str
    ) -> None:
        self.schemes = schemes
        self._engine = _engine_type(engine)(schemes)
        self._transported = sorted(transports)
        self._blocks = {
            (scheme, grid): blocks
            for scheme, transport in transports.items()
            for grid, blocks in transport.blocks.items()
        }
        if transports:
            alone = [_drivers_alone(schemes[i], transports[i]) for i in self._transported]
            self._driver_engine = _engine_type(engine)(alone)

    @property
    def passes(self) -> int:
        """The number of passes over each path, all of which the monitor counts."""
        return 2 if self._blocks else 1

    def solve(
        self,
        seed: int,
        paths: Sequence[int],
        marks: Schedule | None = None,
        monitor: Monitor | None = None,
        log: Log | None = None,
        runs_on: bool = False,
        states: Floats | None = None,
    ) -> Solution:
        """Simulate the paths with these numbers, and record the states at the nodes `marks`.

        With `runs_on`, no path ends just because its quantities are decided. `states`, of shape
        (states, paths), replace the equation's own start.
        """
        monitor = monitor or Monitor()
        marks = marks or Schedule.of({})
        bridges = self._bridges(seed, paths, monitor) if self._blocks else no_bridges(paths)
        if states is None:
            states = start_states(self.schemes[0].sde, seed, paths)
        starts = self._starts(states, paths, runs_on)
        request = Request(seed, paths, starts, marks, bridges, log, monitor)
        raw, logs = self._engine.walk(request)
        return solution_of(self.schemes, raw, logs, request)

    def _starts(self, states: Floats, paths: Sequence[int], runs_on: bool) -> Floats:
        """Return the first rows at time 0: states, accumulators, controls and seen states."""
        scheme = self.schemes[0]
        sde = scheme.sde
        seen = sde.clipped(dict(zip(sde.variables, states, strict=True)))
        with np.errstate(all="ignore"):
            accumulators = [functional.at_start(seen) for functional in scheme.functionals]
        controls = np.zeros((len(scheme.rows.controls), len(paths)))
        starts = np.array([*states, *accumulators, *controls, *states[: len(scheme.rows.seen)]])
        if scheme.status and runs_on:
            starts[scheme.row_of(scheme.status)] = RUNS_ON
        if scheme.status and scheme.end:
            has_ended = starts[scheme.row_of(scheme.end)] == 0
            starts[scheme.row_of(scheme.status), has_ended] = OVER
        return starts

    def _bridges(self, seed: int, paths: Sequence[int], monitor: Monitor) -> TransportBridges:
        """Make a first pass over the noise, since a bridge must know its end before it starts."""
        steps = self.schemes[0].steps
        edges = {key: blocks[0].edges * steps for key, blocks in self._blocks.items()}
        starts = Schedule.of({key: nodes[:-1] for key, nodes in edges.items()})
        ends = Schedule.of({key: nodes[1:] for key, nodes in edges.items()})
        small_noise = self._small_noise(seed, paths, ends, monitor)

        end_variance = np.empty(small_noise.shape[:2])
        increments = np.empty_like(small_noise)
        most_blocks = max(map(len, edges.values())) - 1
        for driver in range(small_noise.shape[1]):
            normals = self._smoothing_normals(seed, paths, driver, most_blocks)
            for key, by_driver in self._blocks.items():
                blocks = by_driver[driver]
                by_block = np.diff(small_noise[ends.belongs_to(*key), driver], axis=0, prepend=0.0)
                transported = blocks.transport(
                    by_block, normals[: len(by_block)], self._engine.fourier_sum
                )
                increments[starts.belongs_to(*key), driver] = transported
                end_variance[starts.belongs_to(*key), driver] = blocks.end_variance
        return TransportBridges(starts, end_variance, increments)

    def _small_noise(
        self, seed: int, paths: Sequence[int], nodes: Schedule, monitor: Monitor
    ) -> Floats:
        """Return each coarse grid's M at these nodes, shape (nodes, drivers, paths)."""
        marks = nodes._replace(scheme=np.searchsorted(self._transported, nodes.scheme))
        starts = np.zeros((len(self.schemes[0].small_jumps), len(paths)))
        request = Request(seed, paths, starts, marks, no_bridges(paths), None, monitor)
        raw, _ = self._driver_engine.walk(request)
        return raw.recorded[:, 0] - raw.recorded[:, 1]

    def _smoothing_normals(
        self, seed: int, paths: Sequence[int], driver: int, count: int
    ) -> Floats:
        if not any(by_driver[driver].smoothing.any() for by_driver in self._blocks.values()):
            return np.zeros((count, 1))
        generator = Generator(seeds(seed, Stream(Purpose.SMOOTHING, driver), paths))
        return np.array([generator.normals()[0] for _ in range(count)])


def start_states(sde: Sde, seed: int, paths: Sequence[int]) -> Floats:
    """Draw the states at time 0, after any events there. The shape is (states, paths)."""
    starts = np.empty((len(sde.states), len(paths)))
    for index, state in enumerate(sde.states):
        starts[index] = state.x0
        if start := state.random_start:
            generator = Generator(seeds(seed, Stream(Purpose.START, index), paths))
            starts[index] = start(np.array([generator.uniform() for _ in start.draws]))
    at_the_start = dict(zip(sde.variables, starts, strict=True))
    with np.errstate(all="ignore"):
        changed = sde.after_events(0.0, sde.calendar.event_set(0.0), at_the_start)
        if sde.triggers:
            changed = acting(sde, 0.0, [True] * len(sde.triggers), changed).states
    return np.array(list(changed.values()))


def _engine_type(name: str) -> type[Engine]:
    if name == "numpy":
        from levysim.scheme.path import NumpyEngine

        return NumpyEngine
    from levysim.kernel.engine import CompiledEngine  # Numba is slow to import

    return CompiledEngine


def _drivers_alone(scheme: Scheme, transport: Transport) -> Scheme:
    """Make each driver a state, so that the benchmark less a coarse path is that grid's M."""
    drivers = range(len(scheme.small_jumps))
    terms = []
    for driver, term in enumerate(scheme.sde.jump_terms):
        jump = transport.leading_jumps[driver]
        coefficients = tuple(jump if state == driver else ZERO for state in drivers)
        terms.append(replace(term, coefficients=coefficients, intensity=None))
    small_jump_terms = (SmallJumpTerm(d, d, ONE, 0, transport.compensators[d]) for d in drivers)
    sde = Sde(tuple(State() for _ in drivers), (), tuple(terms), scheme.sde.horizon)
    return replace(
        scheme,
        sde=sde,
        reset_points=((),) * len(sde.jump_coefficients),
        jumps=replace(scheme.jumps, for_bridges=()),
        small_jumps=tuple(small._replace(further_noises=()) for small in scheme.small_jumps),
        small_jump_terms=tuple(small_jump_terms),
        rules=(),
        benchmark=scheme.benchmark._replace(step=StepKind.EULER),
        coarse=Treatment(Coupling.OMIT, StepKind.EULER),
        takes_sup=False,
        quantity_functionals=(),
        decision=None,
        coupled_coordinates=(),
        controls=(),
        stores_seen_states=False,
    )
