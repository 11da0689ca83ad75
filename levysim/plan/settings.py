"""A study's settings, checked and typed, and the fingerprints that name its stored results."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from levysim.expressions.tree import Expression
from levysim.functionals.quantity import Quantity
from levysim.functionals.tolerance import Tolerance
from levysim.messages import Code, Diagnostic
from levysim.plan.difference import Difference
from levysim.scheme.control_variates import Basis
from levysim.scheme.tamed_implicit import StepKind
from levysim.sde.equation import Sde
from levysim.sde.resets import reset_points, resets_the_state

THEORY, BALANCED = FOLLOWS_N = ("theory", "balanced")
MATCH_VARIANCE, MATCH_JUMPS = "match-variance", "match-jumps"
CUTOFF_RULES = (*FOLLOWS_N, MATCH_VARIANCE, MATCH_JUMPS)

OWN, SHARED = "own", "shared"
REFERENCE = "reference"
_FEW_QUANTITIES = 32  # typed one by one. Each then has its own control variate.
_MARK_LENGTH = 8  # hexadecimal digits, to tell apart the few caps or controls that one study tries
_LEVEL_REVISION_OF_FINGERPRINTS = 2  # it stays, so that a corrected estimate can use its old folder

# Limits that keep a mistyped config from running for days, or from filling the memory.
MAX_K = 26
MAX_PATHS = 10**8
MAX_JUMPS_PER_PATH = 10**7
MAX_RECORDED_VALUES = 5 * 10**7


class Formula(NamedTuple):
    """A setting that is typed as an expression of the number of steps n, and perhaps more."""

    expression: Expression
    text: str

    def at(self, k: int) -> float:
        return float(self.expression.on_grid(n=2.0**k))


@dataclass(frozen=True)
class Method:
    """The settings of one method: its cutting, its treatment of small jumps, and its step."""

    name: str  # "" for a shared reference
    dynamic_eps: float | Formula | None  # None unless the cutting is dynamic
    cutoff: float | Formula | str  # h of a dynamic cutting or else eps, or one of CUTOFF_RULES
    omits_small_jumps: bool = False
    coupling: str | None = None
    step: StepKind = StepKind.EULER
    steps_per_jump: float = 0.5  # roughly, under BALANCED
    names_its_step: bool = False  # or else `estimate` may choose it
    bases: tuple[Basis | None, ...] = ()  # by quantity, once `estimate` has turned to controls
    goes_by_driver: bool = False  # few jumps are all kept, and a subordinator's small ones omitted
    custom: tuple[Formula, Formula] | None = None  # the cutoffs of the two signs, in t, n and eps
    is_weighted: bool = False
    has_regular_nodes: bool = False

    @property
    def kind(self) -> str:
        """This is the key `cutting`."""
        if self.custom:
            return "custom"
        if self.is_weighted:
            return "weighted"
        return "fixed" if self.dynamic_eps is None else "dynamic"

    @property
    def has_formula_in_n(self) -> bool:
        settings = (self.dynamic_eps, self.cutoff, *(self.custom or ()))
        formulas = (each for each in settings if isinstance(each, Formula))
        return any("n" in formula.expression.variables for formula in formulas)

    @property
    def has_eps(self) -> bool:
        """A custom cutoff need not contain eps. It is then multiplied by it, and eps is 1."""
        return not self.custom or any("eps" in each.expression.variables for each in self.custom)

    def as_fixed(self, cutoff: float | str) -> "Method":
        """Return the method with a fixed cutting in place of its own."""
        return replace(self, dynamic_eps=None, custom=None, is_weighted=False, cutoff=cutoff)

    def omitted_drivers(self, sde: Sde) -> frozenset[int]:
        """Return the drivers whose small jumps get no Gaussian term, as in Scheme 1."""
        if self.omits_small_jumps:
            return frozenset(range(len(sde.jump_terms)))
        return sde.subordinators if self.goes_by_driver else frozenset()

    @property
    def cutoff_key(self) -> tuple[str, ...]:
        section = ("methods", self.name) if self.name else (REFERENCE,)
        return (*section, "eps" if self.dynamic_eps is None else "h")

    @property
    def is_tamed(self) -> bool:
        return self.step is StepKind.TAMED

    @property
    def matches(self) -> bool:
        """Whether its cutoff is chosen to match another method's jumps or variance."""
        return self.cutoff in (MATCH_VARIANCE, MATCH_JUMPS)


