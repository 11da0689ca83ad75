"""The files of a simulation. Each has a column for every state."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from levysim.analysis.results import write_csv, write_record, write_values_csv
from levysim.analysis.simulation.solutions import Simulation
from levysim.runs.folders import RECORD, read_record

CSV_FILES = ("terminal.csv", "paths.csv", "values.csv", "quantiles.csv")
_TERMINAL, _PATHS, _VALUES, _QUANTILES = CSV_FILES


def save(simulated: Simulation, folder: Path) -> None:
    files = {_TERMINAL: _terminal_frames(simulated), _PATHS: _path_frames(simulated)}
    if simulated.values:
        files[_VALUES] = _value_frames(simulated)
    for name, frames in files.items():
        write_values_csv(folder / name, pd.concat(frames, ignore_index=True))
    _save_quantiles(simulated, folder)
    write_record(folder, simulated.record)


def _save_quantiles(simulated: Simulation, folder: Path) -> None:
    """A folder is continued with or without them, and must not keep those of fewer paths."""
    earlier = read_record(folder / RECORD) or {}
    if len(simulated.quantiles):
        write_csv(folder / _QUANTILES, simulated.quantiles)
    elif "quantiles" in earlier.get("config", ()):
        (folder / _QUANTILES).unlink(missing_ok=True)


def _terminal_frames(simulated: Simulation) -> Iterator[pd.DataFrame]:
    """A quantity with the name of a state is that state, and shares its column."""
    for method, states in simulated.states.items():
        columns = {"method": method, "path": np.arange(len(simulated.terminal[method]))}
        quantities = simulated.quantities.get(method, {})
        others = {name: values for name, values in quantities.items() if name not in states}
        yield pd.DataFrame(columns | states | others)


def _path_frames(simulated: Simulation) -> Iterator[pd.DataFrame]:
    for method, regular_paths in simulated.paths.items():
        for path in range(len(regular_paths)):
            t, states = simulated.whole_path(method, path)
            yield pd.DataFrame({"method": method, "path": path, "t": t} | states)


def _value_frames(simulated: Simulation) -> Iterator[pd.DataFrame]:
    times = simulated.value_times
    for method, states in simulated.state_values.items():
        paths = len(simulated.values[method])
        path = np.repeat(np.arange(paths), len(times))
        t = np.tile(times, paths)
        columns = {name: values.ravel() for name, values in states.items()}
        yield pd.DataFrame({"method": method, "path": path, "t": t} | columns)
