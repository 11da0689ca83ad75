"""The keys `methods` and `reference`, and the method that a config without any is given."""

import json
import math
import re
from dataclasses import replace
from operator import attrgetter

import numpy as np

from levysim.config import keys, sections
from levysim.config.document import Element
from levysim.config.equation import Equation
from levysim.config.sections import Config, Reader, Section, keyword, real_number, within
from levysim.errors import InputError
from levysim.expressions.parser import names_in
from levysim.messages import Code, Diagnostic
from levysim.plan.cutoffs import DYNAMIC_H_RANGE, EPS_RANGE
from levysim.plan.settings import (
    BALANCED,
    CUTOFF_RULES,
    FOLLOWS_N,
    OWN,
    REFERENCE,
    SHARED,
    Formula,
    Method,
    Settings,
)
from levysim.plan.weights import as_weighted, is_worth_weighting
from levysim.scheme.cutting import FEW_JUMPS, SMALLEST_CUTOFF
from levysim.scheme.tamed_implicit import StepKind
from levysim.sde.equation import Sde
from levysim.sde.events import counted_from
from levysim.sde.square_roots import square_roots

_MAX_METHODS = 16  # all run side by side, and share each table and figure
_MOST_JUMPS_TO_KEEP = 10**6  # on a path: up to here the default spends time to cut off no jump
_DEFAULT_DYNAMIC_EPS = 0.1  # as in the paper's studies
_CUTTINGS = ("fixed", "dynamic", "custom", "weighted")
_BY_DRIVER = "by-driver"
_EXAMPLE = "{cutting: fixed, eps: 0.01}"
_UNCUT = Method("", dynamic_eps=None, cutoff=SMALLEST_CUTOFF)


def read_methods(root: Section, equation: Equation, protocol: str) -> list[Method]:
    """Return the methods that have no mistake."""
    default = _default(equation.sde) if equation.sde and equation.is_sound else _UNCUT
    if "methods" not in root:
        if default.cutoff in FOLLOWS_N and protocol == "published":
            root.refuse("methods", f"protocol: published needs one. Add {{AR: {_EXAMPLE}}}")
        return [default]
    section = root.section("methods", required=f"{{AR: {_EXAMPLE}}}")
    if root.exceeds("methods", len(section.values), _MAX_METHODS, "methods. Split the study"):
        return []
    methods = [_method(section, name, default, equation, protocol) for name in section.values]
    if methods and all(method and method.matches for method in methods):
        root.refuse("methods", "every method matches another. Give one a number, or theory")
    return [method for method in methods if method]


def read_reference(root: Section, equation: Equation, protocol: str) -> Method | str | None:
    """Return a cutting, SHARED, or None for each method's own benchmark."""
    reference: Method | str | None
    if REFERENCE in root and root.values[REFERENCE].entries:
        reference = _cutting(root.section(REFERENCE, keys.CUTTING), equation)
    else:
        reference = root.optional(REFERENCE, keyword(OWN, SHARED), OWN)
    if reference in (OWN, None):
        return None
    if protocol == "published":
        root.refuse(
            REFERENCE,
            "protocol: published compares each method with its own benchmark. "
            "Write protocol: coupled, or reference: own",
        )
    return reference


def stored_method(method: Method) -> Config:
    """Return the method as the stored config holds it."""
    config: Config = {"cutting": method.kind}
    if method.custom:
        plus, minus = (formula.text for formula in method.custom)
        config["cutoff"] = plus if plus == minus else {"plus": plus, "minus": minus}
    if method.dynamic_eps is not None:
        config |= {"eps": _stored(method.dynamic_eps), "h": _stored(method.cutoff)}
    elif method.has_eps:
        config["eps"] = _stored(method.cutoff)
    if not method.name:  # a reference has nothing but its cutting
        return config
    config["small_jumps"] = "omit" if method.omits_small_jumps else "gaussian"
    if method.goes_by_driver:
        config["small_jumps"] = _BY_DRIVER
    if method.coupling:
        config["coupling"] = method.coupling
    if method.names_its_step:
        config["step"] = method.step.value
    if method.has_regular_nodes:
        config["nodes"] = "regular"
    return config


def _stored(setting: float | Formula | str) -> float | str:
    return setting.text if isinstance(setting, Formula) else setting


def takes_the_default(root: Section) -> bool:
    """Tell whether the config leaves some method's cutting to levysim."""
    if "methods" not in root:
        return True
    return any(_has_only_a_step(method) for _, method in root.values["methods"].entries or [])


