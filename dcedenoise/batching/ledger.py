"""The hidden folder in OUTPUT that says what we wrote there, and from what: records, locks and work under way.

The system releases a lock when its holder dies, even by kill -9.
"""

from __future__ import annotations

import errno
import json
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dcedenoise.batching.fingerprints import Fingerprint, digest_of_lines
from dcedenoise.batching.outcomes import Outcome, lowest_version, stored
from dcedenoise.batching.quality_page.plots import MotionTrace
from dcedenoise.batching.quality_page.preview import Thumbnails
from dcedenoise.core.errors import OutputError
from dcedenoise.io.messages import printable

if TYPE_CHECKING:
    from filelock import BaseFileLock

if TYPE_CHECKING:
    from filelock import BaseFileLock

FOLDER = ".dcedenoise"
_NEWEST_VERSION = 3  # 2 adds motion and mask, and 3 perfusion; an older reader fails on a field that it does not know
_KEY_DIGITS = 32  # 128 bits: no two targets collide, and paths stay short
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)


@dataclass(frozen=True, kw_only=True)
class Record:
    """One finished series. It is stored just before its files appear, so no file of ours is ever unrecorded."""

    outcome: Outcome
    run: str
    root: str
    dcedenoise: str
    settings: dict[str, Any]
    input: Fingerprint
    files: dict[str, Fingerprint]  # by path within OUTPUT
    maps: bool
    thumbnails: Thumbnails
    motion: MotionTrace | None = None
    mask: Fingerprint | None = None  # the stamp of its files, and the digest of the voxels that it marks


@dataclass(frozen=True)
class Ledger:
    """Series are known by their target: the path of their result within OUTPUT."""

    output: Path

    @property
    def folder(self) -> Path:
        return self.output / FOLDER

    def create(self) -> None:
        for name in ("records", "curves", "locks", "work", "reports"):
            (self.folder / name).mkdir(parents=True, exist_ok=True)

    def run_lock(self) -> BaseFileLock:
        """The lock that lets one run at a time use OUTPUT."""
        return self._lock("run")

    @contextmanager
    def workspace(self, target: str) -> Iterator[Path]:
        """Lock a target, since a Dask task may outlive the run that sent it. Gives an empty folder to build in."""
        folder = self.folder / "work" / _key(target)
        with self._lock(folder.name):
            shutil.rmtree(folder, ignore_errors=True)
            try:
                folder.mkdir()
                yield folder
            finally:
                shutil.rmtree(folder, ignore_errors=True)

    def sweep(self) -> None:
        """Remove what killed workers left half written."""
        for folder in (self.folder / "work").iterdir():
            with suppress(TimeoutError), self._lock(folder.name).acquire(blocking=False):
                shutil.rmtree(folder, ignore_errors=True)

    def withdraw(self, target: str, run: str) -> bool:
        """Keep the run's workers from starting on the target. False if one is working on it now."""
        try:
            with self._lock(_key(target)).acquire(blocking=False):
                (mark := self._withdrawal(target, run)).parent.mkdir(exist_ok=True)
                mark.touch()
        except TimeoutError:
            return False
        return True

    def is_withdrawn(self, target: str, run: str) -> bool:
        return self._withdrawal(target, run).exists()

    def forget_withdrawals(self) -> None:
        """Remove those of earlier runs, whose summaries this run replaces."""
        shutil.rmtree(self.folder / "withdrawn", ignore_errors=True)

    def record_path(self, target: str) -> Path:
        return self.folder / "records" / f"{_key(target)}.json"

    def curves_path(self, target: str) -> Path:
        return self.folder / "curves" / self.record_path(target).name

    def record(self, target: str) -> Record | None:
        """The target's record, if it has a sound one."""
        return _read(self.record_path(target))

    def records(self) -> Iterator[Record]:
        return filter(None, map(_read, sorted((self.folder / "records").glob("*.json"))))

    def _lock(self, name: str) -> BaseFileLock:
        return _lock_at(self.folder / "locks" / name, self.output)

    def _withdrawal(self, target: str, run: str) -> Path:
        return self.folder / "withdrawn" / f"{_key(target)}-{run}"


def write_record(path: Path, record: Record) -> None:
    """Store it with a checksum, by which an edited or damaged record is known."""
    version = lowest_version(record.outcome)
    content = {name: value for name, value in asdict(record).items() if value is not None}
    content["outcome"] = stored(record.outcome, version)
    whole = {"format_version": version, "checksum": _checksum(content), "record": content}
    path.write_text(json.dumps(whole), encoding="ascii")
    flush(path)


def flush(file: Path) -> None:
    """Force a file to disk: a record must not list bytes that a power cut could still lose."""
    with file.open("r+b") as stream:
        os.fsync(stream.fileno())


def _read(path: Path) -> Record | None:
    """None if it is absent, damaged or edited: the files that a record lists may be deleted, so it must be intact."""
    try:
        whole = json.loads(path.read_bytes())
        if whole["format_version"] > _NEWEST_VERSION:
            raise OutputError(printable(f"{path}: was written by a newer dcedenoise. Upgrade, or use another OUTPUT."))
        content = whole["record"]
        if whole["checksum"] != _checksum(content) or path.stem != _key(content["outcome"]["output"]):
            return None
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    outcome: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in content["outcome"].items()}
    content.update(
        outcome=Outcome(**outcome),
        input=Fingerprint(*content["input"]),
        files={name: Fingerprint(*known) for name, known in content["files"].items()},
        thumbnails=Thumbnails(**content["thumbnails"]),
        motion=MotionTrace(**content["motion"]) if "motion" in content else None,
        mask=Fingerprint(*content["mask"]) if "mask" in content else None,
    )
    return Record(**content)


def _checksum(content: object) -> str:
    return digest_of_lines([json.dumps(content, sort_keys=True)])


def _key(target: str) -> str:
    """A file name for the target, whatever its length and characters."""
    return digest_of_lines([target])[:_KEY_DIGITS]


def _lock_at(file: Path, output: Path) -> BaseFileLock:
    """Not yet acquired. `output` is the folder to name if its file system has no locks."""
    from filelock import FileLock  # slow to import, and only a batch needs it

    if refusal := _try_a_lock(file.with_name("trial")):
        cause = f"its file system gives no locks ({refusal.strerror}), which a batch needs to keep runs apart"
        cure = "Write to a local disk and copy the results, or have it mounted with locks (flock)."
        raise OutputError(printable(f"{output}: {cause}. {cure}"))
    return FileLock(file)


def _try_a_lock(file: Path) -> OSError | None:
    """The error if the file system has no locks. filelock would wait for ever, or use a lock that outlives a crash."""
    if sys.platform != "win32":
        import fcntl

        with file.open("a+b") as stream:
            try:
                fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except OSError as error:
                return error if error.errno in _NO_LOCKS else None
    return None
