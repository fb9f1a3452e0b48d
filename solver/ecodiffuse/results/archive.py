"""A directory of results. Earlier ones stay whole until their successors are complete."""

import os
import re
import shutil
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ecodiffuse.errors import InputError
from ecodiffuse.results import summary
from ecodiffuse.results.fields import StoredFields
from ecodiffuse.results.files import write_json
from ecodiffuse.results.result import Origin, Shown
from ecodiffuse.results.tables import AXIS, TABLE, patch_columns, read_table, write_table
from ecodiffuse.timing import stage

NEXT = "next"
"""Where a run works while the directory itself holds earlier results."""
_ELSEWHERE = "Choose another place with -o, or pass --overwrite."
_OURS = re.compile(
    r"(sweep|history|patches)\.csv|(summary|theorems)\.json|fields(-\d+)?(\.pvd)?|checkpoint|report\.html"
    r"|u(-\d+)?\.tif|(curve|history|limits|patterns|maps)\.(png|pdf|svg)"
)


class Archive:
    """Every rank makes the same calls, and rank 0 writes. Nothing is created before the first row."""

    def __init__(
        self, directory: Path, origin: Origin, study: str, parameters: Mapping[str, Any],
        *, resume: bool = False, overwrite: bool = False,
    ) -> None:  # fmt: skip
        self.directory, self.origin, self.study, self.parameters = directory, origin, study, parameters
        self.comm, self._lock = origin.comm, -1
        self.rows: dict[tuple[float, ...], list[Any]] = {}
        """Of each member so far, by its parameters."""
        plan = None
        with ExitStack() as on_failure, self.comm.shared_errors():
            on_failure.callback(self.close)
            if self.comm.rank == 0:
                plan = self._plan(resume, overwrite)
            on_failure.pop_all()
        self.work, self.resumed, self.finished, self.rows = self.comm.allgather(plan)[0]  # type: ignore[misc]
        self._begun = self.resumed

    def _plan(self, resume: bool, overwrite: bool) -> tuple[Path, bool, bool, Any]:
        directory = self.directory
        self._require_writable()
        if not directory.exists():
            return directory, False, False, {}
        self._take_lock()
        for folder in (directory / NEXT, directory) if resume else ():
            if self._is_same(found := summary.read_summary(folder)):
                table = folder / TABLE[self.study]
                rows = read_table(table, list(self.parameters)) if table.exists() else {}
                return folder, True, bool(found and found["finished"] and folder == directory), rows
        held = {folder: entries for folder in (directory, directory / NEXT) if (entries := _ours(folder))}
        for folder, entries in held.items():
            found = summary.read_summary(folder)
            # What a failed run left before its first row is no result.
            barren = found and not found["finished"] and not (folder / TABLE[found["study"]]).exists()
            if overwrite or barren or self._is_same(found):
                continue
            if found is None:
                raise InputError(f"{folder}: its '{entries[0].name}' is not ours. {_ELSEWHERE}")
            if resume:
                raise InputError(
                    f"{folder}: the case or its files have changed since this run began, so it cannot be "
                    f"resumed. {_ELSEWHERE}"
                )
            raise InputError(f"{folder}: it holds the results of another case. {_ELSEWHERE}")
        return directory / NEXT if directory in held else directory, False, False, {}

    def _require_writable(self) -> None:
        directory = self.directory
        nearest = next(filter(os.path.lexists, (directory, *directory.absolute().parents)))
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            cause = "cannot be written to" if nearest.is_dir() else "is not a directory"
            raise InputError(f"{nearest}: it {cause}. Choose another place with -o.")
        for entry in [*_ours(directory), *_ours(directory / NEXT)]:
            if any(file.resolve().is_relative_to(entry.resolve()) for file in self.origin.files):
                raise InputError(
                    f"{entry}: the case reads it, and results take that name. Choose another -o."
                )

    def _is_same(self, found: Mapping[str, Any] | None) -> bool:
        return bool(
            found and found["study"] == self.study and found["fingerprint"] == self.origin.fingerprint
        )

    def _take_lock(self) -> None:
        with suppress(ImportError, OSError):  # not every system or shared disk has locks
            import fcntl

            self._lock = os.open(self.directory, os.O_RDONLY)
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self.close()
                raise InputError(
                    f"{self.directory}: another run is writing there. Choose another place with -o."
                ) from None

    def close(self) -> None:
        if self._lock >= 0:
            os.close(self._lock)
        self._lock = -1

    def begin(self) -> None:
        if self._begun:
            return
        with self.comm.shared_errors():
            if self.comm.rank == 0:
                self.work.mkdir(parents=True, exist_ok=True)
                if self._lock < 0:
                    self._take_lock()
                _clear(self.directory / NEXT)
                self._mark_unfinished(self.work)
        self._begun = True

    def _mark_unfinished(self, folder: Path) -> None:
        head = summary.heading(self.origin, self.study, self.parameters, finished=False)
        write_json(folder / summary.SUMMARY, head)

    @stage("writing results")
    def finish(self, result: Shown) -> Shown:
        """Write the tables and the summary. The result that is returned reads its fields from here."""
        self.begin()
        with self.comm.shared_errors():
            if self.comm.rank == 0:
                self._write(result)
                _remove(self.work / "checkpoint")
                if self.work != self.directory:
                    self._promote()
        members = list(result._members)
        for k, member in enumerate(members):
            if member._fields:
                name = summary.collection_name(k if self.parameters else None)
                members[k] = replace(member, _fields=StoredFields(self.directory.absolute() / name))
        return replace(result, members=tuple(members)) if self.parameters else members[0]  # type: ignore[type-var]

    def _write(self, result: Shown) -> None:
        members: Any = result._members
        write_table(self.work / TABLE[self.study], ((m.parameters, m._columns) for m in members))
        if members[0].degree is None and members[0]._fields:
            blocks = ((m.parameters, c) for m in members for c in patch_columns(m._fields, AXIS[self.study]))
            write_table(self.work / "patches.csv", blocks)
        if trials := summary.list_trials(result):
            write_json(self.work / summary.THEOREMS, trials)
        write_json(self.work / summary.SUMMARY, summary.summarise(result))

    def _promote(self) -> None:
        """Links first, so that a kill at any moment leaves one whole copy for --resume."""
        still_true = summary.THEOREMS if self._is_same(summary.read_summary(self.directory)) else None
        self._mark_unfinished(self.directory)
        for entry in _ours(self.directory):
            if entry.name not in (still_true, summary.SUMMARY):
                _remove(entry)
        later = shutil.ignore_patterns(summary.SUMMARY, ".*")
        shutil.copytree(self.work, self.directory, copy_function=_link, dirs_exist_ok=True, ignore=later)
        (self.work / summary.SUMMARY).replace(self.directory / summary.SUMMARY)
        _clear(self.work)
        with suppress(OSError):
            self.work.rmdir()


def _link(source: str, target: str) -> None:
    Path(target).unlink(missing_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copy(source, target)


def _ours(folder: Path) -> list[Path]:
    entries = folder.iterdir() if folder.is_dir() else ()
    return sorted(entry for entry in entries if _OURS.fullmatch(entry.name))


def _clear(folder: Path) -> None:
    for entry in _ours(folder):
        _remove(entry)


def _remove(entry: Path) -> None:
    if entry.is_dir() and not entry.is_symlink():
        shutil.rmtree(entry)
    else:
        entry.unlink(missing_ok=True)
