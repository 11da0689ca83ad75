"""Everything that a config says, checked and typed."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any

from levysim.engines.drifts import StepKind
from levysim.model.controls import Basis
from levysim.model.quantities import Quantity
from levysim.model.sde import Sde

THEORY, BALANCED = FOLLOWS_N = ("theory", "balanced")
MATCH_VARIANCE, MATCH_JUMPS = "match-variance", "match-jumps"
CUTOFF_RULES = (*FOLLOWS_N, MATCH_VARIANCE, MATCH_JUMPS)

OWN, SHARED = "own", "shared"
REFERENCE = "reference"

# These count the corrections to what is stored. Each is in its chunks' names, so none are mixed.
LADDER = 6  # to a level's paths or chunks
REVISION = 1  # to the values of paths: deadlines, ties, and readings that outlive their path
_MARK_LENGTH = 8  # hexadecimal digits, to tell apart the few caps or controls that one study tries
_LADDER_OF_FINGERPRINTS = 2  # it stays, so that a corrected estimate can use its old folder

# Limits that keep a mistyped config from running for days, or from filling the memory.
MAX_K = 26
MAX_PATHS = 10**8
MAX_JUMPS_PER_PATH = 10**7
MAX_RECORDED_VALUES = 5 * 10**7


@dataclass(frozen=True)
class Method:
    name: str  # "" for a shared reference
    dynamic_eps: float | None  # None for a fixed cutting
    cutoff: float | str  # eps of a fixed cutting or h of a dynamic one, or one of CUTOFF_RULES
    omits_small_jumps: bool = False
    coupling: str | None = None
    step: StepKind = StepKind.EULER
    steps_per_jump: float = 0.5  # roughly, under BALANCED
    names_its_step: bool = False  # or else `estimate` may choose it
    bases: tuple[Basis | None, ...] = ()  # by quantity, once `estimate` has turned to controls

    @property
    def cutoff_key(self) -> tuple[str, ...]:
        section = ("methods", self.name) if self.name else (REFERENCE,)
        return (*section, "eps" if self.dynamic_eps is None else "h")

    @property
    def is_tamed(self) -> bool:
        return self.step is StepKind.TAMED

    @property
    def matches(self) -> bool:
        return self.cutoff in (MATCH_VARIANCE, MATCH_JUMPS)


@dataclass(frozen=True)
class Theory:
    """The exponents in the assumptions of Theorem 4.1."""

    gamma: float = 1.0
    zeta: float = 1.0
    sigma: float = 0.0


@dataclass(frozen=True)
class Tolerance:
    """A bound on the root mean square error."""

    size: float
    is_percentage: bool  # of the value

    def around(self, value: float) -> float:
        return abs(value) * self.size / 100 if self.is_percentage else self.size

    @property
    def written(self) -> float | str:
        return f"{self.size:.12g}%" if self.is_percentage else self.size


@dataclass(frozen=True)
class Settings:
    sde: Sde = field(repr=False)
    methods: tuple[Method, ...]
    benchmark: int
    coarse: tuple[int, ...]  # ascending
    p: tuple[float, ...]
    loops: int
    paths_per_loop: int
    seed: int
    protocol: str
    error: str
    theory: Theory
    config_json: str = field(repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)  # on settings that have no effect
    shared_reference: Method | str | None = None  # a cutting, or SHARED; None under `own`
    times: tuple[float, ...] = ()  # ascending, as typed: nodes of every grid
    switches: tuple[float, ...] = ()  # more such nodes, counted from the start
    quantities: tuple[Quantity, ...] = field(default=(), repr=False)
    tolerance: Tolerance | None = None
    allows_for_ties: bool = False  # whether `model.ties` has changed a comparison
    ends_early: bool = False  # whether an estimate's paths are seen to: see `runs.early_ends`
    allows_controls: bool = True
    is_sped_up: bool = False  # whether `multilevel.speedups` has had its say on the methods
    quantiles: tuple[float, ...] = ()  # their levels, ascending

    @property
    def config(self) -> dict[str, Any]:
        """The config with its defaults filled in. `levysim.build` takes it back."""
        return dict(json.loads(self.config_json))

    @property
    def paths(self) -> int:
        return self.loops * self.paths_per_loop

    @property
    def published(self) -> bool:
        return self.protocol == "published"

    @property
    def ks(self) -> tuple[int, ...]:
        """The grids in an engine's order: the benchmark, then ever coarser."""
        return (self.benchmark, *reversed(self.coarse))

    @property
    def dates(self) -> tuple[float, ...]:
        """The nodes that `times`, the quantities and the events add, counted from the start."""
        dates = {time - self.sde.t0 for time in self.times}.union(self.switches)
        dates = dates.union(*(quantity.dates for quantity in self.quantities))
        dates = dates.union(*(event.times for event in self.sde.events))
        return tuple(sorted(date for date in dates if 0 < date <= self.sde.horizon))

    @property
    def is_random(self) -> bool:
        return bool(self.sde.has_diffusion or self.sde.has_random_start or any(self.sde.measures))

    @property
    def revision(self) -> int:
        """REVISION if it changed this study's finite values, and otherwise 0."""
        deadlines = (times for quantity in self.quantities for times in quantity.deadlines.values())
        return REVISION if self.allows_for_ties or any(deadlines) else 0

    @property
    def mark_of_caps(self) -> str:
        """For the names of chunks: a path depends on the caps, which a run may have to raise."""
        caps = " ".join(f"{intensity.cap:.9g}" for intensity in self.sde.intensities.values())
        return caps and f"-c{mark_of(caps)}"

    def changes_with_n(self, method: Method) -> bool:
        return (self.reference if method.matches else method).cutoff in FOLLOWS_N

    @property
    def reference(self) -> Method:
        """The first method that sets its own cutoff, which the others may match."""
        return next(method for method in self.methods if not method.matches)


