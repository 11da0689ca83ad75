"""Warnings of settings that are valid but change nothing, so that none is ignored in silence."""

from collections.abc import Iterator
from typing import Any

from levysim.config.states import COMPENSATED_UP_TO
from levysim.config.written import Config
from levysim.model.expressions.tokens import names_in
from levysim.model.measures import FAMILIES
from levysim.study.settings import Settings

_HOLD_EXPRESSIONS = ("sde", "measure", "drivers", "observe", "times", "quantities")
# Inside those, the keys that hold a keyword, which is no use of a parameter of that name.
_KEYWORDS = {
    "type": (*FAMILIES, "density"),
    "compensate": tuple(COMPENSATED_UP_TO),
    "between": ("linear", "step"),
}


def with_idle_settings(settings: Settings) -> tuple[str, ...]:
    """The warnings that it has, and these."""
    return (*_of_unused_names(settings.config), *settings.warnings, *_of_couplings(settings))


def _of_unused_names(config: Config) -> Iterator[str]:
    used = _names([config.get(key) for key in _HOLD_EXPRESSIONS])
    for kind in ("parameter", "table"):
        for name in config["sde"].get(f"{kind}s", ()):
            if name not in used:
                yield f"The {kind} {name} is used in no expression."


def _names(written: Any) -> set[str]:
    """Those in all expressions of a piece of config."""
    if isinstance(written, dict):
        # The value decides too, since a state, a motion or a quantity may be named as such a key.
        written = [value for key, value in written.items() if value not in _KEYWORDS.get(key, ())]
    if isinstance(written, list):
        return set().union(*(_names(part) for part in written if not isinstance(part, float)))
    return names_in(written) if isinstance(written, str) else set()


def _of_couplings(settings: Settings) -> Iterator[str]:
    for method in settings.methods:
        is_coupled = settings.shared_reference or settings.changes_with_n(method)
        if method.coupling and (method.omits_small_jumps or not is_coupled):
            why = "omits small jumps" if method.omits_small_jumps else "keeps one cutoff for all n"
            yield f"The coupling of {method.name} has no effect, since it {why}."
