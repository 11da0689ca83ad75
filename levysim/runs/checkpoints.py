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

from levysim.files import write_atomically
from levysim.runs.chunks import Samples
from levysim.study.settings import REVISION, Settings

FORMAT = 1  # docs/architecture.md says when to raise it
FOLDER = "checkpoints"
_CAPS = r"(-c[0-9a-f]+)?"  # see `Settings.mark_of_caps`
_PATHS = re.compile(rf"paths-(?P<start>\d{{9}})-(?P<stop>\d{{9}})(?P<mark>(-r\d+)?{_CAPS})\.npz")
CHUNK_NAME = re.compile(rf"{_PATHS.pattern}|level-[\d-]+(-[st][0-9a-f]+)?{_CAPS}\.npz")
_STAMP_KEYS = ("format", "checksum")
# Of `Samples`: they are left out where they are empty.
_OPTIONAL_ARRAYS = ("values", "quantities", "later_terminal", "later_values", "highest_shares")
Arrays = Mapping[str, np.ndarray]


class Checkpoints:
    """The chunks of one study. `fingerprint` keeps out those of any other."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self.folder = folder / FOLDER
        self.fingerprint = fingerprint
        self.damaged = 0

    def _checksum(self, label: str, arrays: Arrays) -> str:
        digest = hashlib.sha256(f"{self.fingerprint} {label}".encode())
        for array in arrays.values():
            little_endian = array.astype(array.dtype.newbyteorder("<"))  # on any machine
            digest.update(little_endian.tobytes())
        return digest.hexdigest()

    def write(self, name: str, label: str, arrays: Arrays) -> None:
        """`label` says which chunk this is, so that a renamed file does not pass for another."""
        archive = io.BytesIO()
        contents: dict[str, Any] = {"format": FORMAT, "checksum": self._checksum(label, arrays)}
        contents.update(arrays)
        np.savez(archive, **contents)
        write_atomically(self.folder / name, archive.getvalue())

    def read(self, name: str, label: str) -> Arrays | None:
        """None if it is missing. A damaged one is counted and removed."""
        path = self.folder / name
        if not path.exists():
            return None
        data = io.BytesIO(path.read_bytes())
        try:
            with np.load(data, allow_pickle=False) as archive:
                arrays = {key: archive[key] for key in archive if key not in _STAMP_KEYS}
                stated = (int(archive["format"]), str(archive["checksum"]))
            is_sound = stated == (FORMAT, self._checksum(label, arrays))
        except Exception:  # a broken archive can raise nearly anything
            is_sound = False
        if is_sound:
            return arrays
        self.damaged += 1
        path.unlink()
        return None

    def save_paths(self, study: Settings, paths: range, samples: Samples) -> None:
        arrays = {
            field: array
            for field, array in samples._asdict().items()
            if array.size or field not in _OPTIONAL_ARRAYS
        }
        mark = _revision_mark(study, samples) + study.mark_of_caps
        name = f"paths-{paths.start:09d}-{paths.stop:09d}{mark}.npz"
        self.write(name, _label(paths, mark), arrays)

    def stored_paths(self, study: Settings) -> Iterator[tuple[range, Samples]]:
        """The sound chunks that this study needs. Outdated ones are left where they are."""
        for file in sorted(self.folder.iterdir()):
            match = _PATHS.fullmatch(file.name)
            if not match or int(match["start"]) >= study.paths:
                continue
            paths = range(int(match["start"]), int(match["stop"]))
            mark = match["mark"]
            arrays = self.read(file.name, _label(paths, mark))
            if not arrays:
                continue
            blanks = Samples.empty(study, len(paths))._asdict()
            samples = Samples._make(arrays.get(field, blank) for field, blank in blanks.items())
            if mark == _revision_mark(study, samples) + study.mark_of_caps:
                yield paths, samples


def _label(paths: range, mark: str) -> str:
    return f"{paths.start} {paths.stop}{mark}"


def _revision_mark(study: Settings, samples: Samples) -> str:
    """What sets a chunk's name apart if an earlier levysim gave its paths other values.

    That goes for some whole studies, and for the readings of a failed path, which had none.
    """
    has_failures = not (np.isfinite(samples.terminal).all() and np.isfinite(samples.errors).all())
    has_readings = any(quantity.functionals for quantity in study.quantities)
    was_revised = study.revision or (has_readings and has_failures)
    return f"-r{REVISION}" if was_revised else ""
