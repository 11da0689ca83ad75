"""Set levysim random ordinary problems with known answers, and count how it does."""

import _thread
import argparse
import json
import math
import multiprocessing
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import timing
from problems import FAMILIES, SIMULATE, TRANSFORMATIONS, Problem, problem

import levysim
from levysim.execution.executors import available_cores
from levysim.mlmc import sampler, speedups

RIGHT, WRONG, REFUSED, SLOW = ("right", "wrong", "refused", "slow")
ALLOWED_GAP = 4  # tolerances
ALLOWED_SECONDS = 20  # of the processor, planning included
ALLOWED_SHARE = 0.01  # refused or slow
_WATCH_SECONDS = 0.2  # between two looks at the processor's time
_HUNG_SECONDS = 300  # by the clock: a process that ignores its interrupt for so long is killed


class Trial(NamedTuple):
    number: int
    problem: Problem
    verdict: str
    seconds: float
    gap: float = math.nan  # in tolerances, if there is an answer
    is_covered: bool = False  # whether the 95% interval holds the truth
    found: str = ""


class Finding(NamedTuple):
    value: float  # NaN if levysim gives no answer
    text: str
    tolerance: float = math.nan
    margin: float = math.nan  # half of the 95% interval
    truth: float = math.nan


def estimated(asked: Problem) -> Finding:
    outcome = levysim.estimate(levysim.build(asked.config), workers=1, progress=False)
    table = outcome.estimates
    truths = np.array(asked.members or [asked.truth])
    tolerances = np.full(len(truths), asked.tolerance)
    if asked.members and isinstance(asked.config["tolerance"], str):
        tolerances *= np.abs(truths / asked.truth)
    # A family counts as its worst member if that fails, and else as one that the seed picks.
    gaps = np.where(table["converged"], abs(table["value"] - truths) / tolerances, math.inf)
    index = asked.config.get("monte_carlo", {}).get("seed", 0) % len(truths)
    if gaps.max() > ALLOWED_GAP:
        index = gaps.argmax()
    row = table.iloc[index]
    text = f"{row['value']:.6g} ± {row['se']:.2g}, bias {row['bias']:.2g} {row['caveat']}"
    text = f"{row['quantity']}: {text}" if asked.members else text
    value = row["value"] if row["converged"] else math.nan
    margin = (row["ci_high"] - row["ci_low"]) / 2
    return Finding(value, text.strip(), tolerances[index], margin, truths[index])


def simulated(asked: Problem) -> Finding:
    """The tolerance is the root mean square error of a mean with the allowed bias."""
    outcome = levysim.simulate(levysim.build(asked.config), workers=1, progress=False)
    [quantities] = outcome.quantities.values()
    values = quantities["q"]
    mean, se = values.mean(), values.std(ddof=1) / math.sqrt(len(values))
    text = " ".join([f"{mean:.6g} ± {se:.2g}", *outcome.warnings])
    margin = 1.96 * se + asked.tolerance
    return Finding(mean, text, math.hypot(se, asked.tolerance), margin, asked.truth)


def attempt(number: int, asked: Problem) -> Trial:
    solve = simulated if SIMULATE in asked.transformations else estimated
    started = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore", category=levysim.LevysimWarning):
            found = solve(asked)
    except levysim.LevysimError as error:
        found = Finding(math.nan, str(error))
    except Exception as error:  # a crash fails the standard, and the other problems still run
        return Trial(number, asked, WRONG, time.process_time() - started, found=repr(error))
    seconds = time.process_time() - started
    if not math.isfinite(found.value):
        return Trial(number, asked, REFUSED, seconds, found=found.text)
    asked = asked._replace(truth=found.truth)
    gap = (found.value - found.truth) / found.tolerance
    slack = 1e-3 * found.tolerance  # for the known answer's own error
    is_covered = abs(found.value - found.truth) <= found.margin + slack
    verdict = RIGHT if abs(gap) <= ALLOWED_GAP else WRONG
    text = f"{found.text} ({gap:+.1f} tolerances)"
    return Trial(number, asked, verdict, seconds, gap, is_covered, text)


def timed_attempt(problems: Callable[[int], Problem], number: int) -> Trial:
    """The attempt is stopped, as by Ctrl-C, once it is slow."""
    asked, is_over = problems(number), threading.Event()
    deadline = time.process_time() + ALLOWED_SECONDS

    def watch() -> None:
        while not is_over.wait(_WATCH_SECONDS):
            if time.process_time() > deadline:
                _thread.interrupt_main()
                return

    threading.Thread(target=watch, daemon=True).start()
    try:
        return attempt(number, asked)
    except KeyboardInterrupt:
        if time.process_time() <= deadline:  # then a person did it
            raise
        return Trial(number, asked, SLOW, ALLOWED_SECONDS)
    finally:
        is_over.set()


