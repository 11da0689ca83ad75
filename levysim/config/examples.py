"""The configs that ship with the package.

This module imports no numerical library, so that `levysim example` answers at once.
"""

import difflib
import textwrap
from pathlib import Path

from levysim.errors import InputError

_PACKAGE = Path(__file__).parent.parent
_PURPOSES = {
    "Start here (levysim run)": "smoke",
    "Measure the errors on a model (levysim run)": (
        "merton cgmy gamma-ou nonfactoring weak-error milstein"
    ),
    "Estimate an expectation (levysim estimate)": "ruin barrier cgmy-option exit-time strip",
    "Systems of several states": "heston bates oscillator",
    "Choose between cuttings (levysim run)": (
        "reverting equal-cost singular best-eps lopsided growth system"
    ),
    "Reproduce the paper (levysim run)": (
        "alpha05 alpha10 alpha15 true05 true10 true15 rates05 rates10 rates15"
    ),
}
_NO_PURPOSE = "Others"
_LINE_WIDTH = 80  # characters: the narrowest usual terminal
_HOW_TO_START = "To start from one: levysim example smoke > mine.yaml"


def shipped() -> dict[str, Path]:
    """Return the examples by name. A wheel has them inside the package, a checkout beside it."""
    folder = _PACKAGE / "configs"
    if not folder.is_dir():
        folder = _PACKAGE.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def listing() -> str:
    """List the examples by purpose, each with the comment on its first line."""
    paths = shipped()
    groups = {purpose: names.split() for purpose, names in _PURPOSES.items()}
    groups[_NO_PURPOSE] = [name for name in paths if not any(name in g for g in groups.values())]
    name_width = max(map(len, paths))
    paragraphs = []
    for purpose, names in groups.items():
        if entries := [_entry(paths[name], name_width) for name in names]:
            paragraphs.append("\n".join([f"{purpose}:", *entries]))
    return "\n\n".join([*paragraphs, _HOW_TO_START])


def example_path(name: str) -> Path:
    """Return the file of the example with this name, or raise `InputError`."""
    paths = shipped()
    stem = name.lower().removesuffix(".yaml")
    if stem not in paths:
        near = difflib.get_close_matches(stem, paths, 1)
        hint = f"Did you mean {near[0]!r}? " if near else ""
        raise InputError(f"no example is named {name!r}. {hint}There are: {', '.join(paths)}")
    return paths[stem]


def _entry(path: Path, name_width: int) -> str:
    first_line = path.read_text(encoding="utf-8").partition("\n")[0]
    lead = f"  {path.stem:<{name_width}}  "
    return textwrap.fill(
        first_line.lstrip("# "), _LINE_WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead)
    )
