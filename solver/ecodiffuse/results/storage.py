"""Saving a result that is in memory, opening a saved one, and drawing either."""

import os
from contextlib import closing
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Any

from ecodiffuse import machine
from ecodiffuse.results.archive import Archive
from ecodiffuse.results.fields import KeptFields
from ecodiffuse.results.recorder import Recorder
from ecodiffuse.results.result import Family, Shown
from ecodiffuse.results.summary import read_result
from ecodiffuse.studies.watcher import Watcher
from ecodiffuse.timing import stage


def load_result(directory: str | os.PathLike[str]) -> Any:
    """The Result, Evolution or Family that a run left in the directory. Fields are read when used."""
    return read_result(Path(directory))


def save(result: Shown, directory: str | os.PathLike[str], *, overwrite: bool, report: bool) -> None:
    origin, members, family = result._origin, result._members, isinstance(result, Family)
    if origin.comm.size == 1 and machine.rank():  # every rank has the whole of this result
        return
    if origin.fingerprint is None:
        table = origin.comm.allgather(repr([(m.parameters, m._columns) for m in members]))[0]
        origin = replace(origin, fingerprint=sha256(table.encode()).hexdigest())
        result = replace(result, _origin=origin)  # type: ignore[type-var]
    listed = result.parameters if isinstance(result, Family) else {}
    with closing(Archive(Path(directory), origin, members[0]._study, listed, overwrite=overwrite)) as archive:
        archive.begin()
        for k, member in enumerate(members):
            if fields := member._fields:
                recorder = Recorder(Watcher(), archive, k if family else None, {}, fields=True)
                for step, time in enumerate(fields.times):
                    view, values = fields.whole(step)
                    if origin.comm.rank and not isinstance(fields, KeptFields):  # rank 0 has read it all
                        view = replace(view, points=view.points[:0], cells=view.cells[:0])
                    recorder.write_field(time, view, values)
                recorder.close()
        saved = archive.finish(result)
    if report and origin.comm.rank == 0:
        draw(saved, Path(directory))


@stage("pictures and report")
def draw(result: Shown, directory: Path, formats: tuple[str, ...] = ("png",)) -> None:
    """The figures and the page. A warning says what was left out."""
    from ecodiffuse.report import pictures

    pictures.draw(result, directory, formats)
