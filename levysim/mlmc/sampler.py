"""Drawing the levels' samples, or reading them from checkpoints, and keeping their summaries.

A level's paths are cut into chunks that depend on nothing but the level. So the same paths give the
same bytes for any workers, and a tighter tolerance finds the chunks of a looser one.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.execution.executors import Executor, Observer
from levysim.functionals.bookkeeping import LIFETIME
from levysim.mlmc.batch import BATCH_PATHS, Batch
from levysim.mlmc.control_fit import Controls, Fit, Mixture, fitted, mixed, paying, paying_together
from levysim.mlmc.levels import PILOT_PATHS, Hierarchy, Level
from levysim.mlmc.rare_events import is_settled
from levysim.mlmc.summary import ARRAYS, FIRST_PATHS, Summary, summarised
from levysim.plan.costs import path_cost, size_of_loops
from levysim.plan.difference import QUOTIENT
from levysim.plan.settings import Settings, mark_of
from levysim.plan.solver import Solver, start_states
from levysim.scheme.control_variates import Control
from levysim.scheme.engine import Monitor, Solution
from levysim.scheme.tamed_implicit import StepKind
from levysim.storage.checkpoints import Arrays, Checkpoints
from levysim.storage.migrations import LEVEL_REVISION

# These fix where chunks begin and end. Changing one needs a new LEVEL_REVISION.
FEWEST_PATHS = 256  # of a chunk, which holds a multiple of them
# A level's first chunk is its pilot sample. It must show the gaps between the grids, and is wasted
# if the level is not used. It has PILOT_PATHS, or as many as take this work.
_PILOT_WORK = 0.1e9  # ns
_LOCAL_PATHS = 512  # of a local check, which needs only quantiles
# Later chunks grow with the level, so that there are few, and the last overshoots by little.
_GROWTH = 8  # a chunk adds one part in so many to the paths before it
_LONGEST_CHUNK = 1e9  # ns, so that little is lost to a crash
# A chunk below both of these would not pay for handling it.
_SHORT_CHUNK = 2e7  # ns
_SHORT_CHUNK_PATHS = 2**14
_RUNNING_ON_WORK = 2e7  # ns: about what it takes to plan a level
# Paths that are decided within this share of T do not run on. It would take most of the work, and
# the grids that resolve so short a life are fine enough to be compared where their paths end.
_SHORT_LIFE = 1 / 64
_LIFE_K = 8  # of the pair that measures that share: its steps are a quarter of it
# A fit of n terms to m paths leaves a share of about n / m more variance than the best weights.
_FEWEST_FIT_PATHS = 512
_MOST_FIT_PATHS = 4096
_MOST_WITH_JUMPS = 12_288  # since the weights of their terms hang on the few largest
_FIT_WORK = 2e7  # ns, as far as those allow
_FIT_ARRAYS = ("weights", "shares", "deviation", "value")  # in checkpoints, for the fields of `Fit`
_MIXTURE = "mixture"  # the further array of a fit whose controls many quantities share
_SUMMING = 3  # ns for each of many quantities, on each grid of a path
_FIRST_FIT_PATH = 2**47  # of a level's numbers: far past all that its chunks can reach


# ns of a pair's work: about twice what it takes to compile a fit and its loops, for one state.
WORTH_A_FIT = 0.2e9
# ns of a fit's paths that add as much again. They count fourfold, as a pair may gain little.
_DEAR_FIT = 0.05e9


def cost(hierarchy: Hierarchy, level: Level, controls: Controls = ()) -> float:
    """Return the cost of one sample, in ns."""
    study, plan = hierarchy.study, hierarchy.plan(level).methods[0]
    total = path_cost(plan, controls)
    if _needs_copies(study, level):
        total += len(hierarchy.others) * path_cost(plan)
    if study.has_many_quantities:
        copies = 1 + len(hierarchy.others)
        total += _SUMMING * len(study.quantities) * len(plan.scheme.grids) * copies
    return total


def _needs_copies(study: Settings, level: Level) -> bool:
    """A local check reads no values, so a derivative's lead copy is enough for it."""
    return bool(study.difference) and not level.zoom


