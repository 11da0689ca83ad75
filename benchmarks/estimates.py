"""The cost of `estimate`: against its tolerance, a single level, other methods, and sdepy.

Times are on one thread, without compilation or planning. Compare them only within one run.
"""

import argparse
import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import validation

import levysim
from levysim.analysis.multilevel.climb import Climb
from levysim.analysis.multilevel.estimates import climbed
from levysim.report.document import with_error
from levysim.runs.executors import Observer, Threads
from levysim.runs.levels import LevelsJob, Sampler
from levysim.runs.moments import FINE
from levysim.study.ladder import Ladder, Level

TOLERANCES = (0.2, 0.1, 0.05, 0.025)
DC = {"cutting": "dynamic", "eps": 0.1, "h": "balanced"}
METHODS = {
    "DC": DC,
    "AR": {"cutting": "fixed", "eps": "match-jumps"},
    "independent": DC | {"coupling": "independent"},
}


def seconds_of(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def sampler(ladder: Ladder) -> Sampler:
    return Sampler(LevelsJob(ladder, "numba"), Threads(1), None, Observer())


def warmed(study: levysim.Study) -> Ladder:
    ladder = Ladder(study)
    timed_climb(ladder)
    return ladder


def timed_climb(ladder: Ladder) -> tuple[float, Climb]:
    """Of the first method."""
    started, climb = time.perf_counter(), Climb(sampler(ladder), 0)
    while wanted := climb.wanted():
        climb.sampler.extend(wanted, None)
    return time.perf_counter() - started, climb


def single_grid(study: levysim.Study, k: int) -> tuple[float, float]:
    """The seconds and the variance of one path of plain Monte Carlo."""
    study = levysim.build(study.config, {"grids.benchmark": k, "monte_carlo.paths": 2**23 >> k})
    simulated = levysim.simulate(study, workers=1)
    values = next(iter(simulated.quantities["M"].values()))
    return simulated.record["seconds_simulating"] / study.paths, values.var()


def best_single_level(climb: Climb, tolerance: float) -> tuple[float, int]:
    """The least time of plain Monte Carlo, were each grid's bias known: a trial run, scaled up."""
    own, ladder, choices = climb.telescope(0), climb.sampler.ladder, []
    biases = dict(zip((level.k for level in climb.levels), np.cumsum(own.means), strict=True))
    biases = {k: abs(value - own.value) + own.bias for k, value in biases.items()}
    for k in (k for k, bias in biases.items() if bias < 0.9 * tolerance):
        level, trial = Level(0, k, False), sampler(ladder)
        trial.extend({level: 256}, None)
        seconds = seconds_of(lambda: trial.extend({level: 8192}, None))  # noqa: B023
        variance = trial.moments[level].deviation[FINE, 0] ** 2
        paths = variance / (tolerance**2 - biases[k] ** 2)
        choices.append((seconds / (trial.paths(level) - 256) * paths, k))
    return min(choices)


def against_the_tolerance(name: str, method: dict[str, Any], rounds: int) -> None:
    row = validation.ROWS[1]
    studies = [
        validation.study_of(row, {"methods": {"M": method, "DC": DC}, "tolerance": tolerance})
        for tolerance in TOLERANCES
    ]
    ladder, times, ratios = warmed(studies[0]), np.zeros((rounds, len(studies))), []
    for seed in range(rounds):
        for column, study in enumerate(studies):
            ladder.study = replace(study, seed=seed)
            times[seed, column], climb = timed_climb(ladder)
        single, k = best_single_level(climb, TOLERANCES[-1])
        ratios.append(single / times[seed, -1])
    exponents = -np.polyfit(np.log(TOLERANCES), np.log(times.T), 1)[0]
    print(times, exponents, ratios, k, [(l.k, climb.sampler.paths(l)) for l in climb.levels], flush=True)


def mean_text(values: Any) -> str:
    return with_error(float(np.mean(values)), np.std(values, ddof=1) / math.sqrt(len(values)))


def steps_beside_sdepy(rounds: int, paths: int = 20_000, k: int = 10) -> None:
    import sdepy

    changes = {"grids": {"benchmark": k}, "monte_carlo": {"loops": 1, "paths": paths}}
    study = validation.study_of(validation.ROWS[4], changes | {"quantities": {"end": "x"}})
    process = sdepy.merton_jumpdiff_process(
        paths=paths, steps=2**k + 1, x0=100, mu=0.04, sigma=0.12, lam=0.4, a=-0.12, b=0.18
    )
    levysim.simulate(study, workers=1)
    ours, theirs = np.array(
        [
            (
                levysim.simulate(study, workers=1).record["seconds_simulating"],
                seconds_of(lambda: process((0, 1))),
            )
            for _ in range(rounds)
        ]
    ).T
    rates = (f"{paths * 2**k / own.mean():.2g}" for own in (ours, theirs))
    print("Merton: {} steps a second, and sdepy {};".format(*rates), end=" ")
    print(f"ratio {mean_text(theirs / ours)}")


def passage_beside_sdepy(rounds: int, paths: int = 4096, k: int = 10) -> None:
    """sdepy reads the maximum at its nodes. So it is given the best grid, and scaled up."""
    import sdepy

    row, ratios = validation.ROWS[9], []
    ladder, tolerance = warmed(validation.study_of(row)), 0.002 * row["value"]
    process = sdepy.kou_jumpdiff_process(
        paths=paths, x0=1, mu=0.1 + 0.2**2 / 2, sigma=0.2, lam=3, a=1 / 50, b=0.03, pa=0.5
    )
    # Nodes act as a barrier higher by 0.5826 sigma sqrt(step): Broadie, Glasserman and Kou (1997).
    lower, upper = (
        levysim.estimate(validation.study_of(row, {"quantities.value": f"sup(x) >= {level}"}))
        .estimates["value"]
        .item()
        for level in (0.28, 0.32)
    )
    bias_of_one_step = (lower - upper) / 0.04 * 0.5826 * 0.2
    steps = 2 * (bias_of_one_step / tolerance) ** 2  # half the squared error: the cheapest
    needed = steps * row["value"] * (1 - row["value"]) / (tolerance**2 / 2)
    for _ in range(rounds):
        theirs = seconds_of(lambda: process(np.linspace(0, 1, 2**k + 1)).max(axis=0))
        ours, _ = timed_climb(ladder)
        ratios.append((theirs := theirs * needed / (paths * 2**k)) / ours)
    print(
        f"First passage to 0.2%: {ours:.1f} s. sdepy, with {steps:.2g} steps a path, would take "
        f"{theirs:.2g} s; ratio {mean_text(ratios)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=[*METHODS, "sdepy"])
    options = parser.parse_args()
    chosen = options.only or [*METHODS, "sdepy"]
    print(f"A put under CGMY, at tolerances {', '.join(map(str, TOLERANCES))}")
    for name in (name for name in METHODS if name in chosen):
        against_the_tolerance(name, METHODS[name], options.rounds)
    if "sdepy" in chosen:
        steps_beside_sdepy(options.rounds)
        passage_beside_sdepy(options.rounds)


if __name__ == "__main__":
    main()