def mark_of(text: str) -> str:
    """A few digits that stand for it in a chunk's name."""
    return hashlib.sha256(text.encode()).hexdigest()[:_MARK_LENGTH]


def for_estimate(config: dict[str, Any]) -> dict[str, Any]:
    """The part of a config on which the samples of `estimate` depend."""
    keys = ("sde", "measure", "drivers", "methods", "quantities")
    kept = {key: config[key] for key in keys if key in config}
    return kept | {
        "ladder": _LADDER_OF_FINGERPRINTS,
        "monte_carlo": {"seed": config["monte_carlo"]["seed"]},
    }


def order_of_names(config: dict[str, Any]) -> list[list[str]]:
    """The states, drivers, correlated pairs and each state's motions, as they follow one another.

    That order decides their random streams, and sorting a config's keys would lose it. It is empty
    for a config that names none of them. In a sweep, any part of `config` may be left blank.
    """

    def mapping_at(parent: Any, key: str) -> dict[str, Any]:
        found = parent.get(key) if isinstance(parent, dict) else None
        return found if isinstance(found, dict) else {}

    sde = mapping_at(config, "sde")
    states = mapping_at(sde, "states")
    motions = [mapping_at(state, "diffusion") for state in (sde, *states.values())]
    named = [states, mapping_at(config, "drivers"), mapping_at(sde, "correlation"), *motions]
    return [list(names) for names in named] if any(named) else []


def _without_the_usual_step(method: dict[str, Any]) -> dict[str, Any]:
    """Naming it changes only which chunks an estimate asks for, and their names tell them apart."""
    return {key: value for key, value in method.items() if (key, value) != ("step", "euler")}


def fingerprint(config: dict[str, Any], engine: str) -> str:
    """Equal for two runs if one can continue the other: all but `loops`, `p` and wording agree.

    A key that was added later is in a config only where it differs from its default. The engine
    counts, since the two agree to rounding and not to the bit.
    """
    kept = {
        key: value
        for key, value in config.items()
        if key not in ("title", "p", "theory", "tolerance", "quantiles", "controls")
    }
    if "quantities" in config:
        kept["quantities"] = [
            [name.encode().hex(), typed["value"] if isinstance(typed, dict) else typed]
            for name, typed in config["quantities"].items()
        ]
    # Spaces are taken out below, and those inside a name or between two must count.
    if order := order_of_names(config):
        kept["order"] = json.dumps(order).encode().hex()
    kept["monte_carlo"] = {k: v for k, v in config["monte_carlo"].items() if k != "loops"}
    kept["methods"] = [
        [name.encode().hex(), _without_the_usual_step(method)]
        for name, method in config["methods"].items()
    ]
    omits = any(method["small_jumps"] == "omit" for method in config["methods"].values())
    if omits and "coarse" not in config.get("grids", {}):
        kept["simulates"] = "own scheme"  # levysim 0.1 stored a Gaussian benchmark's values here
    text = json.dumps([kept, engine], sort_keys=True).replace(" ", "")
    return hashlib.sha256(text.encode()).hexdigest()[:16]
