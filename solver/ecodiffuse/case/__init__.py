"""A TOML file, validated, becomes a problem that can be run."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from hashlib import file_digest, sha256
from pathlib import Path
from typing import Any

from ecodiffuse import machine
from ecodiffuse.api.run import Run
from ecodiffuse.case.document import override, read_document
from ecodiffuse.case.reading import Reading
from ecodiffuse.errors import InputError
from ecodiffuse.results.result import Origin
from ecodiffuse.results.storage import draw
from ecodiffuse.studies.watcher import Watcher

__all__ = ["Case", "read_case"]

type Directory = str | os.PathLike[str] | None


def read_case(path: str | os.PathLike[str], settings: Mapping[str, Any] | None = None) -> "Case":
    """`settings` override keys of the file, as in {"accuracy.degree": 2}."""
    document = read_document(path := Path(path))
    override(document, settings or {})
    return Case(Reading(document, path.parent), path.stem)


class Case:
    """Given a directory, a study writes its results there as it goes, as the command of its name does."""

    def __init__(self, reading: Reading, name: str) -> None:
        self._reading, self._name, self._progress = reading, name, Watcher()

    def sweep(self, directory: Directory = None, *, resume: bool = False, overwrite: bool = False) -> Any:
        """The steady state at each D."""
        return self._finish(Run(self._reading.problem), directory, resume, overwrite)

    def theorems(self, directory: Directory = None, *, resume: bool = False, overwrite: bool = False) -> Any:
        """The sweep, with the statements of the theory held against it."""
        problem = self._reading.problem
        if not problem.accuracy.estimate:
            raise InputError(
                "accuracy.estimate: a theorem cannot be tested without it. Remove `estimate = false`."
            )
        return self._finish(Run(problem, theorems=True), directory, resume, overwrite)

    def evolve(self, directory: Directory = None, *, resume: bool = False, overwrite: bool = False) -> Any:
        """The population against time, at one D."""
        if (schedule := self._reading.schedule) is None:
            raise InputError("time.end: evolve needs to know when to stop. Add it, as in --set time.end=10")
        return self._finish(Run(self._reading.problem, schedule), directory, resume, overwrite)

    def _finish(self, run: Run, directory: Directory, resume: bool, overwrite: bool) -> Any:
        reading, output, comm = self._reading, self._reading.output, run.problem.comm
        if output.geotiff and (run.problem.on_patches or not output.fields):
            raise InputError("output.geotiff: it needs a habitat in the plane, and output.fields on.")
        fingerprint = comm.allgather(self._fingerprint() if comm.rank == 0 else None)[0]
        origin = Origin(
            reading.resolved, name=self._name, fingerprint=fingerprint, files=tuple(reading.files)
        )
        run = replace(run, fields=output.fields, origin=origin, progress=self._progress)
        result = run(None if directory is None else Path(directory), resume=resume, overwrite=overwrite)
        if directory is not None and machine.rank() == comm.rank == 0:
            if output.geotiff:
                from ecodiffuse.results.geotiff import write_geotiffs

                write_geotiffs(result, Path(directory), next(iter(reading.rasters), None))
            if output.report:
                self._progress.say("drawing")
                draw(result, Path(directory))
        return result

    def _fingerprint(self) -> str:
        case = {name: table for name, table in self._reading.resolved.items() if name != "output"}
        digest = sha256(json.dumps(case, sort_keys=True, default=str).encode())
        for path in dict.fromkeys(self._reading.files):
            with suppress(OSError), path.open("rb") as file:  # its reader will say what is wrong
                digest.update(file_digest(file, "sha256").digest())
        return digest.hexdigest()
