"""A directory of results. Earlier results are replaced only once the new ones are complete."""

import os
import re
import shutil
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ecodiffuse.errors import InputError
from ecodiffuse.results import summary
from ecodiffuse.results.fields import StoredFields
from ecodiffuse.results.files import write_json
from ecodiffuse.results.result import Member, Origin, StudyData
from ecodiffuse.results.tables import AXIS, TABLE, StudyName, patch_columns, read_table, write_table
from ecodiffuse.studies.watcher import Row
from ecodiffuse.timing import stage

NEXT = "next"
"""Where a run works while the directory itself holds earlier results."""
_ELSEWHERE = "Choose another place with -o, or pass --overwrite."
_OURS = re.compile(
    r"(sweep|history|patches)\.csv|(summary|theorems)\.json|fields(-\d+)?(\.pvd)?|checkpoint|report\.html"
    r"|u(-\d+)?\.tif|(curve|history|limits|patterns|maps)\.(png|pdf|svg)"
)


class _Plan(NamedTuple):
    """Where a run will write, and what it takes over from an earlier one."""

    work: Path
    rows: dict[tuple[float, ...], list[Row]]
    """The rows that each member has so far, by the values of its parameters."""
    resumed: bool = False
    finished: bool = False


class Archive:
    """The directory that a run writes to, which is locked against other runs.

    Every rank makes the same calls, and rank 0 writes. Nothing is created before the first row.
    """

    def __init__(
        self, directory: Path, origin: Origin, study: StudyName, parameters: summary.ListedParameters,
        *, resume: bool = False, overwrite: bool = False,
    ) -> None:  # fmt: skip
        self.directory, self.origin, self.study, self.parameters = directory, origin, study, parameters
        self.comm, self._lock = origin.comm, -1
        plan = _Plan(directory, {})
        with ExitStack() as on_failure, self.comm.shared_errors():
            on_failure.callback(self.close)
            if self.comm.rank == 0:
                plan = self._plan(resume, overwrite)
            on_failure.pop_all()
        self.work, self.rows, self.resumed, self.finished = self.comm.allgather(plan)[0]
        self._begun = self.resumed

    def _plan(self, resume: bool, overwrite: bool) -> _Plan:
        directory = self.directory
        self._require_writable()
        if not directory.exists():
            return _Plan(directory, {})
        self._take_lock()
        for folder in (directory / NEXT, directory) if resume else ():
            if self._is_same(found := summary.read_summary(folder)):
                table = folder / TABLE[self.study]
                rows = read_table(table, list(self.parameters)) if table.exists() else {}
                finished = bool(found and found["finished"] and folder == directory)
                kept = {values: list[Row](own) for values, own in rows.items()}
                return _Plan(folder, kept, resumed=True, finished=finished)
        held = {folder: entries for folder in (directory, directory / NEXT) if (entries := _ours(folder))}
        for folder, entries in held.items():
            found = summary.read_summary(folder)
            # A run that failed before its first row left nothing that needs protecting.
            empty = found and not found["finished"] and not (folder / TABLE[found["study"]]).exists()
            if overwrite or empty or self._is_same(found):
                continue
            if found is None:
                raise InputError(f"{folder}: its '{entries[0].name}' is not ours. {_ELSEWHERE}")
            if resume:
                raise InputError(
                    f"{folder}: the case or its files have changed since this run began, so it cannot be "
                    f"resumed. {_ELSEWHERE}"
                )
            raise InputError(f"{folder}: it holds the results of another case. {_ELSEWHERE}")
        return _Plan(directory / NEXT if directory in held else directory, {})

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

    def _is_same(self, found: summary.Summary | None) -> bool:
        """Whether a summary is of the same study of the same case as this run."""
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
        """Create the working directory and mark it as unfinished, unless that has been done."""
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
    def finish(self, result: StudyData) -> list[Member]:
        """Write the tables and the summary. Return copies of the members that read their fields from here."""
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
        return members

    def _write(self, result: StudyData) -> None:
        members = result._members
        write_table(self.work / TABLE[self.study], ((m.parameters, m._columns) for m in members))
        if members[0].model == "patches" and members[0]._fields:
            blocks = (
                (member.parameters, columns)
                for member in members
                if member._fields
                for columns in patch_columns(member._fields, AXIS[self.study])
            )
            write_table(self.work / "patches.csv", blocks)
        if trials := summary.list_trials(result):
            write_json(self.work / summary.THEOREMS, trials)
        write_json(self.work / summary.SUMMARY, summary.summarise(result))

    def _promote(self) -> None:
        """Replace the earlier results by those in the working directory.

        The new files are hard-linked into place before the originals are removed, so that a run that is
        killed at any moment leaves one complete copy for --resume.
        """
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
    """The entries of a folder that have the names of result files."""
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
