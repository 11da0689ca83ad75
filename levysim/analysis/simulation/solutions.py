"""Solutions on the benchmark grid, with no errors measured.

Of most paths only X(T), the quantities and the values at the config's `times` are kept. The first
few are replayed to be kept whole.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from levysim.analysis.display import Displayed
from levysim.analysis.motion import Motion
from levysim.analysis.multilevel import priors
from levysim.analysis.results import write_csv, write_record
from levysim.analysis.simulation import law
from levysim.analysis.strong.caveats import heavy_tail, unstable
from levysim.analysis.warnings import general
from levysim.arrays import Floats
from levysim.engines.interface import Schedule
from levysim.engines.solver import start_states
from levysim.errors import InputError
from levysim.runs import replay
from levysim.runs.chunks import Samples
from levysim.runs.pilot import Pilot
from levysim.study.plan import Plan
from levysim.study.settings import MAX_RECORDED_VALUES, REFERENCE, Settings

WHOLE_PATHS = 5  # by default: few enough to tell apart in one figure
FINEST_RECORDED_K = 14  # finer whole paths are thinned to this grid, to keep their file small
SIMULATION_FILES = ("terminal.csv", "paths.csv")
VALUES_FILE = "values.csv"
_NOTABLE_LOSS = 0.001  # share of the variance: the last digit that its warning prints


class WholePaths(NamedTuple):
    """How many paths to keep whole, and whether with all their nodes, jumps included."""

    number: int = WHOLE_PATHS
    every_node: bool = False


@dataclass(frozen=True)
class Simulation(Displayed):
    """Arrays by method name."""

    terminal: dict[str, Floats]  # (paths,) X(T)
    times: Floats  # (nodes,)
    paths: dict[str, Floats]  # (whole paths, nodes) the first few paths, at `times`
    record: dict[str, Any]
    value_times: Floats = field(default_factory=lambda: np.empty(0))  # the config's `times`
    values: dict[str, Floats] = field(default_factory=dict)  # (paths, value_times)
    # With `every_node`: for each whole path, shape (2, nodes), the times and the states.
    nodes: dict[str, list[Floats]] = field(default_factory=dict)
    quantities: dict[str, dict[str, Floats]] = field(default_factory=dict)  # then by name: (paths,)

    @property
    def warnings(self) -> list[str]:
        return list(self.record["notes"])

    @property
    def notes(self) -> list[str]:
        """The released name of `warnings`."""
        return self.warnings


def benchmark_only(study: Settings) -> Settings:
    """Each method's own scheme on the benchmark grid, with no reference."""
    config = study.config | {"grids": {"benchmark": study.benchmark}, "error": "sup"}
    config.pop(REFERENCE, None)
    if config == study.config:
        return study
    return replace(
        study, coarse=(), error="sup", shared_reference=None, config_json=json.dumps(config)
    )


