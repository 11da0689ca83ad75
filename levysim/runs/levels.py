"""The tasks that give a multilevel estimate its samples.

A level's paths are cut into chunks that depend on nothing but the level. So the same paths give
the same bytes for any workers, and a tighter tolerance finds the chunks of a looser one.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from levysim.engines.drifts import StepKind
from levysim.engines.interface import Monitor
from levysim.engines.solver import Solver
from levysim.model.controls import Control
from levysim.runs.costs import path_cost
from levysim.runs.fitting import Controls, Fit, fitted
from levysim.runs.sides import FIRST_PATHS
from levysim.runs.summary import ARRAYS, Summary, summarised
from levysim.study.ladder import Ladder, Level
from levysim.study.settings import LADDER, Settings, mark_of

# These fix where chunks begin and end. Changing one needs a new LADDER.
FEWEST_PATHS = 256  # of a chunk, which holds a multiple of them
# A level's first chunk is its pilot. Its paths must show the gaps between the grids, and are wasted
# if the level is not used. It has the fewer of these two.
_PILOT_PATHS = 2048
_PILOT_WORK = 0.2e9  # ns
# Later chunks grow with the level, so that there are few, and the last overshoots by little.
_GROWTH = 8  # a chunk adds one part in so many to the paths before it
_LONGEST_CHUNK = 1e9  # ns, so that little is lost to a crash
# A chunk below both of these would not pay for handling it.
_SHORT_CHUNK = 2e7  # ns
_SHORT_CHUNK_PATHS = 2**14
_RUNNING_ON_WORK = 2e7  # ns: about what it takes to plan a level
_BATCH = 2**15  # paths in memory at a time
# A fit of n terms to m paths leaves a share of about n / m more variance than the best weights.
_FEWEST_TRIAL_PATHS = 512
_MOST_TRIAL_PATHS = 4096
_MOST_WITH_JUMPS = 12_288  # since the weights of their terms hang on the few largest
_TRIAL_WORK = 2e7  # ns, as far as those allow
_FIRST_TRIAL_PATH = 2**47  # of a level's numbers: far past all that its chunks can reach


def cost(ladder: Ladder, level: Level, controls: Controls = ()) -> float:
    """Of one sample, in ns."""
    return path_cost(ladder.plan(level).methods[0], controls)


def _file_name(study: Settings, level: Level, paths: range, mark: str) -> str:
    method, k, is_pair = level
    place = f"{method}-{k}-{is_pair:d}-{paths.start}-{paths.stop}"
    return f"level-{LADDER}-{place}{mark}{study.mark_of_caps}.npz"


class Chunk(NamedTuple):
    level: Level
    paths: range
    cost: float
    controls: Controls = ()

    @property
    def array_names(self) -> tuple[str, ...]:
        return ARRAYS

    def name(self, study: Settings) -> str:
        """It tells apart what `estimate` may choose for itself: the step, and the controls."""
        step = study.methods[self.level.method].step
        controls = self.controls if any(self.controls) else ()
        is_plain = not controls and step is not StepKind.MILSTEIN
        mark = "" if is_plain else f"-s{mark_of(repr((step, controls)))}"
        return _file_name(study, self.level, self.paths, mark)


class Trial(NamedTuple):
    """The paths on which a level's controls are fitted."""

    level: Level
    paths: range
    cost: float

    @property
    def array_names(self) -> tuple[str, ...]:
        return Fit._fields

    def name(self, study: Settings) -> str:
        method = study.methods[self.level.method]
        mark = f"-t{mark_of(repr((method.step, method.bases)))}"
        return _file_name(study, self.level, self.paths, mark)


def trial_of(ladder: Ladder, level: Level) -> Trial | None:
    """None if the method has no controls, or the level's paths are too dear to fit any."""
    bases = set(filter(None, ladder.study.methods[level.method].bases))
    if not bases:
        return None
    each = sum(cost(ladder, level, (Control(basis),)) for basis in bases)
    has_jumps = any(basis.lead_direction.jumps for basis in bases)
    most = _MOST_WITH_JUMPS if has_jumps else _MOST_TRIAL_PATHS
    paths = int(np.clip(_TRIAL_WORK / each, _FEWEST_TRIAL_PATHS, most))
    if paths * each > _LONGEST_CHUNK:
        return None
    return Trial(level, range(_FIRST_TRIAL_PATH, _FIRST_TRIAL_PATH + paths), paths * each)


