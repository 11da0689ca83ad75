"""Choosing and locking an output folder, so that no result is overwritten or mixed with another."""

import errno
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

from filelock import FileLock, SoftFileLock, Timeout

from levysim.errors import InputError
from levysim.files import PARTIAL, numbered_variants, write_atomically
from levysim.storage.checkpoints import CHUNK_NAME
from levysim.storage.ownership import OwnFiles, refusal
from levysim.storage.records import (
    CHECKPOINTS,
    FORMAT,
    KEPT_CONFIG,
    MANIFEST,
    RECORD,
    Identity,
    Record,
    latest_record,
    read_record,
)

_LOCK = ".levysim.lock"
_NO_LOCKS = (errno.ENOLCK, errno.EOPNOTSUPP)  # as on NFS without its lock service


@dataclass(frozen=True)
class Claim:
    """A job's request for a folder."""

    identity: Identity
    config: dict[str, Any]  # as the user gave it
    outputs: list[str]  # the names of its tables, its report and its figures

    @property
    def files(self) -> list[str]:
        """The names of all the files that the job writes, but for its checkpoints."""
        kept = [KEPT_CONFIG] if "tables" in self.config.get("sde", ()) else []
        return [RECORD, *kept, *self.outputs]


@contextmanager
def claimed(
    wanted: Path, claim: Claim, *, exact: bool, force: bool, say: Callable[[str], None]
) -> Iterator[OwnFiles]:
    """Lock a folder for a job, write its manifest, and yield levysim's files in it.

    The folder is `wanted`. Unless `exact`, it may be the first of wanted-2, wanted-3, ... that
    holds nothing in the job's way.
    """
    if exact:
        folder = wanted
    elif force:
        folder = _folder_of_the_same_job(wanted, claim)
    else:
        folder = _first_usable_folder(wanted, claim)
        if folder != wanted:
            say(f"{wanted} {_obstacle(wanted, claim)}, so this run goes to {folder}.")
    with locked(folder):
        if obstacle := _obstacle(folder, claim):
            if not force:
                raise refusal(folder, obstacle)
            say(f"{folder} {obstacle}, which --force replaces.")
        try:
            own = _begin(folder, claim, force)
        except OSError as error:
            raise _unwritable(folder, error) from None
        try:
            yield own
        finally:
            with suppress(OSError):  # a job that stored nothing has no claim on the folder
                if not (own.names - {KEPT_CONFIG} or _chunks(folder)):
                    (folder / MANIFEST).unlink()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder if it is missing, and keep other levysim processes out of it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            # The system frees this lock when the process dies, even by `kill -9`.
            held = FileLock(folder / _LOCK).acquire(blocking=False)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            held = SoftFileLock(folder / f"{_LOCK}-held").acquire(blocking=False)
    except Timeout as busy:
        raise InputError(
            f"{folder} is in use by another levysim run. Wait for it, or choose another --out. "
            f"If none is running, delete {busy.lock_file}"
        ) from None
    except OSError as error:
        raise _unwritable(folder, error) from None
    with held:
        yield


def _folder_of_the_same_job(wanted: Path, claim: Claim) -> Path:
    """Return the folder that this job wrote before, or else `wanted`."""
    for folder in takewhile(os.path.isdir, numbered_variants(wanted)):
        if latest_record(folder).get("fingerprint") == claim.identity.fingerprint:
            return folder
    return wanted


def _first_usable_folder(wanted: Path, claim: Claim) -> Path:
    try:
        return next(folder for folder in numbered_variants(wanted) if not _obstacle(folder, claim))
    except OSError as error:
        raise _unwritable(wanted, error) from None


def _obstacle(folder: Path, claim: Claim) -> str | None:
    """Say why the job cannot continue what the folder holds, or return None if it can."""
    finished = read_record(folder / RECORD)
    started = read_record(folder / MANIFEST)
    for record in (finished, started):
        if record and (mismatch := _mismatch(record, claim.identity)):
            return mismatch
    if finished.get("loops", 0) > claim.identity.loops:
        return f"holds results of more loops ({finished['loops']})"
    own = OwnFiles(folder, claim.config)
    wanted = claim.files if started else [*claim.files, MANIFEST]
    if not (finished or started):
        if results := own.names - {KEPT_CONFIG}:
            return f"holds a {min(results)} that no run of levysim accounts for"
        wanted += _chunks(folder)
    return own.obstacle(wanted)


def _mismatch(record: Record, identity: Identity) -> str | None:
    if record["format"] > FORMAT:
        return "holds results of a newer levysim"
    if record.get("command") != identity.command:
        return f"holds results of `levysim {record.get('command')}`"
    if record.get("fingerprint") != identity.fingerprint:
        return "holds results of other settings"
    return None


def _begin(folder: Path, claim: Claim, force: bool) -> OwnFiles:
    """Delete what `force` replaces and what a crash left half written, and write the manifest."""
    own = OwnFiles(folder, claim.config)
    if force:  # the records go last, so that a crash leaves nothing unaccounted for
        results = own.names.union(claim.files) - {RECORD}
        own.remove([*_chunks(folder), *results, RECORD, MANIFEST])
    own.save()
    (folder / CHECKPOINTS).mkdir(exist_ok=True)
    for parent in (folder, folder / CHECKPOINTS):
        for leftover in parent.glob(f".*{PARTIAL}"):
            leftover.unlink()
    write_atomically(folder / MANIFEST, json.dumps(claim.identity.stamp()))
    return own


def _chunks(folder: Path) -> list[str]:
    names = (path.name for path in (folder / CHECKPOINTS).glob("*.npz"))
    return [f"{CHECKPOINTS}/{name}" for name in names if CHUNK_NAME.fullmatch(name)]


def _unwritable(folder: Path, error: OSError) -> InputError:
    reason = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
    return InputError(f"cannot write to the output folder {folder}: {reason}. Choose another --out")
