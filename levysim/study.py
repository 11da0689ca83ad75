"""A study as the Python interface hands it out.

A `Study` holds three things: the `Settings` that its config spells out, the `Plan` that is made
from them, and its sweep. All three come from reading a config, and so does every variation of a
study, so the config that is stored with a result is the one that was run. The code below the jobs
takes `Settings` or a `Plan`, and never a `Study`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from levysim.config import document, edits, sweeps
from levysim.config.quantities import tolerance
from levysim.config.schema import NO_NEEDS, Needs, read_plan
from levysim.config.tracing.functions import trace_functions
from levysim.errors import InputError
from levysim.plan.plan import Plan
from levysim.plan.settings import Settings, Tolerance, without_derivatives
from levysim.storage.results import listed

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
# The settings that are attributes of a study.
_ATTRIBUTES = (
    *_CONFIG_KEYS,
    "sde",
    "methods",
    "paths",
    "quantities",
    "quantiles",
    "theory",
)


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
    """A study is a checked config. `levysim.load`, `levysim.build` and `levysim.example` make one.

    Its settings are attributes, such as `seed`, `paths` and `methods`. With a sweep, those are the
    first point's.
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
    def warnings(self) -> tuple[str, ...]:
        """The warnings on the config itself, such as on a setting that has no effect."""
        return tuple(map(str, self.settings.warnings))

    @property
    def all_settings(self) -> list[Settings]:
        """The settings of each point of the sweep, or else the study's own."""
        if self.sweep is None:
            return [self.settings]
        return [point.study.settings for point in self.sweep.points]

    def without_derivatives(self) -> Study:
        """Return the study as `run` and `simulate` take it. The points of a sweep keep theirs."""
        settings = without_derivatives(self.settings)
        return self if settings is self.settings else Study(_Contents(settings, self.sweep))

    def __getattr__(self, name: str) -> Any:
        if name not in _ATTRIBUTES:
            raise AttributeError(f"'Study' object has no attribute {name!r}")
        return getattr(self.settings, name)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *_ATTRIBUTES})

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
    """Return the study that has this plan, and no sweep."""
    contents = _Contents(plan.study)
    vars(contents)["plan"] = plan  # where `cached_property` looks first
    return Study(contents)


def read_study(tree: document.Element, needs: Needs = NO_NEEDS) -> Study:
    """Read the study in a config's tree. It is planned at once, since planning finds mistakes."""
    base, axes = sweeps.separate(tree)
    if not axes:
        return study_of(read_plan(base, needs))
    plans = sweeps.read_points(base, axes, needs)
    points = tuple(Point(labels, study_of(plan)) for labels, plan in plans.items())
    first = points[0].study.settings
    sweep = Sweep(tuple(axes), points, sweeps.identity(first, axes))
    return Study(_Contents(sweeps.with_axes(plans, axes), sweep))


def read_overridden(tree: document.Element, overrides: Mapping[str, Any] | None) -> Study:
    """Read a study from Python, with overrides such as {"monte_carlo.loops": 5}."""
    for key, value in (overrides or {}).items():
        edits.change(tree, key, document.from_python(value, "overrides"))
    trace_functions(tree)
    return read_study(tree)


def read_tolerance(given: float | str | None) -> Tolerance | None:
    """Read a tolerance that is an argument of a job, and no key of its config."""
    try:
        return None if given is None else tolerance(document.from_python(given, "tolerance"))
    except InputError as error:
        raise InputError(f"tolerance: {error}") from None


def _replaced(config: dict[str, Any], changes: Mapping[str, Any]) -> Study:
    """Read the study that `dataclasses.replace` asks for from the changed config.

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
    """Remove the key itself, since it takes neither an empty list nor a blank as an override."""
    config.get("grids", {}).pop("coarse", None)
    swept = config.get(edits.SWEEP, {})
    for key in list(swept):
        if document.plain(key) == _CONFIG_KEYS["coarse"]:
            del swept[key]


def _irreplaceable(name: str, config: dict[str, Any]) -> InputError:
    states = list(config["sde"].get("states", ()))
    key = f"sde.states.{states[0]}.x0" if states else "sde.x0"
    return InputError(
        f"dataclasses.replace cannot set a study's {name}. It takes {', '.join(_CONFIG_KEYS)}. "
        f'Change the config instead, as in levysim.build(study.config, {{"{key}": 2}})'
    )
