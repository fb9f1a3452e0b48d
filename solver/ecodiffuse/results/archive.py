"""A directory of results. Earlier results are replaced only once the new ones are complete."""

import os
import re
import shutil
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ecodiffuse.errors import InputError
from ecodiffuse.results import summary
from ecodiffuse.results.designs import StoredDesigns, folder_name
from ecodiffuse.results.fields import StoredFields
from ecodiffuse.results.files import write_json
from ecodiffuse.results.locking import DirectoryLock
from ecodiffuse.results.result import Member, Origin, StudyData
from ecodiffuse.results.tables import (
    AXIS,
    TABLE,
    StudyName,
    columns_of,
    patch_columns,
    read_rows,
    shared_table,
    shared_tables,
    write_table,
)
from ecodiffuse.studies.watcher import Row
from ecodiffuse.timing import stage

NEXT = "next"
"""Where a run works while the directory itself holds earlier results."""
_ELSEWHERE = "Choose another place with -o, or pass --overwrite."
_OURS = (
    r"(sweep|history|invasion|patches)\.csv|(summary|theorems)\.json|fields(-\d+)?(\.pvd)?|checkpoint|report\.html"
    r"|u(-\d+)?\.tif|(curve|growth|history|invasion|species|yield|limits|patterns|maps)\.(png|pdf|svg)"
)
_OF_OPTIMIZE = r"optimize\.csv|designs(-\d+)?|best(-\d+)?\.tif|optimum\.(png|pdf|svg)"
_OF_SENSITIVITY = r"sensitivity(-\d+)?\.tif|sensitivity\.(png|pdf|svg)"
"""Users may well have given these names to files of their own, beside the results of other studies."""


class _Plan(NamedTuple):
    """Where a run will write, and what it takes over from an earlier one."""

    work: Path
    rows: dict[tuple[float, ...], list[Row]]
    """The rows that each member has so far, by the values of its parameters."""
    resumed: bool = False
    finished: bool = False


