"""Solutions on the benchmark grid, with no errors measured, and their CSV files.

Of most paths only the quantities, and the states at T and at the config's `times`, are kept. The
first few are replayed to be kept whole.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from levysim.arrays import Floats
from levysim.errors import InputError
from levysim.execution.chunks import Samples
from levysim.execution.pilot import pilot_run
from levysim.execution.replay import Pilot, with_jumps
from levysim.expressions.tree import X
from levysim.functionals.families import members_in
from levysim.messages import Code
from levysim.plan.plan import Plan
from levysim.plan.settings import MAX_RECORDED_VALUES, REFERENCE, Settings
from levysim.plan.solver import start_states
from levysim.scheme.engine import Schedule
from levysim.simulation import caveats
from levysim.storage.records import write_record
from levysim.storage.results import Outcome
from levysim.storage.tables import write_csv, write_values_csv

WHOLE_PATHS = 5  # by default: few enough to tell apart in one figure
FINEST_RECORDED_K = 14  # finer whole paths are thinned to this grid, to keep their file small
_TERMINAL, _PATHS, _VALUES = "terminal.csv", "paths.csv", "values.csv"

Held = TypeVar("Held")
ByState = dict[str, dict[str, Held]]  # by the name of the method, and then by that of the state


class WholePaths(NamedTuple):
    """How many paths to keep whole, and whether with all their nodes, jumps included."""

    number: int = WHOLE_PATHS
    every_node: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Outcome):
    """The arrays of `simulate`, by the name of the method, and run.json's content.

    The four `state` fields are then by the name of the state. `terminal`, `paths`, `values` and
    `nodes` have the same for the first state alone.
    """

    states: ByState[Floats]  # (paths,) at T
    times: Floats  # (nodes,)
    state_paths: ByState[Floats]  # (whole paths, nodes) the first few paths, at `times`
    value_times: Floats  # the config's `times`
    state_values: ByState[Floats]  # (paths, value_times)
    # With `every_node`: for each whole path, shape (2, nodes), the times and the values.
    state_nodes: ByState[list[Floats]]
    quantities: dict[str, dict[str, Floats]]  # (paths,) by the name of the quantity
    record: dict[str, Any]
    quantiles: pd.DataFrame = field(default_factory=pd.DataFrame)  # as quantiles.csv
    curves: pd.DataFrame = field(default_factory=pd.DataFrame)  # as curves.csv
    means: pd.DataFrame = field(default_factory=pd.DataFrame)  # of the quantities, as means.csv

    @property
    def converged(self) -> bool:
        """This is false if a tolerance was given, and some quantile has not met it."""
        if "tolerance" not in self.record:
            return True
        labels = set(" ".join(self.quantiles["caveat"]).split())
        return labels.isdisjoint({Code.QUANTILE_OUT_OF_REACH.label, Code.UNDEFINED_QUANTILE.label})

    @property
    def terminal(self) -> dict[str, Floats]:
        return _of_first_state(self.states)

    @property
    def paths(self) -> dict[str, Floats]:
        return _of_first_state(self.state_paths)

    @property
    def values(self) -> dict[str, Floats]:
        return _of_first_state(self.state_values)

    @property
    def nodes(self) -> dict[str, list[Floats]]:
        return _of_first_state(self.state_nodes)

    @property
    def state_names(self) -> list[str]:
        return list(next(iter(self.states.values())))

    def whole_path(self, method: str, path: int) -> tuple[Floats, dict[str, Floats]]:
        """Return a path's times, with its jump times if they were kept, and the states there."""
        if not self.nodes:
            return self.times, {name: x[path] for name, x in self.state_paths[method].items()}
        times, _ = self.nodes[method][path]
        return times, {name: nodes[path][1] for name, nodes in self.state_nodes[method].items()}


def _of_first_state(by_method: ByState[Held]) -> dict[str, Held]:
    return {method: next(iter(by_state.values())) for method, by_state in by_method.items()}


def benchmark_only(study: Settings) -> Settings:
    """Return the study on the benchmark grid alone, with no reference and no `observe`."""
    config = study.config | {"grids": {"benchmark": study.benchmark}, "error": "sup"}
    config.pop(REFERENCE, None)
    config.pop("observe", None)
    if config == study.config:
        return study
    return replace(
        study,
        sde=study.sde if study.sde.observed == X else replace(study.sde, observed=X),
        coarse=(),
        error="sup",
        shared_reference=None,
        weights=(),
        config_json=json.dumps(config),
    )


def refuse_too_many_values(plan: Plan, whole: WholePaths) -> None:
    study = plan.study
    if whole.number < 1:
        raise InputError("whole_paths must be at least 1")
    nodes = len(plan.methods) * len(_recorded_steps(plan, whole.every_node))
    if whole.every_node:
        schemes = (method_plan.scheme for method_plan in plan.methods)
        nodes += int(sum(scheme.jumps.candidates + len(study.times) for scheme in schemes))
    states = len(study.sde.states)
    paths = len(plan.methods) * study.paths
    counts = {
        "Lower --whole-paths or grids.benchmark": states * nodes * min(whole.number, study.paths),
        "Use fewer times or paths": states * len(study.times) * paths,
        "Use fewer paths": (states - 1) * paths,  # the first state at T is kept by every command
    }
    for remedy, count in counts.items():
        if count > MAX_RECORDED_VALUES:
            raise InputError(
                f"this would record {count:,} values, past the limit of {MAX_RECORDED_VALUES:,}. "
                + remedy
            )


