"""What levysim needs of the operating system: paths, encodings, atomic writes, shell quoting."""

import io
import json
import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

# These turn words into a command line that can be pasted into this system's shell, and back.
if sys.platform == "win32":
    from mslex import join as join
    from mslex import split as split
else:
    from shlex import join as join
    from shlex import split as split

PARTIAL = ".levysim-partial"  # ends the name of a file that is still being written
_RANDOM_DIGITS = 12  # in that name, so that two writers never choose the same


def write_atomically(path: Path, content: bytes | str) -> None:
    """Write under a temporary name and rename, so that a crash leaves no file half written."""
    data = content.encode() if isinstance(content, str) else content
    partial = path.with_name(f".{uuid.uuid4().hex[:_RANDOM_DIGITS]}{PARTIAL}")
    try:
        with partial.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:  # the message should name the file that was wanted
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def as_text(file: io.BufferedReader, errors: str) -> io.TextIOWrapper:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a byte order mark, and any line endings."""
    # YAML tells these apart by the same rule as JSON: from the first four bytes.
    return io.TextIOWrapper(file, json.detect_encoding(file.peek()), errors)


def expanded(path: str | os.PathLike[str]) -> Path:
    """Replace a leading ~ by the home folder, as a shell would."""
    with suppress(RuntimeError):  # there is no such home, so the ~ is part of a name
        return Path(path).expanduser()
    return Path(path)


def relative(path: Path, start: Path) -> Path:
    """Return `path` relative to `start`, or absolute if the two are on different drives."""
    try:
        return Path(os.path.relpath(path, start))
    except ValueError:
        return path.resolve()


def numbered_variants(path: Path) -> Iterator[Path]:
    """Yield path, path-2, path-3, and so on without end."""
    yield path
    for number in count(2):
        yield path.with_name(f"{path.name}-{number}")
