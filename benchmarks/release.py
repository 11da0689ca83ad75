"""Timing an estimate by this checkout and by the last release, each in a process of its own.

The release is taken from the repository's history, so this needs git and a full clone. Run as a
script, this is that process: it reads a config as JSON, and prints what it measured.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

RELEASE = "35b3739"  # levysim 0.2.0
CHECKOUT = Path(__file__).parent.parent
# It loads the libraries and the kernel, which no row should be charged with.
_WARM_UP = {"quantities": {"q": "x"}, "tolerance": 1}


class Timed(NamedTuple):
    seconds: float  # of the processor, with planning and the compilation of the equation's loops
    values: list[float]


@contextmanager
def released() -> Iterator[Path]:
    """A folder from which the release can be imported."""
    command = ["git", "archive", RELEASE, "levysim", "configs"]
    archive = subprocess.run(command, cwd=CHECKOUT, capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder)


def timed(version: Path, configs: list[dict[str, Any]], loops: str = "") -> list[Timed]:
    """One estimate after the other, on one core, by the levysim in this folder.

    The checkout finds compiled loops only in the folder `loops`, and without one compiles them all.
    """
    environment = os.environ | {"PYTHONPATH": str(version), "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as empty:
        done = subprocess.run(
            [sys.executable, __file__, str(version), loops or empty],
            input=json.dumps(configs),
            env=environment,
            stdout=subprocess.PIPE,
            text=True,
            check=True,
        )
    return [Timed(*row) for row in json.loads(done.stdout)]


def _measure(config: dict[str, Any]) -> Timed:
    import levysim

    assert Path(levysim.__file__).is_relative_to(sys.argv[1])
    started = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        outcome = levysim.estimate(levysim.build(config), workers=1, progress=False)
    assert outcome.converged, outcome.notes
    return Timed(time.process_time() - started, outcome.estimates["value"].tolist())


def keep_loops_in(folder: str) -> None:
    """Numba's own setting would move the kernel too, which takes far longer to compile."""
    from levysim.simd import jit

    jit.folder = lambda: Path(folder)


if __name__ == "__main__":
    if Path(sys.argv[1]) == CHECKOUT:
        keep_loops_in(sys.argv[2])
    _measure(_WARM_UP)
    print(json.dumps([_measure(config) for config in json.load(sys.stdin)]))
