"""Forms compiled by FFCx, in a cache on which no job ever waits.

FFCx's own cache marks a form as being compiled, and other jobs wait for that mark, even if its maker was
killed. So here each form is compiled in a private directory, which a single rename then puts in place.
Jobs that start together each compile a copy, and the first rename wins.
"""

import logging
import os
import platform
import shlex
import shutil
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path

import basix
import dolfinx
import ffcx
import ufl
from mpi4py import MPI

from ecodiffuse.announcements import announce
from ecodiffuse.timing import stage

_FFCX_OPTIONS: dict[str, str | float] = {
    "scalar_type": "float64",
    # By default FFCx rounds tabulated values within 1e-6 of ±1, which a tiny excess would show.
    "table_rtol": 1e-14,
    "table_atol": 1e-14,
}
_COMPILER_FLAGS = ["-O2", "-g0"]
"""Nothing is tuned to this processor, since the nodes that share a cache may differ."""


def compile_form(form: ufl.Form) -> dolfinx.fem.forms.CompiledForm | None:
    """The form from the cache, or compiled into it. None if that cannot be done. It does not communicate."""
    # FFCx, CFFI and setuptools have errors of their own, and each only means that NumPy must do the work.
    with suppress(Exception):
        entry = _cache_directory() / _key(form)
        if entry.exists():
            try:
                return _load(form, entry)
            except Exception:  # it is damaged, as by a purge of old files
                shutil.rmtree(entry)
        if _has_compiler():
            return _compile(form, entry)
    return None


def _cache_directory() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "ecodiffuse"


def _key(form: ufl.Form) -> str:
    """It changes with all that the compiled code depends on."""
    versions = dolfinx.__version__, ffcx.__version__, basix.__version__, ufl.__version__
    build = platform.machine(), platform.libc_ver(), *sysconfig.get_config_vars("SOABI", "CFLAGS")
    options = sorted((ffcx.get_options() | _FFCX_OPTIONS).items()), _COMPILER_FLAGS
    return sha256(repr([form.signature(), versions, build, options]).encode()).hexdigest()[:32]


def _has_compiler() -> bool:
    command = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    return bool(shutil.which(command[0])) and Path(sysconfig.get_path("include"), "Python.h").exists()


def _load(form: ufl.Form, directory: Path) -> dolfinx.fem.forms.CompiledForm:
    """FFCx compiles the form unless the directory holds it. It looks once, and does not wait for long."""
    options = {"cache_dir": directory, "timeout": 1, "cffi_extra_compile_args": _COMPILER_FLAGS}
    return dolfinx.fem.compile_form(MPI.COMM_SELF, form, _FFCX_OPTIONS, options)


@stage("compiling forms")
def _compile(form: ufl.Form, entry: Path) -> dolfinx.fem.forms.CompiledForm:
    entry.parent.mkdir(parents=True, exist_ok=True)
    private = Path(tempfile.mkdtemp(prefix="unfinished-", dir=entry.parent))
    try:
        announce("compiling the weak form, which later runs will reuse")
        with _quietly():
            compiled = _load(form, private)
        with suppress(OSError):  # another job was quicker
            private.chmod(entry.parent.stat().st_mode)
            private.rename(entry)
        return compiled
    finally:
        shutil.rmtree(private, ignore_errors=True)


@contextmanager
def _quietly() -> Iterator[None]:
    """Hide what a broken compiler prints, and restore the log handlers, which FFCx loses when one fails."""
    handlers, errors = logging.root.handlers[:], os.dup(2)
    sys.stderr.flush()
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        sys.stderr.flush()
        os.dup2(errors, 2)
        os.close(errors)
        logging.root.handlers = handlers
