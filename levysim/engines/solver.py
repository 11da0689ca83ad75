"""A scheme joined to an engine: errors and paths for any range of path numbers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Integers
from levysim.engines.scheme import Bridges, Engine, Monitor, Schedule, Scheme, no_bridges
from levysim.model.expression import apply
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
    errors: Floats  # (coarse grids, paths); NaN where either path overflowed
    terminal: Floats  # (paths,) the benchmark's X(T)
    jumps: Integers  # (grids, paths)
    recorded: Floats  # (marks, 2, paths) the benchmark and the marked grid


class Solver:
    """Thread-safe. `blocks` has one entry for each coarse grid under `Coupling.TRANSPORT`."""

    def __init__(self, scheme: Scheme, blocks: Sequence[Blocks], engine: str) -> None:
        self.scheme = scheme
        self._blocks = dict(enumerate(blocks, start=1))
        self._engine = _engine_type(engine)(scheme)
        if blocks:
            # Without its small noise M, a coarse driver falls short of the benchmark's by just M.
            sde = scheme.sde
            driver = Sde(
                jump=apply("multiply", sde.time_factor, sde.size_factor), horizon=sde.horizon
            )
            drivers = replace(scheme, sde=driver, coupling=Coupling.OMIT, takes_sup=False)
            self._driver_engine = _engine_type(engine)(drivers)

    def solve(
        self, seed: int, paths: range, marks: Schedule | None = None, monitor: Monitor | None = None
    ) -> Solution:
        monitor = monitor or Monitor()
        bridges = self._bridges(seed, paths, monitor) if self._blocks else no_bridges(paths)
        sweep = self._engine.sweep(seed, paths, marks or Schedule.of({}), bridges, monitor)
        with np.errstate(all="ignore"):
            errors = np.abs(sweep.terminal[1:] - sweep.terminal[0])
            if self.scheme.takes_sup:
                errors = np.maximum(errors, sweep.sup[1:])
        # A state that is not finite stays so, and so shows at T.
        errors[~np.isfinite(errors)] = np.nan
        return Solution(errors, sweep.terminal[0], sweep.jumps, sweep.recorded)

    def _bridges(self, seed: int, paths: range, monitor: Monitor) -> Bridges:
        """A first pass over the noise, since a bridge must know its end before it starts."""
        strides = self.scheme.strides
        edges = {grid: blocks.edges * strides[grid] for grid, blocks in self._blocks.items()}
        ends = Schedule.of({grid: steps[1:] for grid, steps in edges.items()})
        starts = Schedule.of({grid: steps[:-1] for grid, steps in edges.items()})
        recorded = self._driver_engine.sweep(seed, paths, ends, no_bridges(paths), monitor).recorded
        small_noise = recorded[:, 0] - recorded[:, 1]

        generator = Generator(seeds(seed, Stream.SMOOTHING, paths))
        normals = np.array([generator.normals()[0] for _ in edges[1]])
        end_variance, increments = np.empty(len(ends.step)), np.empty_like(small_noise)
        for grid, blocks in self._blocks.items():
            own = np.diff(small_noise[ends.grid == grid], axis=0, prepend=0.0)
            increments[starts.grid == grid] = blocks.transport(own, normals[: len(own)])
            end_variance[starts.grid == grid] = blocks.end_variance
        return Bridges(starts, end_variance, increments)
