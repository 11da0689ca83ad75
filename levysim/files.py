"""Paths, and writing files so that a crash leaves the old one or the new one, whole."""

import os
import uuid
from contextlib import suppress
from pathlib import Path

PARTIAL = ".levysim-partial"  # ends the name of a file that is still being written
_RANDOM_DIGITS = 12  # in that name, so that two writers never choose the same


def write_atomically(path: Path, content: bytes | str) -> None:
    """Write under a temporary name, and rename the file once it is whole on the disk."""
    data = content.encode() if isinstance(content, str) else content
    partial = path.with_name(f".{uuid.uuid4().hex[:_RANDOM_DIGITS]}{PARTIAL}")
    try:
        with partial.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:  # it should name the file that was wanted
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def expanded(path: str | os.PathLike[str]) -> Path:
    """With the home folder in place of a leading ~, as a shell would give it."""
    with suppress(RuntimeError):  # there is no such home, so the ~ is part of a name
        return Path(path).expanduser()
    return Path(path)


def relative(path: Path, start: Path) -> Path:
    """The way from `start` to `path`. Between two drives there is none, so it is absolute."""
    try:
        return Path(os.path.relpath(path, start))
    except ValueError:
        return path.resolve()
