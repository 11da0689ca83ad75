"""Solutions on the benchmark grid, with no errors measured.

Of most paths only the quantities, and the states at T and at the config's `times`, are kept. The
first few are replayed to be kept whole.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from levysim.analysis.display import Displayed
from levysim.analysis.motion import Motion
from levysim.analysis.multilevel import priors
from levysim.analysis.simulation import caveats, law
from levysim.analysis.strong.caveats import heavy_tail, unstable
from levysim.analysis.warnings import general, held_back
from levysim.arrays import Floats
from levysim.engines.interface import Schedule
from levysim.engines.solver import start_states
from levysim.errors import InputError
from levysim.model.expressions.tree import X
from levysim.runs import replay
from levysim.runs.chunks import Samples
from levysim.runs.pilot import Pilot
from levysim.study.plan import Plan
from levysim.study.settings import MAX_RECORDED_VALUES, REFERENCE, Settings

WHOLE_PATHS = 5  # by default: few enough to tell apart in one figure
FINEST_RECORDED_K = 14  # finer whole paths are thinned to this grid, to keep their file small
_NOTABLE_LOSS = 0.001  # share of the variance: the last digit that its warning prints

Held = TypeVar("Held")
ByState = dict[str, dict[str, Held]]  # by the name of the method, and then by that of the state


class WholePaths(NamedTuple):
    """How many paths to keep whole, and whether with all their nodes, jumps included."""

    number: int = WHOLE_PATHS
    every_node: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Displayed):
    """Arrays by method name.

    `terminal`, `paths`, `values` and `nodes` are of the first state. The four `state` fields have
    the same for every state, by method and then by the state's name.
    """

    terminal: dict[str, Floats]  # (paths,) at T
    times: Floats  # (nodes,)
    paths: dict[str, Floats]  # (whole paths, nodes) the first few paths, at `times`
    record: dict[str, Any]
    value_times: Floats = field(default_factory=lambda: np.empty(0))  # the config's `times`
    values: dict[str, Floats] = field(default_factory=dict)  # (paths, value_times)
    # With `every_node`: for each whole path, shape (2, nodes), the times and the values.
    nodes: dict[str, list[Floats]] = field(default_factory=dict)
    quantities: dict[str, dict[str, Floats]] = field(default_factory=dict)  # then by name: (paths,)
    states: ByState[Floats] = field(default_factory=dict)
    state_paths: ByState[Floats] = field(default_factory=dict)
    state_values: ByState[Floats] = field(default_factory=dict)
    state_nodes: ByState[list[Floats]] = field(default_factory=dict)
    quantiles: pd.DataFrame = field(default_factory=pd.DataFrame)  # as quantiles.csv

    def __post_init__(self) -> None:
        """One that is made without `states`, as the first release allowed, has the one state x."""
        if not self.states:
            self.states.update(_as_state_x(self.terminal))
            self.state_paths.update(_as_state_x(self.paths))
            self.state_values.update(_as_state_x(self.values))
            self.state_nodes.update(_as_state_x(self.nodes))

    @property
    def state_names(self) -> list[str]:
        return list(next(iter(self.states.values())))

    def whole_path(self, method: str, path: int) -> tuple[Floats, dict[str, Floats]]:
        """Its times, with those of its jumps if they were kept, and each state's values there."""
        if not self.nodes:
            return self.times, {name: x[path] for name, x in self.state_paths[method].items()}
        times, _ = self.nodes[method][path]
        return times, {name: nodes[path][1] for name, nodes in self.state_nodes[method].items()}


def _as_state_x(by_method: Mapping[str, Held]) -> ByState[Held]:
    return {method: {"x": held} for method, held in by_method.items()}


def _of_first_state(by_method: ByState[Held]) -> dict[str, Held]:
    return {method: next(iter(by_state.values())) for method, by_state in by_method.items()}


