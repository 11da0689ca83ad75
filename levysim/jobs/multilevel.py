"""The runs of the multilevel algorithm that one study's estimates take.

All plain quantities share one run. One that needs a rare event has its own, under a tilted law, and
joins the others if that fails. Each entry with a `derivative` has its own, since it needs its
own copies of the equation. Those of its members for which the step proves too wide get another.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from levysim.config.copies import Copies
from levysim.errors import InputError
from levysim.execution import caps
from levysim.jobs.job import Job
from levysim.messages import Code
from levysim.mlmc import driver, estimates, levels, speedups
from levysim.mlmc.difference_step import StepSearch
from levysim.mlmc.driver import AdaptiveMlmc
from levysim.mlmc.estimates import Estimates
from levysim.mlmc.levels import Hierarchy, as_needed
from levysim.mlmc.sampler import LevelsJob, Sampler
from levysim.mlmc.tilting import tilted_study
from levysim.plan.settings import Settings
from levysim.storage.checkpoints import Checkpoints

# The step is divided by these in turn. A smooth expectation seldom needs more than the first. The
# later ones leave behind a kink that is near, down to 1/10,000 of the first step.
_NARROWINGS = (2, 4, 8, 16, 16)

Run = list[AdaptiveMlmc]  # by method


def multilevel_estimates(job: Job, settings: Settings) -> Estimates:
    """Bring each quantity of a study without a sweep to its tolerance."""
    by_entry: dict[str, list[str]] = {}
    for quantity in settings.quantities:
        if quantity.derivative:
            by_entry.setdefault(quantity.family or quantity.name, []).append(quantity.name)
    # These come first, so that a parameter that cannot be moved is refused at once.
    differences = [_differences(job, settings, names) for names in by_entry.values()]

    store = job.checkpoints()
    runs: list[Run] = []
    plain = []
    for quantity in (each for each in settings.quantities if not each.derivative):
        tilted = None if quantity.family else tilted_study(settings, quantity)
        if tilted:
            runs.append(_run(job, store, tilted))
        if not tilted or any(any(mlmc.caveats) for mlmc in runs[-1]):
            plain.append(quantity)
    if plain:
        runs.append(_run(job, store, replace(settings, quantities=tuple(plain))))
    for study in differences:
        runs += _with_narrower_steps(job, store, settings, study)

    samplers = [run[0].sampler for run in runs]
    reused = sum(sampler.reused for sampler in samplers)
    job.runner.observer.resuming(reused)
    counts = {"paths_simulated": sum(each.simulated for each in samplers), "paths_reused": reused}
    mlmcs = [mlmc for run in runs for mlmc in run]
    return estimates.estimates(settings, mlmcs, job.record(mlmcs[0].study) | counts)


def _run(job: Job, store: Checkpoints | None, settings: Settings) -> Run:
    """Run the adaptive algorithm, and again under a higher cap if an intensity passes one."""
    engine, observer = job.runner.engine, job.runner.observer
    # The pilot runs must see what the levels will: only the states and times that quantities need.
    settings = speedups.with_stable_steps(as_needed(settings))
    settings = caps.with_piloted_caps(settings, levels.pilot_of_an_estimate, engine)
    settings = levels.with_early_ends(settings, engine)
    while True:
        sampler = Sampler(LevelsJob(Hierarchy(settings), engine), job.executor, store, observer)
        by_method = driver.run_to_tolerance(sampler)
        higher = driver.with_higher_caps(by_method)
        if higher is None:
            return by_method
        observer.say(caps.STARTING_AGAIN)
        settings = higher


def _differences(
    job: Job, settings: Settings, names: list[str], widest: float = math.inf
) -> Settings:
    """Return the study of these members' derivatives, with a step that a pilot has chosen."""
    copies = Copies(settings, names)
    try:
        return StepSearch(copies.study, copies.value, job.runner.engine).study(widest)
    except InputError as error:
        raise InputError(
            f"quantities.{copies.key}.derivative: {copies.parameter} cannot be moved to either "
            f"side of {copies.value:g}, so there is no derivative by it.\n{error}"
        ) from None


def _with_narrower_steps(
    job: Job, store: Checkpoints | None, settings: Settings, study: Settings
) -> Iterator[Run]:
    """Yield the run of these derivatives, and further ones for those whose step was too wide."""
    for narrowing in (*_NARROWINGS, None):
        run = _run(job, store, study)
        yield run
        too_wide = [
            quantity.name
            for index, quantity in enumerate(study.quantities)
            if any(mlmc.caveats[index] is Code.NO_DERIVATIVE for mlmc in run)
        ]
        if not (too_wide and narrowing):
            return
        assert study.difference
        study = _differences(job, settings, too_wide, study.difference.step / narrowing)
