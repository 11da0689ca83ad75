"""Choosing and locking an output folder, so that no result is overwritten or mixed.

A folder says whose it is in two records: a manifest, written when a job starts, and run.json,
written when it ends. A job may continue a folder only if both agree with its `Identity`.
"""

import errno
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from levysim.errors import InputError
from levysim.files import PARTIAL, write_atomically
from levysim.runs import checkpoints
from levysim.runs.executors import Observer

LOCK = ".levysim.lock"
RECORD = "run.json"
EARLIER = "earlier"  # the subfolder for results that a correction has replaced
_MANIFEST = f"{checkpoints.FOLDER}/study.json"


@dataclass(frozen=True)
class Identity:
    """What decides whether a job may continue what a folder holds."""

    command: str
    fingerprint: str
    loops: int  # results of more loops are not replaced
    revision: int  # results stored with a lower one were computed in a way since corrected

    def stamp(self) -> dict[str, Any]:
        """What every record starts with."""
        stamp = {
            "program": "levysim",
            "format": checkpoints.FORMAT,
            "command": self.command,
            "fingerprint": self.fingerprint,
        }
        if self.revision:
            stamp["revision"] = self.revision
        return stamp


@dataclass(frozen=True)
class Claim:
    """What a job wants a folder for."""

    identity: Identity
    files: Mapping[str, tuple[str, ...]]  # the names that each command writes


