"""From a config's tree to its `Settings` and their `Plan`, or to a list of all its mistakes.

Every key is read before any mistake is told. The settings keep the config with its defaults filled
in, which is what gets stored with results. Planning comes last, and finds what only the whole study
can show, such as a divergent integral.
"""

import json
import math
import re
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from levysim.config import fields
from levysim.config.document import Element
from levysim.config.equation import read_equation
from levysim.config.idle import with_idle_settings
from levysim.config.methods import (
    read_methods,
    read_reference,
    takes_the_default,
    warnings_of_the_default,
    written,
)
from levysim.config.quantities import read_quantiles, read_quantities, tolerance
from levysim.config.sections import Mistakes, Section
from levysim.config.written import Parameters, Written, number
from levysim.errors import InputError, SettingError
from levysim.model.sde import Sde
from levysim.model.span import snapped
from levysim.model.ties import with_exact_ties
from levysim.study.plan import Plan
from levysim.study.settings import MAX_K, MAX_PATHS, Settings, Theory

# These bound the time and memory that a slip can ask for, and are far above what a study needs.
MAX_P = 1000
MAX_ORDERS = 32
MAX_TIMES = 1000
_LONGEST_TITLE = 200  # characters
_SEED_BITS = 128  # the size of the pool in NumPy's SeedSequence

_DEFAULT_PATHS = 1000  # a quick first run, where a mean is known to 3% of the paths' spread
_DEFAULT_P = 2.0  # the root mean square error
_KEYS = """
    title sde measure drivers observe methods grids p monte_carlo protocol error theory
    reference times quantities quantiles tolerance controls sweep
"""
_CHECKED_K = 8  # the grid on which a config without `grids` is checked
# A k past the limit is taken for a count of steps if it is nearer to a higher power of 2 than this.
# One near 2^5 = 32 may well be meant as a k.
_LARGEST_DOUBTFUL_POWER = 5


class Needs(NamedTuple):
    """The keys that a config may leave out, but a command cannot work without."""

    grids: bool = False
    coarse_grids: bool = False
    quantities: bool = False


NO_NEEDS = Needs()


def read_plan(tree: Element, needs: Needs = NO_NEEDS) -> Plan:
    """The plan of a config without a sweep. Raises `InputError` with all its mistakes."""
    settings = _read_settings(tree, needs)
    settings = replace(settings, warnings=with_idle_settings(settings))
    try:
        return Plan(settings)
    except SettingError as refusal:
        mistakes = Mistakes()
        mistakes.add(_element_at(tree, refusal.key), refusal.key, refusal.reason)
        raise mistakes.as_error() from None


def _read_settings(tree: Element, needs: Needs) -> Settings:
    mistakes = Mistakes()
    root = Section(tree, (), _KEYS.split(), mistakes)
    root.drop_if_empty("title", "measure", "drivers", "methods", "reference", "times", "tolerance")
    title = root.read("title", _title, "")
    equation = read_equation(root)
    sde = equation.sde if equation.is_sound else None
    parameters = equation.parameters
    protocol = root.read("protocol", fields.keyword(["coupled", "published"]), "coupled")
    error = root.read("error", fields.keyword(["sup", "terminal"]), "sup")
    methods = read_methods(root, sde, protocol)
    reference = read_reference(root, protocol)
    grids = _grids(root, needs)
    monte_carlo = _monte_carlo(root)
    p = _orders(root)
    theory = _theory(root)
    quantities, quantities_config = read_quantities(
        root, equation.sde, parameters, needs.quantities
    )
    accuracy = root.read("tolerance", tolerance) if "tolerance" in root else None
    allows_controls = root.read("controls", fields.yes_or_no, True)
    quantiles = read_quantiles(root)
    times = _times(root, sde, equation.end, parameters)
    if sde and protocol == "published":
        _refuse_published_system(root, sde)
    mistakes.raise_any()
    assert sde and protocol and error
    warnings = equation.warnings
    if grids and takes_the_default(root):
        warnings += tuple(warnings_of_the_default(sde, grids["benchmark"]))
    as_typed = sde, quantities
    sde, quantities = with_exact_ties(sde, quantities)

    # The order of the keys is that of run.json.
    config = {
        **({"title": title} if title else {}),
        **equation.config,
        "methods": {method.name: written(method) for method in methods},
        **({"grids": grids} if grids else {}),
        "p": p,
        "monte_carlo": monte_carlo,
        "protocol": protocol,
        "error": error,
        "theory": asdict(theory),
    }
    if reference:
        config["reference"] = reference if isinstance(reference, str) else written(reference)
    if times:
        config["times"] = [time.text for time in times]
    if quantities:
        config["quantities"] = quantities_config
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
        times=tuple(time.value for time in times),
        quantities=tuple(quantities),
        quantiles=tuple(quantiles),
        tolerance=accuracy,
        allows_controls=bool(allows_controls),
        warnings=warnings,
        allows_for_ties=(sde, quantities) != as_typed,
    )


