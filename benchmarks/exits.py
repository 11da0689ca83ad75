"""Exit times and rare events, by levysim and by plain NumPy loops.

Each loop drops the paths that have left. It is given a step that suits its problem, and the number
of paths for the same tolerance, so unlike levysim it measures no bias. A loop that would take
minutes is timed on fewer paths, and scaled up. Errors are in tolerances.

The last three problems played no part in tuning levysim.
"""

import argparse
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import timing
import yaml
from estimates import mean_text
from scipy import stats

CASES = timing.CHECKOUT / "tests/cases"
_VARIANCE_SHARE = 0.75  # of the tolerance's square, as levysim has it

Random = np.random.Generator
Step = Callable[[Random, np.ndarray, float], tuple[np.ndarray, np.ndarray]]
Loop = Callable[[Random, int], float]  # the mean over so many paths


def stable_noise(random: Random, count: int, alpha: float = 1.5) -> np.ndarray:
    """Symmetric stable numbers, by Chambers, Mallows and Stuck."""
    angle = random.uniform(-math.pi / 2, math.pi / 2, count)
    stretch = np.cos((1 - alpha) * angle) / random.standard_exponential(count)
    return np.sin(alpha * angle) / np.cos(angle) ** (1 / alpha) * stretch ** (1 / alpha - 1)


def reverting(random: Random, x: np.ndarray, h: float) -> tuple[np.ndarray, np.ndarray]:
    """An Euler step, and whether its bridge has passed 1."""
    y = x - x * h + math.sqrt(h) * random.standard_normal(len(x))
    return y, 2 * (1 - x) * (1 - y) < h * random.standard_exponential(len(x))


def wearing(random: Random, x: np.ndarray, h: float) -> tuple[np.ndarray, np.ndarray]:
    """An exact step of the gamma process."""
    y = x + random.gamma(2 * h, 1 / 2, len(x))
    return y, y > 10


def stable(random: Random, x: np.ndarray, h: float) -> tuple[np.ndarray, np.ndarray]:
    """An exact step of the symmetric 1.5-stable process."""
    y = x + h ** (1 / 1.5) * stable_noise(random, len(x))
    return y, np.abs(y) > 1


def double_well(random: Random, x: np.ndarray, h: float) -> tuple[np.ndarray, np.ndarray]:
    """The exact flow of the drift, and then an exact step of the noise."""
    growth = math.exp(h)
    y = x * growth / np.sqrt(1 + x * x * (growth**2 - 1))
    y += 0.3 * h ** (1 / 1.5) * stable_noise(random, len(x))
    return y, y >= 0


def growing(random: Random, x: np.ndarray, h: float) -> tuple[np.ndarray, np.ndarray]:
    """An Euler step of a geometric Brownian motion, and whether its bridge has passed 2."""
    y = x * (1 + 0.3 * h + 0.4 * math.sqrt(h) * random.standard_normal(len(x)))
    return y, 2 * (2 - x) * (2 - y) < (0.4 * x) ** 2 * h * random.standard_exponential(len(x))


def exit_times(
    step: Step, h: float, start: float, quantity: Callable[..., Any], random: Random, paths: int
) -> float:
    x = np.full(paths, start)
    exits = []  # in each step
    while len(x):
        x, has_left = step(random, x, h)
        exits.append(np.count_nonzero(has_left))
        x = x[~has_left]
    return float(np.average(quantity((np.arange(len(exits)) + 0.5) * h), weights=exits))


def exiting(step: Step, h: float, start: float = 0.0, quantity: Any = np.asarray) -> Loop:
    return partial(exit_times, step, h, start, quantity)


def ruin(random: Random, paths: int) -> float:
    """Exact steps from claim to claim, for the 300 claims that are usual by T."""
    x, lowest = np.full(paths, 33.0), np.full(paths, 33.0)
    for _ in range(300):
        x += 1.5 * random.standard_exponential(paths) - random.standard_exponential(paths)
        np.minimum(lowest, x, out=lowest)
    return float((lowest < 0).mean())


def steep(random: Random, paths: int, steps: int = 2**14, horizon: float = 8.0) -> float:
    """Cauchy noise, and the exact flow of the drift. This step leaves half a tolerance of bias."""
    x, h = np.zeros(paths), horizon / steps
    for _ in range(steps):
        x = x / np.sqrt(1 + 2 * h * x * x) + h * random.standard_cauchy(paths)
    return float((np.abs(x) > 10).mean())


def crash(random: Random, paths: int) -> float:
    """One exact step of Merton's model."""
    counts = random.poisson(0.5, paths)
    centre = -0.1 * counts - 0.2**2 / 2 - 0.5 * math.expm1(-0.1 + 0.1**2 / 2)
    ends = centre + np.sqrt(0.2**2 + 0.1**2 * counts) * random.standard_normal(paths)
    return float((100 * np.exp(ends) < 20).mean())


