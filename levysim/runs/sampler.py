"""Keeping each level's summary, and extending it from checkpoints or by simulation."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from levysim.runs.checkpoints import Arrays, Checkpoints
from levysim.runs.costs import size_of_loops
from levysim.runs.executors import Executor, Observer
from levysim.runs.fitting import Controls, Fit, paying
from levysim.runs.levels import Chunk, LevelsJob, Trial, chunks_of, cost, trial_of
from levysim.runs.summary import Summary
from levysim.study.ladder import Ladder, Level
from levysim.study.settings import Settings

# ns of a pair's work: about twice what it takes to compile a trial and its loops, for one state.
WORTH_A_TRIAL = 0.2e9
# ns of a trial's paths that add as much again. They count fourfold, as a pair may gain little.
_DEAR_TRIAL = 0.05e9

Task = Chunk | Trial


class Sampler:
    def __init__(
        self, job: LevelsJob, executor: Executor, store: Checkpoints | None, observer: Observer
    ) -> None:
        self.job = job
        self.ladder = job.ladder
        self._executor = executor
        self._store = store
        self._observer = observer
        self.summaries: dict[Level, Summary] = {}
        self.controls: dict[Level, Controls] = {}  # of the levels that had a trial
        self.changes = 0  # to those two, so far
        self.simulated = 0  # paths
        self.reused = 0  # paths, from checkpoints
        self._work = 0.0  # ns, of the simulated ones
        self._costs: dict[tuple[Level, tuple[bool, ...]], float] = {}  # the climb asks often
        self._early: dict[tuple[Level, int], Summary] = {}  # unmerged chunks, by their first path

    def with_methods(self, study: Settings) -> "Sampler":
        """For this study with other steps, or with controls. It keeps the paths that serve."""
        job = LevelsJob(Ladder(study), self.job.engine)
        sampler = Sampler(job, self._executor, self._store, self._observer)
        for level, summary in self.summaries.items():
            if study.methods[level.method].step is self.ladder.study.methods[level.method].step:
                sampler.summaries[level] = summary
        sampler.simulated, sampler.reused, sampler._work = self.simulated, self.reused, self._work
        return sampler

    def paths(self, level: Level) -> int:
        return self.summaries[level].paths if level in self.summaries else 0

    def cost(self, level: Level) -> float:
        """Of one sample, in ns, with the controls that the level has so far."""
        return self.cost_with(level, self.controls.get(level, ()))

    def cost_with(self, level: Level, controls: Controls) -> float:
        key = level, tuple(map(bool, controls))
        if key not in self._costs:
            self._costs[key] = cost(self.ladder, level, controls)
        return self._costs[key]

    def extend(self, wanted: Mapping[Level, float], later_work: float | None) -> None:
        """To at least these numbers of paths. With `later_work`, in ns, progress is shown."""
        chunks: list[Chunk] = []
        for level, paths in wanted.items():
            controls = self.controls.get(level, ())
            chunks.extend(chunks_of(level, controls, self.cost(level), self.paths(level), paths))
        self._do(chunks, self._add, later_work)

    def try_controls(self, planned: Mapping[Level, float]) -> list[Level]:
        """On the levels that are to have enough paths. Returns those that gain some.

        They start again, and so have no summary.
        """
        possible = (trial_of(self.ladder, level) for level in planned if level not in self.controls)
        trials = [trial for trial in possible if trial and self._may_pay(trial, planned)]
        self._do(trials, self._choose_controls, later_work=None)
        return [trial.level for trial in trials if any(self.controls[trial.level])]

    def _may_pay(self, trial: Trial, planned: Mapping[Level, float]) -> bool:
        """A first level nearly always gains. Many pairs need too few paths to pay for a trial."""
        level = trial.level
        price = WORTH_A_TRIAL * (size_of_loops(self.ladder.study.sde) + trial.cost / _DEAR_TRIAL)
        return not level.is_pair or planned[level] * self.cost(level) > price

    def _do(
        self, tasks: Sequence[Task], use: Callable[[Any, Arrays], None], later_work: float | None
    ) -> None:
        """Hand each task's arrays to `use`: from its checkpoint, if it has one."""
        missing = []
        for task in tasks:
            name = task.name(self.ladder.study)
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
                name = task.name(self.ladder.study)
                self._store.write(name, label=name, arrays=arrays)
            use(task, arrays)
            self.simulated += len(task.paths)
            self._work += task.cost

        def underway(work: float) -> None:
            if later_work is not None:
                self._observer.progress(min(self._work + work, total), total, unit="")

        self._executor.run(self.job, missing, receive, underway)

    def _choose_controls(self, trial: Trial, arrays: Arrays) -> None:
        level, study = trial.level, self.ladder.study
        is_relative = bool(study.tolerance and study.tolerance.is_percentage)
        bases = study.methods[level.method].bases
        cost_with = partial(self.cost_with, level)
        self.controls[level] = paying(Fit(**arrays), bases, is_relative, cost_with)
        self.changes += 1
        if any(self.controls[level]):
            self.summaries.pop(level, None)

    def _add(self, chunk: Chunk, arrays: Mapping[str, np.ndarray]) -> None:
        """Merge in the order of the paths, so that rounding does not depend on that of arrival."""
        level = chunk.level
        self.changes += 1
        self._early[level, chunk.paths.start] = Summary.from_arrays(arrays)
        while (level, self.paths(level)) in self._early:
            following = self._early.pop((level, self.paths(level)))
            so_far = self.summaries.get(level)
            self.summaries[level] = so_far.merged(following) if so_far else following
