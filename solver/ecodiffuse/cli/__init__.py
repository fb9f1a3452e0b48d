"""The command line: arguments, progress and exit status."""

import os
import re
import shlex
import sys
import traceback
import warnings
from io import TextIOWrapper
from typing import NoReturn

from ecodiffuse import machine
from ecodiffuse.cli import startup
from ecodiffuse.errors import InputError, SolveError

__all__ = ["main"]


def main() -> NoReturn:
    from ecodiffuse.cli.commands import app

    startup.speed_up_imports()
    startup.reuse_freed_memory()
    if machine.rank():  # only rank 0 prints
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115, PTH123
        sys.stderr = sys.stdout
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(errors="replace")
    warnings.showwarning = _show_warning
    try:
        app(_without_petsc_options(sys.argv[1:]), prog_name="ecodiffuse")
    except InputError as error:
        _fail(2, str(error))
    except SolveError as error:
        _fail(1, str(error))
    except BrokenPipeError:
        os._exit(1)
    except OSError as error:
        _fail(
            1,
            f"{error.filename or 'a file'}: {error.strerror or error}. To go on, use --resume.",
        )
    except MemoryError:
        _abort("error: the memory ran out. Use a coarser mesh, a lower degree or more nodes.")
    except Exception:
        _abort(traceback.format_exc())
    sys.exit(0)


def _without_petsc_options(arguments: list[str]) -> list[str]:
    """Pass options with one dash, such as -pc_type, and their values to PETSc. Return the other words."""
    ours, theirs, open_option = list[str](), list[str](), False
    for word in arguments:
        option = bool(re.fullmatch(r"-(info|[a-z]+_\w+)", word))
        value = open_option and not re.match(r"--|-[a-zA-Z]|.*\.toml$", word)
        (theirs if option or value else ours).append(word)
        open_option = option
    # PETSc would answer a scheduler's SIGTERM with the report of a crash.
    os.environ["PETSC_OPTIONS"] = (
        f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')} {shlex.join(theirs)}"
    )
    return ours


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _fail(status: int, message: str) -> NoReturn:
    """Exit after a fault that every rank has raised. The others wait in MPI_Finalize while rank 0 prints."""
    print(f"error: {message}", file=sys.stderr, flush=True)
    sys.exit(status)


def _abort(message: str) -> NoReturn:
    """End every rank, after a fault that perhaps only this one has met."""
    print(message, file=sys.__stderr__, flush=True)
    if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.COMM_WORLD.size > 1:
        mpi.COMM_WORLD.Abort(1)
    sys.exit(1)
