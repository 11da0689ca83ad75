"""All the paths of `run` or `simulate`: from checkpoints where they exist, and by simulation."""

import json
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from levysim.execution import caps, pilot
from levysim.execution.chunks import PathsJob, Samples, missing_ranges, split
from levysim.jobs.job import Job
from levysim.plan.plan import Plan
from levysim.plan.settings import Settings, fingerprint
from levysim.storage.checkpoints import Checkpoints
from levysim.storage.migrations import revision_of
from levysim.storage.records import Identity, Record


def identity_of_paths(command: str, settings: Settings, engine: str) -> Identity:
    digest = fingerprint(settings.config, engine)
    return Identity(command, digest, settings.loops, revision_of(settings))


def all_paths(
    job: Job, plan: Plan, loops_wanted: Callable[[Settings, Samples], int] | None = None
) -> tuple[Plan, Samples, Record]:
    """Return the plan that drew the paths, their samples, and the job's record so far.

    That plan differs from the given one in the caps of its intensities. If a path passes a cap,
    all paths are drawn again under a higher one. It also has more loops, for as long as
    `loops_wanted` finds those that are drawn too few.
    """
    if plan.study.sde.intensities:
        plan = Plan(caps.with_piloted_caps(plan.study, pilot.pilot_of_a_run, job.runner.engine))
    store = job.checkpoints()
    earlier, simulated, seconds = Samples.empty(plan.study, 0), 0, 0.0
    while True:
        settings = plan.study
        samples = Samples.empty(settings, settings.paths)
        missing = _resume(job, settings, store, earlier, samples)
        seconds += _simulate(job, plan, missing, store, samples) if missing else 0
        simulated += sum(map(len, missing))
        on_the_benchmark = samples.highest_shares[:, 0]
        if higher := caps.with_raised_caps(settings, on_the_benchmark.max(axis=(0, -1))):
            job.runner.observer.say(caps.STARTING_AGAIN)
            plan = Plan(higher)
            earlier, simulated, seconds = Samples.empty(settings, 0), 0, 0.0
        elif loops_wanted and (loops := loops_wanted(settings, samples)) > settings.loops:
            plan, earlier = Plan(_with_loops(settings, loops)), samples
        else:
            break
    record = job.record(settings) | {
        "loops": settings.loops,
        "paths_simulated": simulated,
        "paths_reused": settings.paths - simulated,
        "seconds_simulating": round(seconds, 3),
    }
    return plan, samples, record


def _with_loops(settings: Settings, loops: int) -> Settings:
    config = settings.config
    config["monte_carlo"]["loops"] = loops
    return replace(settings, loops=loops, config_json=json.dumps(config))


def _resume(
    job: Job, settings: Settings, store: Checkpoints | None, earlier: Samples, samples: Samples
) -> list[range]:
    """Put the `earlier` round's paths and the stored ones into `samples`, and return the rest."""
    drawn = range(earlier.terminal.shape[-1])
    samples.put(drawn, earlier)
    present = [drawn]
    for paths, chunk in store.stored_paths(settings) if store else ():
        samples.put(paths, chunk)
        present.append(paths)
    missing = missing_ranges(present, settings.paths)
    observer = job.runner.observer
    if store and store.damaged:
        observer.say(f"Damaged checkpoints, which will be recomputed: {store.damaged}.")
        store.damaged = 0
    if (stored := settings.paths - sum(map(len, missing))) > len(drawn):
        observer.resuming(stored, settings.paths)
    return missing


def _simulate(
    job: Job, plan: Plan, missing: list[range], store: Checkpoints | None, samples: Samples
) -> float:
    """Put the missing paths into `samples`, and return the seconds taken after compilation."""
    total = plan.study.paths
    done = total - sum(map(len, missing))
    started = 0.0  # set by the first report of progress, which follows the compilation

    def receive(paths: range, arrays: tuple[Any, ...]) -> None:
        nonlocal done
        chunk = Samples(*arrays)
        if store:
            store.save_paths(plan.study, paths, chunk)
        samples.put(paths, chunk)
        done += len(paths)

    def underway(paths: float) -> None:
        nonlocal started
        started = started or time.perf_counter()
        job.runner.observer.progress(min(done + paths, total), total)

    engine = job.runner.engine
    chunks = split(plan, engine, missing, job.executor.workers)
    job.executor.run(PathsJob(plan, engine), chunks, receive, underway)
    return time.perf_counter() - started
