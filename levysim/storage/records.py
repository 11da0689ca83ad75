"""The two JSON records by which a folder says which job it belongs to.

The manifest is written when a job starts, and run.json when it ends. Both begin with the stamp of
the job's `Identity`.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from levysim.errors import InputError
from levysim.files import write_atomically

FORMAT = 1  # docs/architecture.md says when to raise it
CHECKPOINTS = "checkpoints"
RECORD = "run.json"
MANIFEST = f"{CHECKPOINTS}/study.json"
# A config with tables is stored with their numbers, so that its job can resume without their files.
KEPT_CONFIG = f"{CHECKPOINTS}/config.json"

Record = dict[str, Any]


@dataclass(frozen=True)
class Identity:
    """A job may continue the results in a folder only if their records agree with its identity."""

    command: str
    fingerprint: str  # of the settings on which the paths depend
    loops: int  # results of more loops are not replaced
    revision: int  # results with a lower one were computed in a way that has since been corrected

    def stamp(self) -> Record:
        """Return the entries with which both records start."""
        stamp = {
            "program": "levysim",
            "format": FORMAT,
            "command": self.command,
            "fingerprint": self.fingerprint,
        }
        if self.revision:
            stamp["revision"] = self.revision
        return stamp


def read_record(path: Path) -> Record:
    """Return the record in a file, or {} if that is missing, damaged or not levysim's."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    is_ours = isinstance(record, dict) and record.get("program") == "levysim"
    return record if is_ours and isinstance(record.get("format"), int) else {}


def latest_record(folder: Path) -> Record:
    """Return a folder's run.json, or else its manifest, or else {}."""
    return read_record(folder / RECORD) or read_record(folder / MANIFEST)


def stored_record(folder: Path) -> Record:
    """Return a folder's run.json, and raise `InputError` if its results cannot be read."""
    record = read_record(folder / RECORD)
    if not record:
        raise InputError(
            f"{folder} holds no finished results: its {RECORD} is missing or damaged. "
            "Give a folder that `levysim run` or `estimate` wrote, or repeat that command"
        )
    if record["format"] > FORMAT:
        raise InputError(f"{folder} was written by a newer levysim. Upgrade to read it")
    return record


def write_record(folder: Path, record: Record) -> None:
    write_atomically(folder / RECORD, json.dumps(record, indent=2, ensure_ascii=False) + "\n")
