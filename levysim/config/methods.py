"""The keys `methods` and `reference`, and the method that a config without any is given."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from levysim.config import fields
from levysim.config.document import Element
from levysim.config.sections import Section
from levysim.engines.drifts import StepKind
from levysim.model.cutting import SMALLEST_CUTOFF
from levysim.model.jump_coefficient import JumpCoefficient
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

MAX_METHODS = 16  # all run side by side, and share each table and figure
_MOST_JUMPS_TO_TAKE = 10**6  # on a path: up to here the default spends time to cut off no jump
_DEFAULT_DYNAMIC_EPS = 0.1  # as in the paper's studies
_LARGEST_EPS = 1e30  # of a fixed cutting
_SMALLEST_EPS = 1e-30
_CUTTING_KEYS = ("cutting", "eps", "h")
_SMALLEST_H = 1e-308  # about the smallest float with full precision


def _default(sde: Sde) -> Method:
    """Every jump if they are few enough, and otherwise a dynamic cutting that follows n."""
    if not any(sde.measures):
        return Method("Euler", dynamic_eps=None, cutoff=SMALLEST_CUTOFF)
    if sde.measures.mass * sde.horizon <= _MOST_JUMPS_TO_TAKE:
        return Method("all jumps", dynamic_eps=None, cutoff=SMALLEST_CUTOFF)
    # A Gaussian term would let a subordinator fall. Its omitted jumps keep their mean.
    infinitely_active = [jump for jump in sde.jump_coefficients if math.isinf(jump.measure.mass)]
    cut = infinitely_active or sde.jump_coefficients
    if cut and all(map(_is_of_a_subordinator, cut)):
        return Method("DC", _DEFAULT_DYNAMIC_EPS, BALANCED, omits_small_jumps=True)
    coupling = None if sde.is_separable else "transport"
    return Method("DC", _DEFAULT_DYNAMIC_EPS, BALANCED, coupling=coupling)


def is_the_default(method: Method, sde: Sde) -> bool:
    """Whether it has the cutting of a config without methods."""
    default = _default(sde)
    return (method.dynamic_eps, method.cutoff) == (default.dynamic_eps, default.cutoff)


def _is_of_a_subordinator(jump: JumpCoefficient) -> bool:
    is_one_sided = not (jump.measure.plus and jump.measure.minus)
    return is_one_sided and not jump.compensated_up_to


def warnings_of_the_default(sde: Sde, benchmark: int) -> list[str]:
    """Of finite drivers that it cuts, although each alone would have had all its jumps.

    A BALANCED dynamic cutting keeps about as many jumps of each side as the grid has steps.
    """
    method = _default(sde)
    if method.cutoff != BALANCED or len(sde.jump_terms) == 1:
        return []
    fate = "omits the rest" if method.omits_small_jumps else "makes the rest a Gaussian term"
    warnings = []
    for term in sde.jump_terms:
        jumps = sde.horizon * max((side.mass for _, side in term.measure), default=0.0)
        if 2**benchmark < jumps <= _MOST_JUMPS_TO_TAKE:
            driver = f"the driver {term.name}" if term.name else "the measure"
            warnings.append(
                f"The default method cuts every driver. It keeps only some jumps of {driver}, and "
                f"{fate}. To keep all, raise grids.benchmark to {math.ceil(math.log2(jumps))}."
            )
    return warnings


def takes_the_default(root: Section) -> bool:
    """Whether some method's cutting is left to levysim."""
    if "methods" not in root:
        return True
    return any(_has_only_a_step(method) for _, method in root.values["methods"].entries or [])


def _has_only_a_step(method: Element) -> bool:
    return [key.word for key, _ in method.entries or []] == ["step"]


def read_methods(root: Section, sde: Sde | None, protocol: str | None) -> list[Method]:
    if "methods" not in root:
        if not sde:  # its mistakes are told already
            return []
        default = _default(sde)
        if default.cutoff in FOLLOWS_N and protocol == "published":
            root.refuse(
                "methods", "protocol: published needs one. Add {AR: {cutting: fixed, eps: 0.01}}"
            )
        return [default]
    section = root.section("methods", None, required="{AR: {cutting: fixed, eps: 0.01}}")
    if len(section.values) > MAX_METHODS:
        root.refuse("methods", f"the limit is {MAX_METHODS} methods. Split the study")
        return []
    methods = [_method(section, name, sde, protocol) for name in section.values]
    if methods and all(method and method.matches for method in methods):
        root.refuse("methods", "every method matches another. Give one a number, or theory")
    return [method for method in methods if method]