def _refuse_published_system(root: Section, sde: Sde) -> None:
    if len(sde.states) > 1 or len(sde.jump_terms) > 1:
        root.refuse(
            "protocol",
            "published repeats the paper's own code, which has one state and one driver. "
            "Write protocol: coupled",
        )


def _element_at(element: Element, key: tuple[str, ...]) -> Element:
    """The element at `key`, or the nearest one above it that is written."""
    for name in key:
        as_written = {entry.text or "": value for entry, value in element.entries or []}
        in_lower_case = {word.lower(): value for word, value in as_written.items()}
        element = as_written.get(name) or in_lower_case.get(name, element)
    return element


def _title(element: Element) -> str:
    return fields.one_line(element)[:_LONGEST_TITLE]


def _exponent(element: Element) -> int:
    """The k of a grid with 2^k steps. People often write the number of steps instead."""
    k = fields.integer(element)
    is_power = bool(re.search(r"[*^]", element.text or ""))
    if k > MAX_K or (k > 0 and is_power):
        nearest = round(math.log2(k))
        counts_steps = is_power or nearest > _LARGEST_DOUBTFUL_POWER
        hint = f" For {k} steps write {nearest}." if counts_steps and nearest <= MAX_K else ""
        raise InputError(f"a grid is given by k, for 2^k steps, and the limit is {MAX_K}.{hint}")
    if k < 0:
        raise InputError(f"a grid is given by k, for 2^k steps. Write a k from 0 to {MAX_K}")
    return k


def _grids(root: Section, needs: Needs) -> dict[str, Any]:
    if not needs.grids and "grids" not in root:  # `estimate` and `simulate` choose their own
        return {}
    section = root.section(
        "grids", ["benchmark", "coarse"], required="{benchmark: 12, coarse: [5, 6, 7, 8]}"
    )
    benchmark = section.read("benchmark", _exponent, example="12")
    default: list[int] | None = None if needs.coarse_grids else []
    coarse = section.read("coarse", fields.listed(_exponent), default, "[5, 6, 7, 8]")
    if benchmark is not None and coarse and max(coarse) >= benchmark:
        section.refuse(
            "coarse",
            f"k = {max(coarse)} is not below the benchmark's {benchmark}. "
            "Remove it, or raise grids.benchmark",
        )
    grids: dict[str, Any] = {"benchmark": benchmark}
    if coarse:
        grids["coarse"] = sorted(set(coarse))
    return grids


def _monte_carlo(root: Section) -> dict[str, Any]:
    section = root.section("monte_carlo", ["loops", "paths", "seed"])
    count = fields.within(
        fields.integer, lambda n: 1 <= n <= MAX_PATHS, f"must be from 1 to the limit, {MAX_PATHS:,}"
    )
    seed = fields.within(
        fields.integer, lambda n: 0 <= n < 2**_SEED_BITS, f"must be from 0 to 2^{_SEED_BITS} - 1"
    )
    loops = section.read("loops", count, default=1)
    paths = section.read("paths", count, default=_DEFAULT_PATHS)
    if loops and paths and loops * paths > MAX_PATHS:
        section.refuse("loops", f"loops × paths is past the limit of {MAX_PATHS:,}. Lower either")
    return {"loops": loops, "paths": paths, "seed": section.read("seed", seed, default=0)}


def _times(root: Section, sde: Sde | None, end: float, parameters: Parameters) -> list[Written]:
    if not sde or "times" not in root:
        return []
    if len(root.values["times"].items or ()) > MAX_TIMES:
        root.refuse("times", f"the limit is {MAX_TIMES:,} times. For whole paths use --whole-paths")
        return []
    rule = f"must lie from t0 = {sde.t0:g} to T = {end:g}"
    reader = number(parameters, lambda t: sde.t0 <= snapped(t, sde.t0, end) <= end, rule)
    typed = root.read("times", fields.listed(reader)) or []
    texts = {snapped(time.value, sde.t0, end): time.text for time in typed}
    return [Written(value, texts[value]) for value in sorted(texts)]


def _orders(root: Section) -> list[float]:
    order = fields.within(fields.real, lambda p: 1 <= p <= MAX_P, f"must be from 1 to {MAX_P}")
    listed = root.read("p", fields.listed(order), default=[_DEFAULT_P])
    orders = sorted(set(listed or []))
    if len(orders) > MAX_ORDERS:
        root.refuse("p", f"the limit is {MAX_ORDERS} values. Remove some")
    return orders


def _theory(root: Section) -> Theory:
    section = root.section("theory", ["gamma", "zeta", "sigma"])
    holder = fields.within(fields.real, lambda v: 0 < v <= 1, "must be above 0 and at most 1")
    power = fields.within(fields.real, lambda v: 0 <= v < 1, "must be at least 0 and below 1")
    default = Theory()
    return Theory(
        gamma=section.read("gamma", holder, default.gamma) or default.gamma,
        zeta=section.read("zeta", holder, default.zeta) or default.zeta,
        sigma=section.read("sigma", power, default.sigma) or default.sigma,
    )
