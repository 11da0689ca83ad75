"""Wall time and peak memory of whole commands. Needs Linux or macOS, for `os.wait4`."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CONFIGS = Path(__file__).resolve().parent.parent / "configs"
SMALL_GRID = "grids={benchmark: 10, coarse: [2, 3, 4, 5, 6, 7, 8, 9]}"
FEW_PATHS = "monte_carlo={loops: 1, paths: 1024}"
RUNS = {
    "Smoke run, first compilation": ["smoke"],
    "Smoke run, warm cache": ["smoke"],
    "The paper's alpha 1.5, full size": ["alpha15"],
    "100,000 paths, benchmark 2^10": ["alpha05", SMALL_GRID],
    "1,000,000 paths, benchmark 2^10": ["alpha05", SMALL_GRID, "monte_carlo.loops=1000"],
    "1,024 paths, benchmark 2^17": ["alpha05", FEW_PATHS],
    "1,024 paths, benchmark 2^21": [
        "alpha05",
        FEW_PATHS,
        "grids={benchmark: 21, coarse: [13, 14, 15, 16, 17, 18, 19, 20]}",
    ],
    "256 paths, 146,000 jumps a side, three methods": [
        "rates15",
        "grids.benchmark=17",
        "monte_carlo={loops: 1, paths: 256}",
    ],
}


def measure(label: str, arguments: list[str], folder: str) -> None:
    started = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "levysim", *arguments],
        cwd=folder,
        env=os.environ | {"NUMBA_CACHE_DIR": folder},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"levysim {' '.join(arguments)} failed")
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    print(f"{label:<50}{time.perf_counter() - started:8.2f} s{megabytes:7.0f} MB", flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        measure("levysim --help", ["--help"], folder)
        for label, (name, *changes) in RUNS.items():
            settings = [word for change in changes for word in ("--set", change)]
            measure(label, ["run", str(CONFIGS / f"{name}.yaml"), "--force", *settings], folder)


if __name__ == "__main__":
    main()
