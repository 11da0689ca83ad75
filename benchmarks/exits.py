"""Exit times, by this checkout, by the last release, and by a plain NumPy loop.

Each loop drops the paths that have left. It is given a step that suits its problem, and the number
of paths for the same tolerance, so unlike levysim it measures no bias. Errors are in tolerances.
"""

import argparse
import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import release
import yaml
from estimates import mean_text

CASES = release.CHECKOUT / "tests/cases/events"
_VARIANCE_SHARE = 0.75  # of the tolerance's square, as levysim has it

Random = np.random.Generator
Step = Callable[[Random, np.ndarray, float], tuple[np.ndarray, np.ndarray]]


def reverting(random: Random, x: np.ndarray, h: float) -> tuple[np.ndarray, np.ndarray]:
    """An Euler step, and whether its bridge has passed 1."""
    y = x - x * h + math.sqrt(h) * random.standard_normal(len(x))
    return y, 2 * (1 - x) * (1 - y) < h * random.standard_exponential(len(x))


def wearing(random: Random, x: np.ndarray, h: float) -> tuple[np.ndarray, np.ndarray]:
    """An exact step of the gamma process."""
    y = x + random.gamma(2 * h, 1 / 2, len(x))
    return y, y > 10


def stable(random: Random, x: np.ndarray, h: float) -> tuple[np.ndarray, np.ndarray]:
    """An exact step of the symmetric 1.5-stable process, by Chambers, Mallows and Stuck."""
    alpha = 1.5
    angle = random.uniform(-math.pi / 2, math.pi / 2, len(x))
    stretch = np.cos((1 - alpha) * angle) / random.standard_exponential(len(x))
    size = np.sin(alpha * angle) / np.cos(angle) ** (1 / alpha) * stretch ** (1 / alpha - 1)
    y = x + h ** (1 / alpha) * size
    return y, np.abs(y) > 1


class Exit(NamedTuple):
    truth: float  # of the quantity that needs the most paths, which is the config's last
    std: float
    step: Step
    length: float  # of a step
    quantity: Callable[[np.ndarray], np.ndarray] = np.asarray  # of the exit times


EXITS = {
    "slow-exit-time": Exit(4.0377, 4.2, reverting, 2**-7),
    "slow-gamma-life": Exit(0.156513, 0.36, wearing, 2**-3, lambda times: times < 8),
    "slow-stable-exit": Exit(0.752253, 0.65, stable, 2**-13),
}


def plain_loop(problem: Exit, tolerance: float, seed: int) -> release.Timed:
    started = time.process_time()
    random = np.random.default_rng(seed)
    x = np.zeros(math.ceil((problem.std / tolerance) ** 2 / _VARIANCE_SHARE))
    exits = []  # in each step
    while len(x):
        x, has_left = problem.step(random, x, problem.length)
        exits.append(np.count_nonzero(has_left))
        x = x[~has_left]
    middles = (np.arange(len(exits)) + 0.5) * problem.length
    value = float(np.average(problem.quantity(middles), weights=exits))
    return release.Timed(time.process_time() - started, [value])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=2, help="seeds, each in a new process")
    parser.add_argument("--only", nargs="+", choices=EXITS, default=list(EXITS))
    options = parser.parse_args()
    with release.released() as earlier:
        for name in options.only:
            problem = EXITS[name]
            config = yaml.safe_load((CASES / f"{name}.yaml").read_bytes())
            tolerance = problem.truth * float(config["tolerance"].rstrip("%")) / 100
            found: dict[str, list[release.Timed]] = {"levysim": [], "release": [], "NumPy": []}
            for seed in range(options.rounds):
                seeded = [config | {"monte_carlo": {"seed": seed}}]
                found["levysim"] += release.timed(release.CHECKOUT, seeded)
                found["release"] += release.timed(earlier, seeded)
                found["NumPy"].append(plain_loop(problem, tolerance, seed))
            print(f"{name} at {config['tolerance']}")
            ours = np.array([run.seconds for run in found["levysim"]])
            for who, runs in found.items():
                seconds = np.array([run.seconds for run in runs])
                errors = (f"{(run.values[-1] - problem.truth) / tolerance:+.1f}" for run in runs)
                print(
                    f"  {who}: {mean_text(seconds)} s, {mean_text(seconds / ours)} times "
                    f"levysim's; errors {', '.join(errors)}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
