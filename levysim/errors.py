"""The failures that levysim explains to people."""

Key = tuple[str, ...]  # a place in a config, as ("sde", "jump")


class LevysimError(Exception):
    """A failure whose message names its cause."""


class InputError(LevysimError, ValueError):
    """Bad input, found before any work. The command exits with status 2."""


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
