"""The top level of a config: from its tree to its `Plan`, or to a list of all its mistakes.

Every key is read before any mistake is reported. The `Settings` keep the config with its defaults
filled in, which is stored with the results. Planning comes last, and finds what only the whole
study can show, such as a divergent integral.
"""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from levysim.config import keys
from levysim.config.document import Element
from levysim.config.equation import Equation, read_equation
from levysim.config.methods import (
    read_methods,
    read_reference,
    stored_method,
    takes_the_default,
    warnings_of_the_default,
    with_weighted_default,
)
from levysim.config.quantities import read_quantiles, read_quantities, tolerance
from levysim.config.ranges import list_or_range
from levysim.config.sections import (
    Config,
    Mistakes,
    Parsed,
    Section,
    integer,
    keyword,
    listed,
    number,
    one_line,
    real_number,
    within,
    yes_or_no,
)
from levysim.config.states import COMPENSATED_UP_TO
from levysim.errors import InputError, Key, SettingError
from levysim.expressions.parser import names_in
from levysim.functionals.ties import with_exact_ties
from levysim.messages import Code, Diagnostic
from levysim.plan.plan import Plan
from levysim.plan.settings import MAX_K, MAX_PATHS, Method, Settings, Theory
from levysim.sde.events import snapped

# These bound the time and memory that a slip can ask for, and are far above what a study needs.
_MAX_P = 1000
_MAX_ORDERS = 32
_MAX_TIMES = 1000
_LONGEST_TITLE = 200  # characters
_SEED_BITS = 128  # the size of the pool in NumPy's SeedSequence

_DEFAULT_PATHS = 1000  # a quick first run, where a mean is known to 3% of the paths' spread
_DEFAULT_P = 2.0  # the root mean square error
_CHECKED_K = 8  # the grid on which a config without `grids` is checked
# A k past the limit is taken for a count of steps if it is nearer to a higher power of 2 than this.
# One near 2^5 = 32 may well be meant as a k.
_LARGEST_DOUBTFUL_POWER = 5

_BY_SIDE = ("custom", "weighted")  # these cuttings may differ between equal sides
_HOLD_EXPRESSIONS = ("sde", "measure", "drivers", "observe", "times")  # and the quantities
# Inside those, these keys hold a keyword, which is no use of a parameter of that name.
_KEYWORDS = {
    "type": tuple(keys.MEASURE_TYPES),
    "compensate": tuple(COMPENSATED_UP_TO),
    "between": ("linear", "step"),
}


class Needs(NamedTuple):
    """The keys that a config may leave out, but a command cannot work without."""

    grids: bool = False
    coarse_grids: bool = False
    quantities: bool = False


NO_NEEDS = Needs()


def read_plan(tree: Element, needs: Needs = NO_NEEDS) -> Plan:
    """Return the plan of a config without a sweep, or raise `InputError` with all its mistakes."""
    settings = _read_settings(tree, needs)
    warnings = (*_unused_names(settings.config), *settings.warnings, *_unused_couplings(settings))
    try:
        if all(methods.is_empty or methods.is_removed for methods in tree.under("methods")):
            settings = with_weighted_default(settings)
        return Plan(replace(settings, warnings=warnings))
    except SettingError as refusal:
        mistakes = Mistakes()
        mistakes.add(_element_at(tree, refusal.key), refusal.key, refusal.reason)
        raise mistakes.as_error() from None


