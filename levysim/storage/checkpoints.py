"""Finished chunks on disk: NumPy archives, without pickle, each with a checksum.

A path depends on the seed and its number alone. So a run may reuse any stored chunk of its study,
and a damaged one is simply computed again.
"""

import hashlib
import io
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from levysim.execution.chunks import Samples
from levysim.files import write_atomically
from levysim.plan.settings import Settings
from levysim.storage.migrations import revision_of_failed_paths
from levysim.storage.records import CHECKPOINTS, FORMAT

_CAPS = r"(-c[0-9a-f]+)?"  # see `Settings.mark_of_caps`
_PATHS = re.compile(rf"paths-(?P<start>\d{{9}})-(?P<stop>\d{{9}})(?P<suffix>(-r\d+)?{_CAPS})\.npz")
CHUNK_NAME = re.compile(rf"{_PATHS.pattern}|level-[\dz-]+(-[stcd][0-9a-f]+)*\.npz")
_STAMP_KEYS = ("format", "checksum")
# The stored names of the arrays of `Samples`, in its order. An optional one is left out if empty.
_REQUIRED_ARRAYS = ("errors", "terminal", "jumps")
_OPTIONAL_ARRAYS = ("values", "quantities", "later_terminal", "later_values", "highest_shares")
_SAMPLE_ARRAYS = _REQUIRED_ARRAYS + _OPTIONAL_ARRAYS

Arrays = Mapping[str, np.ndarray]


class Checkpoints:
    """The stored chunks of one study. The `fingerprint` in their checksums keeps others out."""

    def __init__(self, folder: Path, fingerprint: str, revision: int) -> None:
        self.folder = folder / CHECKPOINTS
        self.fingerprint = fingerprint
        self.revision = revision
        self.damaged = 0

    def write(self, name: str, label: str, arrays: Arrays) -> None:
        """Store a chunk. `label` enters its checksum, so that a renamed file is not accepted."""
        archive = io.BytesIO()
        contents: dict[str, Any] = {"format": FORMAT, "checksum": self._checksum(label, arrays)}
        contents.update(arrays)
        np.savez(archive, **contents)
        write_atomically(self.folder / name, archive.getvalue())

    def read(self, name: str, label: str) -> Arrays | None:
        """Return a chunk, or None if it is missing. A damaged one is counted and removed."""
        path = self.folder / name
        if not path.exists():
            return None
        data = io.BytesIO(path.read_bytes())
        try:
            with np.load(data, allow_pickle=False) as archive:
                arrays = {key: archive[key] for key in archive if key not in _STAMP_KEYS}
                stated = (int(archive["format"]), str(archive["checksum"]))
            is_intact = stated == (FORMAT, self._checksum(label, arrays))
        except Exception:  # a broken archive can raise nearly anything
            is_intact = False
        if is_intact:
            return arrays
        self.damaged += 1
        path.unlink()
        return None

    def save_paths(self, settings: Settings, paths: range, samples: Samples) -> None:
        arrays = {
            name: array
            for name, array in zip(_SAMPLE_ARRAYS, samples, strict=True)
            if array.size or name in _REQUIRED_ARRAYS
        }
        suffix = self._suffix(settings, samples)
        name = f"paths-{paths.start:09d}-{paths.stop:09d}{suffix}.npz"
        self.write(name, _label(paths, suffix), arrays)

    def stored_paths(self, settings: Settings) -> Iterator[tuple[range, Samples]]:
        """Yield the intact chunks that this study needs. Outdated ones are left where they are."""
        for file in sorted(self.folder.iterdir()):
            match = _PATHS.fullmatch(file.name)
            if not match or int(match["start"]) >= settings.paths:
                continue
            paths = range(int(match["start"]), int(match["stop"]))
            arrays = self.read(file.name, _label(paths, match["suffix"]))
            if not arrays:
                continue
            blanks = zip(_SAMPLE_ARRAYS, Samples.empty(settings, len(paths)), strict=True)
            samples = Samples._make(arrays.get(name, blank) for name, blank in blanks)
            if match["suffix"] == self._suffix(settings, samples):
                yield paths, samples

    def _suffix(self, settings: Settings, samples: Samples) -> str:
        """Return the end of a chunk's name, which keeps apart other revisions and other caps."""
        revision = max(self.revision, revision_of_failed_paths(settings, samples))
        return (f"-r{revision}" if revision else "") + settings.mark_of_caps

    def _checksum(self, label: str, arrays: Arrays) -> str:
        digest = hashlib.sha256(f"{self.fingerprint} {label}".encode())
        for array in arrays.values():
            little_endian = array.astype(array.dtype.newbyteorder("<"))  # on any machine
            digest.update(little_endian.tobytes())
        return digest.hexdigest()


def _label(paths: range, suffix: str) -> str:
    return f"{paths.start} {paths.stop}{suffix}"
