"""Object code on disk, so that a new process need not compile a loop that an earlier one has.

With jumps, compiling takes half of a short estimate. A loop's code does not depend on its
constants, so it serves every equation of the same form.

A file holds a seal, a line with the table's entries, and the code. The seal is a digest of the rest
and of all that it was made from. So a stale or damaged file is never used, and is written again.
"""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from numba import njit

from levysim.files import write_atomically
from levysim.vector.instructions import Constant, TableEntry

# Hex digits of a file's name. A loop replaces any other of its name, so there are at most 4,096.
_NAME_LENGTH = 3
_DIGEST_LENGTH = 12  # hex digits: enough to tell versions apart, and short in a file's name


class ObjectCode(NamedTuple):
    code: bytes
    entries: list[TableEntry]  # what its table must hold


def kept_or_made(source: str, make: Callable[[], ObjectCode]) -> ObjectCode:
    """`source` is all that it depends on, beside this folder's own code."""
    place = folder()
    if place is None:
        return make()
    key = hashlib.sha256(f"{digest_of_sources('vector')} {source}".encode()).digest()
    path = place / f"loop-{key.hex()[:_NAME_LENGTH]}.bin"
    with suppress(OSError):
        stored = path.read_bytes()
        content = stored[len(key) :]
        if stored == _sealed(key, content):
            return _unpacked(content)
    made = make()
    with suppress(OSError):
        write_atomically(path, _sealed(key, _packed(made)))
    return made


def _sealed(key: bytes, content: bytes) -> bytes:
    return hashlib.sha256(key + content).digest() + content


def _packed(made: ObjectCode) -> bytes:
    entries = [(entry.constant.place, entry.is_real) for entry in made.entries]
    return json.dumps(entries).encode() + b"\n" + made.code


def _unpacked(content: bytes) -> ObjectCode:
    line, _, code = content.partition(b"\n")
    entries = [TableEntry(Constant(place), is_real) for place, is_real in json.loads(line)]
    return ObjectCode(code, entries)


@cache
def folder() -> Path | None:
    """The one in which Numba would cache a function of this file. None if none is writable."""
    try:
        return Path(njit(cache=True)(_sealed).stats.cache_path)
    except RuntimeError:
        return None


@cache
def digest_of_sources(*layers: str) -> str:
    """Of all modules in these folders of the package."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for layer in layers:
        for path in sorted((package / layer).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:_DIGEST_LENGTH]
