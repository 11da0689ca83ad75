"""Solutions on the benchmark grid, with no errors measured."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from levysim.analysis import cautions, law
from levysim.analysis.caveats import unstable
from levysim.analysis.motion import Motion
from levysim.analysis.results import write_csv, write_record
from levysim.arrays import Floats
from levysim.engines.scheme import Schedule
from levysim.engines.vectorised import JumpSource
from levysim.model.cutting import Cutting, FixedCutting
from levysim.noise.jumps import JumpLaw
from levysim.runs.chunks import Samples
from levysim.runs.pilot import Pilot
from levysim.study.plan import Plan, Study
from levysim.study.settings import REFERENCE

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
    """Each method's own scheme on the benchmark grid, with no reference."""
    config = study.config | {"grids": {"benchmark": study.benchmark}, "error": "sup"}
    config.pop(REFERENCE, None)
    if config == study.config:
        return study
    return replace(
        study, coarse=(), error="sup", shared_reference=None, config_json=json.dumps(config)
    )


def simulation(
    plan: Plan, samples: Samples, pilot: Pilot, record: dict[str, Any], whole_paths: int
) -> Simulation:
    study = plan.study
    names = [method.name for method in study.methods]
    steps = np.arange(0, 2**study.benchmark + 1, 2 ** max(study.benchmark - FINEST_RECORDED_K, 0))
    marks = Schedule.of({(m, 0): steps for m in range(len(names))})
    first = range(min(whole_paths, study.paths))
    recorded = plan.solver(record["engine"]).solve(study.seed, first, marks).recorded[:, 0]
    with np.errstate(all="ignore"):
        moments = {
            n: law.moment_caveats(study, x) for n, x in zip(names, samples.terminal, strict=True)
        }
        notes = [
            *cautions.before_running(plan, []),
            *cautions.from_paths(plan.methods, samples.terminal),
            *_instability(plan, pilot),
            *law.moment_notes(moments),
            *_lost_variance(plan),
        ]
    return Simulation(
        terminal=dict(zip(names, samples.terminal, strict=True)),
        times=study.sde.horizon * (steps / steps[-1]),
        paths={name: recorded[marks.belongs_to(m, 0)].T for m, name in enumerate(names)},
        record=record | {"moment_caveats": moments, "notes": notes},
    )


def _instability(plan: Plan, pilot: Pilot) -> list[str]:
    names = [
        own.method.name
        for m, own in enumerate(plan.methods)
        if unstable.is_unstable(Motion(own, pilot, m).grids[0])
    ]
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
