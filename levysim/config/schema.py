"""From the tree to a `Study`, or to a list of all its mistakes."""

import json
import math
import re
from dataclasses import asdict, replace
from typing import Any

from levysim.config import fields
from levysim.config.document import Element
from levysim.config.equation import Parameters, Written, number, read_sde
from levysim.config.fields import Mistakes, Section
from levysim.config.measure import read_measure
from levysim.config.methods import read_methods, read_reference, written
from levysim.config.quantities import read_quantities, tolerance
from levysim.errors import InputError, SettingError
from levysim.model.expressions.parser import names_in
from levysim.model.sde import Sde
from levysim.model.ties import with_exact_ties
from levysim.study.settings import MAX_K, MAX_PATHS, Theory
from levysim.study.study import Study

MAX_P = 1000
MAX_ORDERS = 32
MAX_TIMES = 1000
_KEYS = """
    title sde measure methods grids p monte_carlo protocol error theory reference times
    quantities tolerance sweep
"""
_CHECKED_K = 8  # the grid on which a config without `grids` is checked


def read_study(tree: Element, *, needs: str = "") -> Study:
    """`needs` is the key without which a command cannot work: coarse, benchmark or quantities."""
    mistakes = Mistakes()
    root = Section(tree, (), _KEYS.split(), mistakes)
    root.drop_if_empty("title", "measure", "methods", "reference", "times", "tolerance")
    title = root.read("title", lambda node: " ".join(fields.text(node).split())[:200], "")
    sde, sde_config, parameters = read_sde(root)
    measure, measure_config = read_measure(root, parameters)
    protocol = root.read("protocol", fields.keyword(["coupled", "published"]), "coupled")
    error = root.read("error", fields.keyword(["sup", "terminal"]), "sup")
    methods = read_methods(root, sde, measure, protocol)
    reference = read_reference(root, protocol)
    grids, monte_carlo, p, theory = (
        _grids(root, needs),
        _monte_carlo(root),
        _orders(root),
        _theory(root),
    )
    quantities, quantities_config = read_quantities(root, sde, parameters)
    if needs == "quantities" and not root.section("quantities", None).values:
        root.refuse("quantities", "this is missing. Add quantities: {mean: x, square: x^2}")
    accuracy = root.read("tolerance", tolerance) if "tolerance" in root else None
    times = _times(root, sde, parameters)
    mistakes.raise_any()
    assert sde and measure is not None and protocol and error
    as_typed = sde, quantities
    sde, quantities = with_exact_ties(sde, measure, quantities)

    config = {
        **({"title": title} if title else {}),
        "sde": sde_config,
        "measure": measure_config,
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
        config["times"] = [own.text for own in times]
    if quantities:
        config["quantities"] = quantities_config
    if accuracy:
        config["tolerance"] = accuracy.written
    study = Study(
        sde=sde,
        measure=measure,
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
        times=tuple(own.value for own in times),
        quantities=tuple(quantities),
        tolerance=accuracy,
        allows_for_ties=(sde, quantities) != as_typed,
    )
    study = replace(study, warnings=_idle_settings(study))
    try:
        _ = study.plan
    except SettingError as refusal:
        mistakes.add(_node_at(tree, refusal.key), refusal.key, refusal.reason)
        mistakes.raise_any()
    return study


def _node_at(node: Element, key: tuple[str, ...]) -> Element:
    """The node at `key`, or the nearest one above it that is written."""
    for name in key:
        entries = {entry.text or "": value for entry, value in node.entries or []}
        node = entries.get(name) or {k.lower(): v for k, v in entries.items()}.get(name, node)
    return node


def _exponent(node: Element) -> int:
    k = fields.integer(node)
    is_power = bool(re.search(r"[*^]", node.text or ""))
    if k > MAX_K or (k > 0 and is_power):
        nearest = round(math.log2(k))
        counts_steps = (is_power or nearest > 5) and nearest <= MAX_K
        hint = f" For {k} steps write {nearest}." if counts_steps else ""
        raise InputError(f"a grid is given by k, for 2^k steps, and the limit is {MAX_K}.{hint}")
    if k < 0:
        raise InputError(f"a grid is given by k, for 2^k steps. Write a k from 0 to {MAX_K}")
    return k


def _grids(root: Section, needs: str) -> dict[str, Any]:
    is_for_estimate = needs == "quantities" or (not needs and "quantities" in root)
    if is_for_estimate and "grids" not in root:
        return {}
    section = root.section(
        "grids", ["benchmark", "coarse"], required="{benchmark: 12, coarse: [5, 6, 7, 8]}"
    )
    benchmark = section.read("benchmark", _exponent, example="12")
    default: list[int] | None = None if needs == "coarse" else []
    coarse = section.read("coarse", fields.listed(_exponent), default, "[5, 6, 7, 8]")
    if benchmark is not None and coarse and max(coarse) >= benchmark:
        section.refuse(
            "coarse",
            f"k = {max(coarse)} is not below the benchmark's {benchmark}. "
            "Remove it, or raise grids.benchmark",
        )
    return {"benchmark": benchmark} | ({"coarse": sorted(set(coarse))} if coarse else {})


def _monte_carlo(root: Section) -> dict[str, Any]:
    section = root.section("monte_carlo", ["loops", "paths", "seed"])
    count = fields.within(
        fields.integer, lambda n: 1 <= n <= MAX_PATHS, f"must be from 1 to the limit, {MAX_PATHS:,}"
    )
    seed = fields.within(fields.integer, lambda n: 0 <= n < 2**128, "must be from 0 to 2^128 - 1")
    loops, paths = section.read("loops", count, 1), section.read("paths", count, 1000)
    if loops and paths and loops * paths > MAX_PATHS:
        section.refuse("loops", f"loops × paths is past the limit of {MAX_PATHS:,}. Lower either")
    return {"loops": loops, "paths": paths, "seed": section.read("seed", seed, 0)}


def _times(root: Section, sde: Sde | None, parameters: Parameters) -> list[Written]:
    if not sde or "times" not in root:
        return []
    if len(root.values["times"].items or ()) > MAX_TIMES:
        root.refuse("times", f"the limit is {MAX_TIMES:,} times. For whole paths use --whole-paths")
        return []
    rule = f"must lie from t0 = {sde.t0:g} to T = {sde.t0 + sde.horizon:g}"
    time = number(parameters, lambda t: 0 <= t - sde.t0 <= sde.horizon, rule)
    times = {own.value: own for own in root.read("times", fields.listed(time)) or []}
    return [times[value] for value in sorted(times)]


def _orders(root: Section) -> list[float]:
    order = fields.within(fields.real, lambda p: 1 <= p <= MAX_P, f"must be from 1 to {MAX_P}")
    orders = sorted(set(root.read("p", fields.listed(order), [2.0]) or []))
    if len(orders) > MAX_ORDERS:
        root.refuse("p", f"the limit is {MAX_ORDERS} values. Remove some")
    return orders


def _theory(root: Section) -> Theory:
    section = root.section("theory", ["gamma", "zeta", "sigma"])
    holder = fields.within(fields.real, lambda v: 0 < v <= 1, "must be above 0 and at most 1")
    power = fields.within(fields.real, lambda v: 0 <= v < 1, "must be at least 0 and below 1")
    return Theory(
        section.read("gamma", holder, 1.0) or 1.0,
        section.read("zeta", holder, 1.0) or 1.0,
        section.read("sigma", power, 0.0) or 0.0,
    )


def _names(written: Any) -> set[str]:
    if isinstance(written, dict):
        written = [value for key, value in written.items() if key not in ("type", "compensate")]
    if isinstance(written, list):
        return set().union(*map(_names, written))
    return names_in(written) if isinstance(written, str) else set()


def _idle_settings(study: Study) -> tuple[str, ...]:
    """Settings that are valid but change nothing, so that none is ignored in silence."""
    config = study.config
    used = {
        name
        for key in ("sde", "measure", "times", "quantities")
        for name in _names(config.get(key))
    }
    warnings = [
        f"The parameter {name} is used in no expression."
        for name in config["sde"]["parameters"]
        if name not in used
    ]
    if config["measure"] == [] and config["sde"]["jump"] not in ("z", "0"):
        warnings.append("There is no measure, so there are no jumps and sde.jump has no effect.")
    for method in study.methods:
        is_coupled = study.shared_reference or study.changes_with_n(method)
        if method.coupling and (method.omits_small_jumps or not is_coupled):
            why = "omits small jumps" if method.omits_small_jumps else "keeps one cutoff for all n"
            warnings.append(f"The coupling of {method.name} has no effect, since it {why}.")
    return tuple(warnings)