@dataclass(frozen=True)
class Theory:
    """The exponents in the assumptions of Theorem 4.1."""

    gamma: float = 1.0
    zeta: float = 1.0
    sigma: float = 0.0


@dataclass(frozen=True)
class Settings:
    """Everything that a config says."""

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
    # on settings that have no effect
    warnings: tuple[Diagnostic, ...] = field(default=(), repr=False)
    shared_reference: Method | str | None = None  # a cutting, or SHARED; None under `own`
    times: tuple[float, ...] = ()  # ascending, as typed: nodes of every grid
    kinks: tuple[float, ...] = ()  # more such nodes, counted from the start
    quantities: tuple[Quantity, ...] = field(default=(), repr=False)
    tolerance: Tolerance | None = None
    allows_for_ties: bool = False  # whether `functionals.ties` has changed a comparison
    ends_early: bool = False  # whether a pilot run saw an estimate's paths end well before T
    allows_controls: bool = True
    is_sped_up: bool = False  # whether `estimate` has chosen the methods' steps and controls
    is_a_level: bool = False  # of an estimate, whose cutoffs must fall to 0 at all times
    weights: tuple[Expression, ...] = field(default=(), repr=False)  # by driver: see `weights`
    # With one, `sde` and `quantities` are its lead copy's, and their derivatives are estimated.
    difference: Difference | None = field(default=None, repr=False)
    # What `estimate` has done to `sde` and `quantities`, with their means unchanged: names, values.
    transformation: tuple[tuple[str, float], ...] = ()
    quantiles: tuple[float, ...] = ()  # their levels, ascending
    # The name of each table that was read from a file, and what was taken from where.
    table_sources: tuple[tuple[str, str], ...] = field(default=(), repr=False, compare=False)

    @property
    def config(self) -> dict[str, Any]:
        """The config with its defaults filled in. `levysim.build` takes it back."""
        return dict(json.loads(self.config_json))

    @property
    def cutting_methods(self) -> tuple[Method, ...]:
        """These are the methods, and a reference that is typed as a cutting."""
        reference = self.shared_reference
        return (*self.methods, reference) if isinstance(reference, Method) else self.methods

    def tolerance_of(self, quantity: int) -> Tolerance | None:
        """Return the tolerance of the quantity with this index: its own, or else the study's."""
        return self.quantities[quantity].tolerance or self.tolerance

    @cached_property
    def has_many_quantities(self) -> bool:
        """An estimate then shares what it can among them, and allows for their many tests."""
        return len(self.quantities) > _FEW_QUANTITIES or any(q.family for q in self.quantities)

    @property
    def copies(self) -> list["Settings"]:
        """These are the studies of a difference's copies, from the lead on, or this one alone."""
        others = self.difference.others if self.difference else ()
        lead = replace(self, difference=None)
        return [lead, *(replace(lead, sde=sde, quantities=its_own) for sde, its_own in others)]

    @property
    def paths(self) -> int:
        return self.loops * self.paths_per_loop

    @property
    def published(self) -> bool:
        return self.protocol == "published"

    @property
    def ks(self) -> tuple[int, ...]:
        """The grids' k in an engine's order: the benchmark, then ever coarser."""
        return (self.benchmark, *reversed(self.coarse))

    @property
    def dates(self) -> tuple[float, ...]:
        """The nodes that `times`, the quantities and the events add, counted from the start."""
        dates = {time - self.sde.t0 for time in self.times}.union(self.kinks)
        dates = dates.union(*(quantity.dates for quantity in self.quantities))
        dates = dates.union(*(event.times for event in self.sde.events))
        return tuple(sorted(date for date in dates if 0 < date <= self.sde.horizon))

    @cached_property
    def resets_a_state(self) -> bool:
        return resets_the_state(self.sde)

    @cached_property
    def reset_points(self) -> tuple[tuple[float, ...], ...]:
        return reset_points(self.sde)

    @property
    def mark_of_caps(self) -> str:
        """A suffix for chunks' names, since paths depend on caps that a run may raise."""
        caps = " ".join(f"{intensity.cap:.9g}" for intensity in self.sde.intensities.values())
        return caps and f"-c{mark_of(caps)}"

    @cached_property
    def mark_of_the_run(self) -> str:
        """A suffix for chunks' names, since an estimate may take several runs with own samples."""
        names = [quantity.name for quantity in self.quantities]
        difference = self.difference and self.difference[:3]
        return f"-d{mark_of(f'{names} {difference} {self.transformation[:1]}')}"

    def changes_with_n(self, method: Method) -> bool:
        setter = self.reference if method.matches else method
        return setter.cutoff in FOLLOWS_N or setter.has_formula_in_n or method.has_formula_in_n

    @property
    def reference(self) -> Method:
        """The first method that sets its own cutoff, which the others may match."""
        return next(method for method in self.methods if not method.matches)


