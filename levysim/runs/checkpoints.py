"""Finished chunks on disk: NumPy archives, without pickle, each with a checksum."""

import hashlib
import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from levysim.files import write_atomically
from levysim.runs.chunks import Samples
from levysim.study.settings import Settings

FORMAT = 1
FOLDER = "checkpoints"
CHUNK_NAME = re.compile(r"paths-(\d{9})-(\d{9})\.npz")


class Checkpoints:
    """The chunks of one study. `fingerprint` keeps out those of any other."""

    def __init__(self, folder: Path, study: Settings, fingerprint: str) -> None:
        self.folder, self.study, self.fingerprint = folder / FOLDER, study, fingerprint
        self.damaged = 0

    def _checksum(self, paths: range, samples: Samples) -> str:
        digest = hashlib.sha256(f"{self.fingerprint} {paths.start} {paths.stop}".encode())
        for array in samples:
            digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
        return digest.hexdigest()

    def save(self, paths: range, samples: Samples) -> None:
        archive = io.BytesIO()
        arrays = samples._asdict()
        if not samples.values.size:
            del arrays["values"]
        np.savez(archive, format=FORMAT, checksum=self._checksum(paths, samples), **arrays)
        name = f"paths-{paths.start:09d}-{paths.stop:09d}.npz"
        write_atomically(self.folder / name, archive.getvalue())

    def stored(self) -> Iterator[tuple[range, Samples]]:
        """The sound chunks that this study needs. Damaged ones are counted and removed."""
        for path in sorted(self.folder.iterdir()):
            if not (name := CHUNK_NAME.fullmatch(path.name)) or int(name[1]) >= self.study.paths:
                continue
            paths = range(int(name[1]), int(name[2]))
            if samples := self._read(path, paths):
                yield paths, samples
            else:
                self.damaged += 1
                path.unlink()

    def _read(self, path: Path, paths: range) -> Samples | None:
        data = io.BytesIO(path.read_bytes())
        try:
            with np.load(data, allow_pickle=False) as archive:
                no_values = np.empty((len(self.study.methods), 0, len(paths)))
                samples = Samples(
                    **{"values": no_values}
                    | {name: archive[name] for name in Samples._fields if name in archive}
                )
                stated = (int(archive["format"]), str(archive["checksum"]))
        except Exception:  # a broken archive can raise nearly anything
            return None
        return samples if stated == (FORMAT, self._checksum(paths, samples)) else None
