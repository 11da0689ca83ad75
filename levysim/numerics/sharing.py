"""A cache of tables, which levels, methods and studies share.

A driver's tables take most of a plan's time, and do not depend on the start, the drift or the
quantities. So a sweep or a calibration needs them once. A shared result must follow from its
arguments alone, and nobody may write to it. Unlike `lru_cache`, this one also keeps the misfits.
"""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, Generic, NamedTuple, ParamSpec, TypeVar

from levysim.numerics.table import Misfit, collected_misfits, report_misfits

# For each function. It holds all levels of an estimate with a few drivers, at some 100 kB a table.
_CACHE_SIZE = 64

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_CACHES: list[Any] = []


def shared(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Cache a function by its arguments. Threads that ask at once may each compute the result."""
    cached = _cached(function)

    @wraps(function)
    def sharing(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        result: Result = cached(*arguments, **named).used()
        return result

    return sharing


class shared_property(Generic[Result]):
    """A `cached_property` that equal objects have in common."""

    def __init__(self, function: Callable[[Any], Result]) -> None:
        self._cached = _cached(function)
        self._name = f"_cached_{function.__qualname__}"
        self.__doc__ = function.__doc__

    def __get__(self, instance: Any, _: type | None = None) -> Result:
        if instance is None:
            return self  # type: ignore[return-value]
        attributes = vars(instance)
        if self._name not in attributes:
            attributes[self._name] = self._cached(instance)
        result: Result = attributes[self._name].used()
        return result


def forget() -> None:
    """Empty all caches, so that later studies make their own tables as in a new process."""
    for cache in _CACHES:
        cache.cache_clear()


class _Entry(NamedTuple):
    result: Any
    misfits: tuple[Misfit, ...]

    def used(self) -> Any:
        """Return the result and report its misfits again, since each plan must warn of them."""
        report_misfits(self.misfits)
        return self.result


def _cached(function: Callable[..., Any]) -> Callable[..., _Entry]:
    @lru_cache(maxsize=_CACHE_SIZE)
    def cached(_repr: str, *arguments: Any, **named: Any) -> _Entry:
        with collected_misfits() as misfits:
            result = function(*arguments, **named)
        return _Entry(result, tuple(misfits))

    _CACHES.append(cached)
    # The repr tells apart arguments that are equal but can give other results, as 0.0 and -0.0.
    return lambda *arguments, **named: cached(repr((arguments, named)), *arguments, **named)
