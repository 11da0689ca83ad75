"""The speed of systems, on one core: Heston's steps beside two peers, and many states beside one.

Each ratio is of timings taken one after the other. A ± is the standard error over the rounds.
"""

import argparse
import math
import time
import warnings
from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
from numba import njit
from speed import show

import levysim

K = 10
STEPS = 2**K
PATHS = 20_000
# Fang and Oosterlee's (2008) Heston model.
S0, V0, KAPPA, THETA, XI, RHO = 100.0, 0.0175, 1.5768, 0.0398, 0.5751, -0.5711
HESTON = {
    "states": {
        "S": {"x0": S0, "diffusion": "sqrt(v) * S"},
        "v": {
            "x0": V0,
            "drift": f"{KAPPA} * ({THETA} - v)",
            "diffusion": f"{XI} * sqrt(v)",
            "bounds": [0, "inf"],
        },
    },
    "correlation": {"S v": RHO},
}
AT_ONCE = 64  # paths of the hand-written loop, which lets Numba vectorise its arithmetic
MANY = 16

Timing = Callable[[], float]


def simulating(sde: dict[str, Any], **more: Any) -> Timing:
    """The seconds that `levysim.simulate` spends on its paths, without compilation."""
    study = levysim.build(
        {"sde": sde, "grids": {"benchmark": K}, "monte_carlo": {"paths": PATHS}} | more
    )
    return lambda: float(levysim.simulate(study, workers=1).record["seconds_simulating"])


def timed(work: Callable[[], Any]) -> Timing:
    def timing() -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return timing


@njit(fastmath=True)
def heston_by_hand(generator: np.random.Generator, paths: int) -> np.ndarray:
    """The same scheme: Euler with full truncation."""
    step = 1 / STEPS
    ends = np.empty(paths + AT_ONCE)
    normals = np.empty((2, AT_ONCE))
    for first in range(0, paths, AT_ONCE):
        price = np.full(AT_ONCE, S0)
        variance = np.full(AT_ONCE, V0)
        for _ in range(STEPS):
            for i in range(AT_ONCE):
                normals[0, i] = generator.standard_normal()
                normals[1, i] = generator.standard_normal()
            for i in range(AT_ONCE):
                seen = max(variance[i], 0.0)
                std = math.sqrt(seen * step)
                second = RHO * normals[0, i] + math.sqrt(1 - RHO**2) * normals[1, i]
                price[i] += price[i] * std * normals[0, i]
                variance[i] += KAPPA * (THETA - seen) * step + XI * std * second
        ends[first : first + AT_ONCE] = price
    return ends[:paths]


def heston_by_sdepy() -> Timing:
    import sdepy

    process = sdepy.heston_process(
        paths=PATHS,
        steps=STEPS + 1,
        x0=S0,
        mu=0,
        sigma=1,
        y0=V0,
        theta=THETA,
        k=KAPPA,
        xi=XI,
        rho=RHO,
    )
    return timed(lambda: process((0, 1)))


def basket(count: int, correlation: float = 0.0, jumps: bool = False) -> Timing:
    """Geometric Brownian motions. With `jumps`, they share one driver of Merton's."""
    names = [f"S{number}" for number in range(count)]
    states = {
        name: {"x0": 1, "drift": f"0.05 * {name}", "diffusion": f"0.2 * {name}"} for name in names
    }
    pairs = {f"{first} {second}": correlation for first, second in combinations(names, 2)}
    sde = {"states": states, "correlation": pairs if correlation else {}}
    if not jumps:
        return simulating(sde)
    for name, state in states.items():
        state["jump"] = f"{name} * (exp(z) - 1)"
    return simulating(sde, measure={"type": "normal", "rate": 5, "mean": -0.1, "sd": 0.1})


def show_ratio(label: str, numerator: Timing, denominator: Timing, rounds: int) -> None:
    numerator(), denominator()  # these compile
    ratios = []
    for _ in range(rounds):
        before, seconds, after = denominator(), numerator(), denominator()
        ratios.append(seconds / ((before + after) / 2))
    show(label, ratios)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    warnings.simplefilter("ignore", levysim.LevysimWarning)

    ours = simulating(HESTON)
    generator = np.random.Generator(np.random.SFC64(0))
    by_hand = timed(lambda: heston_by_hand(generator, PATHS))
    show_ratio("Heston: a Numba loop's time over levysim's", by_hand, ours, rounds)
    show_ratio("Heston: sdepy's time over levysim's", heston_by_sdepy(), ours, rounds)
    show(
        "Heston: levysim's steps a second, in millions",
        [STEPS * PATHS / ours() / 1e6 for _ in range(rounds)],
    )

    one = basket(1)
    show_ratio(f"{MANY} independent states, over one", basket(MANY), one, rounds)
    show_ratio(f"{MANY} states, all correlated, over one", basket(MANY, 0.3), one, rounds)
    with_jumps = basket(MANY, 0.3, jumps=True), basket(1, jumps=True)
    show_ratio("The same with a driver that they share, over one", *with_jumps, rounds)


if __name__ == "__main__":
    main()
