"""What the settings of a stored config's methods mean, where their names do not say it."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from levysim.expressions.parser import names_in
from levysim.plan.settings import FOLLOWS_N, MATCH_JUMPS, MATCH_VARIANCE
from levysim.report.equations import Config, settings_text
from levysim.storage.tables import h_as_text

_MEANINGS = {
    ("cutting", "weighted"): (
        "The weighted cutting ({}) is levysim's, and not the paper's. A jump is large if its "
        "effect on the outcome, which pilot paths estimate, is above eps."
    ),
    ("nodes", "regular"): (
        "With regular nodes ({}) a large jump is no node: all coefficients see the state at the "
        "last regular node, as in the plain Euler scheme."
    ),
}


def meanings(config: Config) -> Iterator[str]:
    """Yield a sentence on each setting in use that is not one of the paper's."""
    methods = dict(config["methods"])
    if isinstance(config.get("reference"), Mapping):
        methods["the reference"] = config["reference"]
    for (key, value), sentence in _MEANINGS.items():
        if names := [name for name, method in methods.items() if method.get(key) == value]:
            yield sentence.format(", ".join(names))


def matches(method: Config) -> bool:
    """Return whether the method's cutoff is chosen to match another's jumps or variance."""
    return method.get("h", method.get("eps")) in (MATCH_JUMPS, MATCH_VARIANCE)


def follows_n(method: Config) -> bool:
    """Return whether the method's own settings make its cutoff depend on the number of steps."""
    cutoff: Any = method.get("cutoff")
    by_side = cutoff.values() if isinstance(cutoff, Mapping) else [cutoff]
    settings = [method.get("eps"), method.get("h"), *by_side]
    texts = [setting for setting in settings if isinstance(setting, str)]
    return any(text in FOLLOWS_N or "n" in names_in(text) for text in texts)


def shared_reference(config: Config, cost: pd.DataFrame) -> str:
    """Describe the shared reference, which is the finest grid of the cost table."""
    row = cost.loc[cost["k"].idxmax()]
    typed = config["reference"] if isinstance(config["reference"], Mapping) else {}
    eps = f"eps {row['eps']:g}"
    if "cutoff" in typed:
        cutting = f"the custom {settings_text({'cutoff': typed['cutoff']})}"
        cutting += f" with {eps}" if "eps" in typed else ""
    elif typed.get("cutting") == "weighted":
        cutting = f"the weighted cutting with {eps}"
    elif math.isnan(row["log10_h"]):
        cutting = f"the fixed cutoff {row['eps']:g}"
    else:
        cutting = f"dynamic cutting with {eps} and h {h_as_text(row['log10_h'], 3)}"
    return (
        f"All methods share one reference (k = {row['k']}): {cutting}, and every jump that a "
        f"method keeps. That is {row['expected_jumps']:,.1f} large jumps a path."
    )