def _read_settings(tree: Element, needs: Needs) -> Settings:
    mistakes = Mistakes()
    root = Section(tree, (), keys.TOP_LEVEL, mistakes)
    title = root.optional("title", one_line, "")[:_LONGEST_TITLE]
    equation = read_equation(root)
    sde = equation.sde if equation.is_sound else None
    protocol = root.optional("protocol", keyword("coupled", "published"), "coupled")
    error = root.optional("error", keyword("sup", "terminal"), "sup")
    methods = read_methods(root, equation, protocol)
    reference = read_reference(root, equation, protocol)
    grids = _grids(root, needs)
    monte_carlo = _monte_carlo(root)
    p = _orders(root)
    theory = _theory(root)
    quantities, stored_quantities = read_quantities(root, equation, needs.quantities)
    accuracy = root.optional("tolerance", tolerance, None)
    allows_controls = root.optional("controls", yes_or_no, True)
    quantiles = read_quantiles(root)
    times = _times(root, equation)
    if sde and protocol == "published" and (len(sde.states) > 1 or len(sde.jump_terms) > 1):
        root.refuse(
            "protocol",
            "published repeats the paper's own code, which has one state and one driver. "
            "Write protocol: coupled",
        )
    if mistakes or not sde:
        raise mistakes.as_error()
    warnings = equation.warnings
    if grids and takes_the_default(root):
        warnings += tuple(warnings_of_the_default(sde, grids["benchmark"]))
    if any(isinstance(each, Method) and each.kind in _BY_SIDE for each in (*methods, reference)):
        sde = sde.with_labelled_sides
    as_given = sde, quantities
    sde, quantities = with_exact_ties(sde, quantities)

    # The order of the keys is that of run.json.
    config = {
        **({"title": title} if title else {}),
        **equation.config,
        "methods": {method.name: stored_method(method) for method in methods},
        **({"grids": grids} if grids else {}),
        "p": p,
        "monte_carlo": monte_carlo,
        "protocol": protocol,
        "error": error,
        "theory": asdict(theory),
    }
    if reference:
        config["reference"] = reference if isinstance(reference, str) else stored_method(reference)
    if times.value:
        config["times"] = times.stored
    if quantities:
        config["quantities"] = stored_quantities
    if quantiles:
        config["quantiles"] = quantiles
    if accuracy:
        config["tolerance"] = accuracy.written
    if not allows_controls:
        config["controls"] = False
    return Settings(
        sde=sde,
        methods=tuple(methods),
        benchmark=grids.get("benchmark", _CHECKED_K),
        coarse=tuple(grids.get("coarse", ())),
        p=tuple(p),
        loops=monte_carlo["loops"],
        paths_per_loop=monte_carlo["paths"],
        seed=monte_carlo["seed"],
        protocol=protocol,
        error=error,
        theory=theory,
        config_json=json.dumps(config),
        shared_reference=reference,
        times=tuple(times.value),
        quantities=tuple(quantities),
        quantiles=tuple(quantiles),
        tolerance=accuracy,
        allows_controls=allows_controls,
        warnings=warnings,
        table_sources=equation.table_sources,
        allows_for_ties=(sde, quantities) != as_given,
    )


def _element_at(element: Element, key: Key) -> Element:
    """Return the element at `key`, or else the nearest one above it that is written."""
    for name in key:
        as_written = {entry.text or "": value for entry, value in element.entries or []}
        in_lower_case = {word.lower(): value for word, value in as_written.items()}
        element = as_written.get(name) or in_lower_case.get(name, element)
    return element


def _grids(root: Section, needs: Needs) -> Config:
    if not needs.grids and "grids" not in root:  # `estimate` and `simulate` choose their own
        return {}
    section = root.section("grids", keys.GRIDS, required="{benchmark: 12, coarse: [5, 6, 7, 8]}")
    benchmark = section.required("benchmark", _exponent, "12")
    if not needs.coarse_grids and "coarse" not in section:
        return {"benchmark": benchmark}
    coarse = sorted(set(section.required("coarse", listed(_exponent), "[5, 6, 7, 8]") or []))
    if benchmark is not None and coarse and coarse[-1] >= benchmark:
        section.refuse(
            "coarse",
            f"k = {coarse[-1]} is not below the benchmark's {benchmark}. "
            "Remove it, or raise grids.benchmark",
        )
    return {"benchmark": benchmark, "coarse": coarse}


def _exponent(element: Element) -> int:
    """Read the k of a grid with 2^k steps. People often write the number of steps instead."""
    k = integer(element)
    is_power = bool(re.search(r"[*^]", element.text or ""))
    if k > MAX_K or (k > 0 and is_power):
        nearest = round(math.log2(k))
        counts_steps = is_power or nearest > _LARGEST_DOUBTFUL_POWER
        hint = f" For {k} steps write {nearest}." if counts_steps and nearest <= MAX_K else ""
        raise InputError(f"a grid is given by k, for 2^k steps, and the limit is {MAX_K}.{hint}")
    if k < 0:
        raise InputError(f"a grid is given by k, for 2^k steps. Write a k from 0 to {MAX_K}")
    return k


