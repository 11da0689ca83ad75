"""Schemes joined to an engine: errors and paths for any range of path numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.engines.drifts import StepKind
from levysim.engines.interface import Bridges, Engine, Log, Monitor, Request, Schedule, no_bridges
from levysim.engines.parts import Response, Treatment
from levysim.engines.scheme import Scheme
from levysim.engines.solution import Solution, solution_of
from levysim.model.bookkeeping import OVER, RUNS_ON
from levysim.model.expressions.tree import ONE, ZERO, Expression
from levysim.model.sde import Sde
from levysim.model.state import State
from levysim.noise.coupling import Coupling
from levysim.noise.streams import Generator, Purpose, Stream, seeds
from levysim.noise.transport import Blocks

ENGINES = ("numba", "numpy")


class Transport(NamedTuple):
    """What one scheme needs under `Coupling.TRANSPORT`."""

    leading_jumps: tuple[Expression, ...]  # by driver: g(t) k(z) of its leading shape
    compensators: tuple[int, ...]  # by driver: the column of that shape's clock C
    # By coarse grid and driver. A grid's have the same edges.
    blocks: Mapping[int, Sequence[Blocks]]


def _engine_type(name: str) -> type[Engine]:
    if name == "numpy":
        from levysim.engines.vectorised import NumpyEngine

        return NumpyEngine
    from levysim.engines.compiled.engine import CompiledEngine  # Numba is slow to import

    return CompiledEngine


def start_states(sde: Sde, seed: int, paths: Sequence[int]) -> Floats:
    """Shape (states, paths). Events at the start have happened."""
    starts = np.empty((len(sde.states), len(paths)))
    for place, state in enumerate(sde.states):
        starts[place] = state.x0
        if start := state.random_start:
            generator = Generator(seeds(seed, Stream(Purpose.START, place), paths))
            starts[place] = start(np.array([generator.uniform() for _ in start.draws]))
    at_the_start = dict(zip(sde.variables, starts, strict=True))
    with np.errstate(all="ignore"):
        changed = sde.after_events(0.0, sde.calendar.occasion(0.0), at_the_start)
    return np.array(list(changed.values()))


class Solver:
    """Thread-safe. `transports` has an entry for each scheme under `Coupling.TRANSPORT`."""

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
        """How often the monitor counts each path."""
        return 2 if self._blocks else 1

    def solve(
        self,
        seed: int,
        paths: Sequence[int],
        marks: Schedule | None = None,
        monitor: Monitor | None = None,
        log: Log | None = None,
        runs_on: bool = False,
    ) -> Solution:
        """With `runs_on`, no path ends just because its quantities are decided."""
        monitor = monitor or Monitor()
        marks = marks or Schedule.of({})
        bridges = self._bridges(seed, paths, monitor) if self._blocks else no_bridges(paths)
        starts = self._starts(seed, paths, runs_on)
        request = Request(seed, paths, starts, marks, bridges, log, monitor)
        arrived, logs = self._engine.walk(request)
        return solution_of(self.schemes, arrived, logs, request)

    def _starts(self, seed: int, paths: Sequence[int], runs_on: bool) -> Floats:
        scheme = self.schemes[0]
        sde = scheme.sde
        states = start_states(sde, seed, paths)
        seen = sde.clipped(dict(zip(sde.variables, states, strict=True)))
        with np.errstate(all="ignore"):
            tallies = [functional.at_start(seen) for functional in scheme.functionals]
        controls = np.zeros((len(scheme.rows.controls), len(paths)))
        starts = np.array([*states, *tallies, *controls])
        if scheme.status and runs_on:
            starts[scheme.row_of(scheme.status)] = RUNS_ON
        if scheme.status and scheme.end:
            has_ended = starts[scheme.row_of(scheme.end)] == 0
            starts[scheme.row_of(scheme.status), has_ended] = OVER
        return starts

    def _bridges(self, seed: int, paths: Sequence[int], monitor: Monitor) -> Bridges:
        """A first pass over the noise, since a bridge must know its end before it starts."""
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
        return Bridges(starts, end_variance, increments)

    def _small_noise(
        self, seed: int, paths: Sequence[int], nodes: Schedule, monitor: Monitor
    ) -> Floats:
        """Each coarse grid's M at these nodes, shape (nodes, drivers, paths)."""
        marks = nodes._replace(scheme=np.searchsorted(self._transported, nodes.scheme))
        starts = np.zeros((len(self.schemes[0].small_jumps), len(paths)))
        request = Request(seed, paths, starts, marks, no_bridges(paths), None, monitor)
        arrived, _ = self._driver_engine.walk(request)
        return arrived.recorded[:, 0] - arrived.recorded[:, 1]

    def _smoothing_normals(
        self, seed: int, paths: Sequence[int], driver: int, count: int
    ) -> Floats:
        if not any(by_driver[driver].smoothing.any() for by_driver in self._blocks.values()):
            return np.zeros((count, 1))
        generator = Generator(seeds(seed, Stream(Purpose.SMOOTHING, driver), paths))
        return np.array([generator.normals()[0] for _ in range(count)])


def _drivers_alone(scheme: Scheme, transport: Transport) -> Scheme:
    """Each driver as a state. A coarse path then falls short of the benchmark by just its M."""
    drivers = range(len(scheme.small_jumps))
    terms = []
    for driver, term in enumerate(scheme.sde.jump_terms):
        jump = transport.leading_jumps[driver]
        coefficients = tuple(jump if state == driver else ZERO for state in drivers)
        terms.append(replace(term, coefficients=coefficients, intensity=None))
    responses = (Response(d, d, ONE, 0, transport.compensators[d]) for d in drivers)
    return replace(
        scheme,
        sde=Sde(tuple(State() for _ in drivers), (), tuple(terms), scheme.sde.horizon),
        jumps=replace(scheme.jumps, has_uniforms=False),
        small_jumps=tuple(small._replace(further_noises=()) for small in scheme.small_jumps),
        responses=tuple(responses),
        rules=(),
        benchmark=scheme.benchmark._replace(step=StepKind.EULER),
        coarse=Treatment(Coupling.OMIT, StepKind.EULER),
        takes_sup=False,
        readings=(),
        decision=None,
        focus=None,
        controls=(),
    )
