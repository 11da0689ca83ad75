"""What levysim must know in order to open and continue the folders of its earlier releases.

These are facts about the past, so they are spelled out here and not derived from the present code.
tests/data has a folder for each, and tests/product/test_released.py opens them.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from levysim.execution.chunks import Samples
from levysim.expressions.tree import states_in
from levysim.functionals.bridged import bridged_coordinates, may_meet_two_boundaries
from levysim.functionals.quantity import functionals_of
from levysim.plan.settings import Settings
from levysim.sde.coordinates import has_moving_extremum
from levysim.storage.records import KEPT_CONFIG, RECORD, latest_record

# A stored table may lack these columns, and is then read with them empty.
LATER_COLUMNS = (
    "caveat",
    "ahead",
    "measures",
    "no_verdict_because",
    "rate_low",
    "rate_high",
    "uncontrolled_variance",
    "step",
)

# Releases up to 0.3.0 left no list of their files. Each command wrote those under "" and those
# under the keys that its config had. A figure is named by its PNG file, and had a PDF file too.
_UNLISTED_FILES = {
    "run": {
        "": "errors.csv differences.csv rates.csv cost.csv errors.png work.png jumps.png",
        "quantities": "weak_errors.csv weak_rates.csv weak.png",
    },
    "run --sweep": {
        "": "errors.csv differences.csv rates.csv cost.csv sweep.png",
        "quantities": "weak_errors.csv weak_rates.csv",
    },
    "estimate": {"": "estimates.csv levels.csv levels.png"},
    "estimate --sweep": {"": "estimates.csv levels.csv sweep.png"},
    "simulate": {
        "": "terminal.csv paths.csv paths.png",
        "times": "values.csv",
        "quantiles": "quantiles.csv",
    },
}
# A joint report had those of these files to which it links.
_UNLISTED_JOINT_FILES = """
    table1.csv table1.tex comparison.csv cutoffs.png time_grid.png coupled.png
    errors_alpha05.png errors_alpha10.png errors_alpha15.png
"""
# A copy of a later folder may lack the list too, as in git. Its report links to these files.
_LATER_FILES = "cutoffs.png errors.tex estimates.png"
_REPORT = "report.md"
_SIGNATURE = "<!-- Written by levysim. Edits here are lost when it is redrawn. -->"

# Revisions count the corrections to what is stored. They are in chunks' names, so none are mixed.
LEVEL_REVISION = 7  # of a level's paths or chunks
# These revised the values of paths:
FIRST_REVISION = 1  # deadlines, ties, and path functionals that outlive their path
SECOND_REVISION = 2  # resets, several bridges, several or moving boundaries, and ties at deadlines
THIRD_REVISION = 3  # an intensity of t alone, which was thinned
_ROUNDING = 1e-5  # of a sum of levels: a spreadsheet may keep only six digits


def unlisted_files(folder: Path, config: Mapping[str, Any]) -> Iterator[str]:
    """Yield the names of the files that levysim wrote to a folder that has no list of them.

    An unfinished job has stored no config, so the `config` of the job that continues it stands in.
    """
    record = latest_record(folder)
    names = _files_of_command(str(record.get("command")), record.get("config", config))
    path = folder / _REPORT
    report = path.read_text("utf-8", "replace") if path.is_file() else ""
    if _SIGNATURE in report:
        names.append(_REPORT)
        linked = _LATER_FILES if record else _UNLISTED_JOINT_FILES
        names += [name for name in linked.split() if f"]({name})" in report]
    for name in names:
        yield name
        if name.endswith(".png"):
            yield name.replace(".png", ".pdf")


def revision_of(settings: Settings) -> int:
    """Return the last revision that changed a study's finite values, or 0 if none did."""
    if settings.sde.has_intensity_in_time:
        return THIRD_REVISION
    has_deadlines = any(any(quantity.deadlines.values()) for quantity in settings.quantities)
    has_revised_ties = settings.allows_for_ties and (has_deadlines or settings.sde.intensities)
    if settings.resets_a_state or _has_revised_bridges(settings) or has_revised_ties:
        return SECOND_REVISION
    return FIRST_REVISION if settings.allows_for_ties or has_deadlines else 0


def levels_sum_to_estimates(levels: pd.DataFrame, estimates: pd.DataFrame) -> bool:
    """Check that levels.csv is whole, where run.json is too old to hold its number of rows."""
    means = levels.groupby(["method", "quantity"])["mean"]
    for row in estimates.itertuples():
        terms = means.get_group((row.method, row.quantity)).to_numpy()
        if np.isfinite(row.value) and abs(terms.sum() - row.value) > _ROUNDING * abs(terms).sum():
            return False
    return True


def revision_of_failed_paths(settings: Settings, samples: Samples) -> int:
    """Return the revision that changed a chunk, if it has a failed path with path functionals."""
    has_failures = not (np.isfinite(samples.terminal).all() and np.isfinite(samples.errors).all())
    has_functionals = any(quantity.functionals for quantity in settings.quantities)
    return FIRST_REVISION if has_functionals and has_failures else 0


def _files_of_command(command: str, config: Mapping[str, Any]) -> list[str]:
    if command not in _UNLISTED_FILES:
        return []
    swept_keys = (key.partition(".")[0] for key in config.get("sweep", ()))
    keys = {"", *config, *swept_keys}
    names = [RECORD]
    if "tables" in config.get("sde", ()):
        names.append(KEPT_CONFIG)
    for key, files in _UNLISTED_FILES[command].items():
        if key in keys:
            names += files.split()
    return names


def _has_revised_bridges(settings: Settings) -> bool:
    sde = settings.sde
    functionals = functionals_of(settings.quantities)
    if sde.stop and "t" in sde.stop.variables and states_in(sde.stop):
        return True
    for expression in [functional.of for functional in functionals if functional.needs_extremes]:
        has_time_and_states = "t" in expression.variables and len(states_in(expression)) > 1
        if has_moving_extremum(expression) or has_time_and_states:
            return True
    return len(bridged_coordinates(sde, functionals)) > 1 or may_meet_two_boundaries(sde)
