"""The fixed cost of an estimate: a first call, and later ones with another x0, strike or drift.

Tolerances are loose, so sampling is a small part. Each time includes reading the config.
"""

import argparse
from typing import Any

import timing
from estimates import mean_text

Config = dict[str, Any]

_CALL = {"call": "exp(-r * T) * max(x - K, 0)"}
_PUT = {"put": "exp(-r * T) * max(K - x, 0)"}
_EXPONENTIAL = {"drift": "r * x", "jump": "x * (exp(z) - 1)", "x0": "start"}
_HESTON = {
    "states": {
        "x": {"x0": "start", "drift": "r * x", "diffusion": "sqrt(v) * x"},
        "v": {"x0": 0.04, "drift": "2 * (0.04 - v)", "diffusion": "0.3 * sqrt(v)"}
        | {"bounds": [0, "inf"]},
    },
    "correlation": {"x v": -0.5},
}
_LINEAR = {
    "states": {
        "x": {"x0": "start", "drift": "r * x + y", "diffusion": 10},
        "y": {"x0": 0, "drift": "-y", "diffusion": 20},
    }
}
MODELS: dict[str, Config] = {
    "NIG": {"sde": _EXPONENTIAL, "measure": {"type": "nig", "alpha": 15, "beta": -5, "delta": 0.5}},
    "CGMY": {
        "sde": _EXPONENTIAL,
        "measure": {"type": "cgmy", "C": 1, "G": 5, "M": 5, "Y": 1.5},
        "quantities": _PUT,
    },
    "Merton": {
        "sde": _EXPONENTIAL | {"diffusion": "0.2 * x"},
        "measure": {"type": "normal", "rate": 1, "mean": -0.1, "sd": 0.15},
    },
    "Black-Scholes": {"sde": {"drift": "r * x", "diffusion": "0.2 * x", "x0": "start"}},
    "Heston": {"sde": _HESTON},
    "Linear": {"sde": _LINEAR},
}
_FIRST = {"start": 100, "K": 100, "r": 0.05}
CHANGES = {"first call": {}, "x0": {"start": 103}, "strike": {"K": 95}, "drift": {"r": 0.04}}


def calls(model: str, seed: int) -> list[Config]:
    """One for each of `CHANGES`."""
    config = {"quantities": _CALL, "tolerance": "2%"} | MODELS[model]
    config["monte_carlo"] = {"seed": seed}
    return [
        config | {"sde": config["sde"] | {"parameters": _FIRST | change}}
        for change in CHANGES.values()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="seeds, each in a new process")
    parser.add_argument("--only", nargs="+", choices=MODELS, default=list(MODELS))
    options = parser.parse_args()
    for model in options.only:
        by_seed = [timing.timed(calls(model, seed)) for seed in range(options.rounds)]
        print(model)
        for change, runs in zip(CHANGES, zip(*by_seed, strict=True), strict=True):
            print(f"  {change}: {mean_text([run.seconds for run in runs])} s", flush=True)


if __name__ == "__main__":
    main()