def crash_chance() -> float:
    counts = np.arange(50)
    centre = -0.1 * counts - 0.2**2 / 2 - 0.5 * math.expm1(-0.1 + 0.1**2 / 2)
    by_count = stats.norm.cdf(math.log(0.2), centre, np.sqrt(0.2**2 + 0.1**2 * counts))
    return float(stats.poisson.pmf(counts, 0.5) @ by_count)


class Problem(NamedTuple):
    config: dict[str, Any]
    truth: float  # of the quantity that needs the most paths, which is the config's last
    std: float
    loop: Loop
    most_paths: float = math.inf  # of the loop


def case(name: str) -> dict[str, Any]:
    return dict(yaml.safe_load((CASES / f"{name}.yaml").read_bytes()))


def rare(config: dict[str, Any], chance: float, loop: Loop, most_paths: float) -> Problem:
    return Problem(config, chance, math.sqrt(chance), loop, most_paths)


_DOUBLING = {
    "sde": {"drift": "0.3 * x", "diffusion": "0.4 * x", "x0": 1, "stop": "x >= 2", "T": 200},
    "quantities": {"time": "t"},
    "tolerance": "0.5%",
}
_CRASH = {
    "sde": {"diffusion": "0.2 * x", "jump": "x * (exp(z) - 1)", "x0": 100},
    "measure": {"type": "normal", "rate": 0.5, "mean": -0.1, "sd": 0.1},
    "quantities": {"crash": "x < 20"},
    "tolerance": "5%",
}
_TIGHTER_EXIT = case("events/slow-exit-time") | {"tolerance": "0.2%"}
PROBLEMS = {
    "reverting": Problem(case("events/slow-exit-time"), 4.0377, 4.2, exiting(reverting, 2**-7)),
    "gamma": Problem(
        case("events/slow-gamma-life"),
        0.156513,
        0.36,
        exiting(wearing, 2**-3, quantity=lambda times: times < 8),
    ),
    "stable": Problem(case("events/slow-stable-exit"), 0.752253, 0.65, exiting(stable, 2**-13)),
    "double-well": Problem(
        case("slow/double-well-exit"), 15.78, 15.5, exiting(double_well, 2**-8, start=-1.0)
    ),
    "ruin": rare(case("slow/rare-ruin"), math.exp(-11) / 1.5, ruin, 1e5),
    "steep-tail": rare(case("slow/steep-tail"), 0.000213, steep, 5e3),
    "doubling": Problem(_DOUBLING, math.log(2) / 0.22, 3.23, exiting(growing, 2**-7, start=1.0)),
    "crash": rare(_CRASH, crash_chance(), crash, 1e6),
    "reverting, tighter": Problem(_TIGHTER_EXIT, 4.0377, 4.2, exiting(reverting, 2**-9), 3e4),
}


def plain_loop(problem: Problem, tolerance: float, seed: int) -> timing.Timed:
    """A loop that is scaled up has no value."""
    needed = math.ceil((problem.std / tolerance) ** 2 / _VARIANCE_SHARE)
    paths, started = int(min(needed, problem.most_paths)), time.process_time()
    value = problem.loop(np.random.default_rng(seed), paths)
    seconds = (time.process_time() - started) * needed / paths
    return timing.Timed(seconds, [value] if paths == needed else [])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=4, help="seeds, each in a new process")
    parser.add_argument("--only", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    options = parser.parse_args()
    for name in options.only:
        problem = PROBLEMS[name]
        tolerance = typed = problem.config["tolerance"]
        if isinstance(tolerance, str):
            tolerance = problem.truth * float(tolerance.rstrip("%")) / 100
        found: dict[str, list[timing.Timed]] = {"levysim": [], "NumPy": []}
        for seed in range(options.rounds):
            found["levysim"] += timing.timed([problem.config | {"monte_carlo": {"seed": seed}}])
            found["NumPy"].append(plain_loop(problem, tolerance, seed))
        ours, theirs = (np.array([run.seconds for run in runs]) for runs in found.values())
        print(f"{name} at {typed}: levysim over NumPy {mean_text(ours / theirs)}")
        for who, runs in found.items():
            gaps = [(run.values[-1] - problem.truth) / tolerance for run in runs if run.values]
            errors = ", ".join(f"{gap:+.1f}" for gap in gaps) or "not known"
            seconds = mean_text([run.seconds for run in runs])
            print(f"  {who}: {seconds} s; errors {errors}", flush=True)


if __name__ == "__main__":
    main()
