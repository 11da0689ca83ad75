"""Set `estimate` random ordinary problems with known answers, and count how it does."""

import _thread
import argparse
import json
import math
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import NamedTuple

import release
from problems import FAMILIES, Problem, problem

import levysim
from levysim.analysis.multilevel import speedups
from levysim.runs import sampler
from levysim.runs.executors import available_cores

RIGHT, WRONG, REFUSED, SLOW = VERDICTS = ("right", "wrong", "refused", "slow")
ALLOWED_GAP = 4  # tolerances
ALLOWED_SECONDS = 20  # on one core, planning included
ALLOWED_SHARE = 0.01  # refused or slow


class Trial(NamedTuple):
    number: int
    problem: Problem
    verdict: str
    seconds: float
    gap: float = math.nan  # in tolerances, if the estimate converged
    is_covered: bool = False  # whether the 95% interval holds the truth
    found: str = ""


def attempt(seed: int, number: int) -> Trial:
    asked, started = problem(seed, number), time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore", category=levysim.LevysimWarning):
            outcome = levysim.estimate(levysim.build(asked.config), workers=1, progress=False)
    except levysim.LevysimError as error:
        return Trial(number, asked, REFUSED, time.perf_counter() - started, found=str(error))
    seconds, row = time.perf_counter() - started, outcome.estimates.iloc[0]
    found = f"{row['value']:.6g} ± {row['se']:.2g}, bias {row['bias']:.2g} {row['caveat']}"
    if not row["converged"]:
        return Trial(number, asked, REFUSED, seconds, found=found)
    gap = (row["value"] - asked.truth) / asked.tolerance
    found += f"({gap:+.1f} tolerances)"
    slack = 1e-3 * asked.tolerance  # for the known answer's own error
    is_covered = row["ci_low"] - slack <= asked.truth <= row["ci_high"] + slack
    verdict = RIGHT if abs(gap) <= ALLOWED_GAP else WRONG
    return Trial(number, asked, verdict, seconds, gap, is_covered, found)


def timed_attempt(seed: int, number: int) -> Trial:
    """One that is stopped, as by Ctrl-C, once it is slow."""
    alarm = threading.Timer(ALLOWED_SECONDS, _thread.interrupt_main)
    alarm.start()
    try:
        return attempt(seed, number)
    except KeyboardInterrupt:
        if alarm.is_alive():  # then a person did it
            raise
        return Trial(number, problem(seed, number), SLOW, ALLOWED_SECONDS)
    finally:
        alarm.cancel()


def use_speedups_at_once() -> None:
    """These problems have loose tolerances, so that few would otherwise test the controls."""
    speedups.WORTH_IT = speedups.OVER_WORK_DONE = sampler.WORTH_A_TRIAL = 0


def warm_up(is_eager: bool, loops: str) -> None:
    """So that no problem is charged with imports or the kernel, or helped by an earlier run."""
    release.keep_loops_in(loops)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
    levysim.estimate(levysim.build({"quantities": {"q": "x"}, "tolerance": 1}), progress=False)
    if is_eager:
        use_speedups_at_once()


def root_mean_square(trials: Iterable[Trial]) -> float:
    squares = [trial.gap**2 for trial in trials if trial.verdict in (RIGHT, WRONG)]
    return math.sqrt(sum(squares) / len(squares)) if squares else math.nan


def describe(trial: Trial) -> str:
    """As a config that `levysim estimate` reads, since JSON is YAML."""
    found = trial.found or "nothing"
    return (
        f"# {trial.verdict}: problem {trial.number}, {trial.problem.family}, "
        f"{trial.seconds:.1f} s. Known {trial.problem.truth:.6g}; found {found}\n"
        + json.dumps(trial.problem.config)
    )


def summary_row(name: str, trials: Sequence[Trial]) -> str:
    counts = "".join(f"{sum(t.verdict == verdict for t in trials):9d}" for verdict in VERDICTS)
    converged = [trial for trial in trials if trial.verdict in (RIGHT, WRONG)]
    covered = sum(trial.is_covered for trial in converged) / max(len(converged), 1)
    worst = max((abs(trial.gap) for trial in converged), default=math.nan)
    seconds = sum(trial.seconds for trial in trials) / len(trials)
    return (
        f"{name:18}{counts}{root_mean_square(trials):9.2f}{worst:9.1f}{covered:9.1%}{seconds:9.2f}"
    )


def holds(trials: Sequence[Trial]) -> bool:
    verdicts = [trial.verdict for trial in trials]
    unanswered = verdicts.count(REFUSED) + verdicts.count(SLOW)
    is_mostly_answered = unanswered <= ALLOWED_SHARE * len(trials)
    return WRONG not in verdicts and is_mostly_answered and root_mean_square(trials) <= 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--only", type=int, nargs="+", help="problems, by number")
    parser.add_argument("--verbose", action="store_true", help="print the right ones too")
    parser.add_argument("--processes", type=int, default=available_cores())
    parser.add_argument("--eager", action="store_true", help="controls at any tolerance")
    options = parser.parse_args()
    trials = []
    loops = tempfile.TemporaryDirectory()
    prepare = partial(warm_up, options.eager, loops.name)
    with loops, ProcessPoolExecutor(options.processes, get_context("spawn"), prepare) as pool:
        numbers = options.only or range(options.count)
        for trial in pool.map(partial(timed_attempt, options.seed), numbers):
            trials.append(trial)
            if options.only or options.verbose or trial.verdict != RIGHT:
                print(describe(trial), flush=True)
    columns = (*VERDICTS, "rms", "worst", "covered", "seconds")
    print(f"\n{'':18}" + "".join(f"{column:>9}" for column in columns))
    for family in FAMILIES:
        if of_family := [trial for trial in trials if trial.problem.family == family]:
            print(summary_row(family, of_family))
    print(summary_row("all", trials))
    print("Errors are in tolerances, and seconds are the mean on one core.")
    sys.exit(0 if holds(trials) else "The standard is not met.")


if __name__ == "__main__":
    main()
