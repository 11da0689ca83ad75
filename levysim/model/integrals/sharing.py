"""Tables that levels, methods and studies share, if they ask for the same.

A driver's tables take most of a plan's time, and do not depend on the start, the drift or the
quantities. So a sweep or a fit needs them once. What is shared must follow from its arguments
alone, and nobody may write to it.
"""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, Generic, NamedTuple, ParamSpec, TypeVar

from levysim.model.integrals.table import Misfit, collected_misfits, report_misfits

# For each function. That is all levels of an estimate with a few drivers, at some 100 kB a table.
_KEPT = 64

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class _Kept(NamedTuple):
    result: Any
    misfits: tuple[Misfit, ...]

    def used(self) -> Any:
        """Each plan must hear of a poor fit, and not just the one that made it."""
        report_misfits(self.misfits)
        return self.result


_CACHES: list[Any] = []


def _keeping(function: Callable[..., Any]) -> Callable[..., _Kept]:
    @lru_cache(maxsize=_KEPT)
    def kept(_spelling: str, *arguments: Any, **named: Any) -> _Kept:
        with collected_misfits() as misfits:
            result = function(*arguments, **named)
        return _Kept(result, tuple(misfits))

    _CACHES.append(kept)
    # The spelling tells apart what is equal and yet may act otherwise, as 0.0 and -0.0.
    return lambda *arguments, **named: kept(repr((arguments, named)), *arguments, **named)


def shared(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Equal arguments get the same result. Threads that ask at once may each compute it."""
    kept = _keeping(function)

    @wraps(function)
    def sharing(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        result: Result = kept(*arguments, **named).used()
        return result

    return sharing


class shared_property(Generic[Result]):
    """A `cached_property` that equal objects have in common."""

    def __init__(self, function: Callable[[Any], Result]) -> None:
        self._kept = _keeping(function)
        self._name = f"_kept_{function.__qualname__}"
        self.__doc__ = function.__doc__

    def __get__(self, instance: Any, _: type | None = None) -> Result:
        if instance is None:
            return self  # type: ignore[return-value]
        held = vars(instance)
        if self._name not in held:
            held[self._name] = self._kept(instance)
        result: Result = held[self._name].used()
        return result


def forget() -> None:
    """Later studies make their own tables, as in a new process."""
    for cache in _CACHES:
        cache.cache_clear()
