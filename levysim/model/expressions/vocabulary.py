"""The names that an expression may use, and what to suggest in place of others."""

import math

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}

_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_INVERSE_PREFIXES = ("a", "arc")  # as in asin and arcsin

# These are 1 / f(x), for the function f on the right.
RECIPROCALS = {
    "csc": "sin",
    "sec": "cos",
    "cot": "tan",
    "csch": "sinh",
    "sech": "cosh",
    "coth": "tanh",
}
# These are f(1 / x), as acsc(x) = arcsin(1 / x).
INVERSE_RECIPROCALS = {
    prefix + name: "arc" + function
    for name, function in RECIPROCALS.items()
    for prefix in _INVERSE_PREFIXES
}

_RESERVED_HEADS = {
    **{name: name for name in ("sqrt", "exp", "expm1", "log", "log1p", "log2", "log10", "sign")},
    **{name: name for name in _TRIGONOMETRIC},
    **{prefix + name: "arc" + name for name in _TRIGONOMETRIC for prefix in _INVERSE_PREFIXES},
    "abs": "absolute",
    "ln": "log",
    "min": "minimum",
    "max": "maximum",
}
_UNRESERVED_HEADS = {name: name for name in ("floor", "gamma", "erf", "erfc", "besselk", "if")}
# A function as it is typed, and the head of its `Expression`.
HEADS = _RESERVED_HEADS | _UNRESERVED_HEADS

# These names cannot be given to parameters. The others can, since gamma is a common one.
RESERVED = frozenset([*_RESERVED_HEADS, *RECIPROCALS, *INVERSE_RECIPROCALS])
FUNCTIONS = RESERVED | frozenset(HEADS)
# Apart from min and max, all other functions take one argument.
SIGNATURES = {"besselk": ("order", "x"), "if": ("condition", "a", "b")}

OPERATORS = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide"}

SIGN_HINTS = {
    "|": "write abs(...) for an absolute value",
    ",": "write decimals with a point, as 1.5",
    ")": "it closes no bracket",
    "=": "compare with <, <=, > or >=",
    "!": "compare with <, <=, > or >=, and write gamma(n + 1) for a factorial",
    "&": "write and",
}
_OF_ALL_PATHS = "an expression reads one path, and this is a number of all paths. "
_FOR_QUANTILES = (
    "add the key quantiles: [0.01, 0.99] and use levysim simulate, which gives those of each "
    "state and quantity, and the mean beyond each"
)
_FOR_A_VARIANCE = (
    "levysim simulate prints each state's variance, and levysim estimate gives the means of the "
    "quantities {state} and {state}^2"
)
FUNCTION_HINTS = {  # {state} stands for the name of a state, and {x0} for the key of its start
    **dict.fromkeys(
        ["heaviside", "step", "indicator"], "a condition is 0 or 1, as in ({state} > 0)"
    ),
    **dict.fromkeys(["where", "ifelse", "piecewise"], "write if(condition, a, b)"),
    **dict.fromkeys(["normal", "uniform"], "a random number may stand only in {x0}"),
    **dict.fromkeys(["pow", "power"], "write a^b"),
    "ceil": "write -floor(-x)",
    **dict.fromkeys(["mod", "fmod", "rem"], "write a % b"),
    **dict.fromkeys(["interp", "lookup"], "name a table under sde.tables, and write name({state})"),
    "not": "turn the comparison round",
    **dict.fromkeys(
        ["quantile", "percentile", "median", "cvar", "tvar", "es", "shortfall"],
        f"{_OF_ALL_PATHS}Instead, {_FOR_QUANTILES}",
    ),
    **dict.fromkeys(["variance", "std", "sd", "stdev"], _OF_ALL_PATHS + _FOR_A_VARIANCE),
    "var": f"{_OF_ALL_PATHS}For a value at risk, {_FOR_QUANTILES}. For a variance: "
    + _FOR_A_VARIANCE,
}