def _file_name(study: Settings, level: Level, paths: range, mark: str) -> str:
    method, k, is_pair, zoom, start = level
    local = f"-z{zoom}-{start}" if zoom else ""
    index = f"{method}-{k}-{is_pair:d}{local}-{paths.start}-{paths.stop}"
    marks = f"{mark}{study.mark_of_caps}{study.mark_of_the_run}"
    return f"level-{LEVEL_REVISION}-{index}{marks}.npz"


class Chunk(NamedTuple):
    level: Level
    paths: range
    cost: float
    controls: Controls = ()
    mixture: Mixture = ()
    # Earlier chunks have seen enough of these quantities, so its name need not list them.
    settled: frozenset[int] = frozenset()

    @property
    def array_names(self) -> tuple[str, ...]:
        return ARRAYS

    def name(self, study: Settings) -> str:
        """The name tells apart what `estimate` may choose for itself: the step and the controls."""
        step = study.methods[self.level.method].step
        weights: list[Any] = [control and control.weights for control in self.controls]
        weights += self.mixture
        is_plain = not any(weights) and step is StepKind.EULER
        mark = "" if is_plain else f"-s{mark_of(f'{step.value} {weights}')}"
        return _file_name(study, self.level, self.paths, mark)


class FitTask(NamedTuple):
    """A level's controls are fitted on these paths, which are no part of the sum."""

    level: Level
    paths: range
    cost: float
    is_shared: bool = False  # among many quantities

    @property
    def array_names(self) -> tuple[str, ...]:
        return (*_FIT_ARRAYS, _MIXTURE) if self.is_shared else _FIT_ARRAYS

    def name(self, study: Settings) -> str:
        method = study.methods[self.level.method]
        # A basis follows from the study and from a pilot run, which these numbers identify.
        bases = [
            basis and (basis.size, basis.lead.centre, basis.lead.width) for basis in method.bases
        ]
        mark = f"-t{mark_of(f'{method.step.value} {bases}')}"
        return _file_name(study, self.level, self.paths, mark)


def fit_task_of(hierarchy: Hierarchy, level: Level) -> FitTask | None:
    """Return None if the method has no controls, or the level's paths are too dear to fit any."""
    bases = set(filter(None, hierarchy.study.methods[level.method].bases))
    if not bases:
        return None
    each = sum(cost(hierarchy, level, (Control(basis),)) for basis in bases)
    has_jumps = any(basis.lead_direction.jumps for basis in bases)
    most = _MOST_WITH_JUMPS if has_jumps else _MOST_FIT_PATHS
    paths = int(np.clip(_FIT_WORK / each, _FEWEST_FIT_PATHS, most))
    if paths * each > _LONGEST_CHUNK:
        return None
    numbers = range(_FIRST_FIT_PATH, _FIRST_FIT_PATH + paths)
    return FitTask(level, numbers, paths * each, hierarchy.study.has_many_quantities)


def chunks_of(
    level: Level, controls: Controls, sample_cost: float, reached: int, wanted: float
) -> Iterator[Chunk]:
    """Yield the chunks that take a level from the paths `reached` to at least those `wanted`."""
    while reached < wanted:
        size = _LOCAL_PATHS if level.zoom else _chunk_size(sample_cost, reached)
        yield Chunk(level, range(reached, reached + size), size * sample_cost, controls)
        reached += size


def _chunk_size(sample_cost: float, reached: int) -> int:
    if not reached:
        size = min(_PILOT_WORK / sample_cost, PILOT_PATHS)
    else:
        usual = min(reached / _GROWTH, _LONGEST_CHUNK / sample_cost)
        shortest = min(_SHORT_CHUNK / sample_cost, _SHORT_CHUNK_PATHS, reached)
        size = max(usual, shortest)
    return FEWEST_PATHS * max(math.floor(size / FEWEST_PATHS), 1)


