"""Yardsticks per path. docs/performance.md defines the unit and the rows.

Each timing is divided by yardsticks taken just before and after it, since a machine's speed
drifts. A row is the mean of its rounds, with its standard error.
"""

import argparse
import os
import platform
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scalar
from cuttings import seconds_per_path
from estimates import mean_text

import levysim
from levysim.execution.executors import available_cores

PAPER = {"alpha05": 0.5, "alpha10": 1.0, "alpha15": 1.5}
Timing = Callable[[], float]


def yardstick() -> float:
    generator, numbers = np.random.default_rng(), np.zeros(2**17)
    started = time.perf_counter()
    for _ in range(100):
        generator.standard_normal(out=numbers)
    return (time.perf_counter() - started) / 100


def real_run(name: str, paths: int, changes: dict[str, Any], **options: Any) -> Timing:
    """Seconds per path and method in `levysim.run`, without compilation."""
    study = levysim.example(name, {"monte_carlo.loops": 1, "monte_carlo.paths": paths} | changes)

    def timing() -> float:
        record = levysim.run(study, **{"workers": 1} | options).record
        return float(record["seconds_simulating"]) / (paths * len(study.methods))

    return timing


def numpy_run(name: str) -> Timing:
    """A 64th of the horizon, with the paper's step, jump rate and a typical state, times 64.

    The whole of it would take minutes, since this engine needs thousands of paths at once.
    """
    shortened = {
        "sde.T": 1 / 64,
        "sde.x0": 1,
        "grids": {"benchmark": 11, "coarse": range(3, 11)},
        "methods.DC.h": "match-jumps",
    }
    timing = real_run(name, 16_000, shortened, engine="numpy")
    return lambda: 64 * timing()


def scalar_run(alpha: float, paths: int = 40) -> Timing:
    scalar.errors(alpha, 1)

    def timing() -> float:
        started = time.perf_counter()
        scalar.errors(alpha, paths)
        return (time.perf_counter() - started) / paths

    return timing


def in_yardsticks(timing: Timing) -> float:
    before, seconds, after = yardstick(), timing(), yardstick()
    return seconds / ((before + after) / 2)


def over_the_floor(rounds: int) -> None:
    """Set the paper's paths beside a C loop of their regular steps, if there is a C compiler."""
    if not (compiler := shutil.which("cc")):
        return
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "floor"), Path(__file__).with_name("floor.c")
        widest = ["-mprefer-vector-width=512"] if platform.machine() == "x86_64" else []
        target = f"-march={os.environ.get('NUMBA_CPU_NAME', 'native')}"
        if subprocess.call([compiler, "-O3", target, *widest, source, "-o", program]):
            return
        ratios = [
            [timing() / float(subprocess.check_output(program)) for _ in range(rounds)]
            for timing in (real_run(name, 1024, {}) for name in PAPER)
        ]
    show("Over the C loop of floor.c, mean over the paper's cases", np.mean(ratios, axis=0))
    for alpha, of_this_alpha in zip(PAPER.values(), ratios, strict=True):
        show(f"    alpha {alpha}", of_this_alpha)


def show(label: str, values: Any) -> None:
    print(f"{label:<60}{mean_text(values):>20}", flush=True)


def paper_rows(rounds: int, label: str, timings: list[Timing], each: bool = False) -> None:
    values = np.array([[in_yardsticks(timing) for timing in timings] for _ in range(rounds)])
    show(f"{label}, mean over the paper's cases", values.mean(axis=1))
    for alpha, of_this_alpha in zip(PAPER.values(), values.T, strict=True):
        if each:
            show(f"    alpha {alpha}", of_this_alpha)


OTHER_EQUATIONS = {
    "drift tanh(x)": {"sde.drift": "tanh(x)"},
    "jump z / cosh(x)": {"sde.jump": "z / cosh(x)"},
    "diffusion 0.2 abs(x)^0.7": {"sde.diffusion": "0.2 * abs(x)^0.7"},
    "jump cos(x + t) z": {"sde.jump": "cos(x + t) * z"},
    "jump atan(x z)": {"sde.jump": "atan(x * z)", "sde.x0": 1},
    "jump sin(x + z) - sin(x)": {"sde.jump": "sin(x + z) - sin(x)"},
    "jump tanh(x + z) - tanh(x)": {"sde.jump": "tanh(x + z) - tanh(x)"},
    "jump erf(x z)": {"sde.jump": "erf(x * z)", "sde.x0": 1},
    "jump atan((x + t) z)": {"sde.jump": "atan((x + t) * z)", "sde.x0": 1},
}


