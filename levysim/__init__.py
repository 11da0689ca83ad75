"""Errors, paths and expectations of Euler schemes for Lévy-driven SDEs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from levysim.errors import InputError, LevysimError, LevysimWarning, RunError
from levysim.version import __version__

if TYPE_CHECKING:
    from levysim.api import (
        Estimates,
        Results,
        Simulation,
        Study,
        SweepResults,
        build,
        check,
        estimate,
        example,
        load,
        plot,
        read_results,
        run,
        simulate,
    )

__all__ = [
    "Estimates",
    "InputError",
    "LevysimError",
    "LevysimWarning",
    "Results",
    "RunError",
    "Simulation",
    "Study",
    "SweepResults",
    "__version__",
    "build",
    "check",
    "estimate",
    "example",
    "load",
    "plot",
    "read_results",
    "run",
    "simulate",
]


def __getattr__(name: str) -> Any:
    """Load the API on first use, so that `levysim --help` need not wait for NumPy."""
    if name in __all__:
        return getattr(import_module("levysim.api"), name)
    raise AttributeError(f"module 'levysim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