def with_weighted_default(study: Settings) -> Settings:
    """Put the weighted cutting in place of a default DC, if no run needs that and it pays."""
    (method,) = study.methods
    is_plain_dc = method.kind == "dynamic" and not method.goes_by_driver
    with np.errstate(all="ignore"):
        if study.coarse or not is_plain_dc or not is_worth_weighting(study):
            return study
    method = as_weighted(method)
    config = study.config | {"methods": {method.name: stored_method(method)}}
    sde = study.sde.with_labelled_sides
    return replace(study, sde=sde, methods=(method,), config_json=json.dumps(config))


def is_the_default(method: Method, sde: Sde) -> bool:
    """Tell whether the method has the cutting of a config without methods."""
    cutting = attrgetter("kind", "dynamic_eps", "cutoff", "goes_by_driver")
    return cutting(method) == cutting(_default(sde))


def warnings_of_the_default(sde: Sde, benchmark: int) -> list[Diagnostic]:
    """Warn of each finite driver that the default cuts, although alone it would keep all jumps.

    A BALANCED dynamic cutting keeps about as many jumps of each side as the grid has steps.
    """
    method = _default(sde)
    if method.cutoff != BALANCED or len(sde.jump_terms) == 1:
        return []
    code = Code.DEFAULT_OMITS_JUMPS if method.omits_small_jumps else Code.DEFAULT_APPROXIMATES_JUMPS
    warnings = []
    for term in sde.jump_terms:
        jumps = sde.horizon * max((side.mass for _, side in term.measure), default=0.0)
        if max(2**benchmark, FEW_JUMPS * method.goes_by_driver) < jumps <= _MOST_JUMPS_TO_KEEP:
            driver = f"the driver {term.name}" if term.name else "the measure"
            warnings.append(Diagnostic.of(code, driver=driver, k=math.ceil(math.log2(jumps))))
    return warnings


def _default(sde: Sde) -> Method:
    """Keep every jump if they are few enough, and otherwise take a balanced dynamic cutting."""
    if not any(sde.measures):
        return replace(_UNCUT, name="Euler")
    if sde.measures.mass * sde.horizon <= _MOST_JUMPS_TO_KEEP:
        return replace(_UNCUT, name="all jumps")
    method = Method("DC", _DEFAULT_DYNAMIC_EPS, BALANCED)
    counts = [jump.measure.mass * sde.horizon for jump in sde.jump_coefficients]
    has_a_sparse_driver = any(0 < count <= FEW_JUMPS for count in counts)
    are_alike = not has_a_sparse_driver and len(set(map(math.isinf, counts))) == 1
    # A Gaussian term would let a subordinator fall. Its omitted jumps keep their mean.
    if are_alike and all(jump.is_one_sided_and_raw for jump in sde.jump_coefficients):
        return replace(method, omits_small_jumps=True)
    return replace(
        method,
        coupling=None if sde.is_separable else "transport",
        goes_by_driver=has_a_sparse_driver or bool(sde.subordinators),
    )


def _has_only_a_step(method: Element) -> bool:
    given = {key.word for key, _ in method.entries or []}
    return bool(given) and given <= {"step", "nodes"}


def _method(
    methods: Section, name: str, default: Method, equation: Equation, protocol: str
) -> Method | None:
    """Read one method. The result is None if its cutting has a mistake."""
    methods.check_label(name, "method")
    needs_a_cutting = default.cutoff != SMALLEST_CUTOFF
    section = methods.section(name, keys.METHOD, required=_EXAMPLE if needs_a_cutting else None)
    if _has_only_a_step(section.element):
        method: Method | None = default
    else:
        method = _with_small_jumps(section, needs_a_cutting, equation)
    step = section.optional("step", keyword(*(kind.value for kind in StepKind)), "euler")
    is_regular = section.optional("nodes", keyword("adapted", "regular"), None) == "regular"
    if method is None:
        return None
    if is_regular and step != "euler":
        section.refuse("nodes", f"regular is the plain Euler scheme. Remove step: {step}")
    sde = equation.sde if equation.is_sound else None
    if step == StepKind.QUADRATIC_EXPONENTIAL and sde and not square_roots(sde):
        section.refuse(
            "step",
            "no state is a square-root diffusion, with a drift a - kappa * v for a >= 0 and "
            "a diffusion xi * sqrt(v). Remove this step",
        )
    if protocol == "published" and (is_regular or method.custom or method.is_weighted):
        key = "nodes" if is_regular else "cutting"
        section.refuse(
            key, "protocol: published repeats the paper's methods. Write protocol: coupled"
        )
    if method.goes_by_driver and not (method.dynamic_eps and method.cutoff == BALANCED):
        section.refuse("small_jumps", f"{_BY_DRIVER} needs cutting: dynamic and h: balanced")
    if (method.cutoff in FOLLOWS_N or method.has_formula_in_n) and protocol == "published":
        section.refuse(
            method.cutoff_key[-1],
            "protocol: published is for cutoffs that do not change with n. "
            "Give a number, or write protocol: coupled",
        )
    return replace(
        method,
        name=name,
        step=StepKind(step),
        names_its_step="step" in section,
        has_regular_nodes=is_regular,
    )


