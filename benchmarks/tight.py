"""Estimates to tight tolerances, on one core: beside QMCPy and QuantLib.

levysim runs three times: a first time, which plans and compiles everything; again with another
seed in that process; and in a new process, which finds the compiled loops on disk.
A ± is the standard error over the seeds. Errors are in tolerances, where the truth is known.
"""

import argparse
import math
import tempfile
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import timing
import yaml
from estimates import mean_text
from scipy import stats

RATE, SIGMA, SPOT = 0.05, 0.2, 100.0
JUMPS = {"type": "normal", "rate": 1.0, "mean": -0.1, "sd": 0.2}
DATES = 12
_GEOMETRIC = {"drift": "r * x", "x0": SPOT, "parameters": {"r": RATE}}
_BROWNIAN = {"diffusion": f"{SIGMA} * x"}
_JUMPING = {"jump": "x * (exp(z) - 1)"}
_CALL = {"call": "exp(-r * T) * max(x - 100, 0)"}
_CALLS = ("levysim", "its second call", "a later process")
_OTHER_SEEDS = 1000  # past those of any number of rounds
_QUANTLIB_STEPS = (16, 32, 64, 128)
_QUANTLIB_PATIENCE = 15.0  # seconds, of one run


def shipped(name: str, quantity: str) -> dict[str, Any]:
    config = yaml.safe_load((timing.CHECKOUT / f"configs/{name}.yaml").read_bytes())
    return config | {"quantities": {quantity: config["quantities"][quantity]}}


def black_scholes_ends(uniforms: np.ndarray) -> np.ndarray:
    return SPOT * np.exp(RATE - SIGMA**2 / 2 + SIGMA * stats.norm.ppf(uniforms[..., 0]))


def merton_ends(uniforms: np.ndarray) -> np.ndarray:
    rate, mean, sd = JUMPS["rate"], JUMPS["mean"], JUMPS["sd"]
    counts = np.searchsorted(stats.poisson.cdf(np.arange(30), rate), uniforms[..., 1])
    drift = RATE - SIGMA**2 / 2 - rate * math.expm1(mean + sd**2 / 2)
    deviations = np.sqrt(SIGMA**2 + counts * sd**2)
    return SPOT * np.exp(drift + counts * mean + deviations * stats.norm.ppf(uniforms[..., 0]))


def asian_means(uniforms: np.ndarray) -> np.ndarray:
    """By principal components, which suit Sobol points best."""
    times = np.arange(1, DATES + 1) / DATES
    variances, directions = np.linalg.eigh(np.minimum.outer(times, times))
    motion = stats.norm.ppf(uniforms) @ (directions * np.sqrt(variances)).T[::-1]
    prices = SPOT * np.exp((RATE - SIGMA**2 / 2) * times + SIGMA * motion)
    return (SPOT + prices.sum(axis=-1)) / (DATES + 1)


class Exact(NamedTuple):
    """What a call is written on, by exact steps from so many uniforms."""

    dimension: int
    underlying: Callable[[np.ndarray], np.ndarray]


class Problem(NamedTuple):
    config: dict[str, Any]
    percent: float
    exact: Exact | None = None
    truth: float | None = None


PROBLEMS = {
    "black-scholes": Problem(
        {"sde": _GEOMETRIC | _BROWNIAN, "quantities": _CALL}, 0.02, Exact(1, black_scholes_ends)
    ),
    "asian": Problem(
        {
            "sde": _GEOMETRIC | _BROWNIAN,
            "quantities": {"call": f"exp(-r * T) * max(mean(x, {DATES}) - 100, 0)"},
        },
        0.02,
        Exact(DATES, asian_means),
    ),
    "merton": Problem(
        {"sde": _GEOMETRIC | _BROWNIAN | _JUMPING, "measure": JUMPS, "quantities": _CALL},
        0.02,
        Exact(2, merton_ends),
    ),
    "nig": Problem(
        {
            "sde": _GEOMETRIC | _JUMPING,
            "measure": {"type": "nig", "alpha": 15, "beta": -5, "delta": 0.5},
            "quantities": _CALL,
        },
        0.05,
    ),
    "paper": Problem(
        {
            "sde": {"drift": "sin(x)", "jump": "cos(x) * z", "x0": 0.5},
            "measure": {"type": "truncated-stable", "alpha": 1.5},
            "quantities": {"square": "x^2"},
        },
        0.1,
    ),
    "cgmy": Problem(shipped("cgmy-option", "put"), 0.05, truth=40.274647),
}
HESTON = shipped("heston", "call")
HESTON_PERCENTS = (0.1, 0.02)


def by_qmcpy(exact: Exact, percent: float, seed: int) -> timing.Timed:
    """Its tolerance is a bound on the error, and so stricter than levysim's."""
    import qmcpy

    def payoff(uniforms: np.ndarray) -> np.ndarray:
        return math.exp(-RATE) * np.maximum(exact.underlying(uniforms) - SPOT, 0)

    started = time.process_time()
    points = qmcpy.Uniform(qmcpy.DigitalNetB2(exact.dimension, seed=seed))
    rule = qmcpy.CubQMCNetG(qmcpy.CustomFun(points, payoff), abs_tol=0, rel_tol=percent / 100)
    value, _ = rule.integrate()
    return timing.Timed(time.process_time() - started, [float(value)])


