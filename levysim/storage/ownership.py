"""The list of the files that levysim has written to a folder. It replaces no other file.

The list is a hidden file with a line for each result: its name, and a digest of its content. A
result that has changed since holds somebody's work, so it is copied aside before it is replaced.
Checkpoints are not listed, since each of them carries a checksum.
"""

import filecmp
import hashlib
import os
import re
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from levysim.errors import InputError
from levysim.files import numbered_variants, write_atomically
from levysim.storage import migrations
from levysim.storage.records import RECORD, read_record

LIST = ".levysim-files"
_EARLIER = "earlier"  # the subfolder for results that a repeated job has replaced
_UNFINISHED_COPY = ".levysim-earlier"
_UNKNOWN = "-"  # the digest of a file that is being written, or that is in no list
# A name that could lead out of the folder does not match.
_LINE = re.compile(r"^(\w+/[\w.]+|\w[\w.]*) (\S+)$", re.MULTILINE)


class OwnFiles:
    """levysim's results in one folder. Only the holder of the folder's lock may change them."""

    def __init__(self, folder: Path, config: Mapping[str, Any] | None = None) -> None:
        """`config` is that of the job which wants the folder: see `migrations.unlisted_files`."""
        self.folder = folder
        self.warnings: list[str] = []  # one for each copy that was kept
        if (folder / LIST).exists():
            listed = dict(_LINE.findall((folder / LIST).read_text("ascii", "replace")))
        else:
            listed = dict.fromkeys(migrations.unlisted_files(folder, config or {}), _UNKNOWN)
        self._digests = {name: listed[name] for name in listed if (folder / name).is_file()}

    @property
    def names(self) -> set[str]:
        return set(self._digests)

    def obstacle(self, names: Iterable[str]) -> str | None:
        """Say why these files cannot be written, if a file of the user's has one of the names."""
        for name in names:
            if name not in self._digests and os.path.lexists(self.folder / name):
                return f"holds a {name} that levysim did not write"
        return None

    def save(self) -> None:
        """Write the list. From then on, no unlisted file in the folder counts as levysim's."""
        lines = "".join(f"{name} {digest}\n" for name, digest in sorted(self._digests.items()))
        if lines:
            write_atomically(self.folder / LIST, lines)
        else:
            (self.folder / LIST).write_bytes(b"")  # an empty file cannot be left half written

    def remove(self, names: Iterable[str]) -> None:
        """Delete these files whoever wrote them, as --force does."""
        for name in names:
            (self.folder / name).unlink(missing_ok=True)
            self._digests.pop(name, None)

    @contextmanager
    def replacing(self, names: Collection[str]) -> Iterator[None]:
        """Let the block write or delete these files, unless one of them is the user's."""
        if obstacle := self.obstacle(names):
            raise refusal(self.folder, obstacle)
        if edited := self._edited(names):
            self.keep(f"a {edited[0]} that was changed after levysim wrote it")
        # The files are listed first, so that a crash leaves none unaccounted for.
        self._digests |= dict.fromkeys(names, _UNKNOWN)
        self.save()
        try:
            yield
        finally:
            for name in names:
                del self._digests[name]
                if (self.folder / name).is_file():
                    self._digests[name] = _digest(self.folder / name)
            self.save()

    def keep(self, what: str) -> None:
        """Copy the results to a subfolder, which opens as they did, and warn of `what` they are."""
        self.warnings.append(f"{self.folder} held {what}. A copy is kept in {self._copy()}.")

    def _edited(self, names: Iterable[str]) -> list[str]:
        known = [name for name in sorted(names) if self._digests.get(name, _UNKNOWN) != _UNKNOWN]
        present = [name for name in known if (self.folder / name).is_file()]
        return [name for name in present if _digest(self.folder / name) != self._digests[name]]

    def _copy(self) -> Path:
        """Return a subfolder with a copy of the results, and of those of a sweep's points."""
        # An interrupted job may have made the copy already, and replaced some files since. These
        # files identify that copy.
        compared = self.names.intersection([RECORD]).union(self._edited(self.names))
        for target in numbered_variants(self.folder / _EARLIER):
            if not os.path.lexists(target):
                break
            same, _, _ = filecmp.cmpfiles(self.folder, target, compared, shallow=False)
            if compared and compared == set(same):
                return target
        unfinished = self.folder / _UNFINISHED_COPY
        shutil.rmtree(unfinished, ignore_errors=True)
        self._copy_to(unfinished)
        for point in read_record(self.folder / RECORD).get("points", ()):
            subfolder = Path(str(point.get("folder"))).name
            OwnFiles(self.folder / subfolder)._copy_to(unfinished / subfolder)
        return unfinished.rename(target)

    def _copy_to(self, target: Path) -> None:
        for name in self.names:
            if (self.folder / name).is_file():
                (target / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(self.folder / name, target / name)


def refusal(folder: Path, obstacle: str) -> InputError:
    return InputError(f"{folder} {obstacle}. Choose another --out, or add --force to replace that")


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