def _with_small_jumps(section: Section, needs_a_cutting: bool, equation: Equation) -> Method | None:
    """Read a method's cutting, and what it does with the jumps below the cutoff."""
    is_cut = needs_a_cutting or any(key in section for key in keys.CUTTING)
    method = _cutting(section, equation) if is_cut else _UNCUT
    small_jumps = section.optional("small_jumps", keyword("gaussian", "omit", _BY_DRIVER), None)
    coupling = section.optional("coupling", keyword("transport", "independent"), None)
    if method is None:
        return None
    return replace(
        method,
        omits_small_jumps=small_jumps == "omit",
        goes_by_driver=small_jumps == _BY_DRIVER,
        coupling=coupling,
    )


def _cutting(section: Section, equation: Equation) -> Method | None:
    """Read the keys of a cutting as a method without a name, or as None after a mistake."""
    cutting = section.required("cutting", keyword(*_CUTTINGS), "fixed")
    for key, owner in (("h", "dynamic"), ("cutoff", "custom")):
        if key in section and cutting and cutting != owner:
            reason = f"a {cutting} cutting has no {key}. Remove it, or write cutting: {owner}"
            section.refuse(key, reason)
    read_eps = _cutoff(EPS_RANGE, "from 1e-30 to 1e30", equation)
    if cutting == "dynamic":
        rule = "must lie strictly between 0 and 1 for a dynamic cutting"
        exponent = _or_formula(within(real_number, lambda eps: 0 < eps < 1, rule), equation)
        eps = section.required("eps", exponent, "0.1")
        h = section.required("h", _cutoff(DYNAMIC_H_RANGE, "at most 1", equation), "match-variance")
        return Method("", eps, h) if eps and h else None
    if cutting == "custom":
        return _custom(section, read_eps, equation)
    example = "0.01" if cutting == "fixed" else BALANCED
    cutoff = cutting and section.required("eps", read_eps, example)
    return Method("", None, cutoff, is_weighted=cutting == "weighted") if cutoff else None


def _custom(
    section: Section, read_eps: Reader[float | Formula | str], equation: Equation
) -> Method | None:
    def read(element: Element) -> Formula:
        expression, text = _formula(element, ("t", "n", "eps"), equation)
        return Formula(counted_from(equation.sde.t0 if equation.sde else 0.0, expression), text)

    example = "eps * (1 + t)"
    if "cutoff" in section and section.values["cutoff"].entries:
        by_side = section.section("cutoff", ("plus", "minus"))
        plus, minus = (by_side.required(key, read, example) for key in ("plus", "minus"))
    else:
        plus = minus = section.required("cutoff", read, example)
    if not (plus and minus):
        return None
    method = Method("", None, 1.0, custom=(plus, minus))
    if method.has_eps:
        eps = section.required("eps", read_eps, "0.01")
        return replace(method, cutoff=eps) if eps else None
    if "eps" in section:
        section.refuse("eps", f"the cutoff has no eps. Remove this, or write it as {example}")
    return method


def _formula(element: Element, variables: tuple[str, ...], equation: Equation) -> Formula:
    used = names_in(sections.text(element))
    for name in sorted(used.intersection(variables, equation.parameters)):
        raise InputError(f"{name} is also a parameter, and so has two meanings. Rename that one")
    parameters = {name: value for name, value in equation.parameters.items() if name in used}
    return Formula(*sections.expression(variables, parameters)(element))


def _or_formula(number: Reader[float], equation: Equation) -> Reader[float | Formula]:
    """Return a reader of a number, or of an expression of n."""

    def read(element: Element) -> float | Formula:
        has_n = "n" in names_in(sections.text(element))
        return _formula(element, ("n",), equation) if has_n else number(element)

    return read


def _cutoff(
    limits: tuple[float, float], rule: str, equation: Equation
) -> Reader[float | Formula | str]:
    """Return a reader of a number in this range, an expression of n, or one of CUTOFF_RULES."""
    low, high = limits
    number = within(real_number, lambda value: low <= value <= high, f"must be positive, {rule}")

    def read(element: Element) -> float | Formula | str:
        # A word of four letters or more is meant as a rule, and not as a number such as pi.
        is_word = re.fullmatch(r"[a-z][^\d(/*^]{3,}", sections.text(element).lower())
        return (keyword(*CUTOFF_RULES) if is_word else _or_formula(number, equation))(element)

    return read
