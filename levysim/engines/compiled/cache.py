"""Compiling the kernel once, whatever state Numba's cache is in.

Compiling takes many seconds, so the result is kept on disk. That cache may be stale, damaged or
unwritable. A stale one is never read, a damaged one is replaced, and if none can be written the
kernel is compiled for this process alone.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numba import config, njit
from numba.core import event

from levysim.errors import InputError
from levysim.vector.object_cache import digest_of_sources

_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_LAYERS = ("model", "noise", "vector", "engines")  # whose code or constants can be in the kernel


class Kernel:
    """A function that Numba compiles at `load`, or reads from its cache."""

    def __init__(self, function: Callable[..., None]) -> None:
        # Numba names its cache after the function, and watches its file but none that it imports.
        function.__qualname__ += f"_{digest_of_sources(*_LAYERS)}"
        self._function = function
        self._lock = threading.Lock()
        self.compiled: Any = None

    def load(self, *example: Any) -> None:
        """Numba compiles at the first call. `example` are arguments that give it nothing to do."""
        with self._lock:
            if self.compiled is None:
                self.compiled = self._cached(example) or self._uncached(example)

    def _cached(self, example: tuple[Any, ...]) -> Any:
        """The compiled function, or None if the cache is of no use."""
        try:
            compiled = njit(cache=True, **_OPTIONS)(self._function)
        except RuntimeError:  # Numba found no writable folder
            return None
        with suppress(Exception):  # a damaged cache can raise nearly anything
            compiled(*example)
        if not compiled.signatures:
            with suppress(Exception):
                compiled.recompile()  # this empties the cache's index
                compiled(*example)
        # It may have compiled and then failed to write, as on a full disk.
        return compiled if compiled.signatures else None

    def _uncached(self, example: tuple[Any, ...]) -> Any:
        compiled = njit(**_OPTIONS)(self._function)
        compiled(*example)
        return compiled


class _FirstCompilation(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce = announce
        self._has_announced = False

    def on_start(self, _: Any) -> None:
        if not self._has_announced:
            self._has_announced = True
            self._announce()

    def on_end(self, _: Any) -> None: ...


@contextmanager
def announcing(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` if Numba starts to compile inside this block, as it does on a cold cache."""
    if config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, and the compiled engine cannot run without compiling. "
            "Unset it, or use --engine numpy"
        )
    with event.install_listener("numba:compile", _FirstCompilation(announce)):
        yield
