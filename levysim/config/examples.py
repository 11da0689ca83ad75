"""The configs that ship with the package."""

import difflib
from pathlib import Path

from levysim.errors import InputError

_PACKAGE = Path(__file__).parent.parent


def shipped() -> dict[str, Path]:
    """By name. A wheel carries them inside the package; a checkout has them beside it."""
    folder = _PACKAGE / "configs"
    if not folder.is_dir():
        folder = _PACKAGE.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def example_path(name: str) -> Path:
    paths = shipped()
    stem = name.lower().removesuffix(".yaml")
    if stem not in paths:
        near = difflib.get_close_matches(stem, paths, 1)
        hint = f"Did you mean {near[0]!r}? " if near else ""
        raise InputError(f"no example is named {name!r}. {hint}There are: {', '.join(paths)}")
    return paths[stem]
