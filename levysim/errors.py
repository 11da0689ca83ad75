"""The failures that levysim explains to people."""

from collections.abc import Iterator
from contextlib import contextmanager

Key = tuple[str, ...]  # the path of a key in a config, as ("sde", "jump")


class LevysimError(Exception):
    """Something failed, and the message names the cause."""


class InputError(LevysimError, ValueError):
    """The input is bad, and no work was done. The command exits with status 2."""


class SettingError(InputError):
    """One setting cannot work."""

    def __init__(self, key: Key, reason: str) -> None:
        super().__init__(key, reason)
        self.key = key
        self.reason = reason

    def __str__(self) -> str:
        return f"{'.'.join(self.key)}: {self.reason}"


class RunError(LevysimError, RuntimeError):
    """A run failed on the way. The command exits with status 1."""


class LevysimWarning(UserWarning):
    """A number came out, and something must be known before it is trusted."""


@contextmanager
def explained_failures() -> Iterator[None]:
    """Turn a failure of the disk or the memory into a `RunError`."""
    try:
        yield
    except OSError as error:
        raise RunError(f"{error.filename or 'a file'}: {error.strerror or error}") from None
    except MemoryError:
        raise RunError("out of memory. Use fewer paths, grids or methods in one study") from None
