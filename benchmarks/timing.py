"""Timing estimates in a process of their own, which finds nothing in memory.

Run as a script, this is that process: it reads configs as JSON, and prints what it measured.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import levysim
from levysim.simd import jit

CHECKOUT = Path(__file__).parent.parent
# It loads the libraries and the kernel, which no row should be charged with.
_WARM_UP = {"quantities": {"q": "x"}, "tolerance": 1}


class Timed(NamedTuple):
    seconds: float  # of the processor, with planning and the compilation of the equation's loops
    values: list[float]


def timed(configs: list[dict[str, Any]], loops: str = "") -> list[Timed]:
    """One estimate after the other, on one core.

    Compiled loops are found only in the folder `loops`, and without one all are compiled.
    """
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as empty:
        done = subprocess.run(
            [sys.executable, __file__, loops or empty],
            input=json.dumps(configs),
            env=environment,
            stdout=subprocess.PIPE,
            text=True,
            check=True,
        )
    return [Timed(*row) for row in json.loads(done.stdout)]


def _measure(config: dict[str, Any]) -> Timed:
    started = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        outcome = levysim.estimate(levysim.build(config), workers=1, progress=False)
    assert outcome.converged, outcome.warnings
    return Timed(time.process_time() - started, outcome.estimates["value"].tolist())


def keep_loops_in(folder: str) -> None:
    """Numba's own setting would move the kernel too, which takes far longer to compile."""
    jit.folder = lambda: Path(folder)


if __name__ == "__main__":
    keep_loops_in(sys.argv[1])
    _measure(_WARM_UP)
    print(json.dumps([_measure(config) for config in json.load(sys.stdin)]))