def without_derivatives(study: Settings) -> Settings:
    """Leave out the derivatives, with a warning. Only `estimate` can measure their bias."""
    if not any(quantity.derivative for quantity in study.quantities):
        return study
    config = study.config
    names = dict.fromkeys(each.family or each.name for each in study.quantities if each.derivative)
    for name in names:
        del config["quantities"][name]
    if not config["quantities"]:
        del config["quantities"]
    warning = Diagnostic.of(Code.DERIVATIVES_LEFT_OUT, names=", ".join(names))
    return replace(
        study,
        quantities=tuple(each for each in study.quantities if not each.derivative),
        config_json=json.dumps(config),
        warnings=(*study.warnings, warning),
    )


def mark_of(text: str) -> str:
    """Return a short hash of the text, for a chunk's name."""
    return hashlib.sha256(text.encode()).hexdigest()[:_MARK_LENGTH]


def for_estimate(config: dict[str, Any]) -> dict[str, Any]:
    """Return the part of a config on which the samples of `estimate` depend."""
    keys = ("sde", "measure", "drivers", "methods", "quantities")
    kept = {key: config[key] for key in keys if key in config}
    return kept | {
        "ladder": _LEVEL_REVISION_OF_FINGERPRINTS,
        "monte_carlo": {"seed": config["monte_carlo"]["seed"]},
    }


def order_of_names(config: dict[str, Any]) -> list[list[str]]:
    """List the states, drivers, correlated pairs and each state's motions, in their order.

    That order decides their random streams, and sorting a config's keys would lose it. The list is
    empty for a config that names none of them. In a sweep, any part of `config` may be left blank.
    """

    def mapping_at(parent: Any, key: str) -> dict[str, Any]:
        found = parent.get(key) if isinstance(parent, dict) else None
        return found if isinstance(found, dict) else {}

    sde = mapping_at(config, "sde")
    states = mapping_at(sde, "states")
    motions = [mapping_at(state, "diffusion") for state in (sde, *states.values())]
    named = [states, mapping_at(config, "drivers"), mapping_at(sde, "correlation"), *motions]
    return [list(names) for names in named] if any(named) else []


def fingerprint(config: dict[str, Any], engine: str) -> str:
    """Return a hash that two runs share if one can continue the other.

    All but `loops`, `p` and wording must agree. A key that was added later is in a config only
    where it differs from its default. The engine counts, since the two agree to rounding and not to
    the bit.
    """
    kept = {
        key: value
        for key, value in config.items()
        if key not in ("title", "p", "theory", "tolerance", "quantiles", "controls")
    }
    if "quantities" in config:
        kept["quantities"] = [
            [name.encode().hex(), _what_is_sampled(typed)]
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


def _what_is_sampled(quantity: str | dict[str, Any]) -> Any:
    """Drop a quantity's `exact` and `tolerance`. The order of its `for` is that of its rows."""
    if isinstance(quantity, str):
        return quantity
    if quantity.keys().isdisjoint(("for", "derivative")):
        return quantity["value"]
    return [quantity["value"], list(quantity.get("for", {}).items()), quantity.get("derivative")]


def _without_the_usual_step(method: dict[str, Any]) -> dict[str, Any]:
    """Drop `step: euler`. It changes only which chunks an estimate asks for, by their names."""
    return {key: value for key, value in method.items() if (key, value) != ("step", "euler")}
