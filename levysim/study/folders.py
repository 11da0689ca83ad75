"""Choosing and locking an output folder, so that no result is overwritten or mixed."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from levysim.errors import InputError
from levysim.files import PARTIAL, write_atomically
from levysim.study import checkpoints
from levysim.study.executors import Observer

LOCK = ".levysim.lock"
RECORD = "run.json"
_MANIFEST = f"{checkpoints.FOLDER}/study.json"


@dataclass(frozen=True)
class Claim:
    """What a command wants a folder for."""

    command: str
    fingerprint: str
    loops: int
    files: Mapping[str, tuple[str, ...]]  # the names that each command writes


def read_record(path: Path) -> dict[str, Any] | None:
    """A JSON file that levysim wrote, or None if it is missing or anything else."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    is_ours = isinstance(record, dict) and record.get("program") == "levysim"
    return record if is_ours and isinstance(record.get("format"), int) else None


def _obstacle(folder: Path, claim: Claim) -> str | None:
    """Why the claim cannot continue what the folder holds."""
    finished, started = read_record(folder / RECORD), read_record(folder / _MANIFEST)
    for record in filter(None, (finished, started)):
        if record["format"] > checkpoints.FORMAT:
            return "holds results of a newer levysim"
        if record.get("command") != claim.command:
            return f"holds results of `levysim {record.get('command')}`"
        if record.get("fingerprint") != claim.fingerprint:
            return "holds results of other settings"
    if finished and finished.get("loops", 0) > claim.loops:
        return f"holds results of more loops ({finished['loops']})"
    in_the_way = [name for name in claim.files[claim.command] if (folder / name).exists()]
    if in_the_way and not (finished or started):
        return f"holds a {in_the_way[0]} that no run of levysim accounts for"
    return None


def _remove_own_files(folder: Path, claim: Claim) -> None:
    """The records go last, so that a crash here leaves nothing unaccounted for."""
    earlier = read_record(folder / RECORD) or read_record(folder / _MANIFEST) or {}
    names = {*claim.files[claim.command], *claim.files.get(str(earlier.get("command")), ())}
    chunks = (folder / checkpoints.FOLDER).glob("*.npz")
    for path in [
        *(chunk for chunk in chunks if checkpoints.CHUNK_NAME.fullmatch(chunk.name)),
        *(folder / name for name in names - {RECORD}),
        folder / RECORD,
        folder / _MANIFEST,
    ]:
        path.unlink(missing_ok=True)


def _locked(folder: Path) -> BaseFileLock | None:
    """The system frees this lock when its process dies, even by `kill -9`."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        try:
            return FileLock(folder / LOCK).acquire(blocking=False).lock
        except NotImplementedError:  # a file system without locks
            return SoftFileLock(folder / f"{LOCK}-held").acquire(blocking=False).lock
    except Timeout:
        return None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder that is to be written."""
    try:
        lock = _locked(folder)
    except OSError as error:
        raise _unwritable(folder, error) from None
    if lock is None:
        raise InputError(
            f"{folder} is in use by another levysim run. Wait for it, or choose another --out"
        )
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
    folder = wanted
    if not (exact or force):
        folder = _first_that_fits(wanted, claim)
        if folder != wanted:
            observer.say(f"{wanted} {_obstacle(wanted, claim)}, so this run goes to {folder}.")
    with locked(folder):
        if not force and (obstacle := _obstacle(folder, claim)):
            raise InputError(
                f"{folder} {obstacle}. Choose another --out, or add --force to replace them"
            )
        try:
            if force:
                _remove_own_files(folder, claim)
            _begin(folder, claim)
        except OSError as error:
            raise _unwritable(folder, error) from None
        yield folder


def _first_that_fits(wanted: Path, claim: Claim) -> Path:
    try:
        beside = (wanted.with_name(f"{wanted.name}-{n}") if n > 1 else wanted for n in count(1))
        return next(folder for folder in beside if not _obstacle(folder, claim))
    except OSError as error:
        raise _unwritable(wanted, error) from None


def _begin(folder: Path, claim: Claim) -> None:
    (folder / checkpoints.FOLDER).mkdir(exist_ok=True)
    for place in (folder, folder / checkpoints.FOLDER):
        for leftover in place.glob(f".*{PARTIAL}"):
            leftover.unlink()
    write_atomically(folder / _MANIFEST, json.dumps(stamp(claim.command, claim.fingerprint)))


def stamp(command: str, fingerprint: str) -> dict[str, Any]:
    """What every record starts with."""
    return {
        "program": "levysim",
        "format": checkpoints.FORMAT,
        "command": command,
        "fingerprint": fingerprint,
    }
