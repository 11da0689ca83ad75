"""Why levysim emits its own loops: the paper's step, by Numba and by `levysim.simd`."""

import os
import tempfile
import time
import timeit
from collections.abc import Callable
from typing import Any

import numpy as np


def step(x: Any, noise: Any) -> Any:
    return x + np.sin(x) * 2.0**-17 + np.cos(x) * noise


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def main() -> None:
    from numba import njit

    import levysim
    from levysim.simd.jit import MachineCode
    from levysim.simd.trace import Loop

    for label, name in {
        "The walk and one SDE's loops": "alpha05",
        "Loops alone": "alpha15",
    }.items():
        plan = levysim.example(name).plan
        print(f"{label:<40}{seconds(lambda plan=plan: plan.solver('numba')):8.2f} s to compile")

    lanes, compiled_step = 2**14, njit(step, fastmath=True, inline="always")

    @njit(fastmath=True)
    def by_numba(rows: Any) -> None:
        for i in range(lanes):
            rows[2, i] = compiled_step(rows[0, i], rows[1, i])

    def formula(rows: Any) -> None:
        rows[2] = step(rows[0], rows[1])

    rows = np.random.default_rng(0).normal(size=(3, lanes))
    code = MachineCode({"step": Loop(formula, np.dtype((float, rows.shape)))}, (0, 0))
    for label, work in {
        "Numba": lambda: by_numba(rows),
        "Emitted": lambda: code.run("step", [rows], rows, lanes),
    }.items():
        best = min(timeit.repeat(work, number=50, repeat=20)) / 50
        print(f"{label + ' loop':<40}{1e9 * best / lanes:8.2f} ns a step")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty_cache:
        os.environ["NUMBA_CACHE_DIR"] = empty_cache
        main()