def refuse_too_many_values(plan: Plan, whole: WholePaths) -> None:
    study = plan.study
    if whole.number < 1:
        raise InputError("whole_paths must be at least 1")
    nodes = len(plan.methods) * len(_recorded_steps(plan, whole.every_node))
    if whole.every_node:
        schemes = (method_plan.scheme for method_plan in plan.methods)
        nodes += int(sum(scheme.jumps.candidates + len(study.times) for scheme in schemes))
    counts = {
        "Lower --whole-paths or grids.benchmark": nodes * min(whole.number, study.paths),
        "Use fewer times or paths": len(plan.methods) * len(study.times) * study.paths,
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
    study = plan.study
    terminal = dict(zip(_method_names(plan), samples.terminal, strict=True))
    quantities = _quantities(plan, samples)
    motions = [Motion(method_plan, pilot, m) for m, method_plan in enumerate(plan.methods)]
    with np.errstate(all="ignore"):
        quantity_caveats = {
            name: _quantity_caveats(study, values) for name, values in quantities.items()
        }
        moment_caveats = {name: law.moment_caveats(study, x) for name, x in terminal.items()}
        warnings = [
            *general.before_running(plan, [], motions),
            *general.from_paths(motions, samples),
            *_of_instability(plan, motions),
            *law.moment_warnings(moment_caveats),
            *_of_lost_variance(plan),
        ]
    findings = {
        "moment_caveats": moment_caveats,
        "quantity_caveats": quantity_caveats,
        "notes": warnings,
    }
    first_paths = range(min(whole.number, study.paths))
    times, paths = _at_regular_nodes(plan, record["engine"], first_paths)
    return Simulation(
        terminal=terminal,
        times=times,
        paths=paths,
        record=record | findings,
        value_times=np.array(study.times),
        values=_values(plan, samples),
        nodes=_at_every_node(plan, record["engine"], first_paths) if whole.every_node else {},
        quantities=quantities,
    )


def _method_names(plan: Plan) -> list[str]:
    return [method.name for method in plan.study.methods]


def _at_regular_nodes(plan: Plan, engine: str, paths: range) -> tuple[Floats, dict[str, Floats]]:
    """The fields `times` and `paths`."""
    names = _method_names(plan)
    steps = np.array(_recorded_steps(plan, every_node=False))
    marks = Schedule.of({(m, 0): steps for m in range(len(names))})
    recorded = replay.replayed(plan, engine, paths, marks).recorded[:, 0]
    times = plan.study.sde.t0 + plan.study.sde.horizon * (steps / steps[-1])
    return times, {name: recorded[marks.belongs_to(m, 0)].T for m, name in enumerate(names)}


def _at_every_node(plan: Plan, engine: str, paths: range) -> dict[str, list[Floats]]:
    """The field `nodes`."""
    steps = np.array(_recorded_steps(plan, every_node=True))
    by_method = replay.with_jumps(plan, engine, paths, grid=0, steps=steps)
    t0 = plan.study.sde.t0
    nodes = {}
    for name, replayed in zip(_method_names(plan), by_method, strict=True):
        nodes[name] = [np.array([t0 + path.times, path.states[0]]) for path in replayed]
    return nodes


def _values(plan: Plan, samples: Samples) -> dict[str, Floats]:
    """At the config's `times`. Each of those is the start or one of the dates."""
    study = plan.study
    if not study.times:
        return {}
    starts = start_states(study.sde, study.seed, range(study.paths))[0]
    rows = np.searchsorted([0.0, *study.dates], np.array(study.times) - study.sde.t0)
    return {
        name: np.vstack([starts, at_dates])[rows].T
        for name, at_dates in zip(_method_names(plan), samples.values, strict=True)
    }


def _quantities(plan: Plan, samples: Samples) -> dict[str, dict[str, Floats]]:
    quantity_names = [quantity.name for quantity in plan.study.quantities]
    on_the_benchmark = samples.quantities[:, 0]
    return {
        name: dict(zip(quantity_names, values, strict=True))
        for name, values in zip(_method_names(plan), on_the_benchmark, strict=True)
    }


def _quantity_caveats(study: Settings, values: dict[str, Floats]) -> dict[str, str]:
    """The caveats of the quantities' means."""
    return {
        quantity.name: heavy_tail.NAME
        for quantity in study.quantities
        if priors.looks_heavy(study, quantity, values[quantity.name])
    }


def _of_instability(plan: Plan, motions: list[Motion]) -> list[str]:
    names = [
        motion.plan.method.name for motion in motions if unstable.has_unstable_benchmark(motion)
    ]
    if not names:
        return []
    place = f"{' and '.join(names)} at k = {plan.study.benchmark}"
    return [f"{unstable.NAME}: {place}. {unstable.CAUSE} Raise grids.benchmark."]


def _of_lost_variance(plan: Plan) -> list[str]:
    if not plan.study.published:
        return []
    losses = []
    for method_plan in plan.methods:
        share = law.lost_variance(method_plan)
        if share > _NOTABLE_LOSS:
            losses.append(f"{share:.1%} for {method_plan.method.name}")
    if not losses:
        return []
    return [
        f"The published protocol loses part of the driver's variance: {', '.join(losses)}. So "
        "these values do not have the equation's law. For that, use protocol: coupled."
    ]


def save(simulated: Simulation, folder: Path) -> None:
    terminal_file, paths_file = SIMULATION_FILES
    files = {terminal_file: _terminal_frames(simulated), paths_file: _path_frames(simulated)}
    if simulated.values:
        files[VALUES_FILE] = _value_frames(simulated)
    for name, frames in files.items():
        write_csv(folder / name, pd.concat(frames, ignore_index=True))
    write_record(folder, simulated.record)


def _terminal_frames(simulated: Simulation) -> Iterator[pd.DataFrame]:
    for method, x in simulated.terminal.items():
        columns = {"method": method, "path": np.arange(len(x)), "x": x}
        yield pd.DataFrame(columns | simulated.quantities.get(method, {}))


def _path_frames(simulated: Simulation) -> Iterator[pd.DataFrame]:
    for method, regular_paths in simulated.paths.items():
        for path, x in enumerate(regular_paths):
            t = simulated.times
            if simulated.nodes:
                t, x = simulated.nodes[method][path]
            yield pd.DataFrame({"method": method, "path": path, "t": t, "x": x})


def _value_frames(simulated: Simulation) -> Iterator[pd.DataFrame]:
    times = simulated.value_times
    for method, values in simulated.values.items():
        path = np.repeat(np.arange(len(values)), len(times))
        t = np.tile(times, len(values))
        yield pd.DataFrame({"method": method, "path": path, "t": t, "x": values.ravel()})
