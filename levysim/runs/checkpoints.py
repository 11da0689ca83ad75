"""Finished chunks on disk: NumPy archives, without pickle, each with a checksum."""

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

FORMAT = 1
FOLDER = "checkpoints"
_PATHS = re.compile(r"paths-(\d{9})-(\d{9})(-r\d+)?\.npz")
CHUNK_NAME = re.compile(rf"{_PATHS.pattern}|level-[\d-]+\.npz")
_REVISED = f"-r{REVISION}"
Arrays = Mapping[str, np.ndarray]


class Checkpoints:
    """The chunks of one study. `fingerprint` keeps out those of any other."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self.folder, self.fingerprint = folder / FOLDER, fingerprint
        self.damaged = 0

    def _checksum(self, label: str, arrays: Arrays) -> str:
        digest = hashlib.sha256(f"{self.fingerprint} {label}".encode())
        for array in arrays.values():
            digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
        return digest.hexdigest()

    def write(self, name: str, label: str, arrays: Arrays) -> None:
        """`label` says which chunk this is, so that a renamed file does not pass for another."""
        archive = io.BytesIO()
        stamp: dict[str, Any] = {"format": FORMAT, "checksum": self._checksum(label, arrays)}
        stamp.update(arrays)
        np.savez(archive, **stamp)
        write_atomically(self.folder / name, archive.getvalue())

    def read(self, name: str, label: str) -> Arrays | None:
        """None if it is missing. A damaged one is counted and removed."""
        path = self.folder / name
        if not path.exists():
            return None
        data = io.BytesIO(path.read_bytes())
        try:
            with np.load(data, allow_pickle=False) as archive:
                arrays = {key: archive[key] for key in archive if key not in ("format", "checksum")}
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
        optional = Samples._fields[3:]
        arrays = {n: own for n, own in samples._asdict().items() if own.size or n not in optional}
        mark = _REVISED if _was_revised(study, samples) else ""
        name = f"paths-{paths.start:09d}-{paths.stop:09d}{mark}.npz"
        self.write(name, f"{paths.start} {paths.stop}{mark}", arrays)

    def stored_paths(self, study: Settings) -> Iterator[tuple[range, Samples]]:
        """The sound chunks that this study needs. Outdated ones are left where they are."""
        for path in sorted(self.folder.iterdir()):
            if not (name := _PATHS.fullmatch(path.name)) or int(name[1]) >= study.paths:
                continue
            paths, mark = range(int(name[1]), int(name[2])), name[3] or ""
            if arrays := self.read(path.name, f"{paths.start} {paths.stop}{mark}"):
                empty = Samples.empty(study, len(paths))._asdict()
                samples = Samples(**{key: arrays.get(key, own) for key, own in empty.items()})
                if mark == (_REVISED if _was_revised(study, samples) else ""):
                    yield paths, samples


def _was_revised(study: Settings, samples: Samples) -> bool:
    """Whether an earlier levysim gave these paths other values. A failed path's had none."""
    has_failures = not (np.isfinite(samples.terminal).all() and np.isfinite(samples.errors).all())
    has_readings = any(quantity.functionals for quantity in study.quantities)
    return bool(study.revision or (has_readings and has_failures))
