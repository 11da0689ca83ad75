"""Print a digest of every number that some small studies give, to compare two versions of levysim.

Run it before and after a change that must not alter results, on one machine, and `diff` the two.
"""

import argparse
import hashlib
import os
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

# The last bits of a product of matrices depend on how many threads share it. OpenBLAS reads this
# once, when NumPy loads.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import levysim
from levysim.figures import style

FIXED = {"cutting": "fixed", "eps": 0.05}
MATCHED = {"cutting": "dynamic", "eps": 0.1, "h": "match-jumps"}
THEORY = {"cutting": "dynamic", "eps": 0.1, "h": "theory"}
READINGS = {
    "end": "x^2",
    "extremes": "sup(x - t) - inf(x)",
    "dates": "mean(x, 3) + sup(x, 2) + at(0.4, x)",
    "area": "integral(x * t)",
    "passage": "min(first(x > 0.8), T)",
}
BASE = {
    "sde": {"drift": "sin(x)", "diffusion": "0.3 * cos(x)", "jump": "cos(x) * z"},
    "measure": {"type": "truncated-stable", "alpha": 1.2, "c": {"plus": 1, "minus": 0.5}},
    "methods": {"AR": FIXED, "DC": MATCHED},
    "grids": {"benchmark": 7, "coarse": [2, 3, 4]},
    "monte_carlo": {"loops": 2, "paths": 100, "seed": 1},
}
COUPLINGS = {
    "transport": THEORY,
    "independent": THEORY | {"coupling": "independent"},
    "omit": THEORY | {"small_jumps": "omit"},
    "tamed": FIXED | {"step": "tamed"},
}
STUDIES: dict[str, tuple[str, dict[str, Any]]] = {
    "sum": ("run", {}),
    "published": ("run", {"protocol": "published"}),
    "shared": ("run", {"reference": "shared", "error": "terminal"}),
    "couplings": ("run", {"methods": COUPLINGS}),
    "quadrature": ("run", {"sde.jump": "atan(x * z)", "sde.x0": 1}),
    "readings": ("run", {"methods": COUPLINGS, "quantities": READINGS}),
    "sweep": ("run", {"sweep": {"measure.alpha": [0.5, 1.5]}}),
    "paths": ("simulate", {"times": [0.3, 1], "quantities": READINGS, "sde.x0": "normal(0, 1)"}),
    "estimate": ("estimate", {"quantities": READINGS, "tolerance": 0.1}),
}


def digests(engine: str) -> Iterator[str]:
    for name, (command, changes) in STUDIES.items():
        with tempfile.TemporaryDirectory() as folder:
            getattr(levysim, command)(levysim.build(BASE, changes), engine=engine, out=folder)
            for path in sorted(Path(folder).glob("*.csv")):
                digest = hashlib.sha256(path.read_bytes()).hexdigest()[:16]
                yield f"{digest} {engine} {name}/{path.name}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engines", nargs="+", default=["numba", "numpy"])
    style.save = lambda *_: None  # figures would take most of the time
    with warnings.catch_warnings(action="ignore", category=levysim.LevysimWarning):
        for engine in parser.parse_args().engines:
            print(*digests(engine), sep="\n")


if __name__ == "__main__":
    main()