def _monte_carlo(root: Section) -> Config:
    section = root.section("monte_carlo", keys.MONTE_CARLO)
    rule = f"must be from 1 to the limit, {MAX_PATHS:,}"
    count = within(integer, lambda n: 1 <= n <= MAX_PATHS, rule)
    seed = within(
        integer, lambda n: 0 <= n < 2**_SEED_BITS, f"must be from 0 to 2^{_SEED_BITS} - 1"
    )
    loops = section.optional("loops", count, 1)
    paths = section.optional("paths", count, _DEFAULT_PATHS)
    section.exceeds("loops", loops * paths, MAX_PATHS, "paths in all. Lower loops or paths")
    return {"loops": loops, "paths": paths, "seed": section.optional("seed", seed, 0)}


def _times(root: Section, equation: Equation) -> Parsed:
    """Read the times that are nodes of every grid, in ascending order and each once."""
    none = Parsed([], [])
    if not (equation.sde and equation.is_sound and "times" in root):
        return none
    count = len(root.values["times"].items or ())
    if root.exceeds("times", count, _MAX_TIMES, "times. For whole paths use --whole-paths"):
        return none
    t0, end = equation.sde.t0, equation.end
    rule = f"must lie from t0 = {t0:g} to T = {end:g}"
    reader = number(equation.parameters, lambda t: t0 <= snapped(t, t0, end) <= end, rule)
    given, stored = root.optional("times", list_or_range(reader, _MAX_TIMES), none)
    times = [snapped(time, t0, end) for time in given]
    ascending = sorted(set(times))
    if isinstance(stored, list):
        by_time = dict(zip(times, stored, strict=True))
        stored = [by_time[time] for time in ascending]
    return Parsed(ascending, stored)


def _orders(root: Section) -> list[float]:
    """Read the orders p of the L^p norms, in ascending order and each once."""
    order = within(real_number, lambda p: 1 <= p <= _MAX_P, f"must be from 1 to {_MAX_P}")
    orders = sorted(set(root.optional("p", listed(order), [_DEFAULT_P])))
    root.exceeds("p", len(orders), _MAX_ORDERS, "values")
    return orders


def _theory(root: Section) -> Theory:
    """Read the exponents in the assumptions of the paper's Theorem 4.1."""
    section = root.section("theory", keys.THEORY)
    holder = within(real_number, lambda value: 0 < value <= 1, "must be above 0 and at most 1")
    power = within(real_number, lambda value: 0 <= value < 1, "must be at least 0 and below 1")
    default = Theory()
    return Theory(
        gamma=section.optional("gamma", holder, default.gamma),
        zeta=section.optional("zeta", holder, default.zeta),
        sigma=section.optional("sigma", power, default.sigma),
    )


def _unused_names(config: Config) -> Iterator[Diagnostic]:
    # To be differentiated by is no use of a parameter: the derivative would be 0.
    quantities = [
        {**entry, "derivative": None} if isinstance(entry, dict) else entry
        for entry in config.get("quantities", {}).values()
    ]
    used = _names_used([*quantities, *(config.get(key) for key in _HOLD_EXPRESSIONS)])
    for method in (*config["methods"].values(), config.get("reference")):
        if isinstance(method, dict):
            used |= _names_used([method.get(key) for key in ("eps", "h", "cutoff")])
    for kind in ("parameter", "table"):
        for name in config["sde"].get(f"{kind}s", ()):
            if name not in used:
                yield Diagnostic.of(Code.UNUSED_NAME, kind=kind, name=name)


def _names_used(stored: Any) -> set[str]:
    """Return the names in all expressions of a piece of the stored config."""
    if isinstance(stored, dict):
        # The value decides too, since a state, a motion or a quantity may be named as such a key.
        stored = [value for key, value in stored.items() if value not in _KEYWORDS.get(key, ())]
    if isinstance(stored, list):
        return set().union(*(_names_used(part) for part in stored if not isinstance(part, float)))
    return names_in(stored) if isinstance(stored, str) else set()


def _unused_couplings(settings: Settings) -> Iterator[Diagnostic]:
    for method in settings.methods:
        is_coupled = settings.shared_reference or settings.changes_with_n(method)
        if method.coupling and method.omits_small_jumps:
            yield Diagnostic.of(Code.COUPLING_OF_OMITTED_JUMPS, method=method.name)
        elif method.coupling and not is_coupled:
            yield Diagnostic.of(Code.COUPLING_OF_ONE_CUTOFF, method=method.name)
