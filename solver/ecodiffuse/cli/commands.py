"""The commands and their arguments."""

import shlex
from dataclasses import replace
from enum import StrEnum
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from ecodiffuse import machine
from ecodiffuse.api.results import StudyResult, load_result
from ecodiffuse.case import Case, read_case
from ecodiffuse.case.document import parse_setting
from ecodiffuse.cli import printing
from ecodiffuse.cli.progress import progress
from ecodiffuse.communicator import Communicator
from ecodiffuse.errors import InputError, SolveError
from ecodiffuse.report.pictures import draw
from ecodiffuse.results.files import write_text
from ecodiffuse.timing import stopwatch
from ecodiffuse.versions import versions

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="To begin: `ecodiffuse examples demo`, then `ecodiffuse sweep demo/cases/island.toml`. "
    "For files of your own: `ecodiffuse new FILE`. "
    "Every study runs unchanged under mpiexec, and PETSc options such as -log_view pass through.",
)

CaseFile = Annotated[
    Path, typer.Argument(metavar="CASE", help="A TOML file. `ecodiffuse examples` gives some.")
]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="DIR",
        help="Where the results go. For NAME.toml: NAME-results, or NAME-evolve-results and the like.",
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the case, as in accuracy.degree=2."),
]
Decide = Annotated[
    bool,
    typer.Option(
        "--decide", help="Refine the mesh until every verdict is decided. Not for evolve or optimize."
    ),
]
Resume = Annotated[bool, typer.Option("--resume", help="Continue a run that was stopped.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the results of another case.")]
Timing = Annotated[bool, typer.Option("--timing", help="Print where the time went.")]


def _print_versions(wanted: bool) -> None:
    if wanted:
        print("\n".join(f"{name} {version}" for name, version in versions(installed=True).items()))
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", is_eager=True, callback=_print_versions, help="Name the whole stack.")
    ] = False,
) -> None:
    """Does a population that disperses through an uneven habitat end up above or below capacity?"""


def _read(path: Path, settings: list[str] | None) -> tuple[Case, Communicator]:
    """The case, and the ranks that are to work on it. Any others leave."""
    # Patches need no MPI, so they run even where there is none.
    comm = Communicator.world() if machine.ranks() > 1 and find_spec("mpi4py") else Communicator()
    with comm.shared_errors():
        case = read_case(path, dict(map(parse_setting, settings or [])))
    problem = case._reading.problem
    if problem.on_patches and (comm.size == 1 or len(problem.members) == 1):
        if machine.rank():
            raise typer.Exit
        return case, Communicator()
    return case, comm


def _study(name: str, description: str) -> None:
    """Add the command that calls the method of `Case` with this name."""

    def command(
        file: CaseFile,
        output: Output = None,
        settings: Settings = None,
        decide: Decide = False,
        resume: Resume = False,
        overwrite: Overwrite = False,
        timing: Timing = False,
    ) -> None:
        directory = output or Path(
            f"{file.stem}{f'-{name}' * (name in ('evolve', 'invade', 'optimize'))}-results"
        )
        with stopwatch() as watch:
            case, comm = _read(file, [*(settings or []), *["accuracy.decide=true"] * decide])
            with progress() as case._progress:
                result: StudyResult = getattr(case, name)(
                    directory, resume=resume, overwrite=overwrite, comm=comm.mpi
                )
        printing.show(result, directory)
        if timing:
            printing.show_timing(watch)
        if broken := {t.name for m in result._members for t in m._trials if t.outcome == "contradicted"}:
            raise SolveError(f"the solution contradicts: {', '.join(sorted(broken))}.")

    app.command(name, help=description)(command)


_study("sweep", "The main job: the steady state at each D, and its total against the carrying capacity.")
_study("evolve", "The time-dependent problem at one D.")
_study("invade", "Who wins: which rates of dispersal can invade which, and where evolution leads.")
_study("optimize", "Where the habitat should go: the design of a coefficient that does best within a budget.")
_study("theorems", "Which theorems apply, what they predict, and whether the solution agrees.")


@app.command()
def new(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="A mesh, an outline, lines or tables, and any rasters."),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="CASE", help="By default, named after the first file."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a case that exists.")] = False,
) -> None:
    """Look at your own files, and write a commented case for them that is ready to run."""
    from ecodiffuse.case.drafts import draft_case

    case = output or Path(f"{files[0].stem}.toml")
    if case.suffix.lower() != ".toml":
        raise InputError(f"{case}: the name of a case must end in .toml.")
    if case.exists() and not overwrite:
        raise InputError(f"{case}: it exists already. Choose another name with -o, or pass --overwrite.")
    if machine.ranks() > 1:
        raise InputError("`ecodiffuse new` runs on one process. Leave out mpiexec or srun.")
    case.parent.mkdir(parents=True, exist_ok=True)
    write_text(case, draft_case(files, case.parent))
    print(f"Wrote {case}. Its values of K and r are only a start, so edit them. To run it:")
    print(f"  ecodiffuse sweep {shlex.quote(str(case))}")


@app.command()
def inspect(file: Annotated[Path, typer.Argument(metavar="CASE_OR_MESH")], settings: Settings = None) -> None:
    """What was read: size, pieces, regions, quality and the ranges of coefficients. Nothing is solved."""
    from ecodiffuse.cli.inspection import inspect_case, inspect_mesh

    if file.suffix.lower() == ".toml":
        reading = _read(file, settings)[0]._reading
        problem = replace(reading.problem, has_time=reading.schedule is not None)
        inspect_case(problem, reading.challenge if "invasion" in reading.resolved else None, reading.plan)
    else:
        inspect_mesh(file)


@app.command()
def examples(directory: Annotated[Path | None, typer.Argument(metavar="[DIR]")] = None) -> None:
    """List the shipped cases, or copy them with their meshes into DIR."""
    from ecodiffuse.cli.examples import copy_examples, list_examples

    if directory is None:
        list_examples()
    elif not machine.rank():
        copy_examples(directory)


class Format(StrEnum):
    png, pdf, svg = "png", "pdf", "svg"


@app.command()
def report(
    directory: Annotated[Path, typer.Argument(metavar="DIR")],
    formats: Annotated[
        list[Format] | None, typer.Option("--format", help="Save the figures in this format too.")
    ] = None,
) -> None:
    """Draw the figures and report.html from saved results."""
    if not machine.rank():
        result = load_result(directory)
        draw(result, directory, tuple(dict.fromkeys(["png", *map(str, formats or [])])))
        printing.show(result, directory)
