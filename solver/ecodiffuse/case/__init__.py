"""Case files: a TOML file is read, checked and made into a problem that can be run."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from hashlib import file_digest, sha256
from pathlib import Path
from typing import TYPE_CHECKING

from ecodiffuse.api.results import Evolution, Family, Invasion, Optimization, Result
from ecodiffuse.api.run import StudyRunner
from ecodiffuse.api.types import PathLike
from ecodiffuse.case.document import override, read_document
from ecodiffuse.case.reading import Reading
from ecodiffuse.communicator import Communicator
from ecodiffuse.errors import InputError
from ecodiffuse.report.pictures import draw
from ecodiffuse.results.result import Origin
from ecodiffuse.studies.watcher import Watcher

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

__all__ = ["Case", "read_case"]


def read_case(path: PathLike, settings: Mapping[str, object] | None = None) -> "Case":
    """Read and check a case file, which describes a habitat, a growth law and dispersal in TOML.

    The command ``ecodiffuse examples`` lists the case files that come with the package.

    Args:
        path: The case file. The files that it names are looked for relative to its own directory.
        settings: Values that replace or add keys of the file, as ``--set`` does on the command line. Each
            is named by its table and its key, as in ``{"accuracy.degree": 2}``.

    Returns:
        A ``Case``, whose ``sweep``, ``evolve``, ``invade``, ``optimize`` and ``theorems`` run it. Nothing
        has been solved yet.

    Raises:
        InputError: The file cannot be read, or a key is missing, unknown or wrong. The message names it.

    Example:
        >>> from pathlib import Path
        >>> import ecodiffuse as ed
        >>> _ = Path("ponds.toml").write_text('''
        ... habitat = { patches = 2 }
        ... growth = { law = "pearl-verhulst", r = [1, 2], K = [0.5, 1.5] }
        ... dispersal = { D = [0.1, 10] }
        ... ''')
        >>> ed.read_case("ponds.toml").sweep().verdict
        ('above', 'below')
        >>> ed.read_case("ponds.toml", {"growth.r": 1}).sweep().verdict
        ('below', 'below')
    """
    document = read_document(path := Path(path))
    override(document, settings or {})
    return Case(Reading(document, path.parent), path.stem)


class Case:
    """A case file that has been read and checked. Make one with ``read_case``.

    Each method does what the command of its name does. Given a directory, it writes there as it goes, so
    that a run that is stopped can be resumed. The case's ``[output]`` table says which files are written.

    Args:
        reading: The checked contents of the file, which ``read_case`` supplies.
        name: The name of the case, which heads its report. It is the file's name without the suffix.

    Example:
        >>> from pathlib import Path
        >>> import ecodiffuse as ed
        >>> _ = Path("ponds.toml").write_text('''
        ... habitat = { patches = 2 }
        ... growth = { law = "pearl-verhulst", r = [1, 2], K = [0.5, 1.5] }
        ... dispersal = { D = [0.1, 10] }
        ... ''')
        >>> case = ed.read_case("ponds.toml", {"output.report": False})
        >>> case.sweep("ponds-results").pattern
        'gain-then-loss'
        >>> Path("ponds-results/sweep.csv").exists()
        True
    """

    def __init__(self, reading: Reading, name: str) -> None:
        self._reading, self._name, self._progress = reading, name, Watcher()

    def sweep(
        self,
        directory: PathLike | None = None,
        *,
        resume: bool = False,
        overwrite: bool = False,
        comm: "Intracomm | None" = None,
    ) -> Result | Family[Result]:
        """Find the steady state at each dispersal rate, and compare its total with the carrying capacity.

        Args:
            directory: Where to write the results as they are computed. By default they stay in memory.
            resume: Whether to continue from what a stopped run of the same case left in the directory.
            overwrite: Whether to replace the results of another case that the directory holds.
            comm: The mpi4py communicator whose ranks do the study together, as for ``ecodiffuse.sweep``.

        Returns:
            A ``Result``, or a ``Family`` of them if some parameter of the case is a list.

        Raises:
            InputError: The case is wrong, or the directory cannot be used.
            SolveError: No steady state that can be trusted was found at some rate.

        Example:
            >>> from pathlib import Path
            >>> import ecodiffuse as ed
            >>> _ = Path("ponds.toml").write_text('''
            ... habitat = { patches = 2 }
            ... growth = { law = "pearl-verhulst", r = [1, 2], K = [0.5, 1.5] }
            ... dispersal = { D = [0.1, 10] }
            ... ''')
            >>> ed.read_case("ponds.toml").sweep().verdict
            ('above', 'below')
        """
        return self._run(StudyRunner(Result, self._reading.problem), directory, resume, overwrite, comm)

    def theorems(
        self,
        directory: PathLike | None = None,
        *,
        resume: bool = False,
        overwrite: bool = False,
        comm: "Intracomm | None" = None,
    ) -> Result | Family[Result]:
        """Run the sweep, and test against it the published theorems that apply to the case.

        Args:
            directory: Where to write the results as they are computed. By default they stay in memory.
            resume: Whether to continue from what a stopped run of the same case left in the directory.
            overwrite: Whether to replace the results of another case that the directory holds.
            comm: The mpi4py communicator whose ranks do the study together, as for ``ecodiffuse.sweep``.

        Returns:
            What ``sweep`` returns, with the outcome of each statement in the result's ``theorems``. Unlike
            the command, this method does not treat a contradicted theorem as a failure.

        Raises:
            InputError: The case is wrong or turns off the estimate of the error, or the directory cannot be
                used.
            SolveError: No steady state that can be trusted was found at some rate.

        Example:
            >>> from pathlib import Path
            >>> import ecodiffuse as ed
            >>> _ = Path("ponds.toml").write_text('''
            ... habitat = { patches = 2 }
            ... growth = { law = "pearl-verhulst", r = [1, 2], K = [0.5, 1.5] }
            ... dispersal = { D = [0.1, 10] }
            ... ''')
            >>> result = ed.read_case("ponds.toml").theorems()
            >>> {trial.name: trial.outcome for trial in result.theorems}["two patches"]
            'confirmed'
        """
        problem = self._reading.problem
        if not problem.accuracy.estimate:
            raise InputError(
                "accuracy.estimate: a theorem cannot be tested without it. Remove `estimate = false`."
            )
        return self._run(StudyRunner(Result, problem, theorems=True), directory, resume, overwrite, comm)

    def evolve(
        self,
        directory: PathLike | None = None,
        *,
        resume: bool = False,
        overwrite: bool = False,
        comm: "Intracomm | None" = None,
    ) -> Evolution | Family[Evolution]:
        """Follow the population through time. The case needs a ``[time]`` table and a single dispersal rate.

        Args:
            directory: Where to write the results as they are computed. By default they stay in memory.
            resume: Whether to continue from what a stopped run of the same case left in the directory.
            overwrite: Whether to replace the results of another case that the directory holds.
            comm: The mpi4py communicator whose ranks do the study together, as for ``ecodiffuse.sweep``.

        Returns:
            An ``Evolution``, or a ``Family`` of them if some parameter of the case is a list.

        Raises:
            InputError: The case is wrong, has no ``time.end`` or lists several rates, or the directory cannot
                be used.
            SolveError: The population could not be followed to the end.

        Example:
            >>> from pathlib import Path
            >>> import ecodiffuse as ed
            >>> _ = Path("ponds.toml").write_text('''
            ... habitat = { patches = 2 }
            ... growth = { law = "pearl-verhulst", r = [1, 2], K = [0.5, 1.5] }
            ... dispersal = { D = [0.1, 10] }
            ... ''')
            >>> case = ed.read_case("ponds.toml", {"dispersal.D": 0.1, "time.end": 10, "time.outputs": 3})
            >>> case.evolve().t.tolist()
            [0.0, 5.0, 10.0]
        """
        if (schedule := self._reading.schedule) is None:
            raise InputError("time.end: evolve needs to know when to stop. Add it, as in --set time.end=10")
        problem = replace(self._reading.problem, has_time=True)
        return self._run(StudyRunner(Evolution, problem, schedule), directory, resume, overwrite, comm)

    def invade(
        self,
        directory: PathLike | None = None,
        *,
        resume: bool = False,
        overwrite: bool = False,
        comm: "Intracomm | None" = None,
    ) -> Invasion | Family[Invasion]:
        """Find which rates of dispersal can invade which. The case may have an ``[invasion]`` table.

        Args:
            directory: Where to write the results as they are computed. By default they stay in memory.
            resume: Whether to continue from what a stopped run of the same case left in the directory.
            overwrite: Whether to replace the results of another case that the directory holds.
            comm: The mpi4py communicator whose ranks do the study together, as for ``ecodiffuse.sweep``.

        Returns:
            An ``Invasion``, or a ``Family`` of them if some parameter of the case is a list.

        Raises:
            InputError: The case is wrong or has several species, or the directory cannot be used.
            SolveError: No steady state or growth rate that can be trusted was found at some rate.

        Example:
            >>> from pathlib import Path
            >>> import ecodiffuse as ed
            >>> _ = Path("ponds.toml").write_text('''
            ... habitat = { patches = 2 }
            ... growth = { law = "pearl-verhulst", r = [1, 2], K = [0.5, 1.5] }
            ... dispersal = { D = [0.1, 10] }
            ... ''')
            >>> ed.read_case("ponds.toml").invade().verdict
            ('neutral', 'fails', 'invades', 'neutral')
        """
        runner = StudyRunner(Invasion, self._reading.problem, challenge=self._reading.challenge)
        return self._run(runner, directory, resume, overwrite, comm)

    def optimize(
        self,
        directory: PathLike | None = None,
        *,
        resume: bool = False,
        overwrite: bool = False,
        comm: "Intracomm | None" = None,
    ) -> Optimization | Family[Optimization]:
        """Find the best design of a coefficient at each D. The case needs an ``[optimize]`` table.

        Args:
            directory: Where to write the results as they are computed. By default they stay in memory.
            resume: Whether to continue from what a stopped run of the same case left in the directory.
            overwrite: Whether to replace the results of another case that the directory holds.
            comm: The mpi4py communicator whose ranks do the study together, as for ``ecodiffuse.sweep``.

        Returns:
            An ``Optimization``, or a ``Family`` of them if some parameter of the case is a list.

        Raises:
            InputError: The case is wrong or has no such table, or the directory cannot be used.
            SolveError: No steady state that can be trusted was found at some rate.

        Example:
            >>> from pathlib import Path
            >>> import ecodiffuse as ed
            >>> _ = Path("resource.toml").write_text('''
            ... habitat = { patches = 2 }
            ... growth = { law = "verhulst", r = 0.5, alpha = 1 }
            ... dispersal = { D = 0.2 }
            ... optimize = { vary = "r", between = [0, 1], mean = 0.5 }
            ... ''')
            >>> ed.read_case("resource.toml").optimize().best.round(3).tolist()
            [1.206]
        """
        reading = self._reading
        if reading.plan is None:
            raise InputError(
                'optimize: the case has no [optimize] table. Add one, with keys such as vary = "r" and '
                "between = [0, 1]."
            )
        runner = StudyRunner(Optimization, replace(reading.problem, bounds=reading.bounds), plan=reading.plan)
        return self._run(runner, directory, resume, overwrite, comm)

    def _run[M: Result | Evolution | Invasion | Optimization](
        self, runner: StudyRunner[M], directory: PathLike | None, resume: bool, overwrite: bool, mpi: object
    ) -> M | Family[M]:
        """Run a study with the case's origin and [output] table, and write what that table asks for."""
        reading, output = self._reading, self._reading.output
        problem = runner.problem if mpi is None else replace(runner.problem, given_comm=Communicator.of(mpi))
        comm, folder = problem.everyone, None if directory is None else Path(directory)
        with comm.shared_errors():
            if output.geotiff and (problem.on_patches or not output.fields):
                raise InputError("output.geotiff: it needs a habitat in the plane, and output.fields on.")
        fingerprint = comm.allgather(self._fingerprint() if comm.rank == 0 else None)[0]
        origin = Origin(
            reading.resolved, name=self._name, fingerprint=fingerprint, files=tuple(reading.files)
        )

        def finish(result: M | Family[M]) -> None:
            assert folder
            if output.geotiff or (problem.on_lattice and output.fields):
                from ecodiffuse.results.geotiff import write_geotiffs

                write_geotiffs(result, folder, next(iter(reading.rasters), None))
            if output.report:
                self._progress.say("drawing")
                draw(result, folder)

        runner = replace(
            runner,
            problem=problem,
            fields=output.fields,
            growth_rate=bool(output.growth_rate),
            sensitivity=output.sensitivity,
            origin=origin,
            progress=self._progress,
        )
        return runner.run(folder, resume=resume, overwrite=overwrite, finish=finish)

    def _fingerprint(self) -> str:
        """A hash of all that decides the table of results, with the files that the case names."""
        case = {name: table for name, table in self._reading.resolved.items() if name != "output"}
        output = self._reading.output.resolved()
        if columns := {key: output[key] for key in ("growth_rate", "sensitivity") if output.get(key)}:
            case["output"] = columns
        if species := case.get("species"):  # the first is the one that counts, and the keys get sorted
            case["order"] = {"species": list(species)}
        digest = sha256(json.dumps(case, sort_keys=True, default=str).encode())
        for path in dict.fromkeys(self._reading.files):
            with suppress(OSError), path.open("rb") as file:  # its reader will say what is wrong
                digest.update(file_digest(file, "sha256").digest())
        return digest.hexdigest()