def other_equations(rounds: int) -> None:
    coupled = {"protocol": "coupled"}
    paper = real_run("alpha10", 256, coupled)
    same_work = {
        "grids": {"benchmark": 17, "coarse": range(9, 17)},
        "reference": "own",
        "methods.AR.eps": "match-jumps",
        "methods.DC.h": 2.877e-20,
    }
    timings = {"CGMY with diffusion": real_run("cgmy", 256, same_work)} | {
        label: real_run("alpha10", 128, coupled | changes)
        for label, changes in OTHER_EQUATIONS.items()
    }
    for label, timing in timings.items():
        times = [(paper(), timing(), paper()) for _ in range(rounds)]
        show(
            f"{label}, over the paper's SDE",
            [2 * other / (before + after) for before, other, after in times],
        )


def own_cuttings(rounds: int) -> None:
    """Time one grid of each cutting, with as many jumps as DC has, and twice as many as steps."""
    methods = {
        "DC": {"cutting": "dynamic", "eps": 0.1, "h": "balanced"},
        "weighted": {"cutting": "weighted", "eps": "match-jumps"},
        "custom": {"cutting": "custom", "cutoff": "eps * (1 + t)", "eps": "match-jumps"},
    }
    for name in ("equal-cost", "reverting", "system"):
        changes = {"methods": methods, "grids": {"benchmark": 10, "coarse": [9]}}
        study = levysim.build(levysim.example(name).config | changes | {"error": "terminal"})
        dc, *others = np.transpose([seconds_per_path(study, 10) for _ in range(rounds)])
        for method, seconds in zip(list(methods)[1:], others, strict=True):
            show(f"{name}.yaml, a {method} path over a DC path", seconds / dc)


def other_rows(rounds: int) -> None:
    coupled = {"protocol": "coupled"}
    for label, setting in {"omit": {"small_jumps": "omit"}, "transport": {}}.items():
        method = {"cutting": "dynamic", "eps": 0.1, "h": "theory"} | setting
        timing = real_run("rates15", 128, {"methods": {"DC": method}})
        show(
            f"h: theory, 2^16 steps and 146,000 jumps, {label}",
            [in_yardsticks(timing) for _ in range(rounds)],
        )

    small = coupled | {
        "grids": {"benchmark": 8, "coarse": range(8)},
        "methods.AR.eps": 0.5,
        "methods.DC.h": "match-jumps",
    }
    timing = real_run("alpha05", 10**6, small)
    show(
        "2^8 steps, 1.7 jumps, a million paths, per 2^17 steps",
        [512 * in_yardsticks(timing) for _ in range(rounds)],
    )

    timing = real_run("alpha05", 10**6, small | {"grids": {"benchmark": 3, "coarse": [2]}})
    show(
        "2^3 and 2^2 steps, 1.7 jumps, per 1,000 paths",
        [1000 * in_yardsticks(timing) for _ in range(rounds)],
    )

    if available_cores() > 1:
        one, two = (real_run("alpha10", 4096, coupled, workers=workers) for workers in (1, 2))
        show("Speed of two workers over one", [one() / two() for _ in range(rounds)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument(
        "--paper-only", action="store_true", help="the compiled engine's first rows"
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore", levysim.LevysimWarning)  # they are on the errors of few paths
    print(f"{platform.machine()}, {available_cores()} cores, yardstick {1e3 * yardstick():.2f} ms")
    for protocol in ("published", "coupled"):
        timings = [real_run(name, 1024, {"protocol": protocol}) for name in PAPER]
        paper_rows(options.rounds, f"Compiled, {protocol}", timings, each=True)
    over_the_floor(options.rounds)
    if not options.paper_only:
        paper_rows(options.rounds, "NumPy, published", [numpy_run(name) for name in PAPER])
        paper_rows(options.rounds, "Scalar Numba loop", [scalar_run(a) for a in PAPER.values()])
        other_equations(options.rounds)
        own_cuttings(options.rounds)
        other_rows(options.rounds)


if __name__ == "__main__":
    main()