def read_record(path: Path) -> dict[str, Any] | None:
    """A JSON file that levysim wrote, or None if it is missing or anything else."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    is_ours = isinstance(record, dict) and record.get("program") == "levysim"
    return record if is_ours and isinstance(record.get("format"), int) else None


def _latest_record(folder: Path) -> dict[str, Any]:
    """That of the finished job, or else of the started one, or else an empty one."""
    return read_record(folder / RECORD) or read_record(folder / _MANIFEST) or {}


def _obstacle(folder: Path, claim: Claim) -> str | None:
    """Why the claim cannot continue what the folder holds."""
    identity = claim.identity
    finished = read_record(folder / RECORD)
    started = read_record(folder / _MANIFEST)
    for record in (finished, started):
        if record and (mismatch := _mismatch(record, identity)):
            return mismatch
    if finished and finished.get("loops", 0) > identity.loops:
        return f"holds results of more loops ({finished['loops']})"
    in_the_way = [name for name in claim.files[identity.command] if (folder / name).exists()]
    if in_the_way and not (finished or started):
        return f"holds a {in_the_way[0]} that no run of levysim accounts for"
    return None


def _mismatch(record: dict[str, Any], identity: Identity) -> str | None:
    if record["format"] > checkpoints.FORMAT:
        return "holds results of a newer levysim"
    if record.get("command") != identity.command:
        return f"holds results of `levysim {record.get('command')}`"
    if record.get("fingerprint") != identity.fingerprint:
        return "holds results of other settings"
    return None


def _chunks(folder: Path) -> Iterator[Path]:
    archives = (folder / checkpoints.FOLDER).glob("*.npz")
    return (path for path in archives if checkpoints.CHUNK_NAME.fullmatch(path.name))


def _remove_levysims_files(folder: Path, claim: Claim) -> None:
    """The records go last, so that a crash here leaves nothing unaccounted for."""
    earlier_command = str(_latest_record(folder).get("command"))
    names = {*claim.files[claim.identity.command], *claim.files.get(earlier_command, ())}
    results = [folder / name for name in names - {RECORD}]
    for path in [*_chunks(folder), *results, folder / RECORD, folder / _MANIFEST]:
        path.unlink(missing_ok=True)


def _keep_outdated_results(folder: Path, claim: Claim) -> Path | None:
    """Copy them to a subfolder, which opens as they did. Their chunks have names of their own."""
    record = read_record(folder / RECORD)
    if not record or record.get("revision", 0) >= claim.identity.revision:
        return None
    stored = (folder / RECORD).read_bytes()
    for place in _and_beside(folder / EARLIER):
        if not place.exists():
            break
        if (place / RECORD).is_file() and (place / RECORD).read_bytes() == stored:
            return place  # by a run that was interrupted, and may have replaced some files since
    partial = folder / f".{EARLIER}-unfinished"
    shutil.rmtree(partial, ignore_errors=True)
    names = set().union(*claim.files.values())
    _copy_files(names, folder, partial)
    for point in record.get("points", ()):  # of a sweep
        subfolder = Path(str(point.get("folder"))).name
        _copy_files(names, folder / subfolder, partial / subfolder)
    return partial.rename(place)


def _copy_files(names: set[str], source: Path, target: Path) -> None:
    """Those of them that exist."""
    target.mkdir(exist_ok=True)
    for name in names:
        if (source / name).is_file():
            shutil.copyfile(source / name, target / name)


def _has_system_locks(folder: Path) -> bool:
    """Some cluster file systems have none, and filelock's versions disagree on how that shows."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL)
    return True


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder that is to be written."""
    marker = folder / f"{LOCK}-held"
    remedy = "Wait for it, or choose another --out"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # The system frees its lock when the process dies, even by `kill -9`. A marker stays.
        lock: BaseFileLock = FileLock(folder / LOCK)
        if marker.exists() or not _has_system_locks(folder):
            lock = SoftFileLock(marker)
            remedy += f". If none is running, delete {marker}"
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(f"{folder} is in use by another levysim run. {remedy}") from None
    except OSError as error:
        raise _unwritable(folder, error) from None
    try:
        yield
    finally:
        lock.release()


def _unwritable(folder: Path, error: OSError) -> InputError:
    reason = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
    return InputError(f"cannot write to the output folder {folder}: {reason}. Choose another --out")


@contextmanager
def claimed(
    wanted: Path, claim: Claim, *, exact: bool, force: bool, observer: Observer
) -> Iterator[Path]:
    """`wanted`, locked; or unless `exact`, the first of wanted-2, wanted-3, ... that will do."""
    folder = wanted if exact else _chosen(wanted, claim, force, observer)
    with locked(folder):
        if not force and (obstacle := _obstacle(folder, claim)):
            raise InputError(
                f"{folder} {obstacle}. Choose another --out, or add --force to replace them"
            )
        try:
            _make_room(folder, claim, force, observer)
            _begin(folder, claim.identity)
        except OSError as error:
            raise _unwritable(folder, error) from None
        try:
            yield folder
        finally:
            with suppress(OSError):  # a run that stored nothing has no claim on the folder
                if not (folder / RECORD).exists() and not any(_chunks(folder)):
                    (folder / _MANIFEST).unlink()


def _chosen(wanted: Path, claim: Claim, force: bool, observer: Observer) -> Path:
    if force:
        return _holding_the_same(wanted, claim)
    folder = _first_that_fits(wanted, claim)
    if folder != wanted:
        observer.say(f"{wanted} {_obstacle(wanted, claim)}, so this run goes to {folder}.")
    return folder


def _make_room(folder: Path, claim: Claim, force: bool, observer: Observer) -> None:
    if force:
        if obstacle := _obstacle(folder, claim):
            observer.say(f"{folder} {obstacle}, which --force replaces.")
        _remove_levysims_files(folder, claim)
    elif place := _keep_outdated_results(folder, claim):
        observer.say(
            f"{folder} holds results that levysim now computes differently. They are "
            f"computed anew, and the stored ones are kept in {place}."
        )


def _and_beside(wanted: Path) -> Iterator[Path]:
    """wanted, wanted-2, wanted-3, and so on without end."""
    yield wanted
    for number in count(2):
        yield wanted.with_name(f"{wanted.name}-{number}")


def _holding_the_same(wanted: Path, claim: Claim) -> Path:
    """The folder that this command wrote before, or else `wanted`."""
    for folder in takewhile(os.path.isdir, _and_beside(wanted)):
        if _latest_record(folder).get("fingerprint") == claim.identity.fingerprint:
            return folder
    return wanted


def _first_that_fits(wanted: Path, claim: Claim) -> Path:
    try:
        return next(folder for folder in _and_beside(wanted) if not _obstacle(folder, claim))
    except OSError as error:
        raise _unwritable(wanted, error) from None


def _begin(folder: Path, identity: Identity) -> None:
    """Clear away what a crash has left half written, and write the manifest."""
    (folder / checkpoints.FOLDER).mkdir(exist_ok=True)
    for place in (folder, folder / checkpoints.FOLDER):
        for leftover in place.glob(f".*{PARTIAL}"):
            leftover.unlink()
    write_atomically(folder / _MANIFEST, json.dumps(identity.stamp()))