def run_trials(
    problems: Callable[[int], Problem],
    numbers: Iterable[int],
    processes: int,
    prepare: Callable[[], None] | None,
) -> Iterator[Trial]:
    """The trials come in order. If one hangs, new processes take those after it."""
    left = list(numbers)
    while left:
        with multiprocessing.get_context("spawn").Pool(processes, prepare) as pool:
            trials = pool.imap(partial(timed_attempt, problems), tuple(left))
            while left:
                number = left.pop(0)
                try:
                    yield trials.next(_HUNG_SECONDS)
                except multiprocessing.TimeoutError:
                    yield Trial(number, problems(number), SLOW, ALLOWED_SECONDS)
                    break


def use_speedups_at_once() -> None:
    """These problems have loose tolerances, so that few would otherwise test the controls."""
    speedups.WORTH_IT = speedups.OVER_WORK_DONE = sampler.WORTH_A_FIT = 0


def warm_up(is_eager: bool, loops: str) -> None:
    """So that no problem is charged with imports or the kernel, or helped by an earlier run."""
    timing.keep_loops_in(loops)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
    levysim.estimate({"quantities": {"q": "x"}, "tolerance": 1}, workers=1, progress=False)
    levysim.simulate({"sde": {"diffusion": 1}}, workers=1, progress=False)
    if is_eager:
        use_speedups_at_once()


def root_mean_square(trials: Iterable[Trial]) -> float:
    squares = [trial.gap**2 for trial in trials if math.isfinite(trial.gap)]
    return math.sqrt(sum(squares) / len(squares)) if squares else math.nan


def describe(trial: Trial) -> str:
    """The text is a config that levysim reads, since JSON is YAML."""
    found = " ".join(trial.found.split()) or "nothing"
    kind = ", ".join([trial.problem.family, *trial.problem.transformations])
    return (
        f"# {trial.verdict}: problem {trial.number}, {kind}, "
        f"{trial.seconds:.1f} s. Known {trial.problem.truth:.6g}; found {found}\n"
        + json.dumps(trial.problem.config)
    )


def summary_row(name: str, trials: Sequence[Trial]) -> str:
    verdicts = [trial.verdict for trial in trials]
    counts = [len(trials), *map(verdicts.count, (WRONG, REFUSED, SLOW))]
    answered = [trial for trial in trials if math.isfinite(trial.gap)]
    covered = sum(trial.is_covered for trial in answered) / max(len(answered), 1)
    worst = max((abs(trial.gap) for trial in answered), default=math.nan)
    seconds = sum(trial.seconds for trial in trials) / len(trials)
    return (
        f"{name:20}{''.join(f'{count:9d}' for count in counts)}"
        f"{root_mean_square(trials):9.2f}{worst:9.1f}{covered:9.1%}{seconds:9.2f}"
    )


def summary(trials: Sequence[Trial]) -> str:
    by_family = {name: [t for t in trials if t.problem.family == name] for name in FAMILIES}
    by_transformation = {"untransformed": [t for t in trials if not t.problem.transformations]}
    for name in TRANSFORMATIONS:
        by_transformation[name] = [t for t in trials if name in t.problem.transformations]
    slow = f"over {ALLOWED_SECONDS}s"
    columns = ("count", WRONG, REFUSED, slow, "rms", "worst", "covered", "seconds")
    lines = [f"{'':20}" + "".join(f"{column:>9}" for column in columns)]
    for groups in (by_family, by_transformation, {"all": trials}):
        lines += [summary_row(name, group) for name, group in groups.items() if group]
        lines.append("")
    lines.append("Errors are in tolerances, and seconds are the processor's mean.")
    lines.append("A problem counts under each of its transformations.")
    return "\n".join(lines)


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
    parser.add_argument(
        "--textbook", action="store_true", help="the textbook families alone, untransformed"
    )
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=(), metavar="NAME")
    parser.add_argument("--verbose", action="store_true", help="print the right ones too")
    parser.add_argument("--processes", type=int, default=available_cores())
    parser.add_argument("--eager", action="store_true", help="controls at any tolerance")
    options = parser.parse_args()
    trials = []
    loops = tempfile.TemporaryDirectory()
    prepare = partial(warm_up, options.eager, loops.name)
    problems = partial(problem, options.seed, is_textbook=options.textbook, only=options.families)
    numbers = options.only or range(options.count)
    with loops:
        for trial in run_trials(problems, numbers, min(options.processes, len(numbers)), prepare):
            trials.append(trial)
            if options.only or options.verbose or trial.verdict != RIGHT:
                print(describe(trial), flush=True)
    print(f"\n{summary(trials)}")
    sys.exit(0 if holds(trials) else "The standard is not met.")


if __name__ == "__main__":
    main()
