"""A study as the Python interface hands it out.

A `Study` is a handle on three things: the `Settings` that its config spells out, the `Plan` made
from them, and its sweep. All three come from reading a config, and so does every variation of a
study, so the config that is stored with a result is the one that was run. The code below the jobs
takes `Settings` or a `Plan`, and never a `Study`.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from levysim.analysis.display import listed
from levysim.config import document, edits, sweeps
from levysim.config.schema import NO_NEEDS, Needs, read_plan
from levysim.config.tracing.tree import trace_functions
from levysim.errors import InputError
from levysim.model.measures import Measure
from levysim.study.plan import Plan
from levysim.study.settings import Settings, Tolerance

# The attributes that `dataclasses.replace` can change, with their keys in a config.
_CONFIG_KEYS = {
    "loops": "monte_carlo.loops",
    "paths_per_loop": "monte_carlo.paths",
    "seed": "monte_carlo.seed",
    "benchmark": "grids.benchmark",
    "coarse": "grids.coarse",
    "p": "p",
    "protocol": "protocol",
    "error": "error",
    "times": "times",
    "tolerance": "tolerance",
}
# For those that it cannot change: overrides to show in the refusal.
_EXAMPLE_OVERRIDES: dict[str, dict[str, Any]] = {
    "sde": {"sde.x0": 2},
    "measure": {"measure": {"type": "truncated-stable", "alpha": 1.2}},
    "methods": {"methods": {"AR": {"cutting": "fixed", "eps": 0.01}}},
    "paths": {"monte_carlo.paths": 1000},
    "theory": {"theory.gamma": 0.5},
    "shared_reference": {"reference": "shared"},
    "quantities": {"quantities": {"mean": "x"}},
    "sweep": {"sweep": {"sde.x0": [0, 1]}},
}


class Point(NamedTuple):
    labels: tuple[str, ...]  # the value of each swept key
    study: Study


class Sweep(NamedTuple):
    keys: tuple[str, ...]
    points: tuple[Point, ...]
    identity: str  # equal for two sweeps that may share a folder


@dataclass(frozen=True)
class _Contents:
    settings: Settings
    sweep: Sweep | None = None

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.settings)

    def __reduce__(self) -> tuple[Any, ...]:
        """A plan holds closures and machine code, so a copy plans itself again."""
        return _Contents, (self.settings, self.sweep)


@dataclass(frozen=True, init=False, repr=False)
class Study:
    """A checked config, made by `levysim.load`, `levysim.build` or `levysim.example`.

    It has the attributes of its settings, such as `seed`, `paths` and `methods`. With a sweep,
    those are the first point's.
    """

    # The only field, so that `dataclasses.replace` hands all changes to __init__ by name.
    _contents: _Contents

    def __init__(self, _contents: _Contents, **changes: Any) -> None:
        if changes:
            _contents = _replaced(_contents.settings.config, changes)._contents
        object.__setattr__(self, "_contents", _contents)

    @property
    def settings(self) -> Settings:
        return self._contents.settings

    @property
    def plan(self) -> Plan:
        return self._contents.plan

    @property
    def sweep(self) -> Sweep | None:
        return self._contents.sweep

    @property
    def config(self) -> dict[str, Any]:
        """The config with its defaults filled in. `levysim.build` takes it back."""
        return self.settings.config

    @property
    def measure(self) -> Measure:
        """That of the first driver."""
        return self.settings.sde.jump_terms[0].measure

    @property
    def remarks(self) -> tuple[str, ...]:
        """A released name of `warnings`."""
        return self.settings.warnings

    @property
    def is_level(self) -> bool:
        """A released name. The levels of an estimate are plans, and never studies."""
        return False

    def __getattr__(self, name: str) -> Any:
        # `copy` and `pickle` ask for private names before there are any contents.
        if name.startswith("_") or not hasattr(self.settings, name):
            raise AttributeError(f"'Study' object has no attribute {name!r}")
        return getattr(self.settings, name)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *dir(self.settings)})

    def __repr__(self) -> str:
        config = self.config
        facts = [f"states={listed(state.name for state in self.settings.sde.states)}"]
        for key in ("sweep", "methods", "quantities"):
            if key in config:
                facts.append(f"{key}={listed(config[key])}")
        if "grids" in config:  # without them it is for `estimate`, which chooses its own paths
            facts += [f"benchmark={self.benchmark}", f"paths={self.paths}"]
        return f"<Study {', '.join(facts)}, seed={self.seed}>"


def study_of(plan: Plan) -> Study:
    """The study that has this plan, and no sweep."""
    contents = _Contents(plan.study)
    vars(contents)["plan"] = plan  # where `cached_property` looks first
    return Study(contents)


def read_study(tree: document.Element, needs: Needs = NO_NEEDS) -> Study:
    """The study in a config's tree. It is planned at once, since that is part of checking it."""
    base, axes = sweeps.separate(tree)
    if not axes:
        return study_of(read_plan(base, needs))
    plans = sweeps.read_points(base, axes, needs)
    points = tuple(Point(labels, study_of(plan)) for labels, plan in plans.items())
    first = points[0].study.settings
    sweep = Sweep(tuple(axes), points, sweeps.identity(first, axes))
    return Study(_Contents(sweeps.with_axes(first, axes), sweep))


def read_overridden(tree: document.Element, overrides: Mapping[str, Any] | None) -> Study:
    """`overrides` are as {"monte_carlo.loops": 5}."""
    for key, value in (overrides or {}).items():
        edits.change(tree, key, document.from_python(value, "overrides"))
    trace_functions(tree)
    return read_study(tree)


def _replaced(config: dict[str, Any], changes: Mapping[str, Any]) -> Study:
    """The study that `dataclasses.replace` asks for, read from the changed config.

    A value may be written as in a config, or be one that the attribute holds.
    """
    overrides: dict[str, Any] = {}
    for name, value in changes.items():
        if name not in _CONFIG_KEYS:
            raise _irreplaceable(name, config)
        key = _CONFIG_KEYS[name]
        is_empty = isinstance(value, tuple | list) and not value
        if is_empty and name == "coarse":
            _remove_coarse_grids(config)
        elif is_empty and name == "times":
            overrides[key] = None
        elif isinstance(value, Tolerance):
            overrides[key] = value.written
        else:
            overrides[key] = value
    return read_overridden(document.from_python(config, "config"), overrides)


def _remove_coarse_grids(config: dict[str, Any]) -> None:
    """No override can say this, since a config takes neither an empty list nor a blank there."""
    config.get("grids", {}).pop("coarse", None)
    swept = config.get(edits.SWEEP, {})
    for key in list(swept):
        if document.plain(key) == _CONFIG_KEYS["coarse"]:
            del swept[key]


def _irreplaceable(name: str, config: dict[str, Any]) -> InputError:
    example = json.dumps(_EXAMPLE_OVERRIDES.get(name, _EXAMPLE_OVERRIDES["sde"]))
    if states := list(config["sde"].get("states", ())):
        example = example.replace('"x"', f'"{states[0]}"')
        example = example.replace("sde.x0", f"sde.states.{states[0]}.x0")
    return InputError(
        f"dataclasses.replace cannot set a study's {name}. It takes {', '.join(_CONFIG_KEYS)}. "
        f"Change the config instead, as in levysim.build(study.config, {example})"
    )