def _recorded_steps(plan: Plan, every_node: bool) -> range:
    k = plan.study.benchmark
    stride = 1 if every_node else 2 ** max(k - FINEST_RECORDED_K, 0)
    return range(0, 2**k + 1, stride)


def simulation(
    plan: Plan, samples: Samples, pilot: Pilot, record: dict[str, Any], whole: WholePaths
) -> Simulation:
    """Return the outcome, without its quantiles. The whole paths are replayed here."""
    states = {
        method: _by_name(plan, samples.states_at_the_end(m))
        for m, method in enumerate(_method_names(plan))
    }
    quantities = _quantities(plan, samples)
    with np.errstate(all="ignore"):
        findings = caveats.findings(plan, samples, pilot, states, quantities)
    first_paths = range(min(whole.number, plan.study.paths))
    times, paths = _at_regular_nodes(plan, pilot.engine, first_paths)
    return Simulation(
        states=states,
        times=times,
        state_paths=paths,
        value_times=np.array(plan.study.times),
        state_values=_values(plan, samples),
        state_nodes=_at_every_node(plan, pilot.engine, first_paths) if whole.every_node else {},
        quantities=quantities,
        record=record | findings,
    )


def _method_names(plan: Plan) -> list[str]:
    return [method.name for method in plan.study.methods]


def _by_name(plan: Plan, by_state: Iterable[Held]) -> dict[str, Held]:
    return dict(zip((state.name for state in plan.study.sde.states), by_state, strict=True))


def _undefined_once_failed(states: Floats) -> Floats:
    """Put NaN in the other states wherever one is not finite. The first axis is the states'."""
    is_finite = np.isfinite(states)
    return np.where(is_finite & ~is_finite.all(axis=0), np.nan, states)


def _at_regular_nodes(plan: Plan, engine: str, paths: range) -> tuple[Floats, ByState[Floats]]:
    """Return the fields `times` and `state_paths`."""
    methods = _method_names(plan)
    steps = np.array(_recorded_steps(plan, every_node=False))
    marks = Schedule.of({(m, 0): steps for m in range(len(methods))})
    recorded = pilot_run(plan, engine, paths, marks).recorded_states[:, 0]
    states = _undefined_once_failed(np.moveaxis(recorded, 0, -1))  # (states, paths, marks)
    times = plan.study.sde.t0 + plan.study.sde.horizon * (steps / steps[-1])
    return times, {
        method: _by_name(plan, states[..., marks.belongs_to(m, 0)])
        for m, method in enumerate(methods)
    }


def _at_every_node(plan: Plan, engine: str, paths: range) -> ByState[list[Floats]]:
    """Return the field `state_nodes`."""
    steps = np.array(_recorded_steps(plan, every_node=True))
    by_method = with_jumps(plan, engine, paths, grid=0, steps=steps)
    sde = plan.study.sde
    nodes: ByState[list[Floats]] = {}
    for method, of_method in zip(_method_names(plan), by_method, strict=True):
        nodes[method] = {state.name: [] for state in sde.states}
        for path in of_method:
            for name, x in _by_name(plan, _undefined_once_failed(path.states)).items():
                nodes[method][name].append(np.array([sde.t0 + path.times, x]))
    return nodes


def _values(plan: Plan, samples: Samples) -> ByState[Floats]:
    """Return the states at the config's `times`, each of which is the start or one of the dates."""
    study = plan.study
    if not study.times:
        return {}
    starts = start_states(study.sde, study.seed, range(study.paths))
    rows = np.searchsorted([0.0, *study.dates], np.array(study.times) - study.sde.t0)
    values = {}
    for m, method in enumerate(_method_names(plan)):
        by_state = zip(starts, samples.states_at_the_dates(m), strict=True)
        states = np.array([np.vstack([start, at_dates])[rows].T for start, at_dates in by_state])
        values[method] = _by_name(plan, _undefined_once_failed(states))
    return values


def _quantities(plan: Plan, samples: Samples) -> dict[str, dict[str, Floats]]:
    quantity_names = [quantity.name for quantity in plan.study.quantities]
    on_the_benchmark = samples.quantities[:, 0]
    return {
        name: dict(zip(quantity_names, values, strict=True))
        for name, values in zip(_method_names(plan), on_the_benchmark, strict=True)
    }


def csv_files(config: dict[str, Any]) -> list[str]:
    """Return the names of the tables that `save` writes for this config."""
    names = [_TERMINAL, _PATHS, *([_VALUES] if "times" in config else [])]
    return names + [f"{table}.csv" for table in _summaries(config)]


def _summaries(config: dict[str, Any]) -> list[str]:
    """Return the data frames of a `Simulation` that get a file. A few means are all printed."""
    is_asked = {
        "quantiles": "quantiles" in config,
        "curves": "times" in config,
        "means": any(member.family for member in members_in(config)),
    }
    return [name for name, is_written in is_asked.items() if is_written]


def save(simulated: Simulation, folder: Path) -> None:
    files = {_TERMINAL: _terminal_frames(simulated), _PATHS: _path_frames(simulated)}
    if simulated.values:
        files[_VALUES] = _value_frames(simulated)
    for name, frames in files.items():
        write_values_csv(folder / name, pd.concat(frames, ignore_index=True))
    for name in _summaries(simulated.config):
        write_csv(folder / f"{name}.csv", getattr(simulated, name))
    write_record(folder, simulated.record)


def _terminal_frames(simulated: Simulation) -> Iterator[pd.DataFrame]:
    for method, states in simulated.states.items():
        columns = {"method": method, "path": np.arange(len(simulated.terminal[method]))}
        quantities = simulated.quantities[method]
        # A quantity with the name of a state is that state, and shares its column.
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