def chunks_of(
    level: Level, controls: Controls, sample_cost: float, reached: int, wanted: float
) -> Iterator[Chunk]:
    """Those that take a level from the paths that it has `reached` to at least those `wanted`."""
    while reached < wanted:
        size = _chunk_size(sample_cost, reached)
        yield Chunk(level, range(reached, reached + size), size * sample_cost, controls)
        reached += size


def _chunk_size(sample_cost: float, reached: int) -> int:
    if not reached:
        size = min(_PILOT_WORK / sample_cost, _PILOT_PATHS)
    else:
        usual = min(reached / _GROWTH, _LONGEST_CHUNK / sample_cost)
        shortest = min(_SHORT_CHUNK / sample_cost, _SHORT_CHUNK_PATHS, reached)
        size = max(usual, shortest)
    return FEWEST_PATHS * max(math.floor(size / FEWEST_PATHS), 1)


def _batches(chunk: Chunk, may_end_early: bool) -> list[range]:
    """A level's first batch runs on to T, so that its grids' states are compared at one time."""
    paths = chunk.paths
    first = _BATCH
    if may_end_early and paths.start == 0:
        affordable = int(len(paths) * _RUNNING_ON_WORK / chunk.cost)
        first = FIRST_PATHS * max(affordable // FIRST_PATHS, 1)
    later = range(first, len(paths), _BATCH)
    return [paths[:first], *(paths[start : start + _BATCH] for start in later)]


@dataclass(frozen=True)
class LevelsJob:
    """For an executor. A chunk gives the arrays of its `Summary`, and a trial those of a `Fit`."""

    ladder: Ladder
    engine: str

    def prepare(self, task: Chunk | Trial) -> None:
        self._solvers(task)

    def _solvers(self, task: Chunk | Trial) -> list[Solver]:
        """One for a chunk, and one for each basis in a trial."""
        if isinstance(task, Chunk):
            controls = tuple(filter(None, task.controls))
            return [self.ladder.plan(task.level, bool(controls)).solver(self.engine, controls)]
        plan = self.ladder.plan(task.level, for_controls=True)
        bases = dict.fromkeys(filter(None, plan.methods[0].method.bases))
        return [plan.solver(self.engine, (Control(basis),)) for basis in bases]

    def do(self, task: Chunk | Trial, monitor: Monitor) -> tuple[np.ndarray, ...]:
        if isinstance(task, Trial):
            return self._fit(task, monitor)
        return tuple(self._summary(task, monitor).arrays().values())

    def _fit(self, trial: Trial, monitor: Monitor) -> Fit:
        study = self.ladder.plan(trial.level, for_controls=True).study
        numbers = trial.level.numbers_of(trial.paths)
        solutions = {
            solver.schemes[0].controls[0].basis: solver.solve(study.seed, numbers, monitor=monitor)
            for solver in self._solvers(trial)
        }
        return fitted(study.quantities, study.methods[trial.level.method].bases, solutions)

    def _summary(self, chunk: Chunk, monitor: Monitor) -> Summary:
        study, watches = self.ladder.study, self.ladder.watches
        (solver,) = self._solvers(chunk)
        with_controls = [place for place, control in enumerate(chunk.controls) if control]

        def of_a_batch(paths: range) -> Summary:
            numbers = chunk.level.numbers_of(paths)
            solution = solver.solve(study.seed, numbers, monitor=monitor, runs_on=paths.start == 0)
            return summarised(watches, solution, study.sde.start, paths.start, with_controls)

        batches = _batches(chunk, may_end_early=bool(solver.schemes[0].decision))
        return reduce(Summary.merged, map(of_a_batch, batches))

    def work_done(self, task: Chunk | Trial, monitor: Monitor) -> float:
        passes = sum(solver.passes for solver in self._solvers(task))
        return task.cost * monitor.paths_walked / passes / len(task.paths)
