"""The cost of `estimate`: against its tolerance, a single level, other methods, and sdepy.

Times are on one thread, without compilation or planning. Compare them only within one run.
"""

import argparse
import math
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import validation

import levysim
from levysim.execution.executors import Observer, Threads
from levysim.functionals.tolerance import Tolerance
from levysim.mlmc import allocation
from levysim.mlmc.driver import AdaptiveMlmc
from levysim.mlmc.estimator import Estimator, Term
from levysim.mlmc.levels import Hierarchy, Level
from levysim.mlmc.moments import DIFFERENCE, FINE, Moments
from levysim.mlmc.sampler import LevelsJob, Sampler, cost
from levysim.report.document import with_error

PUT = validation.ROWS[1]
TOLERANCES = (0.2, 0.1, 0.05, 0.025)
DC = {"cutting": "dynamic", "eps": 0.1, "h": "balanced"}
AR = {"cutting": "fixed", "eps": "match-jumps"}


def seconds_of(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def sampler(hierarchy: Hierarchy) -> Sampler:
    return Sampler(LevelsJob(hierarchy, "numba"), Threads(1), None, Observer())


def timed_estimate(hierarchy: Hierarchy) -> tuple[float, AdaptiveMlmc]:
    """Of the first method."""
    started, mlmc = time.perf_counter(), AdaptiveMlmc(sampler(hierarchy), 0)
    while wanted := mlmc.wanted():
        mlmc.sampler.extend(wanted, None)
    assert not any(mlmc.caveats)
    return time.perf_counter() - started, mlmc


def put_by(method: dict[str, Any]) -> Hierarchy:
    return Hierarchy(validation.study_of(PUT, {"methods": {"M": method, "DC": DC}}).settings)


def trial(hierarchy: Hierarchy, level: Level, seconds: float) -> tuple[float, Moments]:
    """The seconds of one sample, and the moments of about so many seconds' worth."""
    drawn = sampler(hierarchy)
    drawn.extend({level: 1}, None)
    before, wanted = drawn.paths(level), {level: 1e9 * seconds / cost(hierarchy, level)}
    taken = seconds_of(lambda: drawn.extend(wanted, None))
    return taken / (drawn.paths(level) - before), drawn.summaries[level].moments


def multilevel(method: dict[str, Any], rounds: int) -> tuple[np.ndarray, list[int]]:
    """Seconds by seed and tolerance, and the finest k that each tolerance usually needs."""
    hierarchy, studies = put_by(method), []
    for tolerance in TOLERANCES:
        studies.append(
            replace(hierarchy.study, tolerance=Tolerance(tolerance, is_percentage=False))
        )
    for k in range(1, 14):  # planned and compiled ahead
        for is_pair in (False, True):
            hierarchy.plan(Level(0, k, is_pair)).solver("numba")
    found = np.zeros((2, rounds, len(studies)))
    for seed, column in np.ndindex(found.shape[1:]):
        hierarchy.study = replace(studies[column], seed=seed)
        seconds, mlmc = timed_estimate(hierarchy)
        found[:, seed, column] = seconds, mlmc.levels[-1].k
    return found[0], np.median(found[1], axis=0).astype(int).tolist()


def independent(finest_ks: list[int], rounds: int) -> np.ndarray:
    """Scaled up from trials, since it would take many minutes. It is given its best levels.

    A coupling does not change the bias, so the finest levels are those that transport needed.
    """
    hierarchy, times = put_by(DC | {"coupling": "independent"}), []
    for _ in range(rounds):
        tried = cache(partial(trial, hierarchy, seconds=0.4))

        def seconds(tolerance: float, first: int, last: int, tried: Any = tried) -> float:
            levels = [Level(0, k, k > first) for k in range(first, last + 1)]
            terms = [
                Term(level, moments.paths, each, 0.0, moments.std[DIFFERENCE, 0])
                for level, (each, moments) in zip(levels, map(tried, levels), strict=True)
            ]
            paths = allocation.for_the_tolerance(Estimator(terms, terms[-2:], 1), tolerance, 1)
            return sum(paths[term.level] * term.cost for term in terms)

        times.append(
            [
                min(seconds(tolerance, first, last) for first in range(4, last - 1))
                for tolerance, last in zip(TOLERANCES, finest_ks, strict=True)
            ]
        )
    return np.array(times)


def best_single_grid(method: dict[str, Any], ks: range, rounds: int) -> tuple[np.ndarray, int]:
    """The least time of plain Monte Carlo at the last tolerance, were its bias known for free.

    The bias is C / n, with C fitted to the corrections at `ks`. The time is a trial's, scaled up.
    """
    hierarchy, tolerance = put_by(method), TOLERANCES[-1]
    pairs = {k: trial(hierarchy, Level(0, k, True), 5)[1] for k in ks}
    constants = [abs(pair.mean[DIFFERENCE, 0]) * 2**k for k, pair in pairs.items()]
    weights = [pair.paths / (pair.std[DIFFERENCE, 0] * 2**k) ** 2 for k, pair in pairs.items()]
    constant = np.average(constants, weights=weights)
    k = math.ceil(math.log2(constant / (0.75 * tolerance)))  # the time is least near 0.58
    paths = pairs[ks[-1]].std[FINE, 0] ** 2 / (tolerance**2 - (constant / 2**k) ** 2)
    return paths * np.array([trial(hierarchy, Level(0, k, False), 1)[0] for _ in range(rounds)]), k


def against_the_tolerance(rounds: int) -> None:
    print(f"A put under CGMY, at tolerances {', '.join(map(str, TOLERANCES))}")
    singles = {
        "a jump for 8 steps, as estimate has": best_single_grid(DC, range(9, 12), rounds),
        "h: theory": best_single_grid(DC | {"h": "theory"}, range(7, 10), rounds),
    }
    for name, (seconds, k) in singles.items():
        print(f"The best single grid with {name}: k = {k}, {mean_text(seconds)} s")
    by_dc, finest_ks = multilevel(DC, rounds)
    timings = {
        "DC": by_dc,
        "AR at equal jumps": multilevel(AR, rounds)[0],
        "DC, independent": independent(finest_ks, rounds),
    }
    for name, times in timings.items():
        exponents = -np.polyfit(np.log(TOLERANCES), np.log(times.T), 1)[0]
        ratios = (mean_text(seconds / times[:, -1]) for seconds, _ in singles.values())
        print(
            f"{name}: {', '.join(map(mean_text, times.T))} s; exponent {mean_text(exponents)}; "
            f"the single grids take {' and '.join(ratios)} times as long"
        )


def weak_errors_at_equal_jumps(_: int) -> None:
    """Of configs/weak-error.yaml, each paired with one finer benchmark."""
    changes = {
        "quantities.moment": "abs(x)^0.3",
        "reference": {"cutting": "fixed", "eps": 0.01},
        "grids": {"benchmark": 5, "coarse": [0, 2]},
        "monte_carlo.loops": 200,
    }
    with warnings.catch_warnings(action="ignore"):  # they are on the strong errors
        table = levysim.run(levysim.example("weak-error", changes)).weak_errors
    for row in table.itertuples():
        error = with_error(row.error, row.error_se)
        print(f"Weak error of {row.method} with {2 * row.n} jumps: {error} {row.caveat}")


def mean_text(values: Any) -> str:
    if len(values) == 1:
        return f"{values[0]:.3g}"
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
    rates = (f"{paths * 2**k / seconds.mean():.2g}" for seconds in (ours, theirs))
    print("Merton: {} steps a second, and sdepy {};".format(*rates), end=" ")
    print(f"ratio {mean_text(theirs / ours)}")


def passage_beside_sdepy(rounds: int, paths: int = 4096, k: int = 10) -> None:
    """sdepy reads the maximum at its nodes. So it is given the best grid, and scaled up."""
    import sdepy

    row, ratios = validation.ROWS[9], []
    hierarchy, tolerance = Hierarchy(validation.study_of(row).settings), 0.002 * row["value"]
    timed_estimate(hierarchy)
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
        ours, _ = timed_estimate(hierarchy)
        ratios.append((theirs := theirs * needed / (paths * 2**k)) / ours)
    print(
        f"First passage to 0.2%: {ours:.1f} s. sdepy, with {steps:.2g} steps a path, would take "
        f"{theirs:.2g} s; ratio {mean_text(ratios)}"
    )


PARTS = {
    "tolerance": against_the_tolerance,
    "weak": weak_errors_at_equal_jumps,
    "steps": steps_beside_sdepy,
    "passage": passage_beside_sdepy,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args()
    for name in options.only:
        PARTS[name](options.rounds)


if __name__ == "__main__":
    main()