def benchmark_only(study: Settings) -> Settings:
    """Each method's own scheme on the benchmark grid, with no reference and no `observe`."""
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
    study = plan.study
    states = {
        method: _by_name(plan, samples.states_at_the_end(m))
        for m, method in enumerate(_method_names(plan))
    }
    quantities = _quantities(plan, samples)
    motions = [Motion(method_plan, pilot, m) for m, method_plan in enumerate(plan.methods)]
    with np.errstate(all="ignore"):
        quantity_caveats = {
            name: _quantity_caveats(study, values) for name, values in quantities.items()
        }
        moment_caveats = caveats.of_moments(study.sde, states)
        remedies = {
            name: held_back.of_a_heavy_tail(motion, np.array(list(states[name].values())))
            for name, motion in zip(states, motions, strict=True)
        }
        warnings = [
            *general.before_running(plan, [], motions),
            *general.from_paths(motions, samples),
            *_of_instability(plan, motions),
            *caveats.warnings(study.sde, moment_caveats, remedies),
            *_of_lost_variance(plan),
        ]
    findings = {
        "moment_caveats": _of_first_state(moment_caveats),
        "state_caveats": moment_caveats,
        "quantity_caveats": quantity_caveats,
        "notes": warnings,
    }
    first_paths = range(min(whole.number, study.paths))
    times, paths = _at_regular_nodes(plan, record["engine"], first_paths)
    values = _values(plan, samples)
    nodes = _at_every_node(plan, record["engine"], first_paths) if whole.every_node else {}
    return Simulation(
        terminal=_of_first_state(states),
        times=times,
        paths=_of_first_state(paths),
        record=record | findings,
        value_times=np.array(study.times),
        values=_of_first_state(values),
        nodes=_of_first_state(nodes),
        quantities=quantities,
        states=states,
        state_paths=paths,
        state_values=values,
        state_nodes=nodes,
    )


def _method_names(plan: Plan) -> list[str]:
    return [method.name for method in plan.study.methods]


def _by_name(plan: Plan, by_state: Iterable[Held]) -> dict[str, Held]:
    return dict(zip((state.name for state in plan.study.sde.states), by_state, strict=True))


def _undefined_once_failed(states: Floats) -> Floats:
    """Where any state is not finite, the others mean nothing. The first axis is the states'."""
    is_finite = np.isfinite(states)
    return np.where(is_finite & ~is_finite.all(axis=0), np.nan, states)


def _at_regular_nodes(plan: Plan, engine: str, paths: range) -> tuple[Floats, ByState[Floats]]:
    """The fields `times` and `state_paths`."""
    methods = _method_names(plan)
    steps = np.array(_recorded_steps(plan, every_node=False))
    marks = Schedule.of({(m, 0): steps for m in range(len(methods))})
    recorded = replay.replayed(plan, engine, paths, marks).recorded_states[:, 0]
    states = _undefined_once_failed(np.moveaxis(recorded, 0, -1))  # (states, paths, marks)
    times = plan.study.sde.t0 + plan.study.sde.horizon * (steps / steps[-1])
    return times, {
        method: _by_name(plan, states[..., marks.belongs_to(m, 0)])
        for m, method in enumerate(methods)
    }


def _at_every_node(plan: Plan, engine: str, paths: range) -> ByState[list[Floats]]:
    """The field `state_nodes`."""
    steps = np.array(_recorded_steps(plan, every_node=True))
    by_method = replay.with_jumps(plan, engine, paths, grid=0, steps=steps)
    sde = plan.study.sde
    nodes: ByState[list[Floats]] = {}
    for method, replayed in zip(_method_names(plan), by_method, strict=True):
        nodes[method] = {state.name: [] for state in sde.states}
        for path in replayed:
            for name, x in _by_name(plan, _undefined_once_failed(path.states)).items():
                nodes[method][name].append(np.array([sde.t0 + path.times, x]))
    return nodes


def _values(plan: Plan, samples: Samples) -> ByState[Floats]:
    """At the config's `times`. Each of those is the start or one of the dates."""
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
    other_step = unstable.other_step([motion.benchmark for motion in motions])
    return [f"{unstable.NAME}: {place}. {unstable.CAUSE} Raise grids.benchmark.{other_step}"]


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