class Archive:
    """The directory that a run writes to, which is locked against other runs.

    Every rank makes the same calls, and rank 0 writes. A run that ends before its first row leaves nothing.
    """

    def __init__(
        self, directory: Path, origin: Origin, study: StudyName, parameters: summary.ListedParameters,
        *, resume: bool = False, overwrite: bool = False,
    ) -> None:  # fmt: skip
        self.directory, self.origin, self.study, self.parameters = directory, origin, study, parameters
        self.comm, self._lock = origin.comm, DirectoryLock(directory)
        self._own_rows: dict[tuple[float, ...], list[Row]] = {}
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
        self._lock.acquire()
        for folder in (directory / NEXT, directory) if resume else ():
            if self._is_same(found := summary.read_summary(folder)):
                rows = read_rows(folder, self.study, self.parameters)
                finished = bool(found and found["finished"] and folder == directory)
                kept = {values: list[Row](own) for values, own in rows.items()}
                if shares := shared_tables(folder):  # another number of ranks may go on
                    self._write_rows(folder / TABLE[self.study], kept)
                    for share in shares:
                        share.unlink()
                return _Plan(folder, kept, resumed=True, finished=finished)
        held = {
            folder: entries
            for folder in (directory, directory / NEXT)
            if (entries := _ours(folder, self.study))
        }
        for folder, entries in held.items():
            found = summary.read_summary(folder)
            # A run that failed before its first row left nothing that needs protecting.
            empty = (
                found
                and not found["finished"]
                and not ((folder / TABLE[found["study"]]).exists() or (folder / "checkpoint").exists())
            )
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
        for entry in [*_ours(directory, self.study), *_ours(directory / NEXT)]:
            if any(file.resolve().is_relative_to(entry.resolve()) for file in self.origin.files):
                raise InputError(
                    f"{entry}: the case reads it, and results take that name. Choose another -o."
                )

    def _is_same(self, found: summary.Summary | None) -> bool:
        """Whether a summary is of the same study of the same case as this run."""
        return bool(
            found and found["study"] == self.study and found["fingerprint"] == self.origin.fingerprint
        )

    def close(self) -> None:
        self._lock.release()

    def begin(self) -> None:
        """Create the working directory and mark it as unfinished, unless that has been done."""
        if self._begun:
            return
        with self.comm.shared_errors():
            if self.comm.rank == 0:
                if self.work == self.directory and _ours(self.directory):  # on a disk that has no locks
                    raise self._lock.refusal
                self.work.mkdir(parents=True, exist_ok=True)
                _clear(self.directory / NEXT)
                self._mark_unfinished(self.work)
        self._begun = True

    def rows_of(self, parameters: Mapping[str, float]) -> list[Row]:
        """The list of a member's rows, to which this rank is going to add."""
        values = tuple(parameters.values())
        return self._own_rows.setdefault(values, self.rows.setdefault(values, []))

    def write_rows(self) -> None:
        """Rank 0 keeps the table up to date. A rank that leads another group keeps a share of it."""
        if self.comm.rank == 0:
            self._write_rows(self.work / TABLE[self.study], self.rows)
        else:
            self._write_rows(shared_table(self.work, self.comm.rank), self._own_rows)

    def _write_rows(self, path: Path, rows: Mapping[tuple[float, ...], list[Row]]) -> None:
        members = ((dict(zip(self.parameters, values, strict=True)), own) for values, own in rows.items())
        write_table(path, ((parameters, columns_of(own)) for parameters, own in members if own))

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
            if member._designs is not None:
                folder = self.directory.absolute() / folder_name(k if self.parameters else None)
                members[k] = replace(members[k], _designs=StoredDesigns(folder))
        return members

    def _write(self, result: StudyData) -> None:
        members = result._members
        write_table(self.work / TABLE[self.study], ((m.parameters, m._columns) for m in members))
        if members[0].model == "patches" and members[0]._fields:
            blocks = (
                (member.parameters, columns)
                for member in members
                if member._fields
                for columns in patch_columns(member._fields, AXIS[self.study], member.totals)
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
        same_case = self._is_same(summary.read_summary(self.directory))
        earlier, new = _ours(self.directory), _ours(self.work)
        self._mark_unfinished(self.directory)
        for entry in earlier:
            still_true = same_case and (entry.name == summary.THEOREMS or entry.suffix == ".tif")
            if not still_true and entry.name != summary.SUMMARY:
                _remove(entry)
        later = shutil.ignore_patterns(summary.SUMMARY, ".*")
        shutil.copytree(self.work, self.directory, copy_function=_link, dirs_exist_ok=True, ignore=later)
        (self.work / summary.SUMMARY).replace(self.directory / summary.SUMMARY)
        for entry in new:
            _remove(entry)
        with suppress(OSError):
            self.work.rmdir()


def _link(source: str, target: str) -> None:
    Path(target).unlink(missing_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copy(source, target)


def _ours(folder: Path, study: StudyName | None = None) -> list[Path]:
    """The entries of a folder that have the names of its result files, or of those that this study writes."""
    names, found = [_OURS], summary.read_summary(folder)
    names += [_OF_OPTIMIZE] * ("optimize" in (study, found and found["study"]))
    names += [_OF_SENSITIVITY] * bool(found and found.get("members", [found])[0].get("sensitivity_to"))
    entries = folder.iterdir() if folder.is_dir() else ()
    return sorted(entry for entry in entries if re.fullmatch("|".join(names), entry.name))


def _clear(folder: Path) -> None:
    for entry in _ours(folder):
        _remove(entry)


def _remove(entry: Path) -> None:
    if entry.is_dir() and entry.name.startswith("designs"):  # users keep edited copies there
        for file in (file for file in entry.iterdir() if re.fullmatch(r"\d+\.csv", file.name)):
            file.unlink()
        with suppress(OSError):
            entry.rmdir()
    elif entry.is_dir() and not entry.is_symlink():
        shutil.rmtree(entry)
    else:
        entry.unlink(missing_ok=True)
