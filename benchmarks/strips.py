"""The cost of a family and of a derivative, beside that of one price, under Bates's model.

Times are the processor's, on one thread. Each estimate has a new process, so it includes planning
and finds nothing in memory. The kernel and the compiled loops are on disk, from a first round.
"""

import argparse
import multiprocessing
import time
from typing import Any

import numpy as np

import levysim

BATES = {
    "sde": {
        "states": {
            "S": {
                "x0": "S0",
                "drift": "r * S",
                "diffusion": "sqrt(v) * S",
                "jump": "S * (exp(z) - 1)",
            },
            "v": {
                "x0": 0.04,
                "drift": "2 * (0.04 - v)",
                "diffusion": "0.5 * sqrt(v)",
                "bounds": [0, "inf"],
            },
        },
        "correlation": {"S v": -0.7},
        "parameters": {"r": 0.03, "S0": 100},
    },
    "measure": {"type": "normal", "rate": 0.3, "mean": -0.1, "sd": 0.15},
}
CALL = "exp(-r * {u}) * max(at({u}, S) - {K}, 0)"
STRIP = {
    "value": CALL.format(u="u", K="K"),
    "for": {"u": [0.25, 0.5, 0.75, 1], "K": {"from": 80, "to": 118, "count": 20}},
}
HARDEST = CALL.format(u=0.25, K=118)  # it has the largest deviation beside its price
PRICE = "exp(-r * T) * max(S - 100, 0)"
# Each has what is timed, what it is compared with, and the most times as long that it may take.
COMPARISONS = {
    "20 strikes at 4 maturities, and the hardest alone": (STRIP, HARDEST, 4),
    "A call's delta, and its price": ({"value": PRICE, "derivative": "S0"}, PRICE, 5),
}


def seconds_of(quantity: Any, tolerance: str, seed: int) -> float:
    levysim.estimate({"quantities": {"q": "x"}, "tolerance": 1}, workers=1, progress=False)
    config = BATES | {"quantities": {"q": quantity}, "tolerance": tolerance}
    started = time.process_time()
    outcome = levysim.estimate(config | {"monte_carlo": {"seed": seed}}, workers=1, progress=False)
    assert outcome.converged
    return time.process_time() - started


def in_a_new_process(*arguments: Any) -> float:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(seconds_of, arguments)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=2, help="seeds")
    parser.add_argument("--tolerances", nargs="+", default=["2%", "1%", "0.5%"])
    parser.add_argument("--warm", action="store_true", help="skip the first round")
    options = parser.parse_args()
    for title, (timed, beside, limit) in COMPARISONS.items():
        print(f"{title} (the aim is at most {limit} times as long)")
        for tolerance in options.tolerances:
            seeds = [*([] if options.warm else [0]), *range(options.rounds)]
            seconds = [
                [in_a_new_process(quantity, tolerance, seed) for quantity in (timed, beside)]
                for seed in seeds
            ]
            whole, alone = np.mean(seconds[-options.rounds :], axis=0)
            print(
                f"  {tolerance}: {whole:.1f} s and {alone:.1f} s, ratio {whole / alone:.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