def _method(methods: Section, name: str, sde: Sde | None, protocol: str | None) -> Method | None:
    methods.check_name(name, "method")
    # A mistake in the equation is told already, and may be all that is wrong here.
    has_nothing_to_cut = not sde or _default(sde).cutoff == SMALLEST_CUTOFF
    section = methods.section(
        name,
        ["cutting", "eps", "h", "small_jumps", "coupling", "step"],
        required=None if has_nothing_to_cut else "{cutting: fixed, eps: 0.01}",
    )
    if _has_only_a_step(methods.values[name]):
        step = _step(section)
        method = replace(_default(sde), name=name, step=step, names_its_step=True) if sde else None
    elif has_nothing_to_cut and not any(key in section for key in _CUTTING_KEYS):
        method = _without_cutting(section, name)
    else:
        method = _with_cutting(section, name)
    if method and method.cutoff in FOLLOWS_N and protocol == "published":
        section.refuse(
            method.cutoff_key[-1],
            "protocol: published is for cutoffs that do not change with n. "
            "Give a number, or write protocol: coupled",
        )
    return method


def read_reference(root: Section, protocol: str | None) -> Method | str | None:
    """A cutting, SHARED, or None for each method's own benchmark."""
    reference: Method | str | None
    if REFERENCE in root and root.values[REFERENCE].entries:
        reference = _with_cutting(root.section(REFERENCE, ["cutting", "eps", "h"]), name="")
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


def _step(section: Section) -> StepKind:
    typed = section.read("step", fields.keyword([kind.value for kind in StepKind]), "euler")
    return StepKind(typed or StepKind.EULER)


def _with_cutting(section: Section, name: str) -> Method | None:
    """The method in a section, or None if its cutting has a mistake."""
    cutting = section.read("cutting", fields.keyword(["fixed", "dynamic"]), example="fixed")
    uncut = _without_cutting(section, name)
    if cutting == "fixed":
        dynamic_eps = None
        cutoff = _fixed_cutoff(section)
    elif cutting == "dynamic":
        dynamic_eps, cutoff = _dynamic_eps_and_h(section)
        if dynamic_eps is None:
            return None
    else:
        return None
    if cutoff is None:
        return None
    return replace(uncut, dynamic_eps=dynamic_eps, cutoff=cutoff)


def _without_cutting(section: Section, name: str) -> Method:
    """The method in a section, but with every jump kept."""
    small_jumps = section.read("small_jumps", fields.keyword(["gaussian", "omit"]), "gaussian")
    coupling = section.read("coupling", fields.keyword(["transport", "independent"]), "")
    step = _step(section)
    return Method(
        name,
        dynamic_eps=None,
        cutoff=SMALLEST_CUTOFF,
        omits_small_jumps=small_jumps == "omit",
        coupling=coupling or None,
        step=step,
        names_its_step="step" in section,
    )


def _fixed_cutoff(section: Section) -> float | str | None:
    if "h" in section:
        section.refuse("h", "a fixed cutting has no h. Remove it, or write cutting: dynamic")
    reader = _cutoff(_SMALLEST_EPS, _LARGEST_EPS, "from 1e-30 to 1e30")
    return section.read("eps", reader, example="0.01")


def _dynamic_eps_and_h(section: Section) -> tuple[float | None, float | str | None]:
    rule = "must lie strictly between 0 and 1 for a dynamic cutting"
    exponent = fields.within(fields.real, lambda eps: 0 < eps < 1, rule)
    eps = section.read("eps", exponent, example="0.1")
    h = section.read("h", _cutoff(_SMALLEST_H, 1, "at most 1"), example="match-variance")
    return eps, h


def _cutoff(low: float, high: float, rule: str) -> Callable[[Element], float | str]:
    """A reader of a number in this range, or of one of CUTOFF_RULES."""
    number = fields.within(fields.real, lambda v: low <= v <= high, f"must be positive, {rule}")

    def read(element: Element) -> float | str:
        # Four signs or more with no digit are meant as a rule, and not as a number such as pi.
        is_word = re.fullmatch(r"[a-z]\D{3,}", fields.text(element).lower())
        return fields.keyword(CUTOFF_RULES)(element) if is_word else number(element)

    return read


def written(method: Method) -> dict[str, Any]:
    """The method as a config holds it."""
    config: dict[str, Any] = {"cutting": "fixed", "eps": method.cutoff}
    if method.dynamic_eps is not None:
        config = {"cutting": "dynamic", "eps": method.dynamic_eps, "h": method.cutoff}
    if not method.name:  # a reference has nothing but its cutting
        return config
    config["small_jumps"] = "omit" if method.omits_small_jumps else "gaussian"
    if method.coupling:
        config["coupling"] = method.coupling
    if method.names_its_step:
        config["step"] = method.step.value
    return config
