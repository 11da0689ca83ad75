"""Solutions on the benchmark grid, with no errors measured."""

import json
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
from levysim.engines.scheme import Schedule
from levysim.engines.solver import start_states
from levysim.errors import InputError
from levysim.runs import replay
from levysim.runs.chunks import Samples
from levysim.runs.pilot import Pilot
from levysim.study.plan import Plan
from levysim.study.settings import MAX_RECORDED_VALUES, REFERENCE, Settings

WHOLE_PATHS = 5
FINEST_RECORDED_K = 14
SIMULATION_FILES = ("terminal.csv", "paths.csv")
VALUES_FILE = "values.csv"


class WholePaths(NamedTuple):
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
    def notes(self) -> list[str]:
        return list(self.record["notes"])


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
        nodes += int(sum(own.scheme.jumps.candidates + len(study.times) for own in plan.methods))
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
    return range(0, 2**k + 1, 1 if every_node else 2 ** max(k - FINEST_RECORDED_K, 0))


def _whole_paths(plan: Plan, engine: str, whole: WholePaths) -> dict[str, Any]:
    """The fields `times`, `paths` and `nodes`."""
    study, names = plan.study, [own.method.name for own in plan.methods]
    first, steps = range(min(whole.number, study.paths)), np.array(_recorded_steps(plan, False))
    marks = Schedule.of({(m, 0): steps for m in range(len(names))})
    recorded = replay.replayed(plan, engine, first, marks).recorded[:, 0]
    nodes = {}
    if whole.every_node:
        found = replay.with_jumps(plan, engine, first, 0, np.array(_recorded_steps(plan, True)))
        nodes = {
            name: [np.array([study.sde.t0 + path.times, path.states]) for path in own]
            for name, own in zip(names, found, strict=True)
        }
    return {
        "times": study.sde.t0 + study.sde.horizon * (steps / steps[-1]),
        "paths": {name: recorded[marks.belongs_to(m, 0)].T for m, name in enumerate(names)},
        "nodes": nodes,
    }


def _values(plan: Plan, samples: Samples) -> dict[str, Floats]:
    study = plan.study
    if not study.times:
        return {}
    starts = start_states(study.sde, study.seed, range(study.paths))
    rows = np.searchsorted([0.0, *study.dates], np.array(study.times) - study.sde.t0)
    return {
        method.name: np.vstack([starts, own])[rows].T
        for method, own in zip(study.methods, samples.values, strict=True)
    }


def simulation(
    plan: Plan, samples: Samples, pilot: Pilot, record: dict[str, Any], whole: WholePaths
) -> Simulation:
    study = plan.study
    names = [method.name for method in study.methods]
    motions = [Motion(own, pilot, m) for m, own in enumerate(plan.methods)]
    quantities = {
        name: {
            quantity.name: own for quantity, own in zip(study.quantities, values[0], strict=True)
        }
        for name, values in zip(names, samples.quantities, strict=True)
    }
    with np.errstate(all="ignore"):
        doubtful = {name: _doubtful(study, own) for name, own in quantities.items()}
        moments = {
            n: law.moment_caveats(study, x) for n, x in zip(names, samples.terminal, strict=True)
        }
        notes = [
            *general.before_running(plan, [], motions),
            *general.from_paths(motions, samples),
            *_instability(plan, motions),
            *law.moment_notes(moments),
            *_lost_variance(plan),
        ]
    return Simulation(
        terminal=dict(zip(names, samples.terminal, strict=True)),
        value_times=np.array(study.times),
        values=_values(plan, samples),
        quantities=quantities,
        **_whole_paths(plan, record["engine"], whole),
        record=record | {"moment_caveats": moments, "quantity_caveats": doubtful, "notes": notes},
    )


def _doubtful(study: Settings, values: dict[str, Floats]) -> dict[str, str]:
    """The caveats of the quantities' means."""
    return {
        own.name: heavy_tail.NAME
        for own in study.quantities
        if priors.looks_heavy(study, own, values[own.name])
    }


def _instability(plan: Plan, motions: list[Motion]) -> list[str]:
    names = [own.plan.method.name for own in motions if unstable.has_unstable_benchmark(own)]
    place = f"{' and '.join(names)} at k = {plan.study.benchmark}"
    return [f"{unstable.NAME}: {place}. {unstable.CAUSE} Raise grids.benchmark."] if names else []


def _lost_variance(plan: Plan) -> list[str]:
    if not plan.study.published:
        return []
    shares = {own.method.name: law.lost_variance(own) for own in plan.methods}
    losses = [f"{share:.1%} for {name}" for name, share in shares.items() if share > 0.001]
    if not losses:
        return []
    return [
        f"The published protocol loses part of the driver's variance: {', '.join(losses)}. So "
        "these values do not have the equation's law. For that, use protocol: coupled."
    ]


def _long_table(method: str, times: Floats, values: Floats) -> pd.DataFrame:
    path, t = np.repeat(np.arange(len(values)), len(times)), np.tile(times, len(values))
    return pd.DataFrame({"method": method, "path": path, "t": t, "x": values.ravel()})


def save(simulated: Simulation, folder: Path) -> None:
    terminal = (
        pd.DataFrame(
            {"method": name, "path": np.arange(len(x)), "x": x} | simulated.quantities.get(name, {})
        )
        for name, x in simulated.terminal.items()
    )
    whole = simulated.nodes or {
        name: [np.array([simulated.times, x]) for x in own] for name, own in simulated.paths.items()
    }
    paths = (
        pd.DataFrame({"method": name, "path": i, "t": t, "x": x})
        for name, own in whole.items()
        for i, (t, x) in enumerate(own)
    )
    files = dict(zip(SIMULATION_FILES, (terminal, paths), strict=True))
    if simulated.values:
        files[VALUES_FILE] = (
            _long_table(name, simulated.value_times, x) for name, x in simulated.values.items()
        )
    for name, parts in files.items():
        write_csv(folder / name, pd.concat(parts, ignore_index=True))
    write_record(folder, simulated.record)
