"""Words as a command line that a person can paste into this system's shell."""

import re
import shlex
import sys
from collections.abc import Iterable

_PLAIN_ON_WINDOWS = r"[\w./\\:=+-]+"  # in cmd and in PowerShell, where a comma makes a list


def command_line(words: Iterable[str]) -> str:
    if sys.platform == "win32":
        return " ".join(map(_quoted_for_windows, words))
    return shlex.join(words)


def _quoted_for_windows(word: str) -> str:
    """cmd knows no single quotes."""
    if re.fullmatch(_PLAIN_ON_WINDOWS, word):
        return word
    # A backslash escapes only where it leads up to a quote, which may be the closing one.
    escaped = re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""')
    return f'"{escaped}"'