def _batches(chunk: Chunk, runs_on: bool) -> list[range]:
    """A level's first batch runs on to T, so that its grids' states are compared at one time."""
    paths = chunk.paths
    first = BATCH_PATHS
    if runs_on and paths.start == 0:
        affordable = int(len(paths) * _RUNNING_ON_WORK / chunk.cost)
        first = FIRST_PATHS * max(affordable // FIRST_PATHS, 1)
    later = range(first, len(paths), BATCH_PATHS)
    return [paths[:first], *(paths[start : start + BATCH_PATHS] for start in later)]


@dataclass(frozen=True)
class LevelsJob:
    """A chunk of this job gives the arrays of a `Summary`, and a fit task those of a `Fit`."""

    hierarchy: Hierarchy
    engine: str

    def prepare(self, task: Chunk | FitTask) -> None:
        self._solvers(task)
        self._of_other_copies(task.level)

    def _of_other_copies(self, level: Level) -> list[Solver]:
        others = self.hierarchy.others if _needs_copies(self.hierarchy.study, level) else ()
        return [other.plan(level).solver(self.engine) for other in others]

    def _rows(
        self, level: Level, numbers: range, lead: Solution, monitor: Monitor
    ) -> tuple[Floats, Floats]:
        """Solve a derivative's other copies on the paths of the lead.

        Return the difference's rows, of the shape (rows, grids, quantities, paths), and the highest
        share of each cap in any copy.
        """
        study = self.hierarchy.study
        assert study.difference
        values = [lead.values_of(study.quantities)[0]]
        shares = [lead.highest_shares[0, 0].max(axis=-1)]
        for other, solver in zip(self.hierarchy.others, self._of_other_copies(level), strict=True):
            solution = solver.solve(study.seed, numbers, monitor=monitor)
            values.append(solution.values_of(other.study.quantities)[0])
            shares.append(solution.highest_shares[0, 0].max(axis=-1))
        return study.difference.rows(values), np.max(shares, axis=0)

    def _solvers(self, task: Chunk | FitTask) -> list[Solver]:
        """Return one solver for a chunk, and one for each basis of a fit."""
        if isinstance(task, Chunk):
            controls = tuple(filter(None, task.controls))
            return [self.hierarchy.plan(task.level, bool(controls)).solver(self.engine, controls)]
        plan = self.hierarchy.plan(task.level, for_controls=True)
        bases = dict.fromkeys(filter(None, plan.methods[0].method.bases))
        return [plan.solver(self.engine, (Control(basis),)) for basis in bases]

    def do(self, task: Chunk | FitTask, monitor: Monitor) -> tuple[np.ndarray, ...]:
        if isinstance(task, FitTask):
            return self._fit(task, monitor)
        return tuple(self._summary(task, monitor).arrays().values())

    def _fit(self, fit_task: FitTask, monitor: Monitor) -> tuple[np.ndarray, ...]:
        study = self.hierarchy.plan(fit_task.level, for_controls=True).study
        numbers = fit_task.level.numbers_of(fit_task.paths)
        solutions = {
            solver.schemes[0].controls[0].basis: solver.solve(study.seed, numbers, monitor=monitor)
            for solver in self._solvers(fit_task)
        }
        solution = next(iter(solutions.values()))
        if study.difference:
            values = self._rows(fit_task.level, numbers, solution, monitor)[0][QUOTIENT]
        else:
            (values,) = solution.values_of(study.quantities)
        bases = study.methods[fit_task.level.method].bases
        fit = fitted(values, bases, solutions)
        if not fit_task.is_shared:
            return fit
        fit, mixture = mixed(fit, values, bases, solutions)
        return *fit, mixture

    def _summary(self, chunk: Chunk, monitor: Monitor) -> Summary:
        study, indicators_by_quantity = self.hierarchy.study, self.hierarchy.indicators_by_quantity
        (solver,) = self._solvers(chunk)
        runs_on = bool(solver.schemes[0].decision) and not self._has_short_lives

        def of_a_batch(paths: range) -> Summary:
            numbers = chunk.level.numbers_of(paths)
            states = self._start_states(chunk.level, numbers)
            solution = solver.solve(
                study.seed,
                numbers,
                monitor=monitor,
                runs_on=runs_on and paths.start == 0,
                states=states,
            )
            starts = dict(zip(study.sde.variables, states, strict=True))
            rows = shares = None
            if _needs_copies(study, chunk.level):
                rows, shares = self._rows(chunk.level, numbers, solution, monitor)
            batch = Batch(study, solution, rows, paths.start)
            moments = batch.moments(chunk.controls, chunk.mixture, self.engine)
            summary = summarised(
                indicators_by_quantity,
                solution,
                study.sde.start,
                starts,
                paths.start,
                moments,
                chunk.settled,
                is_local=bool(chunk.level.zoom),
            )
            return summary if shares is None else summary._replace(highest_shares=shares)

        return reduce(Summary.merged, map(of_a_batch, _batches(chunk, runs_on)))

    @cached_property
    def _has_short_lives(self) -> bool:
        """One answer serves all levels, whose gaps could not be compared otherwise."""
        study, pair = self.hierarchy.study, Level(0, _LIFE_K, True)
        solver = self.hierarchy.plan(pair).solver(self.engine)
        solution = solver.solve(study.seed, pair.numbers_of(range(FEWEST_PATHS)))
        lifetimes = solution.accumulators.get(LIFETIME)
        return lifetimes is not None and lifetimes.mean() < _SHORT_LIFE * study.sde.horizon

    def _start_states(self, level: Level, numbers: range) -> Floats:
        """A local check towards a boundary spreads its paths evenly over the way there."""
        study = self.hierarchy.study
        states = start_states(study.sde, study.seed, numbers)
        if not level.start:
            return states
        point = self.hierarchy.boundary_points[level.start - 1].states
        target = np.array([point[variable] for variable in study.sde.variables])
        shares = np.linspace(0.0, 1.0, len(numbers), endpoint=False)
        return states + shares * (target[:, None] - states)

    def work_done(self, task: Chunk | FitTask, monitor: Monitor) -> float:
        solvers = [*self._solvers(task), *self._of_other_copies(task.level)]
        passes = sum(solver.passes for solver in solvers)
        return task.cost * monitor.paths_walked / passes / len(task.paths)


Task = Chunk | FitTask


class Sampler:
    def __init__(
        self, job: LevelsJob, executor: Executor, store: Checkpoints | None, observer: Observer
    ) -> None:
        self.job = job
        self.hierarchy = job.hierarchy
        self._executor = executor
        self._store = store
        self._observer = observer
        self.summaries: dict[Level, Summary] = {}
        self.controls: dict[Level, Controls] = {}  # of the levels that had a fit
        self.mixtures: dict[Level, Mixture] = {}  # of those whose controls are shared
        self.changes = 0  # to those three, so far
        self.simulated = 0  # paths
        self.reused = 0  # paths, from checkpoints
        self._work = 0.0  # ns, of the simulated ones
        self._costs: dict[tuple[Level, tuple[bool, ...]], float] = {}  # every round asks often
        self._early: dict[tuple[Level, int], Summary] = {}  # unmerged chunks, by their first path

    def with_methods(self, study: Settings) -> "Sampler":
        """Return a sampler for other steps, or for controls. It keeps the paths that serve."""
        job = LevelsJob(Hierarchy(study), self.job.engine)
        sampler = Sampler(job, self._executor, self._store, self._observer)
        earlier = self.hierarchy.study
        for level, summary in self.summaries.items():
            has_its_step = study.methods[level.method].step is earlier.methods[level.method].step
            if has_its_step and study.transformation == earlier.transformation:
                sampler.summaries[level] = summary
        sampler.simulated, sampler.reused, sampler._work = self.simulated, self.reused, self._work
        return sampler

    def paths(self, level: Level) -> int:
        return self.summaries[level].paths if level in self.summaries else 0

    def cost(self, level: Level) -> float:
        """Return the cost of one sample, with the controls that the level has so far."""
        return self.cost_with(level, self.controls.get(level, ()))

    def cost_with(self, level: Level, controls: Controls) -> float:
        key = level, tuple(map(bool, controls))
        if key not in self._costs:
            self._costs[key] = cost(self.hierarchy, level, controls)
        return self._costs[key]

    def extend(self, wanted: Mapping[Level, float], later_work: float | None) -> None:
        """Draw at least these numbers of paths. With `later_work`, in ns, progress is shown."""
        chunks: list[Chunk] = []
        for level, paths in wanted.items():
            controls = self.controls.get(level, ())
            mixture = self.mixtures.get(level, ())
            settled = self._settled(level)
            of_the_level = chunks_of(level, controls, self.cost(level), self.paths(level), paths)
            chunks.extend(
                chunk._replace(mixture=mixture, settled=settled) for chunk in of_the_level
            )
        self._do(chunks, self._add, later_work)

    def _settled(self, level: Level) -> frozenset[int]:
        """Return those of many quantities of which this level needs nothing more but moments."""
        study, summary = self.hierarchy.study, self.summaries.get(level)
        if not (summary and study.has_many_quantities):
            return frozenset()
        quantities = range(len(study.quantities))
        return frozenset(q for q in quantities if is_settled(summary, q, level.is_pair))

    def try_controls(self, planned: Mapping[Level, float]) -> list[Level]:
        """Fit controls on the levels that are to have enough paths. Return those that gain.

        Such levels start again, and so have no summary.
        """
        possible = (
            fit_task_of(self.hierarchy, level) for level in planned if level not in self.controls
        )
        fit_tasks = [
            fit_task for fit_task in possible if fit_task and self._may_pay(fit_task, planned)
        ]
        self._do(fit_tasks, self._choose_controls, later_work=None)
        return [fit_task.level for fit_task in fit_tasks if any(self.controls[fit_task.level])]

    def _may_pay(self, fit_task: FitTask, planned: Mapping[Level, float]) -> bool:
        """A base level nearly always gains. Many pairs need too few paths to pay for a fit."""
        level = fit_task.level
        if level.is_pair and not any(map(any, self.controls.values())):
            return False  # controls that do nothing for a base level do less for its corrections
        price = WORTH_A_FIT * (size_of_loops(self.hierarchy.study.sde) + fit_task.cost / _DEAR_FIT)
        return not level.is_pair or planned[level] * self.cost(level) > price

    def _do(
        self, tasks: Sequence[Task], use: Callable[[Any, Arrays], None], later_work: float | None
    ) -> None:
        """Hand each task's arrays to `use`: from its checkpoint, if it has one."""
        missing = []
        for task in tasks:
            name = task.name(self.hierarchy.study)
            if arrays := self._store and self._store.read(name, label=name):
                use(task, arrays)
                self.reused += len(task.paths)
            else:
                missing.append(task)
        if not missing:
            return
        total = self._work + sum(task.cost for task in missing) + (later_work or 0.0)

        def receive(task: Task, values: tuple[Any, ...]) -> None:
            arrays = dict(zip(task.array_names, values, strict=True))
            if self._store:
                name = task.name(self.hierarchy.study)
                self._store.write(name, label=name, arrays=arrays)
            use(task, arrays)
            self.simulated += len(task.paths)
            self._work += task.cost

        def underway(work: float) -> None:
            if later_work is not None:
                self._observer.progress(min(self._work + work, total), total, unit="")

        self._executor.run(self.job, missing, receive, underway)

    def _choose_controls(self, fit_task: FitTask, arrays: Arrays) -> None:
        level, study = fit_task.level, self.hierarchy.study
        tolerances = list(map(study.tolerance_of, range(len(study.quantities))))
        bases = study.methods[level.method].bases
        cost_with = partial(self.cost_with, level)
        choose = paying_together if fit_task.is_shared else paying
        self.controls[level] = choose(
            Fit._make(arrays[name] for name in _FIT_ARRAYS), bases, tolerances, cost_with
        )
        self.changes += 1
        if any(self.controls[level]):
            self.summaries.pop(level, None)
            if fit_task.is_shared:
                self.mixtures[level] = tuple(map(tuple, arrays[_MIXTURE].tolist()))

    def _add(self, chunk: Chunk, arrays: Mapping[str, np.ndarray]) -> None:
        """Merge in the order of the paths, so that rounding does not depend on that of arrival."""
        level = chunk.level
        self.changes += 1
        self._early[level, chunk.paths.start] = Summary.from_arrays(arrays)
        while (level, self.paths(level)) in self._early:
            following = self._early.pop((level, self.paths(level)))
            so_far = self.summaries.get(level)
            self.summaries[level] = so_far.merged(following) if so_far else following
