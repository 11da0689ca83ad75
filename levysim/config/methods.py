"""The `methods` section."""

import re
from collections.abc import Callable
from typing import Any

from levysim.config import fields
from levysim.config.document import Element
from levysim.config.fields import Section
from levysim.model.cutting import SMALLEST_CUTOFF
from levysim.model.measures import Measure
from levysim.model.sde import Sde
from levysim.study.settings import (
    BALANCED,
    CUTOFF_RULES,
    FOLLOWS_N,
    OWN,
    REFERENCE,
    SHARED,
    Method,
)

MAX_METHODS = 16
_MOST_JUMPS_TO_TAKE = 10**6  # on a path, for the default method


def _default(root: Section, sde: Sde, measure: Measure, protocol: str | None) -> list[Method]:
    if not any(measure):
        return [Method("Euler", None, SMALLEST_CUTOFF)]
    if measure.mass * sde.horizon <= _MOST_JUMPS_TO_TAKE:
        return [Method("all jumps", None, SMALLEST_CUTOFF)]
    if protocol == "published":
        root.refuse(
            "methods", "protocol: published needs one. Add {AR: {cutting: fixed, eps: 0.01}}"
        )
    # A Gaussian term would let a subordinator fall. Its omitted jumps keep their mean.
    if not sde.compensated_up_to and not (measure.plus and measure.minus):
        return [Method("DC", 0.1, BALANCED, omits_small_jumps=True)]
    return [Method("DC", 0.1, BALANCED, coupling=None if sde.factors else "transport")]


def read_methods(
    root: Section, sde: Sde | None, measure: Measure | None, protocol: str | None
) -> list[Method]:
    if "methods" not in root:
        return _default(root, sde, measure, protocol) if sde and measure is not None else []
    section = root.section("methods", None, required="{AR: {cutting: fixed, eps: 0.01}}")
    if len(section.values) > MAX_METHODS:
        root.refuse("methods", f"the limit is {MAX_METHODS} methods. Split the study")
        return []
    methods = [_method(section, name, protocol) for name in section.values]
    if methods and all(method and method.matches for method in methods):
        root.refuse("methods", "every method matches another. Give one a number, or theory")
    return [method for method in methods if method]


def _method(methods: Section, name: str, protocol: str | None) -> Method | None:
    methods.check_name(name, "method")
    section = methods.section(
        name,
        ["cutting", "eps", "h", "small_jumps", "coupling", "step"],
        required="{cutting: fixed, eps: 0.01}",
    )
    return _with_cutting(section, name, protocol)


def read_reference(root: Section, protocol: str | None) -> Method | str | None:
    """A cutting, SHARED, or None for each method's own benchmark."""
    reference: Method | str | None
    if REFERENCE in root and root.values[REFERENCE].entries:
        reference = _with_cutting(root.section(REFERENCE, ["cutting", "eps", "h"]), "", None)
    else:
        reference = root.read(REFERENCE, fields.keyword([OWN, SHARED]), OWN)
    if reference in (OWN, None):
        return None
    if protocol == "published":
        root.refuse(
            REFERENCE,
            "protocol: published compares each method with its own benchmark. "
            "Write protocol: coupled, or reference: own",
        )
    return reference


def _with_cutting(section: Section, name: str, protocol: str | None) -> Method | None:
    cutting = section.read("cutting", fields.keyword(["fixed", "dynamic"]), example="fixed")
    small_jumps = section.read("small_jumps", fields.keyword(["gaussian", "omit"]), "gaussian")
    coupling = section.read("coupling", fields.keyword(["transport", "independent"]), "")
    step = section.read("step", fields.keyword(["euler", "tamed"]), "euler")
    eps = cutoff = None
    if cutting == "fixed":
        if "h" in section:
            section.refuse("h", "a fixed cutting has no h. Remove it, or write cutting: dynamic")
        cutoff = section.read("eps", _cutoff(1e-30, 1e30, "from 1e-30 to 1e30"), example="0.01")
    elif cutting == "dynamic":
        rule = "must lie strictly between 0 and 1 for a dynamic cutting"
        eps = section.read(
            "eps", fields.within(fields.real, lambda e: 0 < e < 1, rule), None, "0.1"
        )
        cutoff = section.read("h", _cutoff(1e-308, 1, "at most 1"), example="match-variance")
        if eps is None:
            return None
    if cutoff is None:
        return None
    method = Method(name, eps, cutoff, small_jumps == "omit", coupling or None, step == "tamed")
    if cutoff in FOLLOWS_N and protocol == "published":
        section.refuse(
            method.cutoff_key[-1],
            "protocol: published is for cutoffs that do not change with n. "
            "Give a number, or write protocol: coupled",
        )
    return method


def _cutoff(low: float, high: float, rule: str) -> Callable[[Element], float | str]:
    number = fields.within(fields.real, lambda v: low <= v <= high, f"must be positive, {rule}")

    def read(node: Element) -> float | str:
        word = fields.text(node).lower()
        if re.fullmatch(r"[a-z]\D{3,}", word):
            return fields.keyword(CUTOFF_RULES)(node)
        return number(node)

    return read


def written(method: Method) -> dict[str, Any]:
    """The method as a config holds it."""
    cutting: dict[str, Any] = {"cutting": "fixed", "eps": method.cutoff}
    if method.dynamic_eps is not None:
        cutting = {"cutting": "dynamic", "eps": method.dynamic_eps, "h": method.cutoff}
    if not method.name:
        return cutting
    optional = {"coupling": method.coupling, "step": "tamed" if method.is_tamed else None}
    return (
        cutting
        | {"small_jumps": "omit" if method.omits_small_jumps else "gaussian"}
        | {key: value for key, value in optional.items() if value}
    )
