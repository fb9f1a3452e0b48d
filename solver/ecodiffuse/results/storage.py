"""Saving a result that was computed without a directory, or that was loaded from another."""

from contextlib import closing
from dataclasses import replace
from hashlib import sha256
from pathlib import Path

from ecodiffuse.results.archive import Archive
from ecodiffuse.results.recorder import Recorder
from ecodiffuse.results.result import FamilyData, Member, StudyData
from ecodiffuse.studies.watcher import Watcher


def save(result: StudyData, directory: Path, *, overwrite: bool) -> list[Member]:
    """Write the tables, the summary and the fields. Return the members as `Archive.finish` does."""
    origin, members = result._origin, result._members
    if origin.fingerprint is None:  # there is no case file to hash, so the numbers identify the result
        table = origin.comm.allgather(repr([(m.parameters, m._columns) for m in members]))[0]
        origin = replace(origin, fingerprint=sha256(table.encode()).hexdigest())
        result = replace(result, _origin=origin)
    listed = result.parameters if isinstance(result, FamilyData) else {}
    with closing(Archive(directory, origin, members[0]._study, listed, overwrite=overwrite)) as archive:
        archive.begin()
        for k, member in enumerate(members):
            _copy(member, Recorder(Watcher(), archive, archive.comm, k if listed else None, {}, fields=True))
        return archive.finish(result)


def _copy(member: Member, recorder: Recorder) -> None:
    if fields := member._fields:
        for step, time in enumerate(fields.times):
            recorder.write_field(time, *fields.share(step, recorder.comm.rank))
        recorder.close()
    if member._designs is not None:
        for row in range(len(member.total)):
            recorder.keep_design(row, member._designs[row])
