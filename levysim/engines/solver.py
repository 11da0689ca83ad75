"""Schemes joined to an engine: errors and paths for any range of path numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Integers
from levysim.engines.scheme import (
    Bridges,
    Engine,
    Log,
    Monitor,
    Request,
    Schedule,
    Scheme,
    no_bridges,
)
from levysim.model.functionals import Functional
from levysim.model.sde import Sde
from levysim.noise.coupling import Coupling
from levysim.noise.streams import Generator, Stream, seeds
from levysim.noise.transport import Blocks

ENGINES = ("numba", "numpy")


def _engine_type(name: str) -> type[Engine]:
    if name == "numpy":
        from levysim.engines.vectorised import NumpyEngine

        return NumpyEngine
    from levysim.engines.compiled.engine import CompiledEngine

    return CompiledEngine


class Solution(NamedTuple):
    errors: Floats  # (schemes, coarse grids, paths); NaN where either path overflowed
    ends: Floats  # (schemes, grids, paths) X(T)
    jumps: Integers  # (schemes, grids, paths)
    recorded: Floats  # (marks, 2, paths) the benchmark and the marked grid
    logged: list[Floats]  # for each scheme, (entries, LOG_COLUMNS) by path and time
    tallies: dict[Functional, Floats]  # (schemes, grids, paths)

    @property
    def terminal(self) -> Floats:
        """The benchmark's X(T)."""
        return self.ends[:, 0]


def start_states(sde: Sde, seed: int, paths: Sequence[int]) -> Floats:
    if sde.random_start is None:
        return np.full(len(paths), sde.x0)
    generator = Generator(seeds(seed, Stream.START, paths))
    return sde.random_start(np.array([generator.uniform() for _ in sde.random_start.draws]))


class Solver:
    """Thread-safe. `blocks` has an entry for each (scheme, grid) under `Coupling.TRANSPORT`."""

    def __init__(
        self, schemes: Sequence[Scheme], blocks: Mapping[tuple[int, int], Blocks], engine: str
    ) -> None:
        self.schemes = schemes
        self._blocks = blocks
        self._engine = _engine_type(engine)(schemes)
        self._transported = sorted({scheme for scheme, _ in blocks})
        if blocks:
            drivers = [_driver_alone(schemes[i]) for i in self._transported]
            self._driver_engine = _engine_type(engine)(drivers)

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
    ) -> Solution:
        monitor, marks = monitor or Monitor(), marks or Schedule.of({})
        bridges = self._bridges(seed, paths, monitor) if self._blocks else no_bridges(paths)
        x0, functionals = (
            start_states(self.schemes[0].sde, seed, paths),
            self.schemes[0].functionals,
        )
        with np.errstate(all="ignore"):
            starts = np.array([x0, *(functional.at_start(x0) for functional in functionals)])
        sweep, logs = self._engine.sweep(Request(seed, paths, starts, marks, bridges, log, monitor))
        with np.errstate(all="ignore"):
            errors = np.abs(sweep.terminal[:, 1:] - sweep.terminal[:, :1])
            if self.schemes[0].takes_sup:
                errors = np.maximum(errors, sweep.sup[:, 1:])
        # A state that is not finite stays so, and so shows at T.
        errors[~np.isfinite(errors)] = np.nan
        jumps = sweep.jumps
        jumps -= len(self.schemes[0].jumps.dates)
        tallies = {own: sweep.tallies[:, :, i] for i, own in enumerate(functionals)}
        logged = [own[np.argsort(own[:, 0], kind="stable")] for own in logs]
        return Solution(errors, sweep.terminal, jumps, sweep.recorded, logged, tallies)

    def _bridges(self, seed: int, paths: Sequence[int], monitor: Monitor) -> Bridges:
        """A first pass over the noise, since a bridge must know its end before it starts."""
        edges = {key: blocks.edges * self.schemes[0].steps for key, blocks in self._blocks.items()}
        starts = Schedule.of({key: steps[:-1] for key, steps in edges.items()})
        ends = Schedule.of({key: steps[1:] for key, steps in edges.items()})
        marks = ends._replace(scheme=np.searchsorted(self._transported, ends.scheme))
        request = Request(
            seed, paths, np.zeros((1, len(paths))), marks, no_bridges(paths), None, monitor
        )
        drivers = self._driver_engine.sweep(request)[0].recorded
        small_noise = drivers[:, 0] - drivers[:, 1]

        normals = np.zeros((max(map(len, edges.values())), 1))
        if any(blocks.smoothing.any() for blocks in self._blocks.values()):
            generator = Generator(seeds(seed, Stream.SMOOTHING, paths))
            normals = np.array([generator.normals()[0] for _ in normals])
        end_variance, increments = np.empty(len(ends.step)), np.empty_like(small_noise)
        for key, blocks in self._blocks.items():
            own = np.diff(small_noise[ends.belongs_to(*key)], axis=0, prepend=0.0)
            increments[starts.belongs_to(*key)] = blocks.transport(
                own, normals[: len(own)], self._engine.fourier_sum
            )
            end_variance[starts.belongs_to(*key)] = blocks.end_variance
        return Bridges(starts, end_variance, increments)


def _driver_alone(scheme: Scheme) -> Scheme:
    """The driver as an SDE. Each coarse path then falls short of the benchmark by just its M."""
    driver = Sde(jump=scheme.driver_jump, horizon=scheme.sde.horizon)
    return replace(
        scheme,
        sde=driver,
        coupling=Coupling.OMIT,
        quadrature=None,
        takes_sup=False,
        functionals=(),
        jumps=replace(scheme.jumps, has_uniforms=False),
    )
