"""The table of operators: all that levysim knows about each function of the expression language.

To add a function, add one entry to `OPERATORS`. Only its value and its name are required:

    "cbrt": Operator(np.cbrt, ("cbrt",), derivative="du / (3 * cbrt(u)^2)", monotonicity=(1,)),

The compiled engine calls the C library's function of that name, unless `simd.functions` has a
faster formula. What can be written with existing operators needs only that definition, in
`DERIVED_FUNCTIONS` or `DERIVED_RELATIONS`, and inherits all their rules:

    "sech": "1 / cosh(u)",

Rules are formulas in the language itself. They call an operator's arguments u, v and w, and the
derivatives of these du, dv and dw.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from levysim.arrays import Floats, Lanes
from levysim.expressions import intervals
from levysim.expressions.intervals import Interval

# The order relations, whose arguments are (smaller, larger). All other relations derive from them.
COMPARISONS = ("less", "less_equal")

_AT_ZERO = np.zeros(1)
# Between two of these levels of its argument, a smooth function such as exp or tanh has no narrow
# feature. Beyond 745, exp(-u) is 0 as a float.
_POSITIVE_LEVELS = np.array([1, 2, *range(4, 65, 4), 128, 256, 512, 745])
_SMOOTH_LEVELS = np.concatenate([-_POSITIVE_LEVELS[::-1], [0.0], _POSITIVE_LEVELS])


class Trait(Flag):
    """A property that an analysis may rely on. It is always safe to leave one out."""

    NONE = 0
    ALGEBRAIC = auto()  # piecewise algebraic, so it cannot decay exponentially or oscillate
    TOTAL = auto()  # defined for all real arguments
    STEP = auto()  # piecewise constant
    MULTIPLICATIVE = auto()  # f(u v) = f(u) f(v)
    # Piecewise linear with slopes of 0 or ±1. So its rounding error is at most the sum of its
    # arguments' errors, and it grows no faster than they do.
    UNIT_SLOPES = auto()


class Levels(NamedTuple):
    """An operator has a breakpoint wherever the formula `of` crosses one of the levels `at`."""

    of: str
    at: Floats | float  # ascending levels, or a number for all its multiples
    kind: Literal["points", "breaks", "steps"]  # the field of `Breakpoints` for these crossings


class KinkRule(NamedTuple):
    """An operator changes its branch where the formula `level_set` changes its sign."""

    level_set: str
    value: str  # the operator's value, as a formula in the value s of the level-set function
    is_smoothed: bool = False  # true of a smooth step such as tanh


@dataclass(frozen=True, eq=False)
class Operator:
    """One function of the language, and the rules by which each analysis passes through it."""

    # It takes and returns `Lanes`, so that both engines can run it.
    value: Callable[..., Lanes]
    # The names or signs by which it is typed, and the names of its arguments in messages.
    names: tuple[str, ...]
    signature: tuple[str, ...] = ("x",)
    # The total derivative. A step needs none, and any other then gets central differences.
    derivative: str | None = None
    # For each argument, 1 if it is non-decreasing in it and -1 if it is non-increasing.
    monotonicity: tuple[int, ...] | None = None
    domain_start: float = -math.inf
    # For an operator that is not monotone, a map from its arguments' ranges to one of its values.
    range: Callable[..., Interval] = intervals.unbounded
    # The indices of the arguments in which it is affine, when the others are held fixed.
    linear_in: tuple[int, ...] = ()
    breakpoints: tuple[Levels, ...] = (Levels("u", _SMOOTH_LEVELS, "points"),)
    kink: KinkRule | None = None
    # For an operator that jumps as u moves, the side from which it is continuous at a jump.
    continuous_from: Literal["right", "left", "neither"] | None = None
    traits: Trait = Trait.NONE


def _indicator(holds: Lanes, fails: Lanes) -> Lanes:
    """Return 1 or 0. A comparison with NaN gives NaN, so that it hides no undefined value."""
    return np.where(holds, 1.0, np.where(fails, 0.0, np.nan))


def _choice(condition: Lanes, chosen: Lanes, other: Lanes) -> Lanes:
    """Return `chosen` where the condition is not 0, `other` where it is, and NaN for NaN."""
    return np.where(condition == 0, other, np.where(condition == condition, chosen, np.nan))


def _wrapped(remainder: Lanes, divisor: Lanes) -> Lanes:
    """Clip the remainder a - b floor(a / b) between 0 and b, which rounding could make it pass."""
    return np.minimum(np.maximum(remainder, np.minimum(divisor, 0.0)), np.maximum(divisor, 0.0))


def _singular_at_zero(argument: str) -> tuple[Levels, ...]:
    """Return the levels of a function that varies on a logarithmic scale of its argument."""
    return (
        Levels(argument, _AT_ZERO, "breaks"),
        Levels(f"log(abs({argument}))", _SMOOTH_LEVELS, "points"),
    )


_SINGULAR_AT_ONE = (Levels("u", np.array([-1.0, 1.0]), "breaks"),)
_PERIODIC = (Levels("u", math.pi / 2, "points"),)

# These four hold what several entries have in common.
_arithmetic = partial(
    Operator, breakpoints=(), traits=Trait.ALGEBRAIC | Trait.TOTAL | Trait.UNIT_SLOPES
)
_comparison = partial(
    Operator,
    monotonicity=(-1, 1),
    breakpoints=(Levels("u - v", _AT_ZERO, "steps"),),
    traits=Trait.ALGEBRAIC | Trait.TOTAL | Trait.STEP,
)
_extremum = partial(
    Operator,
    monotonicity=(1, 1),
    breakpoints=(Levels("u - v", _AT_ZERO, "breaks"),),
    traits=Trait.ALGEBRAIC | Trait.TOTAL | Trait.UNIT_SLOPES,
)
_root_or_logarithm = partial(
    Operator, monotonicity=(1,), domain_start=0.0, breakpoints=_singular_at_zero("u")
)

# The keys are the heads of trees, and are NumPy's names where it has one. Do not rearrange a
# derivative, even a + -b into a - b: the trees of control variates give checkpoints their names.
OPERATORS = {
    # Arithmetic
    "add": _arithmetic(np.add, ("+",), derivative="du + dv", monotonicity=(1, 1), linear_in=(0, 1)),
    "subtract": _arithmetic(
        np.subtract, ("-",), derivative="du + -1 * dv", monotonicity=(1, -1), linear_in=(0, 1)
    ),
    "negative": _arithmetic(
        np.negative, (), derivative="-1 * du", monotonicity=(-1,), linear_in=(0,)
    ),
    "multiply": _arithmetic(
        np.multiply,
        ("*",),
        derivative="v * du + u * dv",
        range=intervals.product,
        linear_in=(0, 1),
        traits=Trait.ALGEBRAIC | Trait.TOTAL,
    ),
    "divide": Operator(
        np.divide,
        ("/",),
        derivative="1 / v * du + -(u / v / v) * dv",
        range=intervals.quotient,
        linear_in=(0,),
        breakpoints=_singular_at_zero("v"),
        traits=Trait.ALGEBRAIC,
    ),
    "power": Operator(
        np.power,
        ("^", "**"),
        derivative="v * u^(v - 1) * du + u^v * log(u) * dv",
        range=intervals.power,
        breakpoints=(
            Levels("u", _AT_ZERO, "breaks"),
            Levels("v * log(abs(u))", _SMOOTH_LEVELS, "points"),
        ),
        traits=Trait.ALGEBRAIC,
    ),
    # Conditions, steps and kinks. The module `kinks` derives the level-set functions of conditions.
    "less": _comparison(lambda u, v: _indicator(u < v, u >= v), ("<",), continuous_from="right"),
    "less_equal": _comparison(
        lambda u, v: _indicator(u <= v, u > v), ("<=",), continuous_from="left"
    ),
    "if": Operator(
        _choice,
        ("if",),
        signature=("condition", "a", "b"),
        derivative="if(u, dv, dw)",
        range=intervals.choice,
        breakpoints=(),  # a comparison has its own, and any other condition is 0 only at points
        continuous_from="neither",
        traits=Trait.ALGEBRAIC | Trait.TOTAL | Trait.UNIT_SLOPES,
    ),
    "sign": Operator(
        np.sign,
        ("sign",),
        monotonicity=(1,),
        breakpoints=(Levels("u", _AT_ZERO, "steps"),),
        kink=KinkRule("u", "sign(s)"),
        continuous_from="neither",
        traits=Trait.ALGEBRAIC | Trait.TOTAL | Trait.STEP | Trait.MULTIPLICATIVE,
    ),
    "floor": Operator(
        np.floor,
        ("floor",),
        monotonicity=(1,),
        breakpoints=(Levels("u", 1.0, "steps"),),
        kink=KinkRule("floor(u + 0.5) - u", "floor(u + 0.5) - (0 < s)"),  # the nearest step
        continuous_from="right",
        traits=Trait.ALGEBRAIC | Trait.TOTAL | Trait.STEP,
    ),
    "absolute": Operator(
        np.absolute,
        ("abs",),
        derivative="sign(u) * du",
        range=intervals.absolute,
        breakpoints=(Levels("u", _AT_ZERO, "breaks"),),
        kink=KinkRule("u", "abs(s)"),
        traits=Trait.ALGEBRAIC | Trait.TOTAL | Trait.UNIT_SLOPES | Trait.MULTIPLICATIVE,
    ),
    "minimum": _extremum(
        np.minimum,
        ("min",),
        derivative="if(u < v, du, dv)",
        kink=KinkRule("u - v", "min(v + s, v)"),
    ),
    "maximum": _extremum(
        np.maximum,
        ("max",),
        derivative="if(u < v, dv, du)",
        kink=KinkRule("u - v", "max(v + s, v)"),
    ),
    # Roots, exponentials and logarithms
    "sqrt": _root_or_logarithm(
        np.sqrt, ("sqrt",), derivative="0.5 * u^-0.5 * du", traits=Trait.ALGEBRAIC
    ),
    "exp": Operator(
        np.exp, ("exp",), derivative="exp(u) * du", monotonicity=(1,), traits=Trait.TOTAL
    ),
    "expm1": Operator(
        np.expm1, ("expm1",), derivative="exp(u) * du", monotonicity=(1,), traits=Trait.TOTAL
    ),
    "log": _root_or_logarithm(np.log, ("log", "ln"), derivative="u^-1 * du"),
    "log2": _root_or_logarithm(np.log2, ("log2",), derivative="1 / log(2) / u * du"),
    "log10": _root_or_logarithm(np.log10, ("log10",), derivative="1 / log(10) / u * du"),
    "log1p": Operator(
        np.log1p,
        ("log1p",),
        derivative="(1 + u)^-1 * du",
        monotonicity=(1,),
        domain_start=-1.0,
        breakpoints=_SINGULAR_AT_ONE,
    ),
    # Trigonometric and hyperbolic functions
    "sin": Operator(
        np.sin,
        ("sin",),
        derivative="cos(u) * du",
        range=lambda u: Interval(-1.0, 1.0),
        breakpoints=_PERIODIC,
        traits=Trait.TOTAL,
    ),
    "cos": Operator(
        np.cos,
        ("cos",),
        derivative="-sin(u) * du",
        range=lambda u: Interval(-1.0, 1.0),
        breakpoints=_PERIODIC,
        traits=Trait.TOTAL,
    ),
    "tan": Operator(np.tan, ("tan",), derivative="cos(u)^-2 * du", breakpoints=_PERIODIC),
    "sinh": Operator(np.sinh, ("sinh",), derivative="cosh(u) * du", monotonicity=(1,)),
    "cosh": Operator(
        np.cosh,
        ("cosh",),
        derivative="sinh(u) * du",
        range=lambda u: Interval(*map(np.cosh, intervals.absolute(u))),
    ),
    "tanh": Operator(
        np.tanh,
        ("tanh",),
        derivative="cosh(u)^-2 * du",
        monotonicity=(1,),
        kink=KinkRule("u", "tanh(s)", is_smoothed=True),
        traits=Trait.TOTAL,
    ),
    "arcsin": Operator(
        np.arcsin,
        ("asin", "arcsin"),
        derivative="(1 + -u^2)^-0.5 * du",
        range=lambda u: Interval(-math.pi, math.pi),
        breakpoints=_SINGULAR_AT_ONE,
    ),
    "arccos": Operator(
        np.arccos,
        ("acos", "arccos"),
        derivative="-(1 + -u^2)^-0.5 * du",
        range=lambda u: Interval(-math.pi, math.pi),
        breakpoints=_SINGULAR_AT_ONE,
    ),
    "arctan": Operator(
        np.arctan,
        ("atan", "arctan"),
        derivative="(1 + u^2)^-1 * du",
        monotonicity=(1,),
        traits=Trait.TOTAL,
    ),
    "arcsinh": Operator(
        np.arcsinh, ("asinh", "arcsinh"), derivative="(1 + u^2)^-0.5 * du", monotonicity=(1,)
    ),
    "arccosh": Operator(
        np.arccosh,
        ("acosh", "arccosh"),
        derivative="(u^2 + -1)^-0.5 * du",
        breakpoints=_SINGULAR_AT_ONE,
    ),
    "arctanh": Operator(
        np.arctanh,
        ("atanh", "arctanh"),
        derivative="(1 + -u^2)^-1 * du",
        breakpoints=_SINGULAR_AT_ONE,
    ),
    # Special functions
    "erf": Operator(
        special.erf,
        ("erf",),
        derivative="2 / sqrt(pi) * exp(-u^2) * du",
        monotonicity=(1,),
        kink=KinkRule("u", "erf(s)", is_smoothed=True),
    ),
    "erfc": Operator(
        special.erfc,
        ("erfc",),
        derivative="-(2 / sqrt(pi) * exp(-u^2)) * du",
        monotonicity=(-1,),
        kink=KinkRule("u", "erfc(s)", is_smoothed=True),
    ),
    "gamma": Operator(special.gamma, ("gamma",), breakpoints=_singular_at_zero("u")),
    "besselk": Operator(
        special.kv, ("besselk",), signature=("order", "x"), breakpoints=_singular_at_zero("v")
    ),
    # Only levysim itself writes these two.
    "wrapped": Operator(
        _wrapped,
        (),
        derivative="du",
        range=lambda u, v: Interval(np.minimum(v.low, 0.0), np.maximum(v.high, 0.0)),
        breakpoints=(),  # the steps of a remainder are those of the floor inside it
        traits=Trait.ALGEBRAIC | Trait.UNIT_SLOPES,
    ),
    "finite_or_zero": Operator(
        lambda u: np.where(abs(u) < np.inf, u, 0.0),
        (),
        derivative="(abs(u) < inf) * du",
        traits=Trait.ALGEBRAIC,
    ),
}

# The parser replaces each of these by its definition, so no tree holds one.
DERIVED_RELATIONS = {
    ">": "v < u",
    ">=": "v <= u",
    "==": "(u <= v) * (v <= u)",
    "!=": "u < v or v < u",
}
DERIVED_FUNCTIONS = {
    "csc": "1 / sin(u)",
    "sec": "1 / cos(u)",
    "cot": "1 / tan(u)",
    "csch": "1 / sinh(u)",
    "sech": "1 / cosh(u)",
    "coth": "1 / tanh(u)",
    **dict.fromkeys(["acsc", "arccsc"], "arcsin(1 / u)"),
    **dict.fromkeys(["asec", "arcsec"], "arccos(1 / u)"),
    **dict.fromkeys(["acot", "arccot"], "arctan(1 / u)"),
    **dict.fromkeys(["acsch", "arccsch"], "arcsinh(1 / u)"),
    **dict.fromkeys(["asech", "arcsech"], "arccosh(1 / u)"),
    **dict.fromkeys(["acoth", "arccoth"], "arctanh(1 / u)"),
}
