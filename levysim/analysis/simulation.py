"""Solutions on the benchmark grid, with no errors measured."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from levysim.analysis import cautions
from levysim.analysis.results import write_csv, write_record
from levysim.arrays import Floats
from levysim.engines.scheme import Schedule
from levysim.engines.vectorised import JumpSource
from levysim.model.cutting import Cutting, FixedCutting
from levysim.noise.jumps import JumpLaw
from levysim.runs.chunks import Samples
from levysim.study.plan import Plan, Study

WHOLE_PATHS = 5
FINEST_RECORDED_K = 14
SIMULATION_FILES = ("terminal.csv", "paths.csv")


@dataclass(frozen=True)
class Simulation:
    """Arrays by method name."""

    terminal: dict[str, Floats]  # (paths,) X(T)
    times: Floats  # (nodes,)
    paths: dict[str, Floats]  # (whole paths, nodes) the first few paths, at `times`
    record: dict[str, Any]

    @property
    def notes(self) -> list[str]:
        return list(self.record["notes"])


def benchmark_only(study: Study) -> Study:
    config = study.config | {"grids": {"benchmark": study.benchmark}, "error": "sup"}
    return replace(study, coarse=(), error="sup", config_json=json.dumps(config))


def simulation(
    plan: Plan, samples: Samples, record: dict[str, Any], whole_paths: int
) -> Simulation:
    study = plan.study
    names = [method.name for method in study.methods]
    steps = np.arange(0, 2**study.benchmark + 1, 2 ** max(study.benchmark - FINEST_RECORDED_K, 0))
    marks = Schedule.of({(m, 0): steps for m in range(len(names))})
    first = range(min(whole_paths, study.paths))
    recorded = plan.solver(record["engine"]).solve(study.seed, first, marks).recorded[:, 0]
    notes = cautions.before_running(plan, [2.0])
    return Simulation(
        terminal=dict(zip(names, samples.terminal, strict=True)),
        times=study.sde.horizon * (steps / steps[-1]),
        paths={name: recorded[marks.belongs_to(m, 0)].T for m, name in enumerate(names)},
        record=record | {"notes": notes + cautions.from_paths(plan.methods, samples.terminal)},
    )


def save(simulated: Simulation, folder: Path) -> None:
    terminal = (
        pd.DataFrame({"method": name, "path": np.arange(len(x)), "x": x})
        for name, x in simulated.terminal.items()
    )
    paths = (
        pd.DataFrame({"method": name, "path": i, "t": simulated.times, "x": x})
        for name, whole in simulated.paths.items()
        for i, x in enumerate(whole)
    )
    for name, parts in zip(SIMULATION_FILES, (terminal, paths), strict=True):
        write_csv(folder / name, pd.concat(parts, ignore_index=True))
    write_record(folder, simulated.record)


class JumpPicture(NamedTuple):
    """One path's jumps, small and large, with each method's cutoffs."""

    times: Floats
    sizes: Floats
    curve_times: Floats
    cutoffs: dict[str, tuple[Floats, Floats]]  # upper and lower, at curve_times
    large: dict[str, np.ndarray]  # which jumps each method keeps


def jump_picture(plan: Plan) -> JumpPicture:
    """Path 0 of the study's seed, drawn down to a tenth of the cutoffs at T."""
    study = plan.study
    horizon, measure = study.sde.horizon, study.measure
    cuttings = {own.method.name: own.scheme.grids[0].cutting for own in plan.methods}

    def cutoffs(cutting: Cutting, t: Floats) -> tuple[Floats, Floats]:
        radii = {sign: cutting.cutoff(side, t) for sign, side in measure}
        return radii.get(1.0, 0 * t), -radii.get(-1.0, 0 * t)

    smallest = min(np.abs(cutoffs(c, np.array([horizon]))).max() for c in cuttings.values())
    law = JumpLaw.of(measure, FixedCutting(smallest / 10), horizon, published=False)
    source = JumpSource(replace(plan.methods[0].scheme, jumps=law), study.seed, range(1))
    _, (times, masses, *_) = source.draw(horizon)
    sizes, curve_times = law.sizes(masses), horizon * np.linspace(0.01, 1, 300) ** 3
    at_jumps = {name: cutoffs(cutting, times) for name, cutting in cuttings.items()}
    return JumpPicture(
        times,
        sizes,
        curve_times,
        {name: cutoffs(cutting, curve_times) for name, cutting in cuttings.items()},
        {name: (sizes > upper) | (sizes < lower) for name, (upper, lower) in at_jumps.items()},
    )