def by_quantlib(steps: int, points: int, seed: int) -> timing.Timed:
    """Heston's call, by Andersen's quadratic-exponential steps on Sobol points."""
    import QuantLib as ql

    states, model = HESTON["sde"]["states"], HESTON["sde"]["parameters"]
    today = ql.Settings.instance().evaluationDate
    no_rate = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    process = ql.HestonProcess(
        no_rate,
        no_rate,
        ql.QuoteHandle(ql.SimpleQuote(states["S"]["x0"])),
        states["v"]["x0"],
        model["kappa"],
        model["theta"],
        model["xi"],
        HESTON["sde"]["correlation"]["S v"],
    )
    call = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call, SPOT), ql.EuropeanExercise(today + 365)
    )
    # The Sobol points of a long path depend on a seed, and 0 asks for a new one at every call.
    engine = ql.MCEuropeanHestonEngine(
        process, "ld", timeSteps=steps, requiredSamples=points, seed=seed + 1
    )
    call.setPricingEngine(engine)
    started = time.process_time()
    value = call.NPV()
    return timing.Timed(time.process_time() - started, [value])


def best_of_quantlib(truth: float, percent: float, seed: int) -> float:
    """The seconds of the cheapest run that is within the tolerance, as is the one twice as long.

    It is told the truth, and is not charged for this search. Infinite if patience runs out.
    """
    best = math.inf
    for steps in _QUANTLIB_STEPS:
        points, within = 2**12, None
        longest = min(2 * best, _QUANTLIB_PATIENCE)
        while (run := by_quantlib(steps, points - 1, seed)).seconds < longest:
            is_within = abs(run.values[0] / truth - 1) < percent / 100
            if is_within and within:
                best = min(best, within.seconds)
                break
            within = run if is_within else None
            points *= 2
    return best


def seeded(config: dict[str, Any], percent: float, seed: int) -> dict[str, Any]:
    return config | {"tolerance": f"{percent}%", "monte_carlo": {"seed": seed}}


def three_calls(config: dict[str, Any], percent: float, seed: int) -> list[timing.Timed]:
    """The first and the last have the same seed, so that they differ only in what they compile."""
    first, second = seeded(config, percent, seed), seeded(config, percent, seed + _OTHER_SEEDS)
    with tempfile.TemporaryDirectory() as loops:
        in_one_process = timing.timed([first, second], loops)
        return in_one_process + timing.timed([first], loops)


def show(found: dict[str, list[timing.Timed]], truth: float | None, percent: float) -> None:
    ours = np.array([run.seconds for run in found["levysim"]])
    for who, runs in found.items():
        seconds = np.array([run.seconds for run in runs])
        values = np.array([run.values[0] for run in runs])
        results = f"values {np.round(values, 4)}"
        if truth:
            results = f"errors {np.round((values / truth - 1) / (percent / 100), 1)}"
        ratio = "" if who == "levysim" else f", {mean_text(seconds / ours)} times levysim's"
        print(f"  {who}: {mean_text(seconds)} s{ratio}; {results}", flush=True)


def beside_qmcpy(problem: Problem, seeds: range) -> None:
    config, percent, exact, truth = problem
    by_seed = [three_calls(config, percent, seed) for seed in seeds]
    found = {call: [runs[place] for runs in by_seed] for place, call in enumerate(_CALLS)}
    if exact:
        (truth,) = by_qmcpy(exact, percent / 20, seed=len(seeds)).values  # it also warms up
        found["QMCPy"] = [by_qmcpy(exact, percent, seed) for seed in seeds]
    show(found, truth, percent)


def beside_quantlib(percent: float, seeds: range) -> None:
    truth = HESTON["quantities"]["call"]["exact"]
    ours = [timing.timed([seeded(HESTON, percent, seed)])[0] for seed in seeds]
    show({"levysim": ours}, truth, percent)
    for seed in seeds:
        best = best_of_quantlib(truth, percent, seed)
        unmet = f"no two successive runs under {_QUANTLIB_PATIENCE:g} s are within the tolerance"
        found = f"{best:.3g} s" if math.isfinite(best) else unmet
        print(f"  QuantLib, round {seed + 1}: {found}", flush=True)


def main() -> None:
    names = [*PROBLEMS, "heston"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=2, help="seeds, each in a new process")
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    options = parser.parse_args()
    seeds = range(options.rounds)
    for name in filter(PROBLEMS.get, options.only):
        print(f"{name} at {PROBLEMS[name].percent}%")
        beside_qmcpy(PROBLEMS[name], seeds)
    for percent in HESTON_PERCENTS if "heston" in options.only else ():
        print(f"heston at {percent}%")
        beside_quantlib(percent, seeds)


if __name__ == "__main__":
    main()
